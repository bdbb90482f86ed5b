import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the full-size reproductions")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if "slow" in item.keywords:
                item.add_marker(pytest.mark.skip(reason="a full-size reproduction: run with --slow"))


@pytest.fixture(scope="session", autouse=True)
def offline_on_one_thread():
    def refuse(host, *args, **kwargs):
        raise OSError(f"tests never use the network, but {host} was looked up")

    with pytest.MonkeyPatch.context() as patch, threadpool_limits(1):
        patch.setattr(socket, "getaddrinfo", refuse)
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets. Its clock files are put to use."""
    folder = os.environ.get("ENTERPRISE_GAMMA_DATA")
    if not folder:
        pytest.skip("needs the public data sets: set ENTERPRISE_GAMMA_DATA")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ENTERPRISE_GAMMA_CLOCK_DIR", str(Path(folder).resolve() / "clock"))
        yield Path(folder).resolve()

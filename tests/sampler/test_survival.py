"""Runs in a process of their own, stopped by real signals."""

import multiprocessing
import os
import signal
import time

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.sampler import driver, sampling
from tests import small_models as models
from tests.small_models import QUICK


@pytest.fixture(autouse=True)
def short_rounds(monkeypatch):
    monkeypatch.setattr(driver, "_ROUND_SECONDS", (0.02, 0.02))
    monkeypatch.setattr(sampling, "usable_workers", lambda: 2)


def started(pta, directory, **options):
    def work():
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            eg.sample(pta, directory, resume=True, **QUICK | options)
        except KeyboardInterrupt:
            raise SystemExit(130) from None

    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    return process


def wait_for(process, directory, size):
    """Until this process has written that many bytes of draws."""
    path, began = directory / "draws.f64", time.time()
    while process.is_alive() and not (
        path.exists() and path.stat().st_size >= size and path.stat().st_mtime > began
    ):
        time.sleep(0.003)


def survive(pta, folder, kills, ess):
    began = time.perf_counter()
    whole = eg.sample(pta, folder / "whole", **QUICK | {"ess": ess})
    before_draws = time.perf_counter() - began - whole.manifest["seconds"]["sampling"]
    rng, directory, counts = np.random.default_rng(0), folder / "broken", []
    sizes = [0] * (kills // 4) + sorted(rng.uniform(0.01, 0.7, kills - kills // 4) * whole.draws.nbytes)
    for n, size in enumerate(sizes):
        process = started(pta, directory, ess=ess, workers=1 + n % 2)
        if size:
            wait_for(process, directory, size)
        time.sleep(rng.uniform(0, 0.02 if size else 0.5 * before_draws))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        if (directory / "run.json").exists():
            part = eg.load(directory)
            counts.append(part.draws.shape[1])
            assert not part.converged and np.array_equal(part.draws, whole.draws[:, : counts[-1]])
    run = eg.sample(pta, directory, resume=True, **QUICK | {"ess": ess})
    print(f"killed at {counts} of {whole.draws.shape[1]} draws")
    assert run.converged and run.notices == whole.notices
    names = {path.name for path in whole.directory.iterdir()}
    assert {path.name for path in directory.iterdir()} == names
    for name in names - {"run.json", "checkpoint.npz", "arrays.npz"}:
        assert (directory / name).read_bytes() == (whole.directory / name).read_bytes(), name


def test_a_few_kills_change_nothing(tmp_path):
    survive(models.photons(), tmp_path, 4, 250)


@pytest.mark.slow
@pytest.mark.parametrize("model", [models.photons, models.outliers])
def test_twenty_kills_change_nothing(tmp_path, model):
    survive(model(), tmp_path, 20, 1500)


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_to_all_the_processes_ends_the_run_cleanly(tmp_path, stop, code, capfd):
    process = started(models.radio(), tmp_path, ess=1e6, workers=2)
    wait_for(process, tmp_path, 8000)
    os.killpg(process.pid, stop)
    process.join()
    run = eg.load(tmp_path)
    assert process.exitcode == code and "Traceback" not in capfd.readouterr().err
    assert run.manifest["status"] == "interrupted" and "resume=True" in run.problems[0]
    assert len(np.loadtxt(tmp_path / "chain_1.txt")) == 2 * run.draws.shape[1] > 0
    with pytest.raises(ProcessLookupError):
        os.killpg(process.pid, 0)

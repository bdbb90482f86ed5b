"""Markdown tables, and the machine that the figures in them were measured on."""

import os
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

_PACKAGES = ("enterprise_gamma", "enterprise-pulsar", "pint-pulsar", "numpy", "scipy", "numba", "arviz-stats")


def data_folder() -> Path:
    """The folder of public data sets."""
    folder = os.environ.get("ENTERPRISE_GAMMA_DATA", "")
    if not (folder and Path(folder).is_dir()):
        sys.exit("Set ENTERPRISE_GAMMA_DATA to the folder of public data sets.")
    return Path(folder).resolve()


def machine() -> str:
    """Hardware, load and versions, in a line."""
    details = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    name = re.search(r"model name\s*: (.*)", details)
    vectors = next((f", {flag}" for flag in ("avx512f", "avx2") if flag in details), "")
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    return (
        f"{name[1] if name else platform.machine()}{vectors}, {cores} cores, {memory:.0f} GiB, load average "
        f"{os.getloadavg()[0]:.1f}; Python {platform.python_version()}, "
        + ", ".join(f"{package} {version(package)}" for package in _PACKAGES)
    )


def table(titles: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """With floats to three figures, or whole if they have more, and a blank line after it."""
    lines = [titles, ["---"] * len(titles), *rows]
    return "".join(f"| {' | '.join(map(_cell, line))} |\n" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)

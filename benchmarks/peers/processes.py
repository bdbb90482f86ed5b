"""Timing a command in a process of its own."""

import os
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.peers.install import CHECKOUT

_PATIENCE = 3600


def run_logged(command: Sequence[Any], log: Path, **variables: str) -> float:
    """The wall time in seconds, with every core allowed. A failure raises, with the end of the output."""
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    environment |= {"MPLBACKEND": "Agg", "PYTHONUNBUFFERED": "1"} | variables
    started = time.perf_counter()
    with log.open("w") as stream:
        done = subprocess.run(
            list(map(str, command)),
            stdout=stream,
            stderr=stream,
            env=environment,
            cwd=CHECKOUT,
            timeout=_PATIENCE,
        )
    if done.returncode:
        raise RuntimeError(f"Exit code {done.returncode}. {log} ends:\n{log.read_text()[-2000:]}")
    return time.perf_counter() - started

"""The array against enterprise with PTMCMC, as the array's own benchmark measures it."""

import argparse
import re
import shlex
import sys
from typing import Any

from benchmarks.peers.compare import LIMIT
from benchmarks.peers.processes import run_logged


def compare(case: str, options: argparse.Namespace) -> dict[str, Any]:
    """Its output, and the ratio and the verdict in that."""
    log = options.out / f"{case}.log"
    run_logged(
        [sys.executable, "-m", "benchmarks.arrays", "--sizes", *shlex.split(options.array_options)], log
    )
    text = log.read_text()
    found = re.search(r"ratio of ESS per second: (\S+); the means differ by (\S+) standard errors", text)
    if found is None:
        raise RuntimeError(f"There is no ratio in {log}:\n{text}")
    ratio, errors = map(float, found.groups())
    disagreement = f"THE POSTERIORS DISAGREE: the means are {abs(errors):.1f} standard errors apart."
    return {"output": text, "ratio": ratio, "problems": [] if abs(errors) < LIMIT else [disagreement]}

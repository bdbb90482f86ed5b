"""Run under mpiexec: MODEL DIRECTORY ITERATIONS TMAX [DATA]. It stops half-way and resumes."""

import sys
from pathlib import Path

import pytest

import enterprise_gamma as eg
from tests import small_models

if __name__ == "__main__":
    model, directory, iterations, hottest, *data = sys.argv[1:]
    pta = getattr(small_models, model)(*map(Path, data))
    start, options = eg.initial_point(pta), {"Tmax": float(hottest) or None, "Tskip": 20}
    eg.setup_sampler(pta, directory, seed=2).sample(start, int(iterations) // 2 + 10, **options)
    with pytest.raises(eg.RunError, match="already holds a run"):
        eg.setup_sampler(pta, directory)
    eg.setup_sampler(pta, directory, resume=True).sample(
        start, int(iterations), writeHotChains=True, **options
    )

"""What the simulators' arguments share: seeds, dates and range checks."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np

from enterprise_gamma.errors import InputError

Seed = int | np.random.SeedSequence | np.random.Generator
START = 54700.0
"""The MJD at which made-up data begin."""


def generator(seed: Seed) -> np.random.Generator:
    """A generator is used as it is. There is no default, so that every simulation can be repeated."""
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        require_whole(0, seed=seed)
    return np.random.default_rng(seed)


def require_whole(least: int, **values: Any) -> None:
    """Refuse anything but whole numbers from ``least`` up."""
    for name, value in values.items():
        if not (isinstance(value, Integral) and int(value) >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def require_positive(**values: Any) -> None:
    """Refuse anything but finite numbers above zero."""
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive number, not {value!r}.")

"""What the simulators' arguments share: seeds, dates and range checks."""

import numpy as np

from enterprise_gamma.errors import require_whole

Seed = int | np.random.SeedSequence | np.random.Generator
START = 54700.0
"""The MJD at which made-up data begin."""


def generator(seed: Seed) -> np.random.Generator:
    """A generator is used as it is. There is no default, so that every simulation can be repeated."""
    if not isinstance(seed, np.random.Generator | np.random.SeedSequence):
        require_whole(0, seed=seed)
    return np.random.default_rng(seed)

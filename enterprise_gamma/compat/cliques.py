"""``np.in1d`` is gone from NumPy, but enterprise and la_forge call it when blocks of a prior overlap.

That happens with a dense prior beside a correlated process. They also hand it a set, which it never
searched, so overlapping blocks were not merged. The methods that call it are given one that works.
"""

import functools
from types import ModuleType

import numpy as np

from enterprise_gamma.compat.hooks import Amended, after_import, redirect
from enterprise_gamma.types import Array

_NO_CLIQUE = -1
_USERS = ("enterprise.signals.utils", "enterprise.signals.signal_base", "la_forge.gp")


@functools.cache
def install() -> None:
    """Mend each ``_setcliques`` that calls ``np.in1d``, whenever its module is imported."""
    for name in _USERS:
        after_import(name, _mend_cliques)


def _mend_cliques(module: ModuleType) -> None:
    for owner in [value for value in vars(module).values() if isinstance(value, type)]:
        method = vars(owner).get("_setcliques")
        if method is not None and "in1d" in method.__code__.co_names:
            redirect(method, "np", Amended(np, in1d=_in_cliques))


def _in_cliques(labels: Array, cliques: set[float]) -> Array:
    return np.isin(labels, list(set(cliques) - {_NO_CLIQUE}))

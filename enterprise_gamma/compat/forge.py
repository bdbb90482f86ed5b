"""``scipy.interpolate.interp2d`` is gone, but la_forge calls it to plot a power-law spectrum."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.compat.hooks import Amended, after_import


@functools.cache
def install() -> None:
    """Give la_forge an ``interp2d``, whenever it is imported. SciPy itself is left alone."""
    after_import("la_forge.utils", _mend)


def _mend(utils: Any) -> None:
    grid = np.arange(4.0)
    try:
        if hasattr(utils, "interp"):
            utils.interp.interp2d(grid, grid, np.eye(4), kind="cubic")
    except (AttributeError, NotImplementedError):
        utils.interp = Amended(utils.interp, interp2d=functools.partial(_interp2d, utils.interp))


def _interp2d(scipy: Any, x: Array, y: Array, z: Array, kind: str = "linear") -> Callable[..., Array]:
    """As ``interp2d`` on a regular grid: rows of z, and of the result, run along y."""
    degree = {"linear": 1, "cubic": 3, "quintic": 5}[kind]
    spline = scipy.RectBivariateSpline(y, x, z, kx=degree, ky=degree)
    return lambda new_x, new_y: spline(new_y, new_x)

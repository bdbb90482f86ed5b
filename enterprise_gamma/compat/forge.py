"""Faults of la_forge's red-noise spectrum plot.

- It calls ``scipy.interpolate.interp2d``, which is gone, to plot a power law.
- It passes ``additional_artists``, which Matplotlib now refuses, to save the figure.
"""

import functools
from collections.abc import Callable
from types import ModuleType

import numpy as np

from enterprise_gamma.compat.hooks import Amended, after_import, redirect
from enterprise_gamma.types import Array


@functools.cache
def install() -> None:
    """Mend la_forge, whenever it is imported. SciPy and Matplotlib themselves are left alone."""
    after_import("la_forge.utils", _mend_interpolation)
    after_import("la_forge.rednoise", _mend_saving)


def _mend_saving(rednoise: ModuleType) -> None:
    pyplot = rednoise.plt

    def savefig(*args: object, additional_artists: object = None, **options: object) -> None:
        pyplot.savefig(*args, **options)  # A tight box takes in the figure's legend by itself.

    if "additional_artists" in str(rednoise.plot_rednoise_spectrum.__code__.co_consts):
        redirect(rednoise.plot_rednoise_spectrum, "plt", Amended(pyplot, savefig=savefig))


def _mend_interpolation(utils: ModuleType) -> None:
    if "interp2d" not in utils.getMax2d.__code__.co_names:
        return
    grid = np.arange(4.0)
    try:
        utils.interp.interp2d(grid, grid, np.eye(4), kind="cubic")
    except (AttributeError, NotImplementedError):
        amended = Amended(utils.interp, interp2d=functools.partial(_interp2d, utils.interp))
        redirect(utils.getMax2d, "interp", amended)


def _interp2d(scipy: ModuleType, x: Array, y: Array, z: Array, kind: str = "linear") -> Callable[..., Array]:
    """As ``interp2d`` on a regular grid: rows of z, and of the result, run along y."""
    degree = {"linear": 1, "cubic": 3, "quintic": 5}[kind]
    spline = scipy.RectBivariateSpline(y, x, z, kx=degree, ky=degree)
    return lambda new_x, new_y: spline(new_y, new_x)

"""The fitted Hermite densities, for their figure."""

import numpy as np

from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.hermite.signal import Shapes
from enterprise_gamma.sampler.density import QUANTILES
from enterprise_gamma.types import Array

_GRID = np.linspace(-8, 8, 321)
_EDGES = np.linspace(-8, 8, 65)


def fitted_densities(shapes: Shapes, pairs: list[tuple[ConvolvedHermite, Array]]) -> dict[str, Array]:
    """Under ``hermite/<name>/``, from each draw's density and residuals.

    ``density`` holds the QUANTILES of the Hermite term at ``x``, in units of its scale, and ``gaussian`` the
    Gaussian of its mean and variance. ``histogram`` is the density of the residuals between ``edges``, in units of
    their total scale, and ``expected`` is what the model makes of it, at ``x``.
    """
    arrays: dict[str, Array] = {}
    unit = np.ones(len(_GRID))
    for kind, name in enumerate(shapes.names):
        own = pairs[0][0].kinds == kind

        def curve(table: Array, ratio: float, kind: int = kind) -> Array:
            return np.exp(
                ConvolvedHermite(ratio * unit, unit, np.full(len(unit), kind), table).evaluate(_GRID)[0]
            )

        terms = np.array([curve(noise.table, 1.0) for noise, _ in pairs])
        steps = (np.arange(8) + 0.5) / 8
        expected = [
            curve(n.table, ratio) for n, _ in pairs for ratio in np.quantile((n.shaped / n.total)[own], steps)
        ]
        scaled = np.concatenate([(residuals / np.sqrt(noise.total))[own] for noise, residuals in pairs])
        first, second = np.mean([noise.table[kind, 1:3] for noise, _ in pairs], axis=0)
        variance = 1 + 2 * second - first**2
        found = {
            "x": _GRID,
            "density": np.quantile(terms, QUANTILES, axis=0),
            "gaussian": np.exp(-0.5 * (_GRID - first) ** 2 / variance) / np.sqrt(2 * np.pi * variance),
            "edges": _EDGES,
            "histogram": np.histogram(scaled, _EDGES)[0] / (len(scaled) * np.diff(_EDGES)),
            "expected": np.mean(expected, axis=0),
            "count": np.array(own.sum()),
        }
        arrays |= {f"hermite/{name}/{key}": value for key, value in found.items()}
    return arrays

"""Proposals for many small groups of parameters at once, shaped by the draws of the warm-up."""

import numpy as np

from enterprise_gamma.types import Array

_CENTRES = 40
_WIDE_SHARE = 0.1


class MixtureProposal:
    """Proposes new values for G groups of d parameters, each group on its own.

    A red-noise posterior is typically a narrow ridge joined to a wide plain at low amplitude. Independent
    draws from a mixture of local Gaussians cross between the two, and random walks of many scales mend
    whatever the mixture missed.

    :param archive: earlier draws, (n, G, d)
    :param centre: the middle of the prior, (G, d), and ``width`` its spread
    """

    def __init__(self, archive: Array, centre: Array, width: Array) -> None:
        points = archive.transpose(1, 0, 2)
        self._width = width
        self._groups = np.arange(len(points))
        broad = width[:, :, None] ** 2 * np.eye(width.shape[1])
        # A group that seldom moved has not shown its spread, and must not shrink its own steps.
        moves = np.diff(points, axis=1).any(axis=2).sum(axis=1)
        overall = _moments(points)[1] + broad / (2.0 + moves[:, None, None]) ** 3
        self._walk = np.linalg.cholesky(overall)
        means, covariances = _moments(_neighbourhoods(points, self._walk))
        covariances = 2.0 * covariances + 0.003 * overall[:, None]
        # Two wide Gaussians, over the archive and over the prior, keep the tails within reach.
        self._means = np.concatenate([means, np.stack([points.mean(axis=1), centre], axis=1)], axis=1)
        wide = np.stack([3.0 * overall, 1.5 * broad], axis=1)
        self._roots = np.linalg.cholesky(np.concatenate([covariances, wide], axis=1))
        weights = np.r_[np.full(_CENTRES, (1 - 2 * _WIDE_SHARE) / _CENTRES), _WIDE_SHARE, _WIDE_SHARE]
        self._cumulative = np.cumsum(weights)[:-1]
        self._inverses = np.linalg.inv(self._roots)
        self._heights = weights / np.einsum("gjii->gji", self._roots).prod(axis=2)

    def __call__(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """New values (G, d), and ln q(old | new) - ln q(new | old) for each group."""
        noise = rng.standard_normal(values.shape)
        kind, choice = rng.random(), rng.random(len(values))
        if kind < 0.65:
            at = self._groups, np.searchsorted(self._cumulative, choice)
            new = self._means[at] + np.einsum("gij,gj->gi", self._roots[at], noise)
            return new, self._log_density(values) - self._log_density(new)
        if kind < 0.93:
            step = np.einsum("gij,gj->gi", self._walk, noise) * 10 ** (1.4 * choice[:, None] - 1.0)
        else:
            step = self._width * noise * 10 ** (-3 * choice[:, None])
        return values + step, np.zeros(len(values))

    def _log_density(self, values: Array) -> Array:
        white = np.einsum("gjik,gjk->gji", self._inverses, values[:, None] - self._means)
        exponents = -0.5 * np.einsum("gji,gji->gj", white, white)
        top = exponents.max(axis=1)
        return top + np.log(np.einsum("gj,gj->g", self._heights, np.exp(exponents - top[:, None])))


def _moments(points: Array) -> tuple[Array, Array]:
    """The mean and covariance over the last axis but one."""
    mean = points.mean(axis=-2)
    offsets = points - mean[..., None, :]
    return mean, offsets.swapaxes(-1, -2) @ offsets / points.shape[-2]


def _neighbourhoods(points: Array, root: Array) -> Array:
    """The nearest eighth of the points (G, n, d) to each of some of them: (G, centres, n / 8, d)."""
    count = points.shape[1]
    white = points @ np.linalg.inv(root).transpose(0, 2, 1)
    centres = white[:, np.linspace(0, count - 1, _CENTRES).astype(int)]
    distances = np.square(centres[:, :, None] - white[:, None]).sum(axis=3)
    nearest = np.argsort(distances, axis=2, kind="stable")[:, :, : max(count // 8, 2)]
    return points[np.arange(len(points))[:, None, None], nearest]

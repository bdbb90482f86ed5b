"""``TimingPosterior``: the average of one Gaussian for each sample of the noise parameters (Eq. 27)."""

import math

import numpy as np
from scipy import optimize, special

from enterprise_gamma.errors import InputError
from enterprise_gamma.types import Array, Table


class TimingPosterior:
    """Timing offsets, named ``<psr>_timing_<PAR>``: what to add to the par file's value, in PINT's units.

    ``mean`` and ``sigma`` map each name to a number. ``draws`` maps it to one draw for each sample of the chain
    that was used, joint across parameters and pulsars, and holds those samples of the noise parameters too.
    """

    def __init__(
        self, names: list[list[str]], means: list[Array], covariances: list[Array], draws: dict[str, Array]
    ) -> None:
        self._means, self._covariances, self.draws = means, covariances, draws
        self._places = {name: (p, i) for p, own in enumerate(names) for i, name in enumerate(own)}
        self.names = list(self._places)
        self.mean = {name: float(self._marginal(name)[0].mean()) for name in self.names}
        self.sigma = {
            name: math.sqrt(centres.var() + np.mean(widths**2))
            for name in self.names
            for centres, widths in [self._marginal(name)]
        }

    def __repr__(self) -> str:
        width = max(map(len, self.names))
        return "\n".join(f"{n:{width}}  {self.mean[n]: .4e} +- {self.sigma[n]:.3e}" for n in self.names)

    def quantile(self, name: str, level: float) -> float:
        """The offset below which that share of the posterior lies."""
        centres, widths = self._marginal(name)
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, not {level}.")
        own = centres + widths * special.ndtri(level)
        return optimize.brentq(
            lambda x: special.ndtr((x - centres) / widths).mean() - level,
            own.min() - widths.max(),
            own.max() + widths.max(),
            xtol=1e-10 * widths.min(),
        )

    def density(self, points: Table) -> Array:
        """The joint density of some of one pulsar's offsets, at values that broadcast against each other."""
        places = [self._place(name) for name in points]
        if len({pulsar for pulsar, _ in places}) != 1:
            raise InputError("density takes the parameters of one pulsar: use draws to compare pulsars.")
        pulsar, chosen = places[0][0], [index for _, index in places]
        grid = np.stack(np.broadcast_arrays(*points.values()), axis=-1)
        roots = np.linalg.cholesky(self._covariances[pulsar][:, chosen][:, :, chosen])
        scales = np.diagonal(roots, axis1=1, axis2=2)
        inverses = np.linalg.inv(roots / scales[:, :, None]) / scales[:, None]
        total = np.zeros(grid.shape[:-1])
        for centre, inverse, scale in zip(self._means[pulsar][:, chosen], inverses, scales, strict=True):
            total += np.exp(-0.5 * np.sum(((grid - centre) @ inverse.T) ** 2, axis=-1) - np.log(scale).sum())
        return total / (len(roots) * (2 * math.pi) ** (len(chosen) / 2))

    def _place(self, name: str) -> tuple[int, int]:
        if name not in self._places:
            raise InputError(f"There is no {name!r}: the names are in .names, such as {self.names[-1]!r}.")
        return self._places[name]

    def _marginal(self, name: str) -> tuple[Array, Array]:
        pulsar, index = self._place(name)
        return self._means[pulsar][:, index], np.sqrt(self._covariances[pulsar][:, index, index])

"""Realisations of time-correlated noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from enterprise_gamma.correlated.covariance import check_spectrum, draw_process
from enterprise_gamma.data.limits import MOCK_FREQUENCIES
from enterprise_gamma.data.timing.series import FourierSeries
from enterprise_gamma.errors import InputError, require_positive, require_whole
from enterprise_gamma.model.spectra import smooth_broken_powerlaw
from enterprise_gamma.simulation.options import Seed, generator
from enterprise_gamma.types import Array

Curve = Callable[[Array], Array]
"""Seconds, as a function of enterprise's ``toas`` (barycentric MJD * 86400)."""

_NODES = 2**16 + 1


@dataclass(frozen=True)
class Spectrum:
    """Gaussian noise with S = A^2 / (12 pi^2) (f^2 + fc^2)^(-gamma / 2) yr^3 (Clark et al. 2026, Eq. 38).

    ``10**log10_fc`` is in Hz, and None means a pure power law. By default the noise is drawn from the exact
    time-domain covariance; a pure power law then comes less its quadratic, which has no finite variance. With
    ``components`` it is a Fourier series at k / ``Tspan`` (seconds; by default the data's), as a fit models it.
    """

    log10_A: float
    gamma: float = 13 / 3
    log10_fc: float | None = None
    components: int | None = None
    Tspan: float | None = None

    def __post_init__(self) -> None:
        if not np.isfinite([self.log10_A, self.gamma, self.log10_fc or 0]).all() or self.log10_A > 0:
            raise InputError(f"{self} needs finite numbers, and the amplitude as its logarithm, such as -14.")
        if self.components is None:
            check_spectrum(self.log10_A, self.gamma, self.log10_fc)
        else:
            require_whole(1, components=self.components)
            MOCK_FREQUENCIES.check(self.components, "components")
        if self.Tspan is not None:
            require_positive(Tspan=self.Tspan)

    def draw(self, toas: Array, seed: Seed) -> Curve:
        """One realisation, which holds from the first of ``toas`` to the last."""
        return self.draw_correlated(toas, np.eye(1), seed)[0]

    def draw_correlated(self, toas: Array, root: Array, seed: Seed) -> list[Curve]:
        """One realisation for each row of ``root``. Their correlation matrix is ``root @ root.T``."""
        rng, span = generator(seed), float(np.ptp(toas))
        require_positive(**{"The span of the times": span})
        if self.components is not None:
            frequencies = np.arange(1, self.components + 1) / (self.Tspan or span)
            corner = -math.inf if self.log10_fc is None else self.log10_fc
            variances = smooth_broken_powerlaw(frequencies.repeat(2), self.log10_A, self.gamma, corner)
            terms = root @ rng.normal(size=(root.shape[1], len(variances))) * np.sqrt(variances)
            return [FourierSeries(frequencies, row[::2], row[1::2]) for row in terms]
        margin = max(1e-3 * span, 1e4)  # for the delays between site and pulsar
        nodes = np.linspace(np.min(toas) - margin, np.max(toas) + margin, _NODES)
        draws = draw_process(nodes, self.log10_A, self.gamma, self.log10_fc, rng=rng, size=root.shape[1])
        interpolate: Callable[..., Array] = np.interp
        return [partial(interpolate, xp=nodes, fp=row, left=np.nan, right=np.nan) for row in root @ draws]


Noise = Spectrum | Curve | Sequence[Spectrum | Curve] | None
"""A spectrum to draw from, any function of time, or a list of those to be added."""


def realise(noise: Noise, toas: Array, rng: np.random.Generator) -> Curve:
    """The sum of ``noise``, with every spectrum drawn."""
    parts = [] if noise is None else list(noise) if isinstance(noise, Sequence) else [noise]
    if not all(isinstance(part, Spectrum) or callable(part) for part in parts):
        raise InputError("Noise must be a Spectrum, a function of time (seconds), or a list of those.")
    curves = [part.draw(toas, rng) if isinstance(part, Spectrum) else part for part in parts]

    def total(times: Array) -> Array:
        values = sum((curve(times) for curve in curves), np.zeros(len(times)))
        if values.shape != times.shape or not np.isfinite(values).all():
            raise InputError(
                "A noise function must return one finite number of seconds for each time. "
                "One drawn from a Spectrum holds only over the times that it was drawn for."
            )
        return values

    return total

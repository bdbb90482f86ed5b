"""The Earth term's F-statistic (Ellis et al. 2012) over frequency and the sky, as a proposal for a source."""

import math

import numpy as np
from scipy.special import log_softmax

from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.circular import (
    COS_INC,
    FREQUENCY,
    LEFT,
    MASS,
    RIGHT,
    STRAIN,
    CircularWave,
)
from enterprise_gamma.fourier.delays.conditional import Conditional, WaveLikelihood, raw_vectors
from enterprise_gamma.fourier.delays.earth_terms import EarthTerm
from enterprise_gamma.types import Array

_SKY = (12, 24)


class FStatistic:
    """Draws a cell by its ``values``, and then the four amplitudes, which are linear, from their Gaussian there.

    Both are tempered, the more so the louder the wave, since the cells are coarse and pulsar terms are left out.
    ``low`` and ``high`` bound a source, and are equal where it is fixed.
    """

    def __init__(self, wave: CircularWave, likelihood: WaveLikelihood, low: Array, high: Array) -> None:
        self._wave, self._low, self._high = wave, low, high
        ends = 10 ** low[FREQUENCY], 10 ** high[FREQUENCY]
        count = max(math.ceil((ends[1] - ends[0]) * kernels.OVERSAMPLING * wave.span), 1)
        self._edges = [np.log10(np.linspace(*ends, count + 1))]
        self._edges += [
            np.linspace(low[n], high[n], 1 + (size if low[n] < high[n] else 1))
            for n, size in enumerate(_SKY, 1)
        ]
        logs, cosines, longitudes = ((edges[1:] + edges[:-1]) / 2 for edges in self._edges)
        seen = np.array([kernels.responses(c, phi, wave.geometry) for c in cosines for phi in longitudes])
        plus, cross = (
            np.nan_to_num(seen[..., 0], posinf=0, neginf=0),
            np.nan_to_num(seen[..., 1], posinf=0, neginf=0),
        )
        design = np.array([[-cross, -plus, cross, -plus], [plus, -cross, plus, cross]]).transpose(3, 0, 2, 1)
        products = np.array([likelihood.earth_products(10**log) for log in logs])
        products[..., 1, 2] = products[..., 2, 1]
        linear = np.tensordot(products[..., 1:, 0], design, 2)
        precision = np.tensordot(products[..., 1:, 1:], np.einsum("pasi,pbsj->pabsij", design, design), 3)
        precision += (1e-9 * np.einsum("fsii->fs", precision) + 1e-3)[..., None, None] * np.eye(4)
        self._means = np.linalg.solve(precision, linear[..., None]).reshape(-1, 4)
        self.values = 0.5 * np.einsum("ci,ci->c", self._means, linear.reshape(-1, 4))
        self._roots = np.linalg.cholesky(precision.reshape(-1, 4, 4) / (2 + self.values[:, None, None] / 10))
        self._shape = count, len(cosines), len(longitudes)
        widths = [np.diff(edges) if edges[-1] > edges[0] else np.ones(1) for edges in self._edges]
        volumes = np.log(np.einsum("i,j,k->ijk", *widths).ravel())
        logs = log_softmax(self.values / max(1.5, self.values.max() / 6) + volumes)
        self._cumulative = np.cumsum(np.exp(logs))[:-1]
        self._heights = logs - volumes - math.log(high[MASS] - low[MASS] or 1.0)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Sources, which may lie outside the bounds."""
        cells, sources = np.searchsorted(self._cumulative, rng.random(count)), np.zeros((count, 8))
        for n, (edges, at) in enumerate(zip(self._edges, np.unravel_index(cells, self._shape), strict=True)):
            sources[:, n] = rng.uniform(edges[at], edges[at + 1]) if edges[-1] > edges[0] else self._low[n]
        sources[:, MASS] = rng.uniform(self._low[MASS], self._high[MASS], count)
        noise = np.linalg.solve(self._roots[cells].swapaxes(1, 2), rng.standard_normal((count, 4, 1)))
        amplitudes = (self._means[cells] + noise[..., 0]).view(complex)
        right, left = np.sqrt(np.abs(amplitudes)).T
        sources[:, COS_INC], sources[:, RIGHT:] = (
            (right - left) / (right + left),
            np.angle(amplitudes) % (2 * np.pi),
        )
        wanted = np.log10((right + left) ** 2 / 4)
        sources[:, STRAIN] = (wanted - self._log_sizes(sources)) / self._wave.strain[STRAIN]
        return sources

    def __call__(self, sources: Array) -> Array:
        """The ln density of each."""
        at = [np.searchsorted(edges[1:-1], sources[:, n]) for n, edges in enumerate(self._edges)]
        cells, cosines = (
            np.ravel_multi_index(at, self._shape),
            sources[:, COS_INC].clip(-1 + 1e-12, 1 - 1e-12),
        )
        sizes = 10 ** self._log_sizes(sources)[:, None] * (1 + np.outer(cosines, [1, -1])) ** 2
        amplitudes = (sizes * np.exp(1j * sources[:, [RIGHT, LEFT]].copy())).view(float)
        roots = self._roots[cells]
        white = np.einsum("ni,nij->nj", amplitudes - self._means[cells], roots)
        normal = np.log(np.einsum("nii->ni", roots) / math.sqrt(2 * math.pi)) - 0.5 * white**2
        stretch = 2 * np.log(sizes).sum(axis=1) + np.log(4 * math.log(10) / (1 - cosines**2))
        return self._heights[cells] + normal.sum(axis=1) + stretch

    def _log_sizes(self, sources: Array) -> Array:
        """log10 of h / (4 pi f), the amplitude (s) of each polarisation of an edge-on binary."""
        strain = self._wave.strain
        return sources[:, :5] @ strain[:5] + strain[5] - sources[:, FREQUENCY] - math.log10(4 * math.pi)


def aimed(waveform: EarthTerm, points: Array, noise: Conditional) -> tuple[Array, Array]:
    """These points, each with the sky position, polarisation and size that fit best, and their gains in ln L."""
    points, gains, given = points.copy(), np.zeros(len(points)), waveform.arguments(points[0])
    size, sign = ("log10_dist", -1) if given["log10_h"] is None else ("log10_h", 1)
    places = np.array([waveform.place(key) for key in ("cos_gwtheta", "gwphi", waveform.angle[0], size)])
    cosines, longitudes = ((np.arange(count) + 0.5) / count for count in _SKY)
    sky = np.array(
        [
            (cosine, phi)
            for cosine in (2 * cosines - 1 if places[0] >= 0 else [given["cos_gwtheta"]])
            for phi in (2 * np.pi * longitudes if places[1] >= 0 else [given["gwphi"]])
        ],
        float,
    )
    plus, cross, _ = np.nan_to_num(
        [kernels.responses(*at, waveform.directions) for at in sky], posinf=0, neginf=0
    ).T
    design = np.array([[plus, cross], [cross, -plus]]).transpose(2, 0, 3, 1)
    outer, data = np.einsum("pasi,pbsj->pabsij", design, design), noise.data(points[0], waveform)
    for n, x in enumerate(points):
        shapes = np.stack(waveform.polarisations(waveform.arguments(x)), axis=1)
        vectors = noise.vectors(raw_vectors(noise.delays, noise.delays.whiten(np.nan_to_num(shapes))))
        linear = np.tensordot(noise.products(data, vectors)[:, 0], design, 2)
        precision = np.tensordot(noise.products(vectors, vectors), outer, 3)
        means = (np.linalg.pinv(precision, 1e-9, hermitian=True) @ linear[..., None])[..., 0]
        values = 0.5 * (means * linear).sum(axis=1)
        gains[n], factor = values.max(), complex(*means[values.argmax()]) or 1
        angle, low = (
            x[places[2]] + waveform.angle[1] * np.angle(factor) / 2,
            waveform.parameters.lows[places[2]],
        )
        found = np.array(
            [*sky[values.argmax()], low + (angle - low) % np.pi, x[places[3]] + sign * np.log10(abs(factor))]
        )
        x[places[places >= 0]] = found[places >= 0]
    return points, gains

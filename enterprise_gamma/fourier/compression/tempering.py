"""Simulated tempering (Marinari & Parisi 1992) of the photons' own likelihood, in the amplitude of a red power law.

Its coordinates x make the sampler's Gaussian diagonal at every amplitude: first all that is not red, then the red
modes, and last a turn of the whole profile. Flat timing priors end half a turn rms from the Gaussian's mean, in each
orthonormal column. Without a range, the likelihood of no pulse would have no scale.
"""

import math

import numpy as np
import scipy.linalg
from scipy.special import expit

from enterprise_gamma.fourier.compression import kernels
from enterprise_gamma.fourier.compression.photons import Noise, Point, TemperedPhotons
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.photons import profile
from enterprise_gamma.types import Array

_DRAWS, _BURNT, _THINNING = 800, 100, 8
"""At a fixed rung."""


class Walker:
    """A chain under red priors of the form ``shape`` (s^2), with the other ``noise`` held."""

    def __init__(self, photons: TemperedPhotons, shape: Array, noise: Noise) -> None:
        self._photons, flat, red = photons, len(photons.rms), photons.model.size - len(shape)
        scale, known = photons.scaled(noise, shape)
        seen = scale.T @ photons.guess.matrix @ scale
        axes, self.strengths = _diagonalise(seen, seen + known.matrix, red)
        """The Gaussian's precision along each red axis."""
        self._matrix = scale @ axes
        self._information = np.einsum("ij,ij->j", axes, seen @ axes).clip(0)
        self._known = Quadratic(axes.T @ known.matrix @ axes, known.linear @ axes, known.constant)
        self._linear = photons.guess.linear @ self._matrix + self._known.linear
        self._log_volume = np.linalg.slogdet(axes)[1] - 0.5 * (red - flat) * math.log(2 * math.pi)
        self._moves = self._directions()

    def rungs(self, amplitudes: Array) -> kernels.Rungs:
        """Of these log10 of the factor on the rms."""
        variances, linear = 100.0**amplitudes, self._linear[-len(self.strengths) :]
        spreads = 1 / (self.strengths + 1 / variances[:, None])
        evidences = 0.5 * (spreads * linear**2 + np.log(spreads / variances[:, None])).sum(axis=1)
        return kernels.Rungs(variances, spreads * linear, self.strengths, evidences)

    def start(self, rungs: kernels.Rungs, rung: int) -> Point:
        """At the Gaussian's mean."""
        x = np.r_[self._linear[: -len(self.strengths)], rungs.means[rung]]
        return self._matrix @ x, self._photons.peaks

    def run(
        self,
        point: Point,
        centre: Array,
        rung: int,
        rungs: kernels.Rungs,
        bias: Array,
        sweeps: int,
    ) -> tuple[Point, int, Array]:
        """From ``point``, with the timing ranges about ``centre``. See ``kernels.walk``."""
        photons, (z, peaks), flat = self._photons, point, len(self._photons.rms)
        x, peaks = np.append(np.linalg.solve(self._matrix, z), 0.0), peaks.copy()
        state = x, peaks, photons.phases(z), (z - centre)[:flat] * photons.rms
        rung, sums = kernels.walk(
            state, rung, photons.weights, photons.blend, self._moves, rungs, bias, sweeps, photons.rng
        )
        peaks[:, 1] += x[-1]
        return (self._matrix @ x[:-1], peaks), rung, sums

    def draws(self, rungs: kernels.Rungs, rung: int) -> list[Point]:
        """Of a short chain that stays on one rung."""
        points, bias = (
            [self.start(rungs, rung)],
            np.where(np.arange(len(rungs.variances)) == rung, 0.0, -np.inf),
        )
        for _ in range(_BURNT + _DRAWS):
            points.append(self.run(points[-1], points[0][0], rung, rungs, bias, _THINNING)[0])
        return points[-_DRAWS:]

    def log_evidence(self, rungs: kernels.Rungs, rung: int) -> float:
        """The ln likelihood of one rung, by bridge sampling (Meng & Wong 1996) with a Gaussian."""
        peaks, inverse = self._photons.peaks, np.linalg.inv(self._matrix)
        ours = np.array(
            [
                np.r_[inverse @ z, profile.to_flat(profile.relabelled(own, peaks))]
                for z, own in self.draws(rungs, rung)
            ]
        )
        low, high = np.quantile(ours, [0.16, 0.84], axis=0)
        middle, width = (low + high) / 2, (high - low) / 2 + 1e-9 * np.abs(high)
        theirs = middle + width * self._photons.rng.standard_normal((2 * len(ours), len(middle)))
        first, second = (
            self._log_densities(own, rungs.variances[rung])
            + 0.5 * np.square((own - middle) / width).sum(axis=1)
            for own in (ours, theirs)
        )
        ratio = float(np.median(first))
        for _ in range(30):
            ratio += math.log((expit(second - ratio).mean() + 1e-9) / (expit(ratio - first).mean() + 1e-9))
        ends, _, count = peaks.shape
        orders = (ends + 1) * math.lgamma(count + 1)  # The simplex's density at each end, and the labellings.
        prior = orders - ends * count * math.log(profile.LOG_WIDTH_RANGE) + self._log_volume
        return ratio + float(np.log(width * math.sqrt(2 * math.pi)).sum()) + prior

    def _log_densities(self, points: Array, variance: float) -> Array:
        photons, size, values = self._photons, len(self._matrix), []
        for x, flat in zip(points[:, :size], points[:, size:], strict=True):
            peaks, phases, red = (
                profile.from_flat(flat, len(photons.peaks)),
                photons.phases(self._matrix @ x),
                x[-len(self.strengths) :],
            )
            value = self._known(x)[0] - 0.5 * (
                red @ red / variance + len(red) * math.log(2 * math.pi * variance)
            )
            inside = profile.is_inside_prior(peaks)
            values.append(
                value + kernels.log_likelihood(phases, photons.weights, photons.blend, peaks, phases.copy())
                if inside
                else -np.inf
            )
        return np.array(values)

    def _directions(self) -> kernels.Moves:
        photons, size, strongest = self._photons, len(self._matrix), np.sort(self.strengths)[::-1]
        directions, information = [np.eye(size + 1)], [np.append(self._information, 0.0)]
        for measured in (1, 5):  # Leaps that suit weak and strong red noise.
            precision = strongest[min(measured, len(strongest) - 1)] / 2 + 1e-6 * strongest[0]
            prior = self._known.matrix + np.diag(precision * (np.arange(size) >= size - len(strongest)))
            steps, kept = photons.ends.directions(photons.rows.mixing @ self._matrix, prior)
            directions.append(steps)
            information.append(kept)
        every = np.vstack(directions)
        shifts = every[:, :-1] @ self._matrix.T
        amplitudes, _, widths = photons.peaks[0]
        shares = (amplitudes / widths) ** 2
        return kernels.Moves(
            every,
            -(shifts @ photons.design + every[:, -1:]).astype(np.float32),
            np.ascontiguousarray(shifts[:, : len(photons.rms)] * photons.rms),
            np.concatenate(information),
            every @ np.pad(self._known.matrix, (0, 1)),
            every[:, :-1] @ self._known.linear,
            np.array([widths, shares / shares.sum()]),
        )


def _diagonalise(seen: Array, total: Array, red: int) -> tuple[Array, Array]:
    """Axes along which ``total`` is 1 before ``red``, and has the values returned from there on.

    The first are also axes of ``seen``. The others are orthonormal in the red coordinates.
    """
    rest = scipy.linalg.eigh(seen[:red, :red], total[:red, :red])[1] if red else np.empty((0, 0))
    lean = -rest @ (rest.T @ total[:red, red:])
    strengths, modes = np.linalg.eigh(total[red:, red:] + total[red:, :red] @ lean)
    return np.block([[rest, lean @ modes], [np.zeros((len(modes), red)), modes]]), strengths.clip(0)

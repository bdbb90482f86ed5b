"""The slips of phase between stretches that the model can bring about, and that the photons would accept."""

from collections.abc import Iterator

import numpy as np

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.solutions.stretches import BINS, Onset, Partition, scans
from enterprise_gamma.types import Array

DEPTH = 25.0
"""Slips are followed down to this ln weight under the best. It is generous, as they hold the profile fixed."""
_BEAM, _MOST_TURNS, _MOST_MAXIMA = 400, 60, 12
_IGNORED = 1e-6
"""The share of its information that a photon within a gap keeps."""
_RIDGE = 1e-4
"""In turns^-2: the precision of a slip that nothing holds."""
_FAINT = 11.0
"""A stretch is loose if a slide off the peaks costs less ln weight than this."""


class Slips:
    """A slip is the turns added to the phases of each stretch, with none for the brightest.

    Its ln weight has two parts. The photons of each stretch, moved as one, have the ln likelihood in ``scans``. And
    the model must follow: that is a Gaussian in the slip, with z and the peaks' common shift integrated out.
    ``others`` is the ln density in z of any radio TOAs and timing priors.
    """

    def __init__(
        self, rows: PhotonRows, state: State, partition: Partition, others: Quadratic, flat: int
    ) -> None:
        peaks, phases = rows.signal.peaks(state.values), rows.phases(state)
        self.partition, self.z, self.scans = (
            partition,
            state.z,
            scans(rows, rows.flat(phases), peaks, partition),
        )
        labels, share = partition.labels, np.where(partition.kept, 1, _IGNORED)
        whole = rows.flat(rows.photons.information(peaks)) + 1e-12
        weights, slopes = whole * share, rows.flat(rows.photons.derivatives(phases, peaks)[0]) * share
        self.sizes = sizes = np.bincount(labels, weights)
        slopes -= (
            weights * (np.bincount(labels, slopes) / sizes)[labels]
        )  # The scans hold each stretch's own pull.
        sums, gradient, matrix = _moments(rows, labels, weights, slopes)
        self.mean = sums.sum(axis=0) / sizes.sum()
        matrix -= sizes.sum() * np.outer(self.mean, self.mean)
        self.coupling = sums - np.outer(sizes, self.mean)
        self.stiffness = np.diag(sizes) - np.outer(sizes, sizes) / sizes.sum()
        linear = gradient + matrix @ state.z
        constant = -0.5 * float((gradient + linear) @ state.z)
        self.marginal = Marginal(Quadratic(matrix, linear, constant) + others, flat)
        self._maxima = [_maxima(scan) for scan in self.scans]

    def change(self, conditional: ConditionalGaussian, slip: Array) -> Array:
        """What a slip adds to the likeliest z, and then to the peaks' centres."""
        zero = np.zeros(len(self.z))
        z = conditional.colour(-conditional.pull(slip @ self.coupling)) - conditional.colour(zero)
        return np.append(z, -self.mean @ z - self.sizes @ slip / self.sizes.sum())

    def slides(self, conditional: ConditionalGaussian) -> Iterator[Array]:
        """The ``change`` for one turn of each loose stretch that the model can move alone."""
        costs = self._gaussian(conditional).matrix.diagonal()
        for n, (scan, unit) in enumerate(zip(self.scans, np.eye(len(costs)), strict=True)):
            if (
                scan.max() - np.median(scan) + costs[n] / 32 < _FAINT
                and costs[n] < 0.1 * self.stiffness[n, n]
            ):
                yield self.change(conditional, unit)

    def search(
        self, conditional: ConditionalGaussian, steps: list[Onset], floor: float
    ) -> tuple[Array, Array]:
        """The likeliest slips, and their ln weights, as far as those are over ``floor``.

        It is a beam search that places one stretch after another, always the one that is best predicted. Where
        some of the periodic ``steps`` could add whole turns to it for nothing, one turn is enough.
        """
        gaussian, count = self._gaussian(conditional), len(self.sizes)
        first = int(self.sizes.argmax())
        left = [n for n in range(count) if n != first]
        inner = gaussian.matrix[np.ix_(left, left)]
        strengths, axes = np.linalg.eigh(inner)
        covariance = np.zeros((count, count))
        covariance[np.ix_(left, left)] = axes / np.maximum(strengths, _RIDGE) @ axes.T
        slips = (covariance @ gaussian.linear)[None]
        scores = gaussian.constant + 0.5 * slips @ gaussian.linear + self.scans[left].max(axis=1).sum()
        scores += self.scans[first, 0]
        inside = np.zeros((count, len(steps)))
        for n, step in enumerate(steps):
            inside[self.partition.labels[step.photons], n] = 1
        placed, rank = [first], 0
        while left and len(scores) and scores.max() > floor:
            placed.append(n := left.pop(int(covariance.diagonal()[left].argmin())))
            before, rank = rank, np.linalg.matrix_rank(inside[placed] - inside[first]) if steps else 0
            variance = max(covariance[n, n], 1e-12)
            reach = 0 if rank > before else min(round(np.sqrt(2 * DEPTH * variance)), _MOST_TURNS)
            gaps, gains = self._options(n, slips[:, n], reach)
            totals = (scores[:, None] + gains - 0.5 * gaps**2 / variance).ravel()
            good = np.flatnonzero(totals > max(totals.max() - DEPTH, floor))
            good = good[np.argsort(-totals[good], kind="stable")[:_BEAM]]
            slips = slips[good // gaps.shape[1]] + np.outer(gaps.ravel()[good], covariance[n] / variance)
            scores, covariance = totals[good], covariance - np.outer(covariance[n], covariance[n]) / variance
        return slips[scores > floor], scores[scores > floor]

    def _gaussian(self, conditional: ConditionalGaussian) -> Quadratic:
        """The model's part of the ln weight."""
        pulled, centre = conditional.pull(self.coupling), conditional.colour(np.zeros(len(self.z)))
        matrix = self.stiffness - pulled @ pulled.T
        return Quadratic(matrix, self.coupling @ (self.z - centre), conditional.log_evidence())

    def _options(self, n: int, expected: Array, reach: int) -> tuple[Array, Array]:
        """A stretch may stay where it is expected, or go to a maximum: the distances, and the ln likelihoods."""
        gaps = self._maxima[n] / BINS - expected[:, None]
        gaps = (gaps - np.rint(gaps))[:, :, None] + np.arange(-reach, reach + 1)
        gaps = np.column_stack([np.zeros(len(expected)), gaps.reshape(len(expected), -1)])
        scan = self.scans[n] - self.scans[n].max()
        return gaps, scan[np.rint((expected[:, None] + gaps) * BINS).astype(int) % BINS]


def _maxima(scan: Array) -> Array:
    """The highest that stand out. Ripples on the floor between the peaks do not."""
    found = np.flatnonzero((scan > np.roll(scan, 1)) & (scan >= np.roll(scan, -1)) & (scan > scan.min() + 1))
    return found[np.argsort(-scan[found], kind="stable")[:_MOST_MAXIMA]]


def _moments(rows: PhotonRows, labels: Array, weights: Array, slopes: Array) -> tuple[Array, Array, Array]:
    """With X the design: each stretch's sum of ``weights * X``, ``-slopes @ X``, and ``X' diag(weights) X``."""
    sums = np.array([rows.basis.project(blocked(weights * (labels == n))) for n in range(labels.max() + 1)])
    gradient = -rows.basis.project(blocked(slopes))
    return sums @ rows.mixing, gradient @ rows.mixing, rows.expand(rows.gram(blocked(weights)))

"""A few whole epochs lie far off: either they are outliers, or ECORR is large enough to hold them.

Neither the labels nor ECORR can change alone, so they jump together, with all coefficients integrated out. The far
epochs of one ECORR are sorted into tiers. At level n the first n tiers are outliers.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.model.parameters import Block, column_names
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import Latents, State
from enterprise_gamma.outliers import mixture
from enterprise_gamma.outliers.rows import OutlierRows
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Move, Tunable, accept
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Values

_SCANS = (40, 160)
"""The sweeps of warm-up at which the tiers are found, and each level's ECORR is tabulated."""
_CELLS, _MOST_TIERS = 32, 5
_REFITS, _IGNORED = 5, 1e-8
"""The rounds of a robust fit, and the weight that it leaves to far epochs, so that no timing parameter is free."""
_BARRIER = 2.0
"""In ln posterior. The other moves cross a lower one."""
_CONTESTED = 10.0
"""A second level within this of the best, in ln posterior, is visited often."""
_COUPLED, _STEPS = 0.25, 2
"""With this many coefficients an epoch, a sweep makes so many steps in ECORR with the coefficients integrated out."""
_CHANCES = {"contested": 0.5, "warm-up": 0.1, "settled": 0.01}


class _Ecorr(NamedTuple):
    """One ECORR parameter, its rows, and the edges of the cells that cover its prior."""

    block: Block
    rows: Array
    edges: Array


class EcorrMove(Move):
    """The tuning is each TOA's ``tier`` (-1 for none) and its ``trust``, the chance that a proposal lets it in.

    ``logs`` is the ln posterior by ECORR, level and cell, and ``totals`` is summed over the cells.
    """

    def __init__(self, model: PulsarModel, propose: Propose) -> None:
        super().__init__()
        self.model, self.find, self._sweeps = model, model.finder(OutlierRows), 0
        self._exact = PosteriorApproximation(model, [None] * len(model.rows(model.start)))
        terms = [t for group in self.find(model.start).groups for t in group.terms if t.epochs is not None]
        self.ecorrs, self.tuning = [], {"totals": np.empty((0, 0))}
        proposals = []
        for param in filter(lambda param: not param.size, model.drawable):
            if own := [term.rows for term in terms if term.params == [param]]:
                draws = model.prior_sample[:, column_names(model.drawable).index(param.name)]
                edges = draws.min() + np.ptp(draws) * np.linspace(-0.05, 1.05, _CELLS + 1)
                self.ecorrs.append(_Ecorr(Block([(param, None)], model.params), np.concatenate(own), edges))
                proposals += propose([(param, None)])
        self.sampler = Metropolis(proposals)

    def parts(self) -> list[Tunable]:
        return [self.sampler]

    def collapsed(self) -> list[tuple[Metropolis, float]]:
        """Steps of ECORR for the Gibbs move, if the coefficients, such as DMX, can take up much of the offsets."""
        coupled = self.model.size > _COUPLED * self.find(self.model.start).epochs.count
        return [(self.sampler, _STEPS / len(self.ecorrs))] if self.ecorrs and coupled else []

    def step(self, state: State, rng: np.random.Generator) -> State:
        self._sweeps += self.adapting
        if self.ecorrs and self.adapting and self._sweeps in _SCANS:
            self._scan(state, self._latents(state, rng))
        totals = self.tuning["totals"]
        if not len(rivalled := np.flatnonzero(np.isfinite(totals).sum(axis=1) > 1)):
            return state
        which = rng.choice(rivalled)
        second, best = np.argsort(totals[which])[-2:]
        contested = totals[which, best] - totals[which, second] < _CONTESTED
        if rng.random() > _CHANCES["contested" if contested else "warm-up" if self.adapting else "settled"]:
            return state
        other = rng.choice(np.setdiff1d(np.flatnonzero(np.isfinite(totals[which])), best))
        return self._jump(state, which, min(best, other), max(best, other), rng)

    def _jump(self, state: State, which: int, low: int, high: int, rng: np.random.Generator) -> State:
        """Between two levels: the tiers that part them all become outliers, or if they are so, are let in."""
        block, own, edges = self.ecorrs[which]
        rows, before = self.find(state.values), self._latents(state, rng)
        toggled = own[(low <= self.tuning["tier"][own]) & (self.tuning["tier"][own] < high)]
        trust, good, leaving = self.tuning["trust"][toggled], before[rows].copy(), before[rows][toggled].any()
        good[toggled] = False if leaving else rng.random(len(toggled)) < trust
        inside = (before[rows] | good)[toggled]
        logs = self.tuning["logs"][which, [low, high] if leaving else [high, low]]
        back, forth = 0.95 * softmax(logs, axis=1) + 0.05 / _CELLS
        old, new = np.searchsorted(edges, block.get(state.values)[0]) - 1, rng.choice(_CELLS, p=forth)
        if not (inside.any() and 0 <= old < _CELLS):
            return state
        values = block.put(state.values, rng.uniform(edges[new], edges[new + 1], 1))
        height, marginal = self._height(block, values, before | {rows: good})
        if marginal is None:
            return state
        gaussian = ConditionalGaussian(marginal, self.model.processes.root(values))
        z = gaussian.colour(rng.standard_normal(len(state.z)))
        ratio = height - self._height(block, state.values, before)[0] + math.log(back[old] / forth[new])
        ratio += np.log(np.where(inside, trust, 1 - trust)).sum() * (1 if leaving else -1)
        ratio += sum(f.remainder(z, values)[0] - f.remainder(state.z, values)[0] for f in self.model.factors)
        return rows.finish(good, State(values, z), rng) if accept(ratio, rng) else state

    def _latents(self, state: State, rng: np.random.Generator) -> dict[object, Latents]:
        return {rows: rows.draw_latents(state, rng) for rows in self.model.rows(state.values)}

    def _marginal(self, values: Values, latents: dict[object, Latents]) -> Marginal | None:
        return self._exact.combine([own.conditional(latents[own], values) for own in self.model.rows(values)])

    def _height(
        self, block: Block, values: Values, latents: dict[object, Latents]
    ) -> tuple[float, Marginal | None]:
        """ln posterior of ECORR and the labels, and the Gaussian in z that was integrated."""
        rows, prior = self.find(values), block.log_prior(values)
        good, share = latents[rows], rows.signal.share(values)
        marginal = self._marginal(values, latents) if prior > -math.inf and share else None
        if marginal is None:
            return -math.inf, None
        measured = math.log1p(-share) - 0.5 * np.log(2 * math.pi * rows.variances(values))
        total = np.where(good, measured, math.log(share) + rows.signal.log_outlier(values)).sum()
        return prior + total + marginal.log_evidence(self.model.processes.root(values)), marginal

    def _centres(self, state: State, good: Array) -> Array:
        """The mean residual of each epoch's measurements, or its median if it has none."""
        rows = self.find(state.values)
        residuals, epochs, weights = (
            rows.residuals(state.z),
            rows.epochs,
            good * rows.precisions(state.values),
        )
        centres = epochs.sums(weights * residuals) / np.maximum(epochs.sums(weights), 1e-300)
        for epoch in np.flatnonzero(epochs.sums(weights) == 0):
            centres[epoch] = np.quantile(residuals[epochs.labels == epoch], 0.5, method="lower")
        return centres

    def _offsets(self, state: State, latents: dict[object, Latents]) -> Array:
        """The centres about a fit that all but ignores the far epochs. A draw under a large ECORR would hide them."""
        values, rows = state.values, self.find(state.values)
        centres, root = self._centres(state, latents[rows]), self.model.processes.root(values)
        for _ in range(_REFITS):
            sizes, weights = np.abs(rows.epochs.on_rows(centres)), latents[rows].astype(float)
            for _, own, _ in self.ecorrs:
                weights[own] *= np.where(sizes[own] > 3 * np.median(sizes[own]), _IGNORED, 1)
            if (marginal := self._marginal(values, latents | {rows: weights})) is None:
                break
            z = ConditionalGaussian(marginal, root).colour(np.zeros(len(state.z)))
            centres = self._centres(State(values, z), latents[rows])
        return centres

    def _scan(self, state: State, latents: dict[object, Latents]) -> None:
        rows, values = self.find(state.values), state.values
        good, epochs, signal, offsets = latents[rows], rows.epochs, rows.signal, self._offsets(state, latents)
        misses = rows.residuals(state.z) - epochs.on_rows(self._centres(state, good))
        terms = mixture.log_terms(
            misses, 2 * rows.variances(values), signal.share(values), signal.log_outlier(values)
        )
        trust, tier = np.clip(1 - mixture.probabilities(*terms), 1e-3, 1 - 1e-3), np.full(len(good), -1)
        logs = np.full((len(self.ecorrs), _MOST_TIERS + 1, _CELLS), -np.inf)
        for table, (block, own, edges) in zip(logs, self.ecorrs, strict=True):
            labels, places = np.unique(epochs.labels[own], return_inverse=True)
            tier[own] = _tiers(offsets[labels] ** 2)[places]
            for level in range(tier[own].max() + 2 if tier[own].max() >= 0 else 0):
                trial = good.copy()
                trial[own] = np.where(tier[own] < 0, good[own], (tier[own] >= level) & (trust[own] > 0.5))
                middles = (block.put(values, middle) for middle in (edges[1:, None] + edges[:-1, None]) / 2)
                table[level] = [self._height(block, own, latents | {rows: trial})[0] for own in middles]
        self.tuning = {"tier": tier, "trust": trust, "logs": logs, "totals": logsumexp(logs, axis=2)}


def _tiers(squares: Array) -> Array:
    """Each epoch's tier, or -1. A tier stands out from all below it, and ECORR would be much less without it."""
    order, tiers, first = np.argsort(-squares), np.full(len(squares), -1), 0
    below = np.cumsum(squares[order][::-1])[::-1]
    for end in range(1, len(squares) // 2):
        count, excess = len(squares) - end, below[first] / below[end] - 1
        apart = squares[order[end - 1]] > 9 * below[end] / count
        if apart and count / 2 * (excess - math.log1p(excess)) > _BARRIER:
            tiers[order[first:end]], first = min(tiers.max() + 1, _MOST_TIERS - 1), end
    return tiers

"""Moves that suit rows of any density: of the white noise, the epoch offsets, the clusters and its own parameters."""

from collections.abc import Callable
from functools import partial

import numpy as np

from enterprise_gamma.gaussian.white import WhiteGroup
from enterprise_gamma.model import algebra
from enterprise_gamma.model.parameters import coordinates, unique
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio import kernels
from enterprise_gamma.radio.approximation import ScoreApproximation
from enterprise_gamma.radio.clusters import ClusterMove
from enterprise_gamma.radio.rows import RowNoise, ShapedRows
from enterprise_gamma.sampler.moves.base import Move, Tunable
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Values

_CARRIES = 8


class TransportWhiteMove(Move):
    """Metropolis steps on each group's white noise, in which the offsets keep their place in the approximation.

    For Gaussian rows that is the same as integrating the offsets out, so ECORR has no funnel.
    """

    def __init__(self, rows: ShapedRows, approximation: ScoreApproximation, propose: Propose) -> None:
        super().__init__()
        self.approximation = approximation
        self.samplers = [Metropolis(propose(coordinates(group.params))) for group in rows.groups]

    def parts(self) -> list[Tunable]:
        return [self.approximation, *self.samplers]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, values = self.approximation.find(state.values), state.values
        residuals, offsets = rows.residuals(state.z), rows.offsets(values).copy()
        noise_of = rows.group_noise(values)
        for group, place, sampler in zip(rows.groups, rows.epoch_slices, self.samplers, strict=True):
            target = self._target(
                partial(noise_of, group), group, residuals[group.rows], offsets[place], values
            )
            moved = sampler.run(values, lambda v: target(v)[0], rng, 5)  # noqa: B023
            if group.epochs.count and moved is not values:
                offsets[place] = target(moved)[1]
            values = moved
        return State(rows.with_offsets(values, offsets), state.z)

    def _target(
        self,
        noise_at: Callable[[Values], RowNoise],
        group: WhiteGroup,
        residuals: Array,
        offsets: Array,
        start: Values,
    ) -> Callable[[Values], tuple[float, Array]]:
        if not group.epochs.count:
            return lambda values: (noise_at(values).log_likelihood(residuals), offsets)

        def carried(values: Values, units: Array) -> tuple[float, Array, Array]:
            noise, prior = noise_at(values), group.epoch_variances(values)
            centres, precisions = self.approximation.gaussian(noise, group.rows)
            means, variances = group.epochs.posterior(residuals - centres, precisions, prior)
            scales = np.sqrt(variances)
            moved = means + scales * units
            value = noise.log_likelihood(residuals - group.epochs.on_rows(moved)) + np.log(scales).sum()
            return value + algebra.log_normal(np.sqrt(prior), moved), moved, scales

        _, means, scales = carried(start, np.zeros(len(offsets)))
        units = (offsets - means) / scales
        return lambda values: carried(values, units)[:2]


class OffsetMove(Move):
    """Metropolis steps on all epoch offsets at once. Each is drawn afresh or nudged, and may jump a zero."""

    def __init__(self, approximation: ScoreApproximation) -> None:
        super().__init__()
        self.approximation = approximation

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows, values = self.approximation.find(state.values), state.values
        noise, residuals, epochs = rows.noise(values), rows.residuals(state.z), rows.epochs
        prior, (centres, precisions) = rows.epoch_variances(values), self.approximation.gaussian(noise)
        means, variances = epochs.posterior(residuals - centres, precisions, prior)

        def height(offsets: Array) -> Array:
            return epochs.sums(noise.evaluate(residuals - epochs.on_rows(offsets))[0]) - offsets**2 / (
                2 * prior
            )

        offsets = rows.offsets(values)
        current = height(offsets)
        for kinds in rng.random((3, epochs.count)):
            fresh, scales = kinds < 0.5, np.sqrt(variances) * np.where(kinds < 0.5, 1.0, 64 ** (kinds - 0.7))
            trial = np.where(fresh, means, offsets) + scales * rng.standard_normal(epochs.count)
            value = height(trial)
            back = fresh * ((trial - means) ** 2 - (offsets - means) ** 2) / (2 * variances)
            taken = value - current + back > -rng.standard_exponential(epochs.count)
            offsets, current = np.where(taken, trial, offsets), np.where(taken, value, current)
        return State(rows.with_offsets(values, offsets), state.z)


class RefitMove(ClusterMove):
    """Metropolis steps that carry clusters from a fit through some of their TOAs to a fit through others.

    Each acts on all the epochs at once, or on as many other clusters as share no row. ``logs`` gives, at any
    values, the function from the white residuals to each one's ln density.
    """

    def __init__(self, model: PulsarModel, logs: Callable[[Values], Callable[[Array], Array]]) -> None:
        super().__init__(model)
        self.logs = logs

    def step(self, state: State, rng: np.random.Generator) -> State:
        clusters, start, variances = self.look(state)
        rows = self.find(state.values)
        kinds = [own for own in np.split(np.arange(len(clusters.table)), [rows.epochs.count]) if len(own)]
        if not kinds:
            return state
        logs, count, precisions = self.logs(state.values), len(rows.index), 1 / variances

        def heights(residuals: Array) -> Array:
            priors = -0.5 * precisions[count:] * residuals[count:] ** 2
            return np.concatenate((logs(residuals[:count]), priors))

        residuals, current = start, heights(start)
        for kind in rng.integers(len(kinds), size=_CARRIES):
            trial, chosen = residuals.copy(), rng.permutation(kinds[kind])
            owners, ratios = kernels.carry_apart(chosen, *clusters, trial, precisions, rng)
            value = heights(trial)
            with np.errstate(invalid="ignore"):
                ratios += np.bincount(owners, value - current, len(ratios))
            taken = (ratios > -rng.standard_exponential(len(ratios)))[owners]
            residuals, current = np.where(taken, trial, residuals), np.where(taken, value, current)
        return self.moved(state, residuals - start)


class ParameterMove(Move):
    """Metropolis steps on the density's own parameters, at fixed residuals."""

    def __init__(self, rows: ShapedRows, find: Callable[[Values], ShapedRows], propose: Propose) -> None:
        super().__init__()
        self.find, self.sampler = find, Metropolis(propose(coordinates(unique(rows.own))))

    def parts(self) -> list[Tunable]:
        return [self.sampler]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.find(state.values)
        residuals = rows.white_residuals(state)
        return State(
            self.sampler.run(state.values, lambda v: rows.noise(v).log_likelihood(residuals), rng, 4), state.z
        )

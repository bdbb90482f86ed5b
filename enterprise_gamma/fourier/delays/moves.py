"""Moves of the parameters that pulsars share in a deterministic signal, given all the noise."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.delays import kernels
from enterprise_gamma.fourier.delays.conditional import Conditional, raw_vectors
from enterprise_gamma.fourier.delays.earth_terms import EarthTerm
from enterprise_gamma.fourier.delays.fstatistic import aimed
from enterprise_gamma.fourier.delays.waveforms import LinearWaveform, Waveform
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.sampler.evidence.reference import FittedDensity
from enterprise_gamma.types import Array

Target = Callable[[Array], float]
"""The ln posterior of a source."""
_PASSES = 10
_JUMPS, _STEPS = 4, 8
_STARTS, _BEST, _CLIMB = 400, 4, 150


class DelayMove(ABC):
    """Moves the parameters at ``indices``. One of these is shared by all chains."""

    indices: Array

    def tuned(self, archive: Array) -> "DelayMove":
        """The move for a chain that has visited these points."""
        return self

    def search(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        """A better start, found by any means."""
        return x

    @abstractmethod
    def step(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        """A new point."""


class LinearMove(DelayMove):
    """The posterior is a Gaussian within a box, and is drawn from along its own axes and those of the box."""

    def __init__(self, waveform: LinearWaveform, model: ArrayModel, prior: Prior) -> None:
        assert model.delays is not None
        self.indices, self._prior = waveform.indices, prior.part(waveform.indices)
        low, high, _, precision = self._prior
        self._scales = np.fmin(high - low, 1 / np.sqrt(precision + 1e-300))
        self._raw = raw_vectors(model.delays, model.delays.whiten(waveform.columns * self._scales[:, None]))

    def step(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        (low, high, slope, inverse), scales = self._prior, self._scales
        columns, unit = noise.vectors(self._raw), x[self.indices] / scales
        precision = noise.products(columns, columns).sum(axis=0)
        linear = noise.products(noise.data(x), columns).sum(axis=0)[0] + precision @ unit + slope * scales
        precision += np.diag(inverse * scales**2)
        directions = np.vstack([np.linalg.eigh(precision)[1].T, np.eye(len(unit))])
        uniforms = rng.random((_PASSES * len(directions), 2))
        kernels.slice_along(precision, linear, low / scales, high / scales, directions, unit, uniforms)
        x = x.copy()
        x[self.indices] = (unit * scales).clip(low, high)
        return x


class Proposal(Protocol):
    """A normalised density of sources."""

    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def __call__(self, sources: Array) -> Array: ...


class MetropolisMove(DelayMove):
    """For a source that lies between ``low`` and ``high``, which are equal where it is fixed.

    It jumps by a density that is fitted to the archive, and walks by the archive's differences (ter Braak 2006).
    """

    archive: Array
    low: Array
    high: Array
    periodic: Array

    def tuned(self, archive: Array) -> Self:
        """The original is never stepped, so the copy has cached nothing."""
        made = copy.copy(self)
        made.archive = archive
        return made

    @abstractmethod
    def sources(self, points: Array) -> Array:
        """Of x, or of each row."""

    @cached_property
    def _visited(self) -> Array:
        return self.sources(self.archive)

    @cached_property
    def _periods(self) -> Array:
        return np.where(self.periodic, self.high - self.low, 1.0)

    @cached_property
    def _fitted(self) -> FittedDensity:
        free = self.low < self.high
        return FittedDensity(
            self._visited[:, free], self.low[free], self.high[free], 0.1, self.periodic[free]
        )

    def inside(self, source: Array) -> bool:
        return bool(((source >= self.low) & (source <= self.high)).all())

    def jump(
        self,
        target: Target,
        source: Array,
        count: int,
        rng: np.random.Generator,
        other: Proposal | None = None,
    ) -> Array:
        """Independent proposals. Half are from any ``other`` density."""
        sources, free = np.tile(source, (1 + count, 1)), self.low < self.high
        sources[1:, free] = self._fitted.draw(count, rng)
        if other:
            sources[1:] = np.where(rng.random((count, 1)) < 0.5, sources[1:], other.draw(count, rng))
        logs = np.logaddexp(self._fitted(sources[:, free]), other(sources) if other else -np.inf)
        current = target(source) - logs[0]
        for new, log, margin in zip(sources[1:], logs[1:], rng.standard_exponential(count), strict=True):
            if self.inside(new) and (value := target(new) - log) > current - margin:
                source, current = new, value
        return source

    def walk(
        self,
        target: Target,
        source: Array,
        steps: Array,
        rng: np.random.Generator,
        shear: Callable[[Array, Array], None] | None = None,
    ) -> Array:
        """Offer each of these symmetric steps in turn. Any ``shear`` takes both ends, and amends the second."""
        current, low, periods = target(source), self.low, self._periods
        for step, margin in zip(steps, rng.standard_exponential(len(steps)), strict=True):
            new = np.where(self.periodic, low + (source + step - low) % periods, source + step)
            if shear and self.inside(new):
                shear(source, new)
            if self.inside(new) and (value := target(new)) > current - margin:
                source, current = new, value
        return source

    def climb(self, target: Target, starts: Array, count: int, rng: np.random.Generator) -> Array:
        """The best place at which a blind walk from any of these ends."""
        ends = [self.walk(target, start, self.blind_steps(count, rng), rng) for start in starts]
        return ends[np.argmax(np.nan_to_num([target(end) for end in ends], nan=-np.inf))]

    def differences(self, count: int, rng: np.random.Generator) -> Array:
        steps = np.subtract(*self._visited[rng.integers(len(self._visited), size=(2, count))])
        steps = np.where(
            self.periodic, (steps + self._periods / 2) % self._periods - self._periods / 2, steps
        )
        return steps * 10 ** rng.uniform(-0.9, 0, (count, 1))

    def blind_steps(self, count: int, rng: np.random.Generator, share: float = 0.1) -> Array:
        """Of any size, in one coordinate and about this share of the others."""
        widths = self.high - self.low
        chosen = rng.random((count, widths.size)) < share
        chosen[np.arange(count), rng.choice(np.flatnonzero(widths), count)] = True
        return chosen * widths * rng.standard_normal(chosen.shape) * 10 ** rng.uniform(-3, -0.3, (count, 1))


class AnyMove(MetropolisMove):
    """For any waveform. Its source is the parameters at ``indices``, whose priors are plain."""

    def __init__(self, waveform: Waveform, indices: Array, prior: Prior) -> None:
        self._waveform = waveform
        self.indices, self._prior = indices, prior.part(indices)
        self.low, self.high = self._prior[:2]
        self.periodic = np.isin(((self.high - self.low) / math.pi).round(6), (1, 2))

    def sources(self, points: Array) -> Array:
        return points[..., self.indices]

    def search(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        target, points = self._target(x, noise), np.tile(x, (_STARTS, 1))
        points[:, self.indices] = rng.uniform(self.low, self.high, (_STARTS, self.low.size))
        if isinstance(self._waveform, EarthTerm):
            points, gains = aimed(self._waveform, points, noise)
            points = points[np.argsort(-gains)[: _STARTS // 10]]
        draws = self.sources(points).clip(self.low, self.high)
        best = draws[np.argsort([-target(draw) for draw in draws])[:_BEST]]
        return self._placed(self.climb(target, np.vstack([self.sources(x), best]), _CLIMB, rng), x)

    def step(self, x: Array, noise: Conditional, rng: np.random.Generator) -> Array:
        target = self._target(x, noise)
        steps = np.vstack([self.differences(_STEPS, rng), self.blind_steps(_STEPS // 2, rng)])
        return self._placed(self.walk(target, self.jump(target, self.sources(x), _JUMPS, rng), steps, rng), x)

    def _target(self, x: Array, noise: Conditional) -> Target:
        return lambda source: noise.lnlikelihoods(self._placed(source, x)).sum() + self._prior(source)

    def _placed(self, source: Array, x: Array) -> Array:
        x = x.copy()
        x[self.indices] = source
        return x

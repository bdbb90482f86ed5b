"""The photons' own likelihood of red power laws, from a tempered chain on a ladder of amplitudes at each index."""

import math

import numpy as np
from scipy.interpolate import PchipInterpolator

from enterprise_gamma.fourier.compression import direct
from enterprise_gamma.fourier.compression.photons import TemperedPhotons
from enterprise_gamma.fourier.compression.tempering import Walker
from enterprise_gamma.fourier.correction import BACKGROUND_INDEX, Correction, power_law
from enterprise_gamma.types import Array, Table

_OTHER_INDICES = (0.0, 1.5, 2.5, 10 / 3, 5.5, 7.0)
_STRIDE, _WIDEST_STRIDE = 0.8, 0.7
"""Between rungs: the change of ln rms, in quadrature over the modes that the data measure, and its most."""
_DEPTHS = (0.01, 150.0)
"""The furthest ends of a ladder."""
_FALL = 6.0
"""A ladder ends where the posterior, under a uniform prior on the amplitude, has fallen by this in ln."""
_TOPS = (6.0, 3.0, 12.0)
"""A limit is judged under uniform priors up to these multiples of the amplitude whose likelihood is down by e."""
LOG_ERRORS = 10
"""The error that the ln likelihood may have, over that allowed in a limit."""
_GROWING_SWEEPS = 800
_PARTS = 10
_LEAST_VISITS = 0.25


class Tabulation:
    """The ladders of some ``photons``, at ``count`` frequencies.

    The background's index gets from ``least`` to ``most`` sweeps, until the error of its limit is under
    ``error``. Each other index gets a twelfth as many.
    """

    def __init__(self, photons: TemperedPhotons, count: int, error: float, least: int, most: int) -> None:
        self._photons, self._ladders = photons, list[_Ladder]()
        for gamma in (BACKGROUND_INDEX, *_OTHER_INDICES):
            ground = next((ladder.level for ladder in self._ladders if ladder.first == 0), None)
            self._ladders.append(_Ladder(photons, gamma, count, ground))
        self._main = main = self._ladders[0]
        batch, batches = max(least // (2 * _PARTS), 1000), 0
        while batches < 2 * _PARTS or (batches * batch < most and main.is_rough(error)):
            for _ in range(_PARTS):
                main.extend(batch)
            batches += _PARTS
        for ladder in self._ladders[1:]:
            for _ in range(max(batches // 12, 3)):
                ladder.extend(batch)
        self._sweeps = batches * batch

    def gaussian(self) -> tuple[Array, Array, Array]:
        """A tame K and h, and the variances (s^2) at which they were taken: next to none, unless some are seen."""
        main, logs = self._main, self._main.log_likelihoods()
        rung = main.used.start + int(logs.argmax()) if main.first or logs.max() > logs[0] + 2 else 0
        draws, variances = main.walker.draws(main.rungs, rung), main.rungs.variances[rung] * main.shape
        return *self._photons.gaussian(draws, len(variances), quiet=rung == 0), variances

    def correct(self, K: Array, h: Array) -> tuple[Correction, Table]:
        """The correction to this Gaussian, and facts for the provenance."""
        main, lines = self._main, []
        for ladder in sorted(self._ladders, key=lambda ladder: ladder.gamma):
            missed = ladder.log_likelihoods() - ladder.gaussian(K, h)
            lines.append(np.column_stack([np.full(len(missed), ladder.gamma), ladder.amplitudes, missed]))
        logs, gaussian = main.log_likelihoods(), main.gaussian(K, h)
        level, (limit_error, error) = logs[0] - gaussian[0], main.errors()
        return Correction(K, h, np.vstack(lines) - [0, 0, level], main.floor - level), {
            "tail": 10 ** (main.limit(np.logaddexp(logs, main.floor)) - main.limit(gaussian)),
            "tail_error": limit_error,
            "error": error,
            "tempered_draws": self._sweeps,
            "pulse": float(logs.max() - main.floor) if self._photons.alone else None,
        }


class _Ladder:
    """The rungs at one index. Those that are ``used`` spread from the ``first``, for as long as they matter.

    ``ground`` is the ln likelihood of no red noise, if that is known.
    """

    def __init__(self, photons: TemperedPhotons, gamma: float, count: int, ground: float | None) -> None:
        self.gamma, self._photons, self.shape = gamma, photons, power_law(count, 0, gamma)
        self.walker, self.floor = Walker(photons, self.shape, photons.noises[0]), photons.log_floor()
        self._amplitudes = _amplitudes(self.walker.strengths)
        self.rungs = self.walker.rungs(self._amplitudes)
        evidences = self.rungs.evidences
        self.first = 0 if evidences[0] > evidences.max() - 3 else int(evidences.argmax())
        self.level = (
            self.walker.log_evidence(self.rungs, self.first) if self.first or ground is None else ground
        )
        """The ln likelihood at the first rung."""
        self._point = self.walker.start(self.rungs, self.first)
        self._centre = self._point[0]
        self._rung, self.used = self.first, slice(self.first, self.first + 1)
        self._sums = [np.full((2, len(evidences), 2), 1e-3)]
        """Those of ``kernels.walk``: while the ladder grows, and then of each batch."""

    @property
    def amplitudes(self) -> Array:
        """log10_rho of the rungs in use."""
        return self._amplitudes[self.used]

    def extend(self, sweeps: int) -> None:
        """One more batch, under the next draw of the other noise."""
        self._grow()
        if len(noises := self._photons.noises) > 1:
            old, new = (noises[(len(self._sums) - back) % len(noises)] for back in (1, 0))
            z = self._photons.carried(self._point[0], self.rungs.variances[self._rung] * self.shape, old, new)
            self.walker, self._point = Walker(self._photons, self.shape, new), (z, self._point[1])
            self._run(sweeps // 10)
        self._sums.append(self._run(sweeps))
        if not self._sums[-1][0, self.first].any():  # The chain has lost the pulse, and may never find it.
            self._point = self.walker.start(self.walker.rungs(self._amplitudes), self.first)
            self._rung = self.first

    def log_likelihoods(self, without: Array | None = None) -> Array:
        """At the rungs in use, by Bennett's (1976) ratios, from all batches or all but some."""
        counts, sums = np.delete(self._sums, [] if without is None else without, axis=0).sum(axis=0)
        means = np.log(sums / counts)
        logs = self.rungs.evidences + np.r_[0, np.cumsum(means[:-1, 1] - means[1:, 0])]
        return (logs - logs[self.first] + self.level)[self.used]

    def gaussian(self, K: Array, h: Array) -> Array:
        """The same from K and h."""
        return direct.log_likelihoods(K, h, self.shape, 100.0**self.amplitudes)

    def limit(self, logs: Array, top: float = _TOPS[0]) -> float:
        """The 95% limit on log10_rho that these ln likelihoods give."""
        grid = np.linspace(self.amplitudes[0], self.amplitudes[-1], 300)
        smooth = PchipInterpolator(self.amplitudes, self.log_likelihoods())
        kept = grid <= grid[smooth(grid) > smooth(grid).max() - 1][-1] + math.log10(top)
        return direct.upper_limit(grid[kept], PchipInterpolator(self.amplitudes, logs)(grid[kept]))

    def errors(self) -> tuple[float, float]:
        """By a jackknife: the limit's relative error, and that of the ln likelihood, rms over the rungs' posterior.

        Both are 1 if the chain seldom reaches the likeliest rung, whose height then rests on one stay there.
        """
        best = self.used.start + int(self.log_likelihoods().argmax())
        if np.mean([batch[0, best].any() for batch in self._sums[1:]]) < _LEAST_VISITS:
            return 1.0, 1.0
        parts = np.array_split(np.arange(1, len(self._sums)), _PARTS)
        logs = np.logaddexp([self.log_likelihoods(part) for part in parts], self.floor)
        weights = np.exp(logs[0] - logs[0].max())
        spreads = np.var(logs - np.average(logs, 1, weights)[:, None], axis=0)
        worst = max(np.var([math.log(10) * self.limit(own, top) for own in logs]) for top in _TOPS)
        return math.sqrt((_PARTS - 1) * worst), math.sqrt((_PARTS - 1) * np.average(spreads, 0, weights))

    def is_rough(self, error: float) -> bool:
        """Whether the limit's error is above this, or the ln likelihood's far above it."""
        limit, logs = self.errors()
        return limit > error or logs > LOG_ERRORS * error

    def _grow(self) -> None:
        """Take in rungs one at a time, so that the chain is never drawn far from where it has been."""
        while True:
            logs, low, high = self.log_likelihoods(), self.used.start, self.used.stop
            posterior, drowned = (
                logs + math.log(10) * self.amplitudes,
                logs < min(self.floor - 0.5, logs.max() - 1.5),
            )
            low -= int(low > 0 and logs[0] > logs.max() - 2 * _FALL and not drowned[0])
            high += int(
                high < len(self._amplitudes) and posterior[-1] > posterior.max() - _FALL and not drowned[-1]
            )
            if slice(low, high) == self.used:
                return
            self.used = slice(low, high)
            for sweeps in (_GROWING_SWEEPS // 4, _GROWING_SWEEPS):
                self._sums[0] = self._sums[0] + self._run(sweeps)

    def _run(self, sweeps: int) -> Array:
        bias = np.full(len(self._amplitudes), -np.inf)
        bias[self.used] = -self.log_likelihoods()
        rungs = self.walker.rungs(self._amplitudes)._replace(evidences=self.rungs.evidences)
        self._point, self._rung, sums = self.walker.run(
            self._point, self._centre, self._rung, rungs, bias, sweeps
        )
        return sums


def _amplitudes(strengths: Array) -> Array:
    """log10 of the rms at each rung, for modes with these precisions."""
    rungs = [0.5 * math.log10(2 * _DEPTHS[0] / strengths.sum())]
    while np.log1p(ratios := 100 ** rungs[-1] * strengths).sum() / 2 < _DEPTHS[1] and len(rungs) < 100:
        rungs.append(
            rungs[-1] + min(_STRIDE / math.sqrt(np.sum(ratios / (1 + ratios))), _WIDEST_STRIDE) / math.log(10)
        )
    return np.array(rungs)

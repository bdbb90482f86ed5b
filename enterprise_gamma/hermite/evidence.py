"""The evidence for Hermite coefficients, against the same model with a Gaussian (Lentati et al. 2014, Table 3).

A path leads from a draw of the Gaussian posterior down to a reference, and up from the reference of one mode to the
Hermite posterior. Others go the opposite way. Bennett's (1976) acceptance ratio joins the two sets into that mode's
Bayes factor, with the timing model, the processes and the white noise integrated out. The modes' factors are summed.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp, softmax
from threadpoolctl import threadpool_limits

from enterprise_gamma import notices
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.hermite.density import hermite_densities
from enterprise_gamma.hermite.modes.annealing import Path
from enterprise_gamma.hermite.modes.move import ModeMove
from enterprise_gamma.hermite.modes.reference import Reference
from enterprise_gamma.hermite.modes.search import sample_near
from enterprise_gamma.hermite.moves import AlphaMove
from enterprise_gamma.hermite.signal import ALPHA
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.evidence.bennett import bennett
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.sampling import job_of
from enterprise_gamma.types import Array, EnterprisePTA

_WINDOWS = (25, 50, 50)
_SPACING = 2
"""Sweeps between the starts of paths."""
_BUDGET = 6000
"""Paths are added until they have cost about this many sweeps."""
_TRUSTED = 64
"""With fewer paths each way the error is itself uncertain, so it must be that much below the wanted one."""
_RETURNS = 3
"""The separate visits from which the chain counts as mixing into a mode."""


class Evidence(NamedTuple):
    """ln of the Bayes factor for Hermite over Gaussian, and its standard error."""

    log_bayes_factor: float
    error: float


def hermite_evidence(
    pta: EnterprisePTA,
    seed: int | None = None,
    *,
    error: float = 0.1,
    live: int = 200,
    paths: int = 20,
    steps: int = 50,
) -> Evidence:
    """Compare one pulsar's model with the same at alpha = 0. alpha is uniform within its constraint.

    It chooses the length of its annealing paths, and adds paths until it reaches the standard ``error`` or has spent as
    much as 6,000 sweeps of ``sample``. ``paths`` (each way) and ``steps`` (in each, of an update of every coordinate)
    are the least that it takes. ``live`` is the number of starts in the search for modes.
    """
    require_whole(0, optional=True, seed=seed)
    require_whole(30, live=live)
    require_whole(4, paths=paths)
    require_whole(2, steps=steps)
    if not (isinstance(error, int | float) and error > 0):
        raise InputError(
            f"error is the wanted standard error of ln B: give a positive number, not {error!r}."
        )
    job = job_of(pta)
    if not isinstance(job, PulsarJob):
        raise ModelError("hermite_evidence takes the model of one pulsar, not an array.")
    with threadpool_limits(1):
        bridge = _Bridge(job, live, np.random.default_rng(seed))
        cycles = bridge.length(steps, paths)
        wanted, most = paths, max(paths, int(_BUDGET / bridge.cost(cycles)))
        while True:
            found = bridge.extend(wanted, cycles)
            needed = (found.error / error) ** 2 * max(wanted, _TRUSTED)
            if needed <= wanted or wanted >= most:
                break
            wanted = min(int(np.clip(1.2 * needed, 1.3 * wanted, 3 * wanted)), most)
    if found.error > max(1, error):
        notices.warn(
            f"{job.model.name}: the Bayes factor is rough (+-{found.error:.2g} in ln): give more steps."
        )
    return found


class _Bridge:
    """A chain of each model, and the mode and work of each path ``outward`` to a mode or ``inward`` from one."""

    def __init__(self, job: PulsarJob, starts: int, rng: np.random.Generator) -> None:
        alphas = [param for own in hermite_densities(job.model) for param in own.params]
        if not alphas or any(type(param) is not ALPHA for param in alphas):
            raise ModelError(
                "The evidence needs eg.HermiteNoise or eg.HermiteCoefficients, with no alpha= given."
            )
        job.prepare(rng)
        self.rng, self.hermite, self.gaussian = rng, job.chain(rng), job.chain(rng)
        self.move = next(move for move in self.hermite.sweep.moves if isinstance(move, ModeMove))
        self.move.starts, start = starts // 2, self.gaussian.state
        self.gaussian.state = State(start.values | {param.name: 0.0 for param in alphas}, start.z)
        for move in self.gaussian.sweep.moves:
            if isinstance(move, AlphaMove | ModeMove):
                move.held = True
        for chain in (self.gaussian, self.hermite):
            chain.windows = _WINDOWS
            chain.warm_up()
        path, own = self._next(self.gaussian), self.move.own
        plain = Reference(own, self.move.modes.references[0].saved, gaussian=True)
        self.plain = Reference.fitted(own, path.base, sample_near(path, plain, path.start), gaussian=True)
        sizes, radii = (own.places >= 0).sum(axis=1), own.radii(path.start.amplitudes)
        balls = sizes * math.log(math.pi / 4) / 2 - gammaln(sizes / 2 + 1) + (sizes + 2) * np.log(radii)
        self.constant = -float(balls[sizes > 0].sum())
        """alpha's own prior is normalised on the cube, and the evidence's on the ball of Eq. 11."""
        self.outward: list[tuple[int, float]] = []
        self.inward: list[tuple[int, float]] = []

    def cost(self, cycles: float) -> float:
        """Of a path each way, in sweeps."""
        schedule = self.move.schedule
        return (
            2 * _SPACING + (2 * schedule.path_cost + 3 * cycles * schedule.cycle_cost) / schedule.sweep_cost
        )

    def length(self, least: int, paths: int) -> float:
        """Cycles for which a path wastes about one unit of work, as trips down and up again show."""
        modes, cycles = self.move.modes, max(least, min(self.move.schedule.speed, 200))
        while self.cost(2 * cycles) * paths < _BUDGET:
            waste = []
            for path in (self._next(self.hermite) for _ in range(3)):
                mode, work = modes.leave(path, cycles)
                waste.append(min(-(work + modes.enter(path, mode, cycles).work) / 2, 10))
            if np.mean(waste) < 1.5:
                break
            cycles *= 2
        return cycles

    def extend(self, count: int, cycles: float) -> Evidence:
        """Make up this many paths each way, and sum the modes. Those that matter get most of the outward paths."""
        modes, chances = self.move.modes, self.move.modes.chances
        while len(self.inward) < count:
            path = self._next(self.hermite)
            mode, work = modes.leave(path, cycles)
            self.inward.append((mode, -work - path.ascend(self.plain, cycles / 2).work))
        visits, made = (
            np.bincount([mode for mode, _ in own], minlength=len(chances))
            for own in (self.inward, self.outward)
        )
        lacking = np.maximum(np.ceil(0.7 * visits + 0.3 * count * chances), 2).astype(int) - made
        for mode in self.rng.permutation(np.repeat(np.arange(len(chances)), np.maximum(lacking, 0))):
            path = self._next(self.gaussian)
            work = path.descend(self.plain, cycles / 2, path.start)
            self.outward.append((mode, work + modes.enter(path, mode, cycles).work))
        logs, errors = np.transpose(mode_evidences(np.array(self.outward), np.array(self.inward)))
        return Evidence(float(logsumexp(logs) + self.constant), float(np.linalg.norm(softmax(logs) * errors)))

    def _next(self, chain: PulsarChain) -> Path:
        while True:
            for _ in range(_SPACING):
                chain.advance()
            if path := self.move.path(chain.state, self.rng):
                return path


def mode_evidences(outward: Array, inward: Array) -> list[tuple[float, float]]:
    """``bennett`` for each mode, from rows of a mode and a work. Those that the chain keeps returning to count as one.

    Its visits then weigh them, which a few noisy paths to each would do far worse. The others stand alone, since a
    chain that seldom crosses says nothing of their weights.
    """
    aims, sources = outward[:, 0].astype(int), inward[:, 0].astype(int)
    counts = np.bincount(aims)
    returns = np.bincount(sources[np.diff(sources, prepend=-1) != 0], minlength=len(counts))
    pools, found = np.where(returns >= _RETURNS, -1, np.arange(len(counts))), []
    for members in (pools == pool for pool in np.unique(pools)):
        logs = np.log(counts / counts[members].sum())
        works = (outward[:, 1] - logs[aims])[members[aims]], (inward[:, 1] - logs[sources])[members[sources]]
        found.append(bennett(*works, aims[members[aims]]))
    return found

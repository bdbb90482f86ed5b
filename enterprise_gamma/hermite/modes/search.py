"""The modes of a Hermite posterior: the search for them, and the jumps between them."""

import math

import numpy as np
from scipy.special import logsumexp, softmax

from enterprise_gamma.hermite.modes.annealing import Leg, Path, Schedule
from enterprise_gamma.hermite.modes.coordinates import Coordinates
from enterprise_gamma.hermite.modes.reference import DRAWS, Point, Reference
from enterprise_gamma.sampler.moves.base import accept
from enterprise_gamma.types import Array, Saved

STARTS = 48
_LENGTHS = {40: 2 / 3, 150: 1 / 4, 600: 1 / 12}
"""The share of starts that anneal for so many cycles. Short paths find narrow modes, and long ones rugged modes."""
_SEARCH_SWEEPS = 60
"""A round of starts costs no more than about this many ordinary sweeps."""
_ROUNDS, _FITS, _TRIALS = 6, 4, 6
_JUMPS = np.array([16, 64, 256, 1024])
"""The cycles in each leg of a jump. Each length gets the same share of the time."""
_NEGLIGIBLE = 12.0
"""A mode is dropped if its ln weight is this far below the greatest."""


class Modes:
    """``references`` holds a broad one, and then one for each mode. ``saved`` is what ``save`` gave.

    They share out the posterior: a point belongs to each in proportion to that reference's density there. So the broad
    one has whatever no search has found. Jumps aim at each with its ``chances``.
    """

    def __init__(self, own: Coordinates, saved: Saved) -> None:
        self.own, self.chances, keys = own, saved.get("chances", np.empty(0)), Reference.KEYS
        self.references = [
            Reference(own, {key: saved[key][n] for key in keys}) for n in range(len(self.chances))
        ]

    def save(self) -> Saved:
        """The references and their chances."""
        stacks = {key: np.array([own.saved[key] for own in self.references]) for key in Reference.KEYS}
        return stacks | {"chances": self.chances}

    def choose_cycles(self, schedule: Schedule, rng: np.random.Generator) -> int | None:
        """How long this sweep's ``step`` should be: 0 for one in place, and None for no step at all.

        Steps get a share of the time, which is larger if they are cheap and if there are rival modes.
        """
        costs = schedule.path_cost + schedule.cycle_cost * np.append(_in_place(schedule), 2 * _JUMPS)
        rivals = (self.chances[1:] > 0.15).sum() > 1
        shares = np.append(0.7, [0.8 if rivals else 0.1] * len(_JUMPS)) * np.clip(
            schedule.speed / 100, 0.04, 0.5
        )
        wanted = shares * schedule.sweep_cost / costs
        choice = np.searchsorted(np.cumsum(wanted), rng.random() * max(wanted.sum(), 1))
        return [0, *_JUMPS, None][choice] if self.references else None

    def step(self, path: Path, cycles: int) -> Point | None:
        """A reversible step from the path's start, or None if it is refused.

        It anneals down to the reference of one mode and up from that of any, which is a tempered transition (Neal
        1996). So poor references only make it fail more often. With no cycles it makes many updates in place.
        """
        goal = int(path.rng.choice(len(self.chances), p=self.chances))
        if cycles:
            (mode, work), leg = self.leave(path, cycles), self.enter(path, goal, cycles)
            log_ratio = work + leg.work + math.log(self.chances[mode] / self.chances[goal])
        else:
            leg = path.relax(self.references[goal], _in_place(path.schedule), path.start)
            log_ratio = path.prior_error(leg.point) - path.prior_error(path.start)
        return leg.point if accept(log_ratio, path.rng) else None

    def log_densities(self, path: Path, point: Point) -> Array:
        """Of each reference."""
        moments = path.own.moments(point.amplitudes)
        return np.array([own.log_density(path.posterior, point, moments) for own in self.references])

    def log_shares(self, path: Path, point: Point) -> Array:
        """ln of the share in which the point belongs to each."""
        logs = self.log_densities(path, point)
        return logs - np.logaddexp.reduce(logs)

    def enter(self, path: Path, mode: int, cycles: float) -> Leg:
        """An ascent whose work estimates the ln evidence of this mode alone."""
        leg = path.ascend(self.references[mode], cycles)
        return leg._replace(work=leg.work + self.log_shares(path, leg.point)[mode])

    def leave(self, path: Path, cycles: float) -> tuple[int, float]:
        """Draw the mode that the path's start belongs to, and descend from it. The reverse of ``enter``."""
        logs = self.log_shares(path, path.start)
        mode = int(np.argmax(logs + path.rng.gumbel(size=len(logs))))
        return mode, path.descend(self.references[mode], cycles, path.start) - logs[mode]

    def search(self, path: Path, matched: Array, starts: int = STARTS) -> Point:
        """Add to the modes and weigh them, given draws of the matched scales. Returns a point in one, by weight."""
        self.references[:1] = [Reference.broad(self.own, matched, path.reach)]
        self._explore(path, starts)
        legs = [self.trials(path, _TRIALS, mode) for mode in range(len(self.references))]
        works = np.nan_to_num([[leg.work for leg in own] for own in legs], neginf=-1e9)
        mode, trial = np.unravel_index(np.argmax(works + path.rng.gumbel(size=works.shape)), works.shape)
        logs = logsumexp(works, axis=1) - logsumexp(works)
        kept = [0, *np.flatnonzero(logs[1:] > -_NEGLIGIBLE) + 1]
        self.references = [self.references[n] for n in kept]
        self.chances = 0.9 * softmax(logs[kept] / 3) + 0.1 * np.eye(len(kept))[0]
        return legs[mode][trial].point if works.max() > -1e9 else path.start

    def trials(self, path: Path, count: int, mode: int) -> list[Leg]:
        """Some cheap ascents into a mode."""
        return [self.enter(path, mode, np.clip(2 * path.schedule.speed, 6, 200)) for _ in range(count)]

    def _explore(self, path: Path, starts: int) -> None:
        """Anneal from the broad reference many times, and fit a reference where paths end high and far from any.

        It goes on for more rounds while few paths reach the greatest height.
        """
        broad, affordable = self.references[0], _SEARCH_SWEEPS * path.schedule.speed / STARTS / len(_LENGTHS)
        noise, ends = 3 + math.sqrt(len(path.reach)), [path.relax(broad, 4, path.start)]
        for _ in range(_ROUNDS if affordable > 10 else 1):
            for cycles, share in _LENGTHS.items():
                length = min(cycles, affordable / share)
                ends += [path.ascend(broad, length) for _ in range(math.ceil(share * starts))]
            ends.sort(key=lambda leg: -leg.height)
            if ends[min(len(ends) - 1, 5)].height > ends[0].height - noise:
                break
        fits = 0
        for leg in ends:
            logs = self.log_densities(path, leg.point)
            if fits == _FITS or leg.height < ends[0].height - _NEGLIGIBLE - 2 * noise:
                break
            if logs[1:].max(initial=-np.inf) < logs[0] + 1.5:
                self._add(path, leg.point)
                fits += 1

    def _add(self, path: Path, point: Point) -> None:
        """Keep a reference around this point, if it describes that place better than chance would let a rival."""
        points = sample_near(path, self.references[0], point)
        self.references.append(Reference.fitted(path.own, path.base, points))
        logs = np.array([self.log_densities(path, own) for own in points[::2]])
        if (
            np.mean(logs[:, -1] - logs[:, :-1].max(axis=1))
            < 1 + 2 * (len(point.u) + len(point.theta)) / DRAWS
        ):
            self.references.pop()


def _in_place(schedule: Schedule) -> float:
    return float(np.clip(schedule.speed / 3, 4, 40))


def sample_near(path: Path, reference: Reference, point: Point) -> list[Point]:
    """A short chain from this point, after some burn-in."""
    gap = np.clip(0.2 * path.schedule.speed, 2, 15)
    points = [path.relax(reference, 10 * gap, point).point]
    while len(points) < DRAWS:
        points.append(path.relax(reference, gap, points[-1]).point)
    return points

"""The search for the modes of a Hermite posterior, and their weights at one value of the hyperparameters."""

import math

import numpy as np
from scipy.special import logsumexp

from enterprise_gamma.hermite.annealing import Leg, Path
from enterprise_gamma.hermite.reference import DRAWS, Point, Reference
from enterprise_gamma.types import Array

STARTS = 48
_LENGTHS = {40: 2 / 3, 150: 1 / 4, 600: 1 / 12}
"""The share of starts that anneal for so many cycles. Short paths find narrow modes, and long ones rugged modes."""
_SEARCH_SWEEPS = 60
"""A round of starts costs no more than about this many ordinary sweeps."""
_ROUNDS, _FITS, _TRIALS = 6, 4, 6
_NEGLIGIBLE = 12.0
"""A mode is dropped if its ln weight is this far below the greatest."""


class Modes:
    """``references`` holds a broad one, and then one for each mode.

    They share out the posterior: a point belongs to each in proportion to that reference's density there. So the broad
    one has whatever no search has found.
    """

    def __init__(self, references: list[Reference]) -> None:
        self.references = references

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

    def search(self, path: Path, starts: int = STARTS) -> None:
        """Anneal from the broad reference many times, and fit a reference where paths end high and far from any.

        It goes on for more rounds while few paths reach the greatest height.
        """
        schedule, broad = path.schedule, self.references[0]
        affordable = _SEARCH_SWEEPS * schedule.sweep_cost / schedule.cycle_cost / STARTS / len(_LENGTHS)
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

    def weigh(self, path: Path) -> tuple[Array, Point]:
        """Drop the modes that do not matter. Returns the others' rough ln weights, and a draw of the posterior."""
        cycles = np.clip(2 * path.schedule.sweep_cost / path.schedule.cycle_cost, 8, 200)
        legs = [
            [self.enter(path, mode, cycles) for _ in range(_TRIALS)] for mode in range(len(self.references))
        ]
        works = np.nan_to_num([[leg.work for leg in own] for own in legs], neginf=-1e9)
        mode, trial = np.unravel_index(np.argmax(works + path.rng.gumbel(size=works.shape)), works.shape)
        logs = logsumexp(works, axis=1) - logsumexp(works)
        kept = [0, *np.flatnonzero(logs[1:] > -_NEGLIGIBLE) + 1]
        self.references = [self.references[n] for n in kept]
        return logs[kept], legs[mode][trial].point if works.max() > -1e9 else path.start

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


def sample_near(path: Path, reference: Reference, point: Point) -> list[Point]:
    """A short chain from this point, after some burn-in."""
    gap = np.clip(0.2 * path.schedule.sweep_cost / path.schedule.cycle_cost, 2, 15)
    points = [path.relax(reference, 10 * gap, point).point]
    while len(points) < DRAWS:
        points.append(path.relax(reference, gap, points[-1]).point)
    return points

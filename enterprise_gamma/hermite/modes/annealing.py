"""Annealing (Neal 2001) between a reference and the Hermite posterior, with the other parameters held."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from enterprise_gamma.hermite.modes import tempering
from enterprise_gamma.hermite.modes.coordinates import Coordinates
from enterprise_gamma.hermite.modes.reference import Point, Reference
from enterprise_gamma.types import Array, Values


class Schedule:
    """The ``menu`` of updates in one cycle, and the stages of a path.

    The costs are rough seconds from the sizes alone, as no draw may depend on a clock: of a cycle, of setting up a
    ``Path``, and of an ordinary sweep.
    """

    def __init__(self, own: Coordinates) -> None:
        size, count = own.size, own.count
        menu = [(tempering.NORMAL, j, j, 0, count) for j in range(size)]
        epochs, starts, lengths = np.unique(own.epochs[own.order], return_index=True, return_counts=True)
        spans = zip(epochs, starts, starts + lengths, strict=True)
        menu += [
            (tempering.NORMAL, size + epoch, size, low, high) for epoch, low, high in spans if epoch >= 0
        ]
        for k in range(own.free):
            rows = np.flatnonzero((own.labels[:, 2:].reshape(count, -1, 3)[:, :, :2] == k).any(axis=(1, 2)))
            menu += [(tempering.SCALE, k, 0, rows[0], rows[-1] + 1)] * int(np.clip(size // 12, 1, 10))
        turns = [(tempering.ALPHA, kind, order, 0, count) for kind, order in np.argwhere(own.places >= 0)]
        self.menu = np.array(menu + turns * max(1, size // (8 * len(turns) or 1)), int).reshape(-1, 5)
        passes = np.where(self.menu[:, 0] == tempering.NORMAL, 1, 3)
        self.cycle_cost = 1e-7 + 1e-9 * float(passes @ (150 + 4 * (self.menu[:, 4] - self.menu[:, 3])))
        self.path_cost = 1e-3 + 1e-9 * count * (100 + 20 * size + 0.1 * size**2)
        self.sweep_cost = 2e-3 + 3e-4 * own.free + 1e-9 * count * (1500 + 0.1 * size**2)
        self.speed = self.sweep_cost / self.cycle_cost
        """The cycles that cost as much as a sweep."""
        halvings = 0.3 / 2.0 ** np.arange(int(np.log2(30 * count)), 0, -1)
        self.betas = np.concatenate(([0], halvings, np.linspace(0.3, 1, 8)))
        self.lengths = np.diff(np.log(self.betas + 0.03)) / np.log(1.03 / 0.03)
        """Each stage's share of the updates. A mode takes over at a small beta, where most are spent."""


class Leg(NamedTuple):
    """The ``work`` of a path, its end, and the ln posterior there."""

    work: float
    point: Point
    height: float


class Path(ABC):
    """Paths on which all parameters but the coordinates stay at ``values``.

    The Gaussian model is that at ``gaussian_values``, whose free scales are at ``base``. The exponential of an
    ``ascend``'s work is an unbiased estimate of the evidence over that model's, and that of a ``descend``'s of its
    inverse. A subclass calls ``take_rows``, and gives the u of ``start``.
    """

    reach: Array
    """How far each u goes if the mean of the noise moves by its spread."""

    def __init__(
        self, own: Coordinates, schedule: Schedule, base: Array, values: Values, rng: np.random.Generator
    ) -> None:
        self.own, self.schedule, self.values, self.rng = own, schedule, values, rng
        scales, amplitudes = own.read(values)
        self.base = np.concatenate((base[: own.free], own.matched(values)[own.free :]))
        self.gaussian_values = own.write(values, self.base, amplitudes)
        self.start = Point(np.empty(0), np.append(scales - self.base, 0.0), amplitudes)

    def take_rows(self, directions: Array, shifts: Array, parts: Array) -> None:
        """As in ``TemperedPosterior``, but in the rows' own order."""
        own, axes = self.own, self.own.axes.copy()
        axes[: len(self.base), 0] -= self.base
        directions, shifts, parts = (x.take(own.order, axis=1) for x in (directions, shifts, parts))
        self.posterior = tempering.TemperedPosterior(
            directions, shifts, parts, own.labels, own.products, own.priors, axes, own.shares
        )

    @abstractmethod
    def residuals(self, u: Array) -> Array:
        """The Gaussian model's rows, in units of their standard deviation."""

    def ascend(self, reference: Reference, cycles: float) -> Leg:
        """From a new draw of the reference."""
        own, schedule = self.own, self.schedule
        u, matched, amplitudes = reference.draw(self.start.amplitudes, self.rng)
        theta = np.append(matched - self.base[: own.free], np.zeros(len(self.base) - own.free + 1))
        theta[:-1] -= own.shares @ own.moments(amplitudes)[0]
        leg = self._travel(reference, Point(u, theta, amplitudes), schedule.betas, cycles * schedule.lengths)
        return leg._replace(work=leg.work + self.prior_error(leg.point))

    def descend(self, reference: Reference, cycles: float, point: Point) -> float:
        """The work down to the reference. Its updates are distributed as those of an ``ascend``, reversed in time."""
        betas, lengths = self.schedule.betas[::-1].copy(), self.schedule.lengths[::-1]
        return self._travel(reference, point, betas, cycles * lengths).work - self.prior_error(point)

    def relax(self, reference: Reference, cycles: float, point: Point) -> Leg:
        """Updates under the posterior itself. The reference only shapes their proposals."""
        return self._travel(reference, point, np.ones(2), np.array([cycles]))

    def values_at(self, point: Point) -> Values:
        """All the parameters."""
        return self.own.write(self.values, self.base + point.theta[:-1], point.amplitudes)

    def prior_error(self, point: Point) -> float:
        """The exact ln prior less the tabulated one."""
        return self.own.prior_error(self.values_at(point))

    def _travel(self, reference: Reference, point: Point, betas: Array, cycles: Array) -> Leg:
        menu, point = self.rng.permutation(self.schedule.menu), Point(*(x.copy() for x in point))
        if reference.gaussian:
            menu = menu[menu[:, 0] != tempering.ALPHA]
        counts = np.maximum(np.ceil(cycles * len(menu)), 1).astype(int)
        residuals = self.residuals(point.u)[self.own.order]
        work, height = tempering.anneal(
            self.posterior, reference.factors, menu, betas, counts, *point, residuals, self.rng
        )
        return Leg(work, point, height)

"""Annealing (Neal 2001) between a reference and the Hermite posterior, with the other parameters held."""

from typing import NamedTuple

import numpy as np

from enterprise_gamma.hermite import tempering
from enterprise_gamma.hermite.coordinates import Coordinates
from enterprise_gamma.hermite.reference import Point, Reference
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.model.rows import State
from enterprise_gamma.types import Array


class Schedule:
    """The ``menu`` of updates in one cycle, and the stages of a path.

    The costs are rough seconds from the sizes alone, as no draw may depend on a clock: of a cycle, of setting up a
    ``Path``, and of an ordinary sweep.
    """

    def __init__(self, own: Coordinates) -> None:
        size, count = own.model.size, own.count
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
        halvings = 0.3 / 2.0 ** np.arange(int(np.log2(30 * count)), 0, -1)
        self.betas = np.concatenate(([0], halvings, np.linspace(0.3, 1, 8)))
        self.lengths = np.diff(np.log(self.betas + 0.03)) / np.log(1.03 / 0.03)
        """Each stage's share of the updates. A mode takes over at a small beta, where most are spent."""


class Leg(NamedTuple):
    """The ``work`` of a path, its end, and the ln posterior there."""

    work: float
    point: Point
    height: float


class Path:
    """Paths on which the hyperparameters, ECORR and any other rows' latents stay as they are at ``state``.

    The Gaussian model has the free scales at ``base``. The exponential of an ``ascend``'s work is an unbiased estimate of
    the evidence over that model's, and that of a ``descend``'s of its inverse. ``reach`` is how far u goes when a mean
    of the noise moves by its spread. It raises ``LinAlgError`` if the latents leave a timing parameter free.
    """

    def __init__(
        self, own: Coordinates, schedule: Schedule, base: Array, state: State, rng: np.random.Generator
    ) -> None:
        model, self.own, self.schedule, self.state, self.rng = own.model, own, schedule, state, rng
        self.base = np.concatenate((base[: own.free], own.matched(state.values)[own.free :]))
        values = own.write(state.values, self.base, own.read(state.values)[1])
        parts, every = own.variances(values), model.rows(values)
        self.sigmas, self.white = np.sqrt(parts.sum(axis=0)), model.find(HermiteRows, values)
        self._latents = [(rows, rows.draw_latents(state, rng)) for rows in every if rows is not self.white]
        quadratic = sum((rows.conditional(drawn, values) for rows, drawn in self._latents), model.frame.prior)
        self.columns = np.concatenate(
            [np.empty(0, int), *(f.columns + len(model.timing) for f in own.factors)]
        )
        design, shifts = -np.eye(model.size)[self.columns], np.zeros((own.shifts.shape[1], own.count))
        self.spreads, self.shifts = np.empty(0), own.shifts
        if white := self.white:
            count = len(white.index)
            self.precisions, self.variances = self.sigmas[:count] ** -2, white.epoch_variances(values)
            quadratic += white.quadratic(self.precisions, white.data, values)
            weights = (own.kinds[:count] == np.arange(len(shifts))[:, None]) * self.precisions
            typical = weights @ np.sqrt((parts * own.shaped).sum(axis=0)[:count]) / weights.sum(axis=1)
            self.shifts, carried = own.shifts * typical, white.design
            shifts[:, :count] = (white.design @ self.shifts).T
            if white.epochs.count:
                carried = np.column_stack([x - white.epochs.on_rows(self._offsets(x)) for x in carried.T])
                self.spreads = np.sqrt(white.epochs.posterior(white.data, self.precisions, self.variances)[1])
            design = np.vstack((carried, design))
        marginal = Marginal(quadratic, len(model.timing))
        self.gaussian = ConditionalGaussian(marginal, model.processes.root(values))
        self.reach = np.zeros(model.size + len(self.spreads))
        self.reach[: marginal.flat] = np.abs(self.shifts[: marginal.flat].T @ marginal.factor).sum(axis=0)
        directions = np.vstack((self.gaussian.pull(design).T, np.append(self.spreads, 0.0)[own.epochs]))
        scaled = (directions / self.sigmas, shifts / self.sigmas, parts / self.sigmas**2)
        directions, shifts, parts = (x.take(own.order, axis=1) for x in scaled)
        axes = own.axes.copy()
        axes[: len(self.base), 0] -= self.base
        self.posterior = tempering.Posterior(
            directions, shifts, parts, own.labels, own.products, own.priors, axes, own.shares
        )
        self.start = self._point(state)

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

    def prior_error(self, point: Point) -> float:
        """The exact ln prior less the tabulated one."""
        return self.own.prior_error(
            self.own.write(self.state.values, self.base + point.theta[:-1], point.amplitudes)
        )

    def state_at(self, point: Point) -> State:
        """The model's state."""
        _, z, offsets = self._residuals(point.u)
        values = self.own.write(self.state.values, self.base + point.theta[:-1], point.amplitudes)
        z = z - self.shifts @ self.own.moments(point.amplitudes)[1, : self.shifts.shape[1]]
        state = State(self.white.with_offsets(values, offsets) if self.white else values, z)
        for rows, latents in self._latents:
            state = rows.finish(latents, state, self.rng)
        return state

    def _travel(self, reference: Reference, point: Point, betas: Array, cycles: Array) -> Leg:
        menu, point = self.rng.permutation(self.schedule.menu), Point(*(x.copy() for x in point))
        if reference.gaussian:
            menu = menu[menu[:, 0] != tempering.ALPHA]
        counts = np.maximum(np.ceil(cycles * len(menu)), 1).astype(int)
        residuals = (self._residuals(point.u)[0] / self.sigmas)[self.own.order]
        work, height = tempering.anneal(
            self.posterior, reference.factors, menu, betas, counts, *point, residuals, self.rng
        )
        return Leg(work, point, height)

    def _offsets(self, residuals: Array) -> Array:
        """The mean of each epoch's offset in the reference."""
        assert self.white is not None
        return self.white.epochs.posterior(residuals, self.precisions, self.variances)[0]

    def _residuals(self, u: Array) -> tuple[Array, Array, Array]:
        """The reference's rows, z and epoch offsets."""
        z = self.gaussian.colour(u[: self.own.model.size])
        if not self.white:
            return z[self.columns], z, np.empty(0)
        residuals = self.white.residuals(z)
        offsets = self._offsets(residuals) + self.spreads * u[len(z) :]
        return np.concatenate((residuals - self.white.epochs.on_rows(offsets), z[self.columns])), z, offsets

    def _point(self, state: State) -> Point:
        scales, amplitudes = self.own.read(state.values)
        z = state.z + self.shifts @ self.own.moments(amplitudes)[1, : self.shifts.shape[1]]
        u = self.gaussian.whiten(z)
        if white := self.white:
            u = np.append(u, (white.offsets(state.values) - self._offsets(white.residuals(z))) / self.spreads)
        return Point(u, np.append(scales - self.base, 0.0), amplitudes)

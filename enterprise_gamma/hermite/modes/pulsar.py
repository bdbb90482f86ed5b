"""One pulsar's model, as annealing sees it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from enterprise_gamma.hermite.modes.annealing import Path, Schedule
from enterprise_gamma.hermite.modes.coordinates import Coordinates, unlinked
from enterprise_gamma.hermite.modes.reference import Point
from enterprise_gamma.hermite.moves import flat_shifts, followers
from enterprise_gamma.hermite.prior import HermiteFactor
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal
from enterprise_gamma.model.parameters import Block, coordinates, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.types import Array, Values


class VariancePart(NamedTuple):
    """A share of some rows' variance, the two scales that multiply it (-1 for none), and whether it is shaped."""

    rows: Array
    variances: Array | float
    first: Array | int
    second: int
    shaped: bool


class PulsarCoordinates(Coordinates):
    """The rows are the TOAs under Hermite noise, and then the coefficients under Hermite priors.

    The free scales are the stock EFACs and EQUADs. ``shifts`` are the ``flat_shifts`` of the TOAs' densities.
    """

    def __init__(self, model: PulsarModel) -> None:
        self.model, self.white, self.size = model, model.find(HermiteRows, model.start), model.size
        self.factors = [factor for factor in model.factors if isinstance(factor, HermiteFactor)]
        shapes = [own.shapes for own in (self.white, *self.factors) if own]
        densities = [dict(zip(own.orders, row, strict=True)) for own in shapes for row in own.alphas]
        self.shifts = flat_shifts(model, self.white) if self.white else np.zeros((model.size, 0))
        self._find_white_scales(len(densities) + 1)
        self._amplitudes = [self._find_amplitudes(n, factor) for n, factor in enumerate(self.factors)]
        super().__init__(
            densities, model.drawable, [unflatten(model.drawable, x) for x in model.prior_sample]
        )
        self._label_rows()

    def variances(self, values: Values) -> Array:
        """The rows' parts in s^2, a layer for each, in the rows' own order."""
        layers = np.zeros(self.shaped.shape)
        for part, layer in zip(self._parts(values), self._layers, strict=True):
            layers[layer, part.rows] = part.variances
        return layers

    def _find_white_scales(self, kinds: int) -> None:
        terms = [term for group in self.white.groups for term in group.terms] if self.white else []
        self._terms = [term for term in terms if term.epochs is None]
        usable = unlinked(self.model.drawable) - {
            p.name for own in terms if not own.roles for p in own.params
        }
        roles = {p.name: (p, role) for term in terms for role, p in term.roles.items() if p.name in usable}
        self._index = {name: k for k, name in enumerate(roles)}
        self.scales, self.free = [(param, None) for param, _ in roles.values()], len(roles)
        self.efacs = np.array([role == "efac" for _, role in roles.values()], bool)
        self.shares = np.zeros((self.free, kinds))
        for name, (_, shares) in (followers(self.white) if self.white else {}).items():
            if name in roles:
                self.shares[self._index[name], : len(shares)] = shares

    def _find_amplitudes(self, n: int, factor: HermiteFactor) -> Array:
        """Add the parameters that are log10 amplitudes of this process alone. Returns each coefficient's, or -1."""
        model, process, places = self.model, factor.process, np.full(len(factor.columns), -1)
        others = {name for other in model.processes if other is not process for name in other.names}
        alone = (unlinked(model.drawable) - others) & {param.name for param in model.hyper}
        for pair in coordinates(param for param in process.params if param.name in alone):
            block = Block([pair], [])
            ratios = process.phi(block.put(model.start, block.get(model.start) + 0.5)) / process.phi(
                model.start
            )
            scaled = np.isclose(ratios, 10, 1e-10)
            if scaled.any() and (ratios[~scaled] == 1).all() and (places[scaled] < 0).all():
                places[scaled] = len(self.scales)
                self.scales, self.efacs = [*self.scales, pair], np.append(self.efacs, False)
                self.shares = np.vstack((self.shares, np.eye(self.shares.shape[1])[self.shifts.shape[1] + n]))
        return places

    def _parts(self, values: Values) -> Iterator[VariancePart]:
        total = bool(self.white and self.white.signal.scope == "total")
        for term in self._terms:
            own = {role: self._index.get(param.name, -1) for role, param in term.roles.items()}
            efac, equad = own.pop("efac", -1), term.equad(values) if term.equad else 0.0
            if term.variance is not term.equad:
                yield VariancePart(term.rows, np.maximum(term.variance(values) - equad, 0), efac, -1, total)
            if term.equad:
                yield VariancePart(term.rows, equad, efac, max(own.values(), default=-1), True)
        first = len(self.white.index) if self.white else 0
        for factor, amplitudes in zip(self.factors, self._amplitudes, strict=True):
            rows, phi = first + np.arange(len(factor.columns)), factor.process.phi(values)
            rest = factor.processes.root(values)[factor.columns] ** 2 - phi
            yield VariancePart(rows, phi, amplitudes, -1, True)
            yield VariancePart(rows, np.maximum(rest, 0), -1, -1, False)
            first += len(rows)

    def _label_rows(self) -> None:
        white, first, parts = self.white, self.shifts.shape[1], list(self._parts(self.model.start))
        own = [np.full(len(factor.columns), first + n) for n, factor in enumerate(self.factors)]
        kinds = np.concatenate([white.signal.kinds, *own] if white else own) % len(self.places)
        depths, self._layers = np.zeros(len(kinds), int), []
        for part in parts:
            self._layers.append(depths[part.rows].max())
            depths[part.rows] = self._layers[-1] + 1
        labels, (groups, epochs) = (
            np.tile([-1, -1, 0], (len(kinds), depths.max(), 1)),
            np.full((2, len(kinds)), -1),
        )
        for part, layer in zip(parts, self._layers, strict=True):
            for column, label in enumerate(part[2:]):
                labels[part.rows, layer, column] = label
        if white:
            epochs[: len(white.index)] = white.epochs.labels
            for n, group in enumerate(white.groups):
                groups[group.rows] = n
        self.shaped = labels[:, :, 2].T
        self.arrange(kinds, labels, groups, epochs)


class PulsarPath(Path):
    """The hyperparameters, ECORR and any other rows' latents stay as they are at ``state``.

    u whitens z, and then each epoch's offset given z. The timing model takes up the mean of the TOAs' noise. It raises
    ``LinAlgError`` if the latents leave a timing parameter free.
    """

    def __init__(
        self, own: PulsarCoordinates, schedule: Schedule, base: Array, state: State, rng: np.random.Generator
    ) -> None:
        super().__init__(own, schedule, base, state.values, rng)
        model, values, flat = own.model, self.gaussian_values, len(own.model.timing)
        parts, self._white = own.variances(values), model.find(HermiteRows, values)
        self._sigmas, self._spreads, self._shifts = np.sqrt(parts.sum(axis=0)), np.empty(0), own.shifts
        others = [rows for rows in model.rows(values) if rows is not self._white]
        self._latents = [(rows, rows.draw_latents(state, rng)) for rows in others]
        quadratic = sum((rows.conditional(drawn, values) for rows, drawn in self._latents), model.frame.prior)
        self._columns = np.concatenate([np.empty(0, int), *(flat + factor.columns for factor in own.factors)])
        design, shifts = -np.eye(model.size)[self._columns], np.zeros((own.shifts.shape[1], own.count))
        if white := self._white:
            count, carried = len(white.index), white.design
            self._noise = precisions, _ = self._sigmas[:count] ** -2, white.epoch_variances(values)
            quadratic += white.quadratic(precisions, white.data, values)
            weights = (own.kinds[:count] == np.arange(len(shifts))[:, None]) * precisions
            typical = weights @ np.sqrt((parts * own.shaped).sum(axis=0)[:count]) / weights.sum(axis=1)
            self._shifts = own.shifts * typical
            shifts[:, :count] = (white.design @ self._shifts).T
            if white.epochs.count:
                carried = carried.copy()
                for column in carried.T:
                    column -= white.epochs.on_rows(white.epochs.posterior(column, *self._noise)[0])
                self._spreads = np.sqrt(white.epochs.posterior(white.data, *self._noise)[1])
            design = np.vstack((carried, design))
        marginal = Marginal(quadratic, flat)
        self._gaussian = ConditionalGaussian(marginal, model.processes.root(values))
        self.reach = np.zeros(model.size + len(self._spreads))
        self.reach[:flat] = np.abs(self._shifts[:flat].T @ marginal.factor).sum(axis=0)
        directions = np.vstack((self._gaussian.pull(design).T, np.append(self._spreads, 0.0)[own.epochs]))
        self.take_rows(directions / self._sigmas, shifts / self._sigmas, parts / self._sigmas**2)
        z = state.z + self._shift(self.start.amplitudes)
        u = self._gaussian.whiten(z)
        if white:
            means = white.epochs.posterior(white.residuals(z), *self._noise)[0]
            u = np.append(u, (white.offsets(state.values) - means) / self._spreads)
        self.start = self.start._replace(u=u)

    def residuals(self, u: Array) -> Array:
        z, offsets = self._colour(u)
        white = [self._white.residuals(z) - self._white.epochs.on_rows(offsets)] if self._white else []
        return np.concatenate([*white, z[self._columns]]) / self._sigmas

    def state_at(self, point: Point) -> State:
        """The model's state."""
        (z, offsets), values = self._colour(point.u), self.values_at(point)
        values = self._white.with_offsets(values, offsets) if self._white else values
        state = State(values, z - self._shift(point.amplitudes))
        for rows, latents in self._latents:
            state = rows.finish(latents, state, self.rng)
        return state

    def _shift(self, amplitudes: Array) -> Array:
        return self._shifts @ self.own.moments(amplitudes)[1, : self._shifts.shape[1]]

    def _colour(self, u: Array) -> tuple[Array, Array]:
        """The Gaussian model's z and epoch offsets."""
        z, white = self._gaussian.colour(u[: self.own.size]), self._white
        if not (white and white.epochs.count):
            return z, np.empty(0)
        return z, white.epochs.posterior(white.residuals(z), *self._noise)[0] + self._spreads * u[len(z) :]

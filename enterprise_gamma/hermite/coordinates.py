"""What tempering moves in a model: the Hermite densities' amplitudes, and the parameters that scale their rows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from enterprise_gamma.hermite import tempering
from enterprise_gamma.hermite.kernels import products
from enterprise_gamma.hermite.moves import flat_shifts, followers
from enterprise_gamma.hermite.prior import HermiteFactor
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.model.parameters import Block, Coordinate, coordinates, unflatten, value_of
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.types import Array, Parameter, Values

_BINS = 2048
_MARGIN = 3.0
"""Tables reach this far beyond a prior, where the ln prior falls steeply but stays finite."""
_LN10 = math.log(10)


class Part(NamedTuple):
    """A share of some rows' variance, the two scales that multiply it (-1 for none), and whether it is shaped."""

    rows: Array
    variances: Array | float
    first: Array | int
    second: int
    shaped: bool


class Coordinates:
    """The rows are the TOAs under Hermite noise, and then the coefficients under Hermite priors.

    The scales are ln EFAC and ln EQUAD, which are ``free``, and then those processes' ln amplitudes, which only follow
    their density's width. Any other parameter is held during a path, as is one whose prior involves another.
    """

    def __init__(self, model: PulsarModel) -> None:
        self.model, self.white = model, model.find(HermiteRows, model.start)
        self.factors = [factor for factor in model.factors if isinstance(factor, HermiteFactor)]
        shapes = [own.shapes for own in filter(None, [self.white, *self.factors])]
        self.densities = [dict(zip(own.orders, row, strict=True)) for own in shapes for row in own.alphas]
        linked = {inner.name for p in model.drawable if len(p.params) > 1 for inner in p.params}
        self._plain = {param.name for param in model.drawable} - linked
        self._find_scales()
        top = max(max(own) for own in self.densities)
        self.products, self.places = products(top), np.full((len(self.densities) + 1, top + 1), -1)
        self.alphas: list[Parameter] = []
        for kind, own in enumerate(self.densities):
            for order in (order for order in own if own[order].name in self._plain):
                self.places[kind, order] = len(self.scales) + len(self.alphas)
                self.alphas.append(own[order])
        self.block = Block([*self.scales, *coordinates(self.alphas)], model.params)
        self._sort_rows()
        self._tabulate()

    def read(self, values: Values) -> tuple[Array, Array]:
        """The scales, and the amplitudes of each density and then of a Gaussian."""
        amplitudes = np.zeros(self.places.shape)
        for kind, own in enumerate(self.densities):
            amplitudes[kind, list(own)] = [value_of(param, values) for param in own.values()]
        amplitudes[:, 0] = np.sqrt(np.maximum(1 - np.square(amplitudes).sum(axis=1), 1e-300))
        scales = self.block.get(values)[: len(self.scales)]
        return np.log(np.abs(scales), out=scales * _LN10, where=self._efacs), amplitudes

    def write(self, values: Values, scales: Array, amplitudes: Array) -> Values:
        """The inverse of ``read``."""
        own = np.exp(scales, out=scales / _LN10, where=self._efacs)
        return self.block.put(values, np.concatenate((own, amplitudes[self.places >= 0])))

    def moments(self, amplitudes: Array) -> Array:
        """Each density's ln standard deviation, and its mean over that deviation."""
        table, moments = np.zeros((len(amplitudes), self.products.shape[2])), np.zeros((2, len(amplitudes)))
        for kind in range(len(amplitudes)):
            tempering.expand(amplitudes, self.products, kind, table, moments)
        return moments

    def radii(self, amplitudes: Array) -> Array:
        """Of the ball that each density's constant alphas leave to its free ones."""
        return np.hypot(amplitudes[:, 0], np.linalg.norm(amplitudes * (self.places >= 0), axis=1))

    def matched(self, values: Values) -> Array:
        """The scales that would give Gaussian rows the same variance."""
        scales, amplitudes = self.read(values)
        return scales + self.shares @ self.moments(amplitudes)[0]

    def prior_error(self, values: Values) -> float:
        """The exact ln prior of these coordinates, less the tables'."""
        scales, amplitudes = self.read(values)
        point = enumerate([*scales, *amplitudes[self.places >= 0]])
        tabulated = sum(tempering.look_up(self.priors, self.axes, k, x) for k, x in point)
        return self.block.log_prior(values) + scales[self._efacs].sum() - tabulated

    def describe(self, amplitudes: Array) -> str:
        """The alphas, for a message."""
        pairs = ((kind, *pair) for kind, own in enumerate(self.densities) for pair in own.items())
        return ", ".join(f"{param.name} = {amplitudes[kind, order]:.2f}" for kind, order, param in pairs)

    def variances(self, values: Values) -> Array:
        """The rows' parts in s^2, a layer for each, in the rows' own order."""
        layers = np.zeros((self.layers, self.count))
        for part, layer in zip(self._parts(values), self._layers, strict=True):
            layers[layer, part.rows] = part.variances
        return layers

    def _find_scales(self) -> None:
        model, white, start = self.model, self.white, self.model.start
        terms = [term for group in white.groups for term in group.terms] if white else []
        self._terms = [term for term in terms if term.epochs is None]
        usable = self._plain - {p.name for term in terms if not term.roles for p in term.params}
        roles = {p.name: (p, role) for term in terms for role, p in term.roles.items() if p.name in usable}
        self.scales: list[Coordinate] = [(roles[name][0], None) for name in sorted(roles)]
        self.free, self._index = len(roles), {name: k for k, name in enumerate(sorted(roles))}
        self.shifts, shares = np.zeros((model.size, 0)), np.zeros((self.free, len(self.densities) + 1))
        if white:
            self.shifts, follow = flat_shifts(model, white), followers(white)
            for name in follow.keys() & roles.keys():
                shares[self._index[name], : self.shifts.shape[1]] = follow[name][1]
        self._amplitudes = [np.full(len(factor.columns), -1) for factor in self.factors]
        for n, (factor, own) in enumerate(zip(self.factors, self._amplitudes, strict=True)):
            others = {name for p in model.processes if p is not factor.process for name in p.names}
            alone = (self._plain - others) & {param.name for param in model.hyper}
            for pair in coordinates(param for param in factor.process.params if param.name in alone):
                block = Block([pair], [])
                ratios = factor.process.phi(block.put(start, block.get(start) + 0.5)) / factor.process.phi(
                    start
                )
                scaled = np.isclose(ratios, 10, 1e-10)
                if scaled.any() and (ratios[~scaled] == 1).all() and (own[scaled] < 0).all():
                    own[scaled] = len(self.scales)
                    self.scales.append(pair)
                    shares = np.vstack((shares, np.eye(shares.shape[1])[self.shifts.shape[1] + n]))
        self.shares = shares
        self._efacs = np.array([roles.get(p.name, (p, ""))[1] == "efac" for p, _ in self.scales], bool)

    def _parts(self, values: Values) -> Iterator[Part]:
        total = bool(self.white and self.white.signal.scope == "total")
        for term in self._terms:
            own = {role: self._index.get(param.name, -1) for role, param in term.roles.items()}
            efac, equad = own.pop("efac", -1), term.equad(values) if term.equad else 0.0
            if term.variance is not term.equad:
                yield Part(term.rows, np.maximum(term.variance(values) - equad, 0), efac, -1, total)
            if term.equad:
                yield Part(term.rows, equad, efac, max(own.values(), default=-1), True)
        first = len(self.white.index) if self.white else 0
        for factor, amplitudes in zip(self.factors, self._amplitudes, strict=True):
            rows, phi = first + np.arange(len(factor.columns)), factor.process.phi(values)
            yield Part(rows, phi, amplitudes, -1, True)
            yield Part(
                rows, np.maximum(factor.processes.root(values)[factor.columns] ** 2 - phi, 0), -1, -1, False
            )
            first += len(rows)

    def _sort_rows(self) -> None:
        """Into an ``order`` that keeps each group of white noise together, and each of its epochs."""
        white, first = self.white, self.shifts.shape[1]
        kinds = [np.full(len(factor.columns), first + n) for n, factor in enumerate(self.factors)]
        self.kinds = np.concatenate([white.signal.kinds] + kinds if white else kinds) % len(self.places)
        self.count, parts = len(self.kinds), list(self._parts(self.model.start))
        depths, self._layers = np.zeros(self.count, int), []
        for part in parts:
            self._layers.append(depths[part.rows].max())
            depths[part.rows] = self._layers[-1] + 1
        self.layers = depths.max()
        labels = np.tile([-1, -1, 0], (self.count, self.layers, 1))
        for part, layer in zip(parts, self._layers, strict=True):
            for column, label in enumerate(part[2:]):
                labels[part.rows, layer, column] = label
        groups, self.epochs = np.full((2, self.count), -1)
        for n, group in enumerate(white.groups if white else []):
            groups[group.rows], self.epochs[group.rows] = n, white.epochs.labels[group.rows]  # type: ignore[union-attr]
        self.shaped = labels[:, :, 2].T
        self.order = np.lexsort((self.kinds, self.epochs, groups))
        labels = np.column_stack((self.kinds, labels.reshape(self.count, -1)))[self.order]
        starts = np.flatnonzero(np.diff(labels, axis=0).any(axis=1)) + 1
        starts = np.union1d(starts, [*range(0, self.count, tempering.RUN), self.count])
        self.labels = np.column_stack((np.repeat(starts[1:], np.diff(starts)), labels))

    def _tabulate(self) -> None:
        """Each coordinate's ln prior on even bins."""
        model, chosen = self.model, [*self.scales, *coordinates(self.alphas)]
        draws = np.array([self.block.get(unflatten(model.drawable, draw)) for draw in model.prior_sample])
        self.priors, self.axes = np.zeros((len(chosen), _BINS)), np.zeros((len(chosen), 2))
        for k, (param, index) in enumerate(chosen):
            stated, reach = getattr(getattr(param, "prior", None), "_defaults", {}), np.ptp(draws[:, k])
            low = np.min(stated.get("pmin", draws[:, k].min() - reach))
            high = np.max(stated.get("pmax", draws[:, k].max() + reach))
            efac, unit = k < self.free and self._efacs[k], _LN10 if k < len(self.scales) else 1.0
            points = np.geomspace(max(low, 1e-4 * high), high, 129) if efac else np.linspace(low, high, 129)
            block, x = Block([(param, index)], [param]), np.log(points) if efac else points * unit
            logs = np.array([block.log_prior(block.put(model.start, point)) for point in points[:, None]])
            logs = np.maximum(logs + efac * x, logs.max() - 50)
            edges, width = np.linspace(x[0] - _MARGIN, x[-1] + _MARGIN, _BINS + 1, retstep=True)
            beyond = np.maximum(x[0] - edges[1:], edges[:-1] - x[-1])
            self.priors[k] = np.interp(edges[1:] - width / 2, x, logs) - (beyond > 0) * (30 + 1e3 * beyond)
            self.axes[k] = edges[0], width

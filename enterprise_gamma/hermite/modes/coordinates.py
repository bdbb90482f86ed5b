"""What annealing moves: the amplitudes of some Hermite densities, and the parameters that scale their rows."""

import math
from collections.abc import Sequence

import numpy as np

from enterprise_gamma.hermite.kernels import products
from enterprise_gamma.hermite.modes import tempering
from enterprise_gamma.model.parameters import Block, Coordinate, coordinates, value_of
from enterprise_gamma.types import Array, Parameter, Values

_BINS = 2048
_MARGIN = 3.0
"""Tables reach this far beyond a prior, where the ln prior falls steeply but stays finite."""
_LN10 = math.log(10)


def unlinked(params: Sequence[Parameter]) -> set[str]:
    """The names of those whose priors stand alone, and so can be tabulated."""
    linked = {inner.name for param in params if len(param.params) > 1 for inner in param.params}
    return {param.name for param in params} - linked


class Coordinates:
    """Each of ``densities`` maps orders to parameters. ``draws`` are from the priors of ``params``.

    The ``scales`` are taken as ln EFAC where ``efacs`` says so, and else as the ln of what they are the log10 of. The
    first ``free`` move by themselves. The rest, a process's amplitudes, only follow their density's width by their
    ``shares``. A subclass finds these, and calls ``arrange``. ``size`` counts the coefficients.
    """

    scales: list[Coordinate]
    efacs: Array
    shares: Array
    free: int
    size: int

    def __init__(
        self, densities: list[dict[int, Parameter]], params: Sequence[Parameter], draws: list[Values]
    ) -> None:
        self.densities, top, plain = densities, max(map(max, densities)), unlinked(params)
        self.products, self.places = products(top), np.full((len(densities) + 1, top + 1), -1)
        chosen = list(self.scales)
        for kind, own in enumerate(densities):
            for order in (order for order in own if own[order].name in plain):
                self.places[kind, order] = len(chosen)
                chosen += coordinates([own[order]])
        self.block = Block(chosen, params)
        self.priors, self.axes = np.zeros((len(chosen), _BINS)), np.zeros((len(chosen), 2))
        for k, pair in enumerate(chosen):
            self._tabulate(k, pair, draws)

    def arrange(self, kinds: Array, parts: Array, groups: Array, epochs: Array) -> None:
        """Take each row's density, the labels of its parts, its group and its epoch (-1 for none).

        Sorts them into an ``order`` that keeps each group together, and each of its epochs.
        """
        self.count, self.order = len(kinds), np.lexsort((kinds, epochs, groups))
        self.kinds, self.epochs = kinds, epochs
        labels = np.column_stack((kinds, parts.reshape(self.count, -1)))[self.order]
        starts = np.flatnonzero(np.diff(labels, axis=0).any(axis=1)) + 1
        starts = np.union1d(starts, [*range(0, self.count, tempering.RUN), self.count])
        self.labels = np.column_stack((np.repeat(starts[1:], np.diff(starts)), labels))

    def read(self, values: Values) -> tuple[Array, Array]:
        """The scales, and the amplitudes of each density and then of a Gaussian."""
        amplitudes = np.zeros(self.places.shape)
        for kind, own in enumerate(self.densities):
            amplitudes[kind, list(own)] = [value_of(param, values) for param in own.values()]
        amplitudes[:, 0] = np.sqrt(np.maximum(1 - np.square(amplitudes).sum(axis=1), 1e-300))
        scales = self.block.get(values)[: len(self.scales)]
        return np.log(np.abs(scales), out=scales * _LN10, where=self.efacs), amplitudes

    def write(self, values: Values, scales: Array, amplitudes: Array) -> Values:
        """The inverse of ``read``."""
        own = np.exp(scales, out=scales / _LN10, where=self.efacs)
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
        return self.block.log_prior(values) + scales[self.efacs].sum() - tabulated

    def describe(self, amplitudes: Array) -> str:
        """The alphas, for a message."""
        pairs = ((kind, *pair) for kind, own in enumerate(self.densities) for pair in own.items())
        return ", ".join(f"{param.name} = {amplitudes[kind, order]:.2f}" for kind, order, param in pairs)

    def _tabulate(self, k: int, pair: Coordinate, draws: list[Values]) -> None:
        """One coordinate's ln prior, on even bins."""
        block, stated = Block([pair], pair[:1]), getattr(getattr(pair[0], "prior", None), "_defaults", {})
        sample = np.array([block.get(values) for values in draws])
        low = np.min(stated.get("pmin", sample.min() - np.ptp(sample)))
        high = np.max(stated.get("pmax", sample.max() + np.ptp(sample)))
        efac, unit = k < self.free and self.efacs[k], _LN10 if k < len(self.scales) else 1.0
        points = np.geomspace(max(low, 1e-4 * high), high, 129) if efac else np.linspace(low, high, 129)
        x = np.log(points) if efac else points * unit
        logs = np.array([block.log_prior(block.put(draws[0], point)) for point in points[:, None]])
        logs = np.maximum(logs + efac * x, logs.max() - 50)
        edges, width = np.linspace(x[0] - _MARGIN, x[-1] + _MARGIN, _BINS + 1, retstep=True)
        beyond = np.maximum(x[0] - edges[1:], edges[:-1] - x[-1])
        self.priors[k] = np.interp(edges[1:] - width / 2, x, logs) - (beyond > 0) * (30 + 1e3 * beyond)
        self.axes[k] = edges[0], width

"""The parameters of Hermite densities, and which TOAs each describes."""

from collections.abc import Sequence

import numpy as np
from enterprise.signals import parameter

from enterprise_gamma.errors import ModelError
from enterprise_gamma.hermite.kernels import series_table
from enterprise_gamma.model.parameters import defaults, value_of
from enterprise_gamma.radio.density import RadioDensity
from enterprise_gamma.types import Array, ParameterFactory, Pulsar, Values

ALPHA = parameter.Uniform(-1, 1)
_BINS = 4000


class Shapes:
    """Hermite densities of the same ``orders``, one for each of ``names``. ``alphas`` holds their parameters."""

    def __init__(self, names: Sequence[str], orders: tuple[int, ...], prior: ParameterFactory) -> None:
        self.names, self.orders = list(names), orders
        self.alphas = [[prior(f"{name}_alpha_{n}") for n in orders] for name in names]
        self.by_name = {param.name: param for own in self.alphas for param in own}
        if len(self.by_name) < len(names) * len(orders):
            raise ModelError("alpha is one named parameter for all orders: give a prior with no name.")
        self.free = [[p for p in own if isinstance(p, parameter.Parameter)] for own in self.alphas]

    def table(self, values: Values) -> Array | None:
        """Their ``series_table``, or None if some coefficients break the constraint of Eq. 11."""
        return series_table(
            self.orders, np.array([[value_of(p, values) for p in own] for own in self.alphas])
        )

    def start(self, values: Values) -> Values:
        """A Gaussian, for the coefficients whose prior allows it. Constants that leave no density are refused."""
        zeros = {p.name: 0.0 for own in self.free for p in own if len(p.params) == 1 and p.get_pdf(0.0) > 0}
        if self.table(values | zeros) is None:
            raise ModelError(f"The squares of {self.names[0]}_alpha_* sum to more than 1: make them smaller.")
        return zeros

    def log_allowed(self) -> float:
        """ln of the prior probability that the squares sum to at most 1, by convolving their distributions."""
        total, middles = 0.0, (np.arange(_BINS) + 0.5) / _BINS
        for own, free in zip(self.alphas, self.free, strict=True):
            if any(len(param.params) > 1 for param in free):
                raise ModelError(
                    f"A Bayes factor needs priors of {self.names[0]}_alpha_* with no parameters."
                )
            room, sums = 1 - sum(value_of(p, {}) ** 2 for p in own if p not in free), np.ones(1)
            for param in free:
                low, high = np.fmax(defaults([param], "pmin"), -1), np.fmin(defaults([param], "pmax"), 1)
                grid = low + (high - low) * middles
                weights = np.array([param.get_pdf(value) for value in grid]) * (high - low) / _BINS
                sums = np.convolve(sums, np.bincount(np.rint(grid**2 * _BINS).astype(int), weights))[
                    : _BINS + 1
                ]
            total += np.log(sums[: round(room * _BINS) + 1].sum())
        return total


class HermiteSignal(RadioDensity):
    """``kinds`` gives each radio TOA's place in ``shapes``, or -1 for a Gaussian one."""

    signal_name = "Hermite noise"
    signal_id = "hermite"

    def __init__(
        self, psr: Pulsar, orders: tuple[int, ...], scope: str, selection: type, prior: ParameterFactory
    ) -> None:
        super().__init__(psr)
        masks = {
            key: np.asarray(mask, bool)[self.index] for key, mask in sorted(selection(psr).masks.items())
        }
        masks = {key: mask for key, mask in masks.items() if mask.any()}
        if not masks or sum(masks.values()).max() > 1:  # type: ignore[union-attr]
            raise ModelError(f"{psr.name}: the selection of the Hermite noise must not be empty or overlap.")
        self.kinds = np.select(list(masks.values()), range(len(masks)), -1)
        names = ["_".join(filter(None, (psr.name, key, self.signal_id))) for key in masks]
        self.shapes, self.scope = Shapes(names, orders, prior), scope
        self._params = self.shapes.by_name
        self.options = (
            f"{scope}, on {np.bincount(self.kinds + 1, np.arange(1, len(self.index) + 1)).tolist()}"
        )

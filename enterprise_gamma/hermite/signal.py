"""``HermiteNoise``: white noise with a density of any shape (Lentati et al. 2014)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from enterprise.signals import parameter, selections

from enterprise_gamma.errors import InputError, ModelError
from enterprise_gamma.hermite.kernels import series_table
from enterprise_gamma.hermite.series import checked_orders
from enterprise_gamma.model.density import Values
from enterprise_gamma.radio.density import RadioDensity, as_parameter, value_of
from enterprise_gamma.types import Array

SCOPES = ("total", "equad")
ALPHA = parameter.Uniform(-1, 1)
_EVERY = selections.Selection(selections.no_selection)


def HermiteNoise(
    orders: Sequence[int] = (2, 3, 4), scope: str = "total", selection: Any = None, alpha: Any = None
) -> type:
    """Give a model's white noise the Hermite density, with a coefficient alpha_n for each of ``orders``.

    ``scope`` is "total" for all of each TOA's white noise (Eq. 18), or "equad" for a Gaussian radiometer term
    convolved with a non-Gaussian EQUAD (Eq. 19). With an enterprise ``selection`` each group of TOAs has its
    own coefficients, and TOAs in no group stay Gaussian. ``alpha`` is the prior of each coefficient (uniform from
    -1 to 1), or a number to hold it at. Their squares must sum to at most 1.
    """
    checked, prior = checked_orders(orders), as_parameter("alpha", alpha, ALPHA)
    if scope not in SCOPES:
        raise InputError(f'scope must be "total" or "equad", not {scope!r}.')
    if selection is not None and not hasattr(selection, "masks"):
        raise InputError("selection must be an enterprise Selection: Selection(selections.by_backend), say.")

    class HermiteNoise(HermiteSignal):
        def __init__(self, psr: Any) -> None:
            super().__init__(psr, checked, scope, selection or _EVERY, prior)

    return HermiteNoise


class Shapes:
    """Hermite densities of the same ``orders``, one for each of ``names``. ``alphas`` holds their parameters."""

    def __init__(self, names: Sequence[str], orders: tuple[int, ...], prior: Any) -> None:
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

    def start(self) -> Values:
        """A Gaussian, for the coefficients whose prior allows it."""
        return {p.name: 0.0 for own in self.free for p in own if len(p.params) == 1 and p.get_pdf(0.0) > 0}

    def check(self, values: Values) -> None:
        """Refuse constants and priors that leave no density."""
        if self.table(values) is None:
            raise ModelError(f"The squares of {self.names[0]}_alpha_* sum to more than 1: make them smaller.")


class HermiteSignal(RadioDensity):
    """``kinds`` gives each radio TOA's place in ``shapes``, or -1 for a Gaussian one."""

    signal_name = "Hermite noise"
    signal_id = "hermite"

    def __init__(self, psr: Any, orders: tuple[int, ...], scope: str, selection: Any, prior: Any) -> None:
        super().__init__(psr)
        masks = {key: np.asarray(mask, bool)[self.rows] for key, mask in sorted(selection(psr).masks.items())}
        masks = {key: mask for key, mask in masks.items() if mask.any()}
        if not masks or sum(masks.values()).max() > 1:  # type: ignore[union-attr]
            raise ModelError(f"{psr.name}: the selection of the Hermite noise must not be empty or overlap.")
        self.kinds = np.select(list(masks.values()), range(len(masks)), -1)
        names = ["_".join(filter(None, (psr.name, key, self.signal_id))) for key in masks]
        self.shapes, self.scope = Shapes(names, orders, prior), scope
        self._params = self.shapes.by_name
        self.options = f"{scope}, on {np.bincount(self.kinds + 1, np.arange(1, len(self.rows) + 1)).tolist()}"

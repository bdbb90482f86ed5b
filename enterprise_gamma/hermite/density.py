"""``HermiteNoise`` and ``HermiteCoefficients``: white noise, or a process, with a density of any shape."""

from collections.abc import Sequence

import numpy as np
from enterprise.signals import selections

from enterprise_gamma.errors import InputError
from enterprise_gamma.hermite.modes.move import SEARCHES, ModeMove, missed_mode
from enterprise_gamma.hermite.moves import ShapeMove
from enterprise_gamma.hermite.prior import HermiteFactor
from enterprise_gamma.hermite.prior_move import HermitePriorMove
from enterprise_gamma.hermite.products import fitted_densities
from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.hermite.series import checked_orders
from enterprise_gamma.hermite.signal import ALPHA, HermiteSignal, Shapes
from enterprise_gamma.model.density import CoefficientPrior
from enterprise_gamma.model.parameters import as_parameter
from enterprise_gamma.model.processes import Processes
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.approximation import ScoreApproximation
from enterprise_gamma.radio.moves import OffsetMove, TransportWhiteMove
from enterprise_gamma.sampler.base import Products
from enterprise_gamma.sampler.density import Density, PosteriorSample, Updates
from enterprise_gamma.sampler.job import PulsarJob
from enterprise_gamma.sampler.moves.base import Move
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import ParameterFactory, Pulsar, Signal, Values

SCOPES = ("total", "equad")
_EVERY = selections.Selection(selections.no_selection)


def HermiteNoise(
    orders: Sequence[int] = (2, 3, 4),
    scope: str = "total",
    selection: type | None = None,
    alpha: ParameterFactory | float | None = None,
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

    class HermiteNoise(HermiteDensity):
        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, checked, scope, selection or _EVERY, prior)

    return HermiteNoise


def HermiteCoefficients(
    name: str = "red_noise", orders: Sequence[int] = (2, 3, 4), alpha: ParameterFactory | float | None = None
) -> type:
    """Give each coefficient of the process ``name`` the Hermite density (Lentati et al. 2014, Eq. 49).

    Its scale is the square root of the process's own phi. ``alpha`` is as in ``HermiteNoise``.
    """
    checked, prior = checked_orders(orders), as_parameter("alpha", alpha, ALPHA)

    class HermiteCoefficients(HermitePrior):
        signal_id = f"{name}_hermite"

        def __init__(self, psr: Pulsar) -> None:
            super().__init__(psr, name, checked, prior)

    return HermiteCoefficients


class SearchedDensity(Density):
    """The hooks that deal with modes. The first of a model's Hermite densities sees to those of all."""

    shapes: Shapes

    def permits(self, values: Values) -> bool:
        return self.shapes.table(values) is not None

    def log_prior_mass(self) -> float:
        return self.shapes.log_allowed()

    def mode_moves(self, model: PulsarModel) -> list[Move]:
        return [ModeMove(model)] if self is hermite_densities(model)[0] else []

    def mode(self, model: PulsarModel, rng: np.random.Generator) -> State | None:
        chain = PulsarJob(model).chain(rng)
        chain.adapt(True)
        for _ in range(SEARCHES[0]):
            chain.advance()
        return chain.state

    def check_modes(self, posterior: PosteriorSample, products: Products) -> None:
        if self is hermite_densities(posterior.model)[0]:
            products.problems += filter(None, [missed_mode(posterior.model, posterior.states)])


def hermite_densities(model: PulsarModel) -> list[SearchedDensity]:
    """Those of the white noise and of any processes."""
    return [own for own in model.densities if isinstance(own, SearchedDensity)]


class HermiteDensity(HermiteSignal, SearchedDensity):
    """What Hermite noise supplies to the model and the sampler."""

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> HermiteRows:
        return HermiteRows(self, white, epochs)

    def initial_values(self, start: Values) -> Values:
        return self.shapes.start(start)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        find = model.finder(HermiteRows)
        rows, approximation = find(model.start), ScoreApproximation(find, len(self.index))
        moves = [*self.mode_moves(model), TransportWhiteMove(rows, approximation, propose)]
        moves += [ShapeMove(model, rows, propose)] if self.params else []
        return Updates(moves + [OffsetMove(approximation)] * bool(rows.epochs.count), approximation)

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        super().products(posterior, products)
        self.check_modes(posterior, products)
        find = posterior.model.finder(HermiteRows)
        pairs = [(find(s.values).noise(s.values), find(s.values).white_residuals(s)) for s in posterior.few]
        products.arrays |= fitted_densities(self.shapes, pairs)


class HermitePrior(CoefficientPrior, SearchedDensity):
    """The coefficients share the one density in ``shapes``."""

    signal_name = "Hermite coefficients"

    def __init__(self, psr: Pulsar, name: str, orders: tuple[int, ...], prior: ParameterFactory) -> None:
        super().__init__(psr, name)
        self.shapes = Shapes([self.name], orders, prior)
        self._params = self.shapes.by_name

    def initial_values(self, start: Values) -> Values:
        return self.shapes.start(start)

    def factor(self, processes: Processes, start: Values) -> HermiteFactor:
        return HermiteFactor(self, self.shapes, processes, start)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        factor = self.factor(model.processes, model.start)
        return Updates(
            self.mode_moves(model),
            joint=lambda approximation, moves: [HermitePriorMove(factor, approximation, propose)],
        )

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        self.check_modes(posterior, products)
        factor, flat = self.factor(posterior.model.processes, posterior.values), len(posterior.model.timing)
        pairs = [(factor.noise(state.values), state.z[flat + factor.columns]) for state in posterior.few]
        products.arrays |= fitted_densities(self.shapes, pairs)  # type: ignore[arg-type]

"""The fast likelihood of an array, in the form that enterprise's PTA expects."""

import numpy as np

from enterprise_gamma.fourier import checks
from enterprise_gamma.fourier.array.gradient import gradient
from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.kinds import BackgroundPrior
from enterprise_gamma.model.kinds import signals_of
from enterprise_gamma.types import Array, EnterprisePTA, Vector


class ArrayLikelihood:
    """A replacement for enterprise's ``LogLikelihood``, with the same value, and a gradient.

    It takes compressed and time-domain pulsars alike. ``eg.PTA`` installs it; for a stock PTA,
    pass ``lnlikelihood=ArrayLikelihood``.
    """

    def __init__(self, pta: EnterprisePTA) -> None:
        checks.check_array(pta)
        self.pta = pta
        self._parameters = Parameters(pta)
        signals = signals_of(pta)
        self._priors = [signal for signal in signals if isinstance(signal, BackgroundPrior)]
        every = {id(p): p for signal in signals for p in signal._params.values()}
        self._constants = [p for p in every.values() if hasattr(p, "value")]
        self._values: list[Array] = []
        self._solver: Solver | None = None
        if all(constant.value is not None for constant in self._constants) and not self._priors:
            self._current()

    def __call__(self, xs: Vector, phiinv_method: str = "cliques") -> float:
        """ln L at a vector, list or dictionary. ``phiinv_method`` is enterprise's, and has no effect."""
        solver, x = self._current(), self._parameters.vector(xs)
        if solver.model.delays:
            solver.model.delays.require(x)
        return solver.lnlikelihood(x)

    def gradient(self, xs: Vector) -> Array:
        """d ln L / dx, in the order of ``pta.param_names``. It reuses a call just made at the same point."""
        self(xs)
        return gradient(self._current(), self._parameters.vector(xs))

    def _current(self) -> Solver:
        """The solver for the constants as they are now: ``set_default_params`` may come at any time."""
        for prior in self._priors:
            prior.get_logsignalprior({})  # It refuses.
        values = [constant.value for constant in self._constants]
        if self._solver is None or not all(
            new is old or np.array_equal(new, old) for new, old in zip(values, self._values, strict=True)
        ):
            self._solver, self._values = Solver(ArrayModel(self.pta, self._parameters)), values
        return self._solver

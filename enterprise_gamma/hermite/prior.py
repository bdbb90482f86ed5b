"""Hermite priors on process coefficients, as a factor that tilts their Gaussian prior."""

import math
from typing import Any

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.processes import Processes
from enterprise_gamma.model.rows import Approximation, Expansion
from enterprise_gamma.outliers.lines import HermitePrior
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.types import Array


class HermiteFactor(Expansion):
    """The Hermite prior of one process (Lentati et al. 2014, Eq. 49), over the Gaussian of the same phi.

    Where other processes share a column, its coefficient is their sum, and has the convolved density.
    """

    def __init__(self, signal: HermitePrior, processes: Processes, start: Values) -> None:
        self.signal, self.shapes, self.processes = signal, signal.shapes, processes
        self.process = processes.named(signal.target)
        self.columns = self.process.columns
        if processes.root(start).ndim > 1 or len(set(self.columns.tolist())) < len(self.columns):
            raise ModelError(f"{signal.name} needs independent coefficients: use Fourier processes alone.")

    def noise(self, values: Values) -> ConvolvedHermite | None:
        """The prior of the coefficients in ``columns``, or None if alpha breaks its constraint."""
        table = self.shapes.table(values)
        if table is None:
            return None
        total = self.processes.root(values)[self.columns] ** 2
        return ConvolvedHermite(self.process.phi(values), total, np.zeros(len(total), int), table)

    def log_factors(self, z: Array, values: Values) -> tuple[Array, Array]:
        """ln of each column's factor, and its slope. ``z`` need only end with the processes' coefficients."""
        x, noise = z[self.columns - self.processes.size], self.noise(values)
        if noise is None:
            return np.full(len(x), -math.inf), np.zeros(len(x))
        logs, scores = noise.evaluate(x)
        return logs + 0.5 * (
            x * x / noise.total + np.log(2 * math.pi * noise.total)
        ), scores + x / noise.total

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        gradient = np.zeros(len(z))
        logs, gradient[self.columns - self.processes.size] = self.log_factors(z, values)
        return float(logs.sum()), gradient


class FactorApproximation(Approximation):
    """A factor adds nothing to the Gaussian, and has nothing to learn."""

    exact = False

    def __init__(self, factor: HermiteFactor) -> None:
        super().__init__()
        self.factor = factor

    def view(self, state: State, rng: np.random.Generator) -> HermiteFactor:
        return self.factor


def tilts_of(signals: list[Any], processes: Processes, start: Values) -> list[HermiteFactor]:
    """One for each ``HermitePrior`` among the signals."""
    tilts = [
        HermiteFactor(signal, processes, start) for signal in signals if isinstance(signal, HermitePrior)
    ]
    columns = [column for factor in tilts for column in factor.columns.tolist()]
    if len(set(columns)) < len(columns):
        raise ModelError(
            f"{tilts[0].signal.psrname}: two Hermite priors act on the same coefficients: keep one."
        )
    return tilts

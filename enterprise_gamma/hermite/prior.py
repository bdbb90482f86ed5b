"""Hermite priors on process coefficients, as a factor on their Gaussian prior."""

import math

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.hermite.kernels import ConvolvedHermite
from enterprise_gamma.hermite.signal import Shapes
from enterprise_gamma.model.density import CoefficientPrior
from enterprise_gamma.model.processes import PriorFactor, Processes
from enterprise_gamma.types import Array, Values


class HermiteFactor(PriorFactor):
    """The Hermite prior of one process (Lentati et al. 2014, Eq. 49), over the Gaussian of the same phi.

    Where other processes share a column, its coefficient is their sum, and has the convolved density.
    """

    def __init__(self, signal: CoefficientPrior, shapes: Shapes, processes: Processes, start: Values) -> None:
        self.params, self.shapes, self.processes = signal.params, shapes, processes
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
        x, noise = z[self.columns - self.processes.size], self.noise(values)
        if noise is None:
            return np.full(len(x), -math.inf), np.zeros(len(x))
        logs, scores = noise.evaluate(x)
        return logs + 0.5 * (
            x * x / noise.total + np.log(2 * math.pi * noise.total)
        ), scores + x / noise.total

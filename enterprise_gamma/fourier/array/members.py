"""One pulsar of an array, compressed or not, as a Gaussian in the amplitudes whose priors vary."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.correction import Correction, PowerSum, power_map
from enterprise_gamma.fourier.kinds import BackgroundPrior, CompressedData
from enterprise_gamma.fourier.marginal import (
    BasisPrior,
    Nuisance,
    Whitened,
    marginalise,
    marginalise_quickly,
    noise_of,
)
from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.kinds import pulsar_of
from enterprise_gamma.types import Array, Signal, SignalCollection, Values


def is_diagonal(signal: Signal, params: Values) -> bool:
    """Whether a signal has a fixed basis, with independent amplitudes."""
    if "basis" not in signal.signal_type or signal.basis_params or signal.get_basis(params) is None:
        return False
    return np.ndim(signal.get_phi(params)) == 1


class Member:
    """Sorts a pulsar's signals into ``varying`` spectra and the rest, which it integrates out.

    :param correlated: the pulsar's signals that it shares with others
    :param slots: for each correlated mode of the array, its column in the pulsar's basis, or -1
    :param x: any point, to learn the shapes of the priors
    """

    def __init__(
        self,
        collection: SignalCollection,
        correlated: Sequence[Signal],
        slots: Array,
        parameters: Parameters,
        x: Array,
    ) -> None:
        params = parameters.mapping(x)
        self._collection, self._parameters, self.params = collection, parameters, collection.params
        signals = [
            s for s in collection.signals if s not in correlated and not isinstance(s, BackgroundPrior)
        ]
        self.varying = [s for s in signals if s.params and is_diagonal(s, params)]
        self._others = [s for s in signals if s not in self.varying]
        self._processes = [s for s in self._others if s.get_basis(params) is not None]
        self._penalised = [
            s for s in signals if not isinstance(s, CompressedData) and s.get_logsignalprior(params) != 0
        ]
        used = {column for signal in self.varying for column in collection._idx[signal]}
        self.columns = np.array([*sorted(used - set(slots)), *slots], dtype=int)
        """The kept columns of the pulsar's basis: its own, then the correlated ones."""
        self._kept = np.zeros((collection._residuals.size, self.columns.size))
        for signal in (*self.varying, *correlated):
            self._kept[:, self.positions(signal)] = signal.get_basis(params)
        delayed = [s for s in self.varying if getattr(s, "delay_params", None)]
        self.psr = psr = pulsar_of(collection)
        changing = self._others + delayed + self._penalised
        held = [s for s in changing if s.signal_type == "deterministic" and s not in self._penalised]
        steady = getattr(psr, "delays", None) and not any(s.params for s in changing if s not in held)
        self.deterministic = held if steady else []
        """Signals that are left to ``ArrayDelays``, since nothing else changes the Gaussian."""
        self.indices = parameters.indices(
            p for s in changing if s not in self.deterministic for p in s.params
        )
        """The parameters that change the Gaussian itself: white noise, delays, bases and dense priors."""
        self._process_indices = parameters.indices(p for s in self._processes for p in s.params)
        self._nuisance: tuple[bytes, Nuisance] | None = None
        self._size = x.size
        self._recent: dict[bytes, Quadratic] = {}
        if self.deterministic:
            noise, times = noise_of(collection, params), np.eye(psr.toas.size)
            design, data, constant = marginalise(noise, psr.residuals, times, self._priors(params))
            self.at_nodes = Whitened(design, data, constant + self._penalty(params))
            """The likelihood of a delay at the pulsar's ``toas``, and ``at_modes`` that of the kept columns."""
            self.at_modes = self.at_nodes._replace(design=design @ self._kept)
        self.correction: Correction | None = getattr(psr, "correction", None)
        if self.correction:
            self._power_map, self._rest = power_map(psr, self._kept), PowerSum(psr, self._processes)
            self._fixed_power = None if self._process_indices.size else self._rest(params)

    def positions(self, signal: Signal) -> Array:
        """Where a signal's columns lie among the kept ones."""
        return np.argmax(self._collection._idx[signal][:, None] == self.columns, axis=1)

    def has_delays_among(self, marked: Array) -> bool:
        """Whether any of these parameters enters a deterministic signal that is not left to ``ArrayDelays``."""
        own = [s for s in self._others if s.signal_type == "deterministic" and s not in self.deterministic]
        return bool(marked[self._parameters.indices(p for s in own for p in s.params)].any())

    def quadratic(self, x: Array) -> Quadratic:
        """The Gaussian at x. While its parameters stay, so does the object."""
        key = x[self.indices].tobytes()
        found = self._recent.pop(key, None) or self._compute(key)
        self._recent = dict([*self._recent.items()][-2:]) | {key: found}
        return found

    def power(self, x: Array, variances: Array) -> Array:
        """For the ``correction``: all the power at each frequency, given the variances of the kept columns."""
        rest = self._rest(self._parameters.mapping(x)) if self._fixed_power is None else self._fixed_power
        return self._power_map @ variances + rest

    def _compute(self, values: bytes) -> Quadratic:
        if self.deterministic:
            return self.at_modes.quadratic()
        x = np.zeros(self._size)
        x[self.indices] = np.frombuffer(values)
        params = self._parameters.mapping(x)
        noise, residuals = noise_of(self._collection, params), self._collection.get_detres(params)
        if self.indices.size or any(isinstance(signal, CompressedData) for signal in self._others):
            key = x[self._process_indices].tobytes()
            if self._nuisance is None or self._nuisance[0] != key:
                self._nuisance = key, Nuisance(self._priors(params), residuals.size)
            try:
                result = marginalise_quickly(noise, residuals, self._kept, self._nuisance[1])
            except np.linalg.LinAlgError:
                size = self.columns.size
                return Quadratic(np.zeros((size, size)), np.zeros(size), -np.inf)
        else:
            result = marginalise(noise, residuals, self._kept, self._priors(params)).quadratic()
        return replace(result, constant=result.constant + self._penalty(params))

    def _penalty(self, params: Values) -> float:
        return sum(signal.get_logsignalprior(params) for signal in self._penalised)

    def _priors(self, params: Values) -> list[BasisPrior]:
        return [(signal.get_basis(params), np.array(signal.get_phi(params))) for signal in self._processes]

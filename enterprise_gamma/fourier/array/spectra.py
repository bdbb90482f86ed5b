"""The prior variances of all the Fourier amplitudes of an array, in one vectorised pass."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from enterprise.signals import gp_priors
from scipy.sparse import csr_array

from enterprise_gamma.fourier import identity
from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.types import Array, Signal

_LOG_LINEAR = [
    inspect.unwrap(spectrum)
    for spectrum in (gp_priors.powerlaw, gp_priors.powerlaw_genmodes, gp_priors.free_spectrum)
]


@dataclass
class SpectrumTerm:
    """One signal's variances (s^2), and the ``places`` in the array's vector that they add to."""

    signal: Signal
    places: Array
    parameters: Parameters
    _last: tuple[bytes, Array] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        # The prior of a common signal is its spectrum alone, without the overlap with itself.
        self._common = hasattr(self.signal, "_orf")
        owner = self.signal._prior if self._common else self.signal
        self.indices = self.parameters.indices(owner.params)

    def values(self, x: Array) -> Array:
        """Computed by the signal itself, and only if its parameters have changed."""
        key = x[self.indices].tobytes()
        if self._last is None or self._last[0] != key:
            params = self.parameters.mapping(x)
            if self._common:
                values = self.signal._prior(self.signal._labels, params=params)
            else:
                values = self.signal.get_phi(params)
            self._last = key, np.array(values, dtype=float)
        return self._last[1]

    def is_log_linear(self) -> bool:
        """Whether ln(variance) is known to be linear in the parameters."""
        priors = identity.functions(self.signal, "_prior")
        stock = type(self.signal).get_phi.__qualname__.startswith(("BasisGP.", "BasisCommonGP."))
        if not stock or not all(inspect.unwrap(f._func) in _LOG_LINEAR and not f._funcs for f in priors):
            return False
        shapes = [p for f in priors for key, p in f._params.items() if key in ("wgts", "components")]
        return not shapes and bool(np.all(self.values(np.zeros(self.parameters.size)) > 0))


class Spectra:
    """The sum of terms. Power laws and free spectra become one sparse product; the rest are called."""

    def __init__(self, terms: Sequence[SpectrumTerm], base: Array, parameters: Parameters) -> None:
        self._base, self._parameters = base, parameters
        linear = [term for term in terms if term.is_log_linear()]
        self._general = [term for term in terms if not any(term is other for other in linear)]
        self._places = np.concatenate([np.empty(0, dtype=int), *(term.places for term in linear)])
        origin = np.zeros(parameters.size)
        self._offsets = np.log(np.concatenate([np.empty(0), *(term.values(origin) for term in linear)]))
        slopes = np.zeros((self._places.size, parameters.size))
        start = 0
        for term in linear:
            rows = slice(start, start := start + term.places.size)
            for index in term.indices:
                unit = np.eye(1, parameters.size, index)[0]
                slopes[rows, index] = np.log(term.values(unit)) - self._offsets[rows]
        self._slopes = csr_array(slopes)

    def __call__(self, x: Array) -> Array:
        total = self._base + np.bincount(self._places, self._linear(x), self._base.size)
        for term in self._general:
            np.add.at(total, term.places, term.values(x))
        return total

    def gradient(self, x: Array, weights: Array) -> Array:
        """The gradient of ``weights @ self(x)``."""
        gradient = (weights[self._places] * self._linear(x)) @ self._slopes
        for term in self._general:
            gradient[term.indices] += self._parameters.slopes(
                lambda y, term=term: weights[term.places] @ term.values(y),  # type: ignore[misc]
                x,
                term.indices,
            )
        return gradient

    def _linear(self, x: Array) -> Array:
        return np.exp(self._offsets + self._slopes @ x)

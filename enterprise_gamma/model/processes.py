"""The Gaussian processes of one pulsar: their columns, merged as enterprise merges them, and their prior."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
from enterprise.signals import gp_signals, signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.algebra import prior_root, summed_prior
from enterprise_gamma.model.orbit import OrbitSignal
from enterprise_gamma.model.parameters import fingerprint, unique
from enterprise_gamma.types import Array, Parameter, Signal, Values


class AchromaticSignal(signal_base.Signal):
    """A process that delays all rows alike, on a basis that is no Fourier series."""


class Process:
    """One signal. ``columns`` places its basis among all the processes'; ``owned`` marks those it adds."""

    def __init__(self, signal: Signal, columns: Array, owned: Array, frequencies: Array | None) -> None:
        self.signal, self.columns, self.owned = signal, columns, owned
        self.frequencies = frequencies
        """In Hz, one for each pair of columns, if the basis is enterprise's plain sines and cosines."""
        self.on_orbit = isinstance(signal, OrbitSignal)
        self.params = unique(signal.params)
        self.names = [param.name for param in self.params]
        self._recent: dict[Hashable, Array] = {}
        self._spectrum = _lone_spectrum(signal)
        self.extra: Callable[[Values], Array] | None = None

    def add_variances(self, extra: Callable[[Values], Array], params: list[Parameter]) -> None:
        """Add to the diagonal of phi a function of these parameters."""
        self.extra, self.params = extra, unique(self.params + params)
        self.names, self._recent = [param.name for param in self.params], {}

    def shapes(self, values: Values) -> Array:
        """The basis of the process itself: a delay, or the shift of TASC. Shape (rows, columns)."""
        return self.signal.shifts(values) if self.on_orbit else self.signal.get_basis(values)

    def labels(self) -> Array | None:
        """What the basis function says of each column (its frequency, as a rule), if it says anything."""
        labels = getattr(self.signal, "_labels", None)
        labels = next(iter(labels.values())) if isinstance(labels, dict) and len(labels) == 1 else labels
        return labels if isinstance(labels, np.ndarray) and labels.shape == self.columns.shape else None

    def phi(self, values: Values) -> Array:
        """The prior covariance of its coefficients in s^2: a vector if it is diagonal."""
        key = fingerprint(self.names, values)
        phi = self._recent.pop(key, None)
        if phi is None:
            phi = np.array(self._spectrum(values) if self._spectrum else self.signal.get_phi(values), float)
            if self.extra:
                phi += self.extra(values) if phi.ndim == 1 else np.diag(self.extra(values))
            if len(self._recent) > 1:
                del self._recent[next(iter(self._recent))]
        self._recent[key] = phi
        return phi


class Processes:
    """All of a pulsar's processes, over ``size`` distinct columns."""

    def __init__(self, signals: Sequence[Signal], toas: Array, values: Values) -> None:
        self._all: list[Process] = []
        self.size = 0
        seen: dict[int, int] = {}
        for signal in signals:
            basis, first = signal.get_basis(values), self.size
            if not np.isfinite(basis).all():
                raise ModelError(f"The basis of {signal.name} is not finite: check for TOAs at 0 MHz.")
            shared = signal.basis_combine and not signal.basis_params
            columns = np.array([self._place(column, seen if shared else {}) for column in basis.T], int)
            owned = np.zeros(len(columns), bool)
            owned[np.unique(columns, return_index=True)[1]] = True
            process = Process(signal, columns, owned & (columns >= first), None)
            process.frequencies = _frequencies(process, toas, values)
            self._all.append(process)

    def __iter__(self) -> Iterator[Process]:
        return iter(self._all)

    def named(self, name: str) -> Process:
        """The process whose signal has this full name."""
        for process in self._all:
            if process.signal.name == name:
                return process
        known = ", ".join(process.signal.signal_id for process in self._all) or "none, so add one"
        raise ModelError(f"The model has no process {name}: give name= one of those it has ({known}).")

    def root(self, values: Values) -> Array:
        """S with S S' = phi: a vector if phi is diagonal, else lower triangular."""
        return prior_root(summed_prior([(own.columns, own.phi(values)) for own in self._all], self.size))

    def groups(self) -> list[list[Parameter]]:
        """The parameters of each set of processes that share columns, and so trade against each other."""
        groups: list[tuple[set[int], list[Parameter]]] = []
        for process in self._all:
            columns, params = set(process.columns.tolist()), list(process.params)
            for other in [group for group in groups if group[0] & columns]:
                groups.remove(other)
                columns, params = columns | other[0], other[1] + params
            groups.append((columns, params))
        return [unique(params) for _, params in groups]

    def _place(self, column: Array, seen: dict[int, int]) -> int:
        place = seen.setdefault(hash(column.tobytes()), self.size)
        self.size += place == self.size
        return place


class PriorFactor(ABC):
    """A prior on the processes' ``columns`` over their Gaussian one. ``params`` are its own."""

    processes: Processes
    columns: Array
    params: list[Parameter]

    @abstractmethod
    def log_factors(self, z: Array, values: Values) -> tuple[Array, Array]:
        """ln of each column's factor, and its slope. ``z`` need only end with the processes' coefficients."""

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        """ln of the whole factor, and its gradient in z."""
        gradient = np.zeros(len(z))
        logs, gradient[self.columns - self.processes.size] = self.log_factors(z, values)
        return float(logs.sum()), gradient


def _lone_spectrum(signal: Signal) -> Callable[[Values], Array] | None:
    """For a plain stock process, its prior function with enterprise's caches and copies left out."""
    owner = next((base for base in type(signal).__mro__ if "get_phi" in vars(base)), None)
    builder = next((base for base in type(signal).__mro__ if "_construct_prior" in vars(base)), None)
    stock = (
        owner is builder and owner and (owner.__module__, owner.__name__) == (gp_signals.__name__, "BasisGP")
    )
    if not stock or signal.basis_params or len(signal._keys) != 1:
        return None
    key = signal._keys[0]
    prior, labels = signal._prior[key], signal._labels[key]
    if np.shape(labels) != signal._basis.shape[1:]:
        return None
    return lambda values: prior(labels, params=values)


def _frequencies(process: Process, toas: Array, values: Values) -> Array | None:
    labels = process.labels()
    if process.signal.basis_params or labels is None or len(labels) % 2:
        return None
    shapes, angle = process.shapes(values), 2 * np.pi * toas[:, None] * labels[[0, -1]]
    plain = np.allclose(shapes[:, [0, -2]], np.sin(angle)) and np.allclose(shapes[:, [1, -1]], np.cos(angle))
    return labels[::2] if plain else None

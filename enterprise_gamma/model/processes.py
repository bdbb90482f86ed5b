"""The Gaussian processes of one pulsar: their columns, merged as enterprise merges them, and their prior."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np
from enterprise.signals import gp_bases, gp_signals, signal_base

from enterprise_gamma.errors import ModelError
from enterprise_gamma.model.algebra import prior_root, summed_prior
from enterprise_gamma.model.orbit import OrbitSignal
from enterprise_gamma.model.parameters import fingerprint, unique
from enterprise_gamma.model.rows import CHUNK, Design, Rows
from enterprise_gamma.types import Array, Parameter, Signal, Values


class AchromaticSignal(signal_base.Signal):
    """A process that delays all rows alike, on a basis that is no Fourier series."""


class Process:
    """One signal. ``columns`` places its basis among all the processes'; ``owned`` marks those it adds.

    enterprise builds a basis whole, and keeps it. With ``piecemeal``, a stock Fourier basis is left unbuilt, and its
    rows are made as they are needed.
    """

    columns: Array
    owned: Array

    def __init__(self, signal: Signal, toas: Array, values: Values, piecemeal: bool) -> None:
        self.signal, self._toas = signal, toas
        self._modes = _stock_modes(signal, toas) if piecemeal else None
        self.width = signal.get_basis(values).shape[1] if self._modes is None else 2 * len(self._modes)
        self.on_orbit = isinstance(signal, OrbitSignal)
        self.params = unique(signal.params)
        self.names = [param.name for param in self.params]
        self._recent: dict[Hashable, Array] = {}
        self.frequencies = _frequencies(self, toas, values) if self._modes is None else self._modes
        """In Hz, one for each pair of columns, if the basis is enterprise's plain sines and cosines."""
        self._spectrum = _lone_spectrum(signal, self.labels())
        self.extra: Callable[[Values], Array] | None = None

    def add_variances(self, extra: Callable[[Values], Array], params: list[Parameter]) -> None:
        """Add to the diagonal of phi a function of these parameters."""
        self.extra, self.params = extra, unique(self.params + params)
        self.names, self._recent = [param.name for param in self.params], {}

    def shapes(self, values: Values, rows: Rows = slice(None)) -> Array:
        """The basis of the process itself: a delay, or the shift of TASC. Shape (rows, columns)."""
        if self._modes is not None:
            return gp_bases.createfourierdesignmatrix_red(self._toas[rows], modes=self._modes)[0]
        return (self.signal.shifts(values) if self.on_orbit else self.signal.get_basis(values))[rows]

    def design(self, values: Values) -> Design:
        """The same, a chunk at a time."""
        return Design(len(self._toas), lambda rows: self.shapes(values, rows))

    def labels(self) -> Array | None:
        """What the basis function says of each column (its frequency, as a rule), if it says anything."""
        labels = getattr(self.signal, "_labels", None) if self._modes is None else self._modes.repeat(2)
        labels = next(iter(labels.values())) if isinstance(labels, dict) and len(labels) == 1 else labels
        return labels if isinstance(labels, np.ndarray) and labels.shape == (self.width,) else None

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
    """All of a pulsar's processes, over ``size`` distinct columns. ``rebuilt`` says that T is made again and again."""

    def __init__(self, signals: Sequence[Signal], toas: Array, values: Values, rebuilt: bool = False) -> None:
        self._all: list[Process] = []
        self.size = 0
        seen: dict[int, int] = {}
        for signal in signals:
            process, first = Process(signal, toas, values, len(toas) > CHUNK and not rebuilt), self.size
            shared = signal.basis_combine and not signal.basis_params
            columns = np.array(
                [self._place(key, seen if shared else {}) for key in _hashes(process, values)], int
            )
            owned = np.zeros(len(columns), bool)
            owned[np.unique(columns, return_index=True)[1]] = True
            process.columns, process.owned = columns, owned & (columns >= first)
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

    def _place(self, key: int, seen: dict[int, int]) -> int:
        place = seen.setdefault(key, self.size)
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


def _hashes(process: Process, values: Values) -> list[int]:
    """Of each column of the signal's basis."""
    design, keys = process.design(values), [0] * process.width
    for _, part in (design.scaled(process.signal.derivative) if process.on_orbit else design).chunks():
        if not np.isfinite(part).all():
            raise ModelError(f"The basis of {process.signal.name} is not finite: check for TOAs at 0 MHz.")
        keys = [hash((key, column.tobytes())) for key, column in zip(keys, part.T, strict=True)]
    return keys


def _is_stock(signal: Signal, *methods: str) -> bool:
    """Whether it has one fixed basis, and has these methods from enterprise's ``BasisGP``."""
    bases = [base for base in type(signal).__mro__ if base is not OrbitSignal]
    owners = (next((base for base in bases if method in vars(base)), object) for method in methods)
    stock = all((owner.__module__, owner.__name__) == (gp_signals.__name__, "BasisGP") for owner in owners)
    return stock and not signal.basis_params and len(signal._keys) == 1


def _stock_modes(signal: Signal, toas: Array) -> Array | None:
    """The frequencies of a stock process of plain sines and cosines on all rows, found without building its basis."""
    if not _is_stock(signal, "get_basis", "_construct_basis", "get_phi", "_construct_prior"):
        return None
    basis = signal._bases[signal._keys[0]]
    plain = inspect.unwrap(basis._func) is inspect.unwrap(gp_bases.createfourierdesignmatrix_red)
    shifted = basis._defaults.get("pshift") or basis._defaults.get("pseed") is not None
    if not plain or shifted or basis._params or not np.all(signal._masks[0]):
        return None
    return basis(np.array([toas.min(), toas.max()]))[1][::2]


def _lone_spectrum(signal: Signal, labels: Array | None) -> Callable[[Values], Array] | None:
    """For a plain stock process, its prior function with enterprise's caches and copies left out."""
    if labels is None or not _is_stock(signal, "get_phi", "_construct_prior"):
        return None
    prior = signal._prior[signal._keys[0]]
    return lambda values: prior(labels, params=values)


def _frequencies(process: Process, toas: Array, values: Values) -> Array | None:
    labels = process.labels()
    if process.signal.basis_params or labels is None or len(labels) % 2:
        return None
    shapes, angle = process.shapes(values), 2 * np.pi * toas[:, None] * labels[[0, -1]]
    plain = np.allclose(shapes[:, [0, -2]], np.sin(angle)) and np.allclose(shapes[:, [1, -1]], np.cos(angle))
    return labels[::2] if plain else None

"""The white noise of radio rows, split into groups that share neither rows nor parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from enterprise.signals import gp_signals, white_signals

from enterprise_gamma import notices
from enterprise_gamma.errors import ModelError
from enterprise_gamma.gaussian.epochs import Epochs
from enterprise_gamma.model.parameters import unique, value_of
from enterprise_gamma.types import Array, Function, Parameter, Pulsar, Signal, Values

Variance = Callable[[Values], Array | float]


@dataclass
class WhiteTerm:
    """A variance in s^2 on some radio rows. With ``epochs`` (one label a row), each epoch shares one draw.

    For a stock term, ``equad`` is the part that an EQUAD adds, and ``roles`` names its free parameters as
    enterprise's functions do: "efac", "log10_t2equad" or "log10_tnequad".
    """

    rows: Array
    params: list[Parameter]
    variance: Variance
    epochs: Array | None = None
    equad: Variance | None = None
    roles: dict[str, Parameter] = field(default_factory=dict)
    has_errors: bool = False
    """True for a stock term that holds the TOAs' own errors."""


class WhiteGroup:
    """Rows whose noise depends on one set of parameters: a backend, as a rule."""

    def __init__(self, terms: Sequence[WhiteTerm]) -> None:
        self.terms = list(terms)
        self.rows = np.unique(np.concatenate([term.rows for term in terms]))
        self.params = unique(param for term in terms for param in term.params)
        self.has_equad, labels = np.zeros(len(self.rows), bool), np.full(len(self.rows), -1)
        self._diagonal: list[tuple[WhiteTerm, Array | slice]] = []
        self._shared: list[tuple[WhiteTerm, slice]] = []
        for term in terms:
            place = np.searchsorted(self.rows, term.rows)
            self.has_equad[place] |= term.equad is not None
            if term.epochs is None:
                self._diagonal.append((term, slice(None) if len(place) == len(self.rows) else place))
            else:
                first = labels.max() + 1
                labels[place] = term.epochs + first
                self._shared.append((term, slice(first, labels.max() + 1)))
        self.epochs = Epochs(labels)

    def variances(self, values: Values, extra: Array | None = None) -> Array:
        """Each row's own variance in s^2, plus any ``extra``."""
        total = np.zeros(len(self.rows)) if extra is None else extra.copy()
        for term, place in self._diagonal:
            total[place] += term.variance(values)
        return total

    def equad_variances(self, values: Values) -> Array:
        """The part of ``variances`` that EQUADs add."""
        total = np.zeros(len(self.rows))
        for term, place in self._diagonal:
            if term.equad:
                total[place] += term.equad(values)
        return total

    def epoch_variances(self, values: Values) -> Array:
        """Each epoch's ECORR variance in s^2."""
        variances = np.empty(self.epochs.count)
        for term, place in self._shared:
            variances[place] = term.variance(values)
        return variances


def white_terms(
    psr: Pulsar, white: Sequence[Signal], epochs: Sequence[Signal], radio: Array
) -> list[WhiteTerm]:
    """The terms of all these diagonal and ECORR signals."""
    shared = [term for signal in epochs for term in epoch_terms(signal, len(psr.toas), radio)]
    if shared and np.bincount(np.concatenate([term.rows for term in shared])).max() > 1:
        raise ModelError(
            f"{psr.name}: some TOAs are under two ECORR terms. Keep one, and give the other as a BasisGP "
            "on utils.create_quantization_matrix()."
        )
    diagonal = [term for signal in white for term in diagonal_terms(signal, psr, radio)]
    counts = np.bincount(np.concatenate([np.empty(0, int), *(t.rows for t in diagonal if t.has_errors)]))
    if twice := np.sum(counts > 1):
        notices.warn(
            f"{psr.name}: {twice} TOAs are under more than one EFAC, so their errors count more than once. Keep one "
            "MeasurementNoise (white_noise_block has one), and make sure that its selection does not overlap."
        )
    return diagonal + shared


def diagonal_terms(signal: Signal, psr: Pulsar, radio: Array) -> list[WhiteTerm]:
    """The terms of an EFAC, EQUAD or other diagonal signal, on the rows ``radio`` of the pulsar."""
    if not isinstance(getattr(signal, "_ndiag", None), dict):
        return [WhiteTerm(np.arange(len(radio)), unique(signal.params), _whole_signal(signal, radio))]
    terms = []
    for key, mask in zip(signal._keys, signal._masks, strict=True):
        rows, function = np.flatnonzero(mask[radio]), signal._ndiag[key]
        if len(rows):
            terms.append(_function_term(function, psr, rows, radio[rows]))
    return terms


def epoch_terms(signal: Signal, count: int, radio: Array) -> list[WhiteTerm]:
    """The terms of an ECORR signal, of the kernel or the basis form, on the radio rows of ``count`` rows."""
    if hasattr(signal, "_idxs"):
        parts = [(signal._idxs[key], *_log10_term(signal._params[key])) for key in sorted(signal._idxs)]
    else:
        basis = signal.get_basis()
        parts = [
            ([np.flatnonzero(column) for column in basis[:, place].T], *_prior_term(signal._prior[key]))
            for key, place in signal._slices.items()
        ]
    terms = []
    for epochs, params, variance in parts:
        labels = np.full(count, -1)
        for label, members in enumerate(epochs):
            labels[members] = label
        rows = np.flatnonzero(labels[radio] >= 0)
        if len(rows):
            terms.append(
                WhiteTerm(rows, params, variance, np.unique(labels[radio][rows], return_inverse=True)[1])
            )
    return terms


def white_groups(terms: Sequence[WhiteTerm]) -> list[WhiteGroup]:
    """Join the terms that share a row or a parameter."""
    groups: list[tuple[set[int | str], list[WhiteTerm]]] = []
    for term in terms:
        marks, members = {*term.rows.tolist(), *(param.name for param in term.params)}, [term]
        for other_marks, others in groups:
            if other_marks & marks:
                marks, members = marks | other_marks, others + members
        groups = [group for group in groups if not group[0] & marks] + [(marks, members)]
    return [WhiteGroup(members) for _, members in groups]


def _function_term(function: Function, psr: Pulsar, rows: Array, among_all: Array) -> WhiteTerm:
    """Stock functions act row by row, so they are worked out for their own rows alone."""
    params, raw = unique(function.params), function._func.__wrapped__
    stock = (white_signals.efac_ndiag, white_signals.combined_ndiag, white_signals.tnequad_ndiag)
    kind = next((n for n, other in enumerate(stock) if raw is other.__wrapped__), None)
    if kind is None or function._funcs or any(param.size for param in params):
        return WhiteTerm(rows, params, lambda values: np.asarray(function(params=values))[among_all])
    squares = np.asarray(psr.toaerrs, float)[among_all] ** 2
    efac = _argument(function, "efac", 1.0)
    log10_equad = _argument(function, "log10_t2equad" if kind == 1 else "log10_tnequad", -8.0)

    def equad(values: Values) -> Array | float:
        return efac(values) ** 2 * 100.0 ** log10_equad(values)

    variances: list[Variance] = [
        lambda values: efac(values) ** 2 * squares,
        lambda values: efac(values) ** 2 * (squares + 100.0 ** log10_equad(values)),
        equad,
    ]
    roles = {role: param for role, param in function._params.items() if param in params}
    return WhiteTerm(
        rows, params, variances[kind], equad=equad if kind else None, roles=roles, has_errors=kind < 2
    )


def _argument(function: Function, name: str, default: float) -> Variance:
    if name in function._params:
        return partial(value_of, function._params[name])
    fixed = function._defaults.get(name, default)
    return lambda values: fixed


def _whole_signal(signal: Signal, radio: Array) -> Variance:
    def variance(values: Values) -> Array:
        noise = signal.get_ndiag(values)
        if not (isinstance(noise, np.ndarray) and noise.ndim == 1):
            raise ModelError(f"{signal.name} is neither diagonal nor ECORR: give it as a basis signal.")
        return np.asarray(noise)[radio]

    return variance


def _log10_term(param: Parameter) -> tuple[list[Parameter], Variance]:
    return list(getattr(param, "params", [])), lambda values: 100.0 ** value_of(param, values)


def _prior_term(prior: Function) -> tuple[list[Parameter], Variance]:
    if prior._func.__wrapped__ is gp_signals.ecorr_basis_prior.__wrapped__ and "log10_ecorr" in prior._params:
        return _log10_term(prior._params["log10_ecorr"])
    return unique(prior.params), lambda values: prior(1.0, params=values)

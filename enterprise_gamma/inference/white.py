"""The white noise of radio rows, split into groups that share neither rows nor parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from enterprise.signals import white_signals
from enterprise.signals.parameter import ConstantParameter

from enterprise_gamma.arrays import Array
from enterprise_gamma.errors import ModelError
from enterprise_gamma.inference.parameters import unique
from enterprise_gamma.signals.base import Values


@dataclass
class Term:
    """A variance in s^2 on some radio rows. With ``epochs`` (one label a row), each epoch shares one draw."""

    rows: Array
    params: list[Any]
    variance: Callable[[Values], Any]
    epochs: Array | None = None


class WhiteGroup:
    """Rows whose noise depends on one set of parameters: a backend, as a rule.

    ``epochs`` numbers each row's ECORR epoch from 0, or is -1 for a row in none.
    """

    def __init__(self, terms: Sequence[Term]) -> None:
        self.rows = np.unique(np.concatenate([term.rows for term in terms]))
        self.params = unique(param for term in terms for param in term.params)
        self.epochs = np.full(len(self.rows), -1)
        self._diagonal: list[tuple[Term, Any]] = []
        self._shared: list[tuple[Term, int]] = []
        for term in terms:
            place = np.searchsorted(self.rows, term.rows)
            if term.epochs is None:
                self._diagonal.append((term, slice(None) if len(place) == len(self.rows) else place))
            else:
                self.epochs[place] = term.epochs + self.epochs.max() + 1
                self._shared.append((term, term.epochs.max() + 1))

    def variances(self, values: Values) -> Array:
        """Each row's own variance in s^2."""
        total = np.zeros(len(self.rows))
        for term, place in self._diagonal:
            total[place] += term.variance(values)
        return total

    def epoch_variances(self, values: Values) -> Array:
        """Each epoch's ECORR variance in s^2."""
        return np.concatenate([np.empty(0), *(np.full(n, term.variance(values)) for term, n in self._shared)])


def diagonal_terms(signal: Any, psr: Any, radio: Array) -> list[Term]:
    """The terms of an EFAC, EQUAD or other diagonal signal, on the rows ``radio`` of the pulsar."""
    if not isinstance(getattr(signal, "_ndiag", None), dict):
        return [Term(np.arange(len(radio)), unique(signal.params), _whole_signal(signal, radio))]
    terms = []
    for key, mask in zip(signal._keys, signal._masks, strict=True):
        rows, function = np.flatnonzero(mask[radio]), signal._ndiag[key]
        if len(rows):
            terms.append(Term(rows, unique(function.params), _variance(function, psr, radio[rows])))
    return terms


def epoch_terms(signal: Any, count: int, radio: Array) -> list[Term]:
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
            terms.append(Term(rows, params, variance, np.unique(labels[radio][rows], return_inverse=True)[1]))
    return terms


def white_groups(terms: Sequence[Term]) -> list[WhiteGroup]:
    """Join the terms that share a row or a parameter."""
    groups: list[tuple[set[Any], list[Term]]] = []
    for term in terms:
        marks, members = {*term.rows.tolist(), *(param.name for param in term.params)}, [term]
        for other_marks, others in groups:
            if other_marks & marks:
                marks, members = marks | other_marks, others + members
        groups = [group for group in groups if not group[0] & marks] + [(marks, members)]
    return [WhiteGroup(members) for _, members in groups]


_STOCK = {white_signals.efac_ndiag, white_signals.combined_ndiag, white_signals.tnequad_ndiag}


def _variance(function: Any, psr: Any, rows: Array) -> Callable[[Values], Any]:
    """Stock functions act row by row, so they are given their own rows alone."""
    raw = function._func.__wrapped__
    if not any(raw is stock.__wrapped__ for stock in _STOCK) or function._funcs:
        return lambda values: np.asarray(function(params=values))[rows]
    data, params = getattr(psr, function.func_args[0])[rows], function._params.items()
    return lambda values: raw(data, **function._defaults, **{key: _value(p, values) for key, p in params})


def _whole_signal(signal: Any, radio: Array) -> Callable[[Values], Any]:
    def variance(values: Values) -> Array:
        noise = signal.get_ndiag(values)
        if not (isinstance(noise, np.ndarray) and noise.ndim == 1):
            raise ModelError(f"{signal.name} is neither diagonal nor ECORR: give it as a basis signal.")
        return np.asarray(noise)[radio]

    return variance


def _log10_term(param: Any) -> tuple[list[Any], Callable[[Values], float]]:
    return list(getattr(param, "params", [])), lambda values: 100.0 ** _value(param, values)


def _prior_term(prior: Any) -> tuple[list[Any], Callable[[Values], float]]:
    return unique(prior.params), lambda values: prior(1.0, params=values)


def _value(param: Any, values: Values) -> Any:
    return param.value if isinstance(param, ConstantParameter) else values[param.name]

"""enterprise merges the wrong basis columns after a basis with parameters, and says nothing.

It finds a repeated column by its place in a list that skips such bases. So in a model like chromatic noise
with a free index, then red noise, then a background on the same frequencies, the background overwrites
columns of other signals, and the likelihood is wrong. The mend merges with those bases put last, and then
numbers the columns in the signals' own order again.
"""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np

from enterprise_gamma.compat.hooks import after_import


def is_faulty(collection_class: Any) -> bool:
    """Whether a repeated column goes astray after a basis with parameters."""

    class Probe(SimpleNamespace):
        __hash__ = object.__hash__  # type: ignore[assignment]

    free, first, second = (
        Probe(get_basis=lambda: np.ones((1, 1)), basis_params=params, basis_combine=True, key=key)
        for key, params in enumerate([["index"], [], []])
    )
    places = collection_class._combine_basis_columns(None, [free, first, second])[0]
    return bool(places[first][0] != places[second][0])


@functools.cache
def install() -> None:
    """Mend the models that exist, and those made later, whenever enterprise is imported."""
    after_import("enterprise.signals.signal_base", _mend_module)


def _mend_module(signal_base: Any) -> None:
    factory = signal_base.SignalCollection
    if not is_faulty(factory([])):
        return

    @functools.wraps(factory)
    def make(metasignals: Any) -> Any:
        return _mend(factory(metasignals))

    signal_base.SignalCollection = make
    for existing in object.__subclasses__():
        if isinstance(existing, signal_base.MetaCollection):
            _mend(existing)


def _mend(collection_class: Any) -> Any:
    stock = collection_class._combine_basis_columns

    def _combine_basis_columns(self: Any, signals: list[Any]) -> tuple[dict[Any, Any], Any]:
        places, basis = stock(self, sorted(signals, key=lambda s: bool(getattr(s, "basis_params", None))))
        numbers: dict[int, int] = {}
        renumbered = {
            signal: np.array(
                [numbers.setdefault(column, len(numbers)) for column in places[signal]], dtype=int
            )
            for signal in signals
            if signal in places
        }
        return renumbered, basis

    collection_class._combine_basis_columns = _combine_basis_columns
    return collection_class

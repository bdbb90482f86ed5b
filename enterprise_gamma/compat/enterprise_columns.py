"""enterprise merges the wrong basis columns after a basis with parameters, and says nothing.

It finds a repeated column by its place in a list that skips such bases. So in a model like chromatic noise
with a free index, then red noise, then a background on the same frequencies, the background overwrites
columns of other signals, and the likelihood is wrong. The mend merges with those bases put last, and then
numbers the columns in the signals' own order again.
"""

from __future__ import annotations

import functools
from types import ModuleType, SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from enterprise_gamma.compat.hooks import after_import, for_each_collection_class
from enterprise_gamma.types import Array

if TYPE_CHECKING:
    from enterprise.signals.signal_base import Signal, SignalCollection


def is_faulty(collection_class: type[SignalCollection]) -> bool:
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
    after_import("enterprise.signals.signal_base", _mend_if_astray)


def _mend_if_astray(signal_base: ModuleType) -> None:
    if is_faulty(signal_base.SignalCollection([])):
        for_each_collection_class(_mend_columns)


def _mend_columns(collection_class: type[SignalCollection]) -> None:
    stock = collection_class._combine_basis_columns

    @functools.wraps(stock)
    def _combine_basis_columns(
        self: SignalCollection, signals: list[Signal]
    ) -> tuple[dict[Signal, Array], Array | None]:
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

"""Type names shared by the whole package, and what it needs of enterprise's objects, which carry no types."""

import os
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Values = dict[str, Any]
"""Parameter values by name, as enterprise passes them: floats, and arrays for vector parameters."""
Saved = dict[str, Array]
"""Numeric arrays by name: all that a checkpoint holds."""

Vector = Array | Sequence[float] | Values
"""A PTA's parameters, in order or by name."""
Table = dict[str, Any]
"""A table that is read from, or bound for, a JSON or TOML file, or that holds keyword arguments."""


class _Untyped(Protocol):
    """enterprise's class factories add further attributes, which differ with the kind."""

    def __getattr__(self, name: str, /) -> Any: ...


class Pulsar(_Untyped, Protocol):
    """Times are in seconds, and ``freqs`` in MHz."""

    name: str
    toas: Array
    toaerrs: Array
    freqs: Array
    backend_flags: Array
    Mmat: Array
    pos: Array

    @property
    def residuals(self) -> Array: ...


class Parameter(_Untyped, Protocol):
    """``params`` are itself and those of its prior. ``size`` is None for a scalar."""

    name: str
    type: str
    size: int | None
    params: list["Parameter"]

    def get_logpdf(self, value: Array | float | None = None, *, params: Values = ...) -> float: ...


ParameterFactory = Callable[[str], Parameter]
"""Such as ``Uniform(0, 1)``, which is yet to be given a name."""


class Function(_Untyped, Protocol):
    """A function with some arguments bound to parameters: a spectrum, a basis or a variance."""

    params: list[Parameter]

    def __call__(self, *arguments: Array | float, params: Values) -> Array: ...


class Signal(_Untyped, Protocol):
    """One signal of one pulsar."""

    name: str
    signal_id: str
    signal_name: str
    signal_type: str
    params: list[Parameter]

    def get_basis(self, params: Values = ...) -> Array: ...
    def get_phi(self, params: Values) -> Array: ...
    def get_delay(self, params: Values) -> Array: ...


class SignalCollection(_Untyped, Protocol):
    """All the signals of one pulsar: ``model(psr)``."""

    psrname: str
    params: list[Parameter]
    signals: list[Signal]
    _signals: list[Signal]


class EnterprisePTA(_Untyped, Protocol):
    """A stock PTA, or one of ours."""

    params: list[Parameter]
    param_names: list[str]
    pulsarmodels: list[SignalCollection]

    def __len__(self) -> int: ...
    def __getitem__(self, index: int) -> SignalCollection: ...

"""Names that load on first use: enterprise, PINT, Numba and Matplotlib take seconds to import."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def load(module: str, name: str = "") -> Any:
    """A name from one of our modules, or the module itself."""
    found = import_module(f"enterprise_gamma.{module}")
    return getattr(found, name) if name else found


def on_first_use(package: str, homes: Mapping[str, str]) -> Callable[[str], Any]:
    """A package's ``__getattr__``, from the module of each name. A name that is its own home is that module."""

    def find(name: str) -> object:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return load(name) if homes[name] == name else load(homes[name], name)

    return find

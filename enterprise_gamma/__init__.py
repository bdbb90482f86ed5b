"""Gamma-ray photon timing, robust radio noise and joint arrays for enterprise."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use: enterprise, PINT and Numba take seconds to import, and `--help` needs none.
_HOMES = {
    "GammaPulsar": "data.pulsar",
    "InputError": "errors",
    "ModelError": "errors",
}

__all__ = ["GammaPulsar", "InputError", "ModelError"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

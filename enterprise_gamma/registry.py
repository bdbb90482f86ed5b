"""Names that load on first use, and the one place where the core learns of the packages above it.

A density needs no entry here to be sampled, since its signal brings all that. These serve where there is no signal.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

DEFAULT_DENSITY = "gaussian.density", "GaussianNoise"
"""For the radio TOAs that no signal claims."""
DEFAULT_ARRAY_JOB = "fourier.sampling.job", "ArrayJob"
"""For several pulsars, none of them compressed."""
FIGURES = ("photons.figures", "gaussian.figures", "outliers.figures", "hermite.figures")
"""The modules whose ``PANELS`` a report may show. It is made from a run's directory, without the model."""
FINDINGS = ("photons.findings",)
"""The modules whose ``findings(run)`` add lines to a summary."""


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

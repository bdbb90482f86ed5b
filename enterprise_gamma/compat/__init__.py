"""Workarounds for faults in the libraries we build on. Each acts on its fault, not on a version."""

from importlib import import_module

_ON_IMPORT = (
    "cliques",
    "constants",
    "enterprise_cache",
    "enterprise_columns",
    "extensions",
    "feather",
    "forge",
    "overlaps",
    "photon_rows",
    "ptmcmc",
    "suitesparse",
)


def install() -> None:
    """Arrange the mends that users' own stock objects need. It loads none of the libraries."""
    for name in _ON_IMPORT:
        import_module(f"{__name__}.{name}").install()

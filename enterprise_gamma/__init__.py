"""Gamma-ray photon timing, robust radio noise and joint arrays for enterprise."""

from importlib import import_module
from typing import Any

from enterprise_gamma import compat

__version__ = "0.1.0"

# Names load on first use: enterprise, PINT and Numba take seconds to import, and `--help` needs none.
_HOMES = {
    "GammaPulsar": "data.pulsar",
    "read_radio": "data.radio",
    "PhotonProfile": "photons.signal",
    "TimingModel": "model.timing",
    "orbital_noise_block": "model.orbit",
    "smooth_broken_powerlaw": "model.spectra",
    "OutlierMixture": "outliers.signal",
    "HermiteNoise": "hermite.signal",
    "HermiteCoefficients": "outliers.lines",
    "SpectralLines": "outliers.lines",
    "hermite_evidence": "hermite.evidence",
    "write_clean_tim": "outliers.clean_tim",
    "setup_sampler": "ptmcmc.setup",
    "initial_point": "ptmcmc.setup",
    "PTA": "model.pta",
    "sample": "sampler.sampling",
    "load": "results.run",
    "Run": "results.run",
    "compress": "fourier.compression.compress",
    "FourierPulsar": "fourier.pulsar",
    "FourierData": "fourier.signal",
    "HermiteBackground": "fourier.background.signal",
    "plot_correlations": "fourier.statistics.correlations",
    "InputError": "errors",
    "ModelError": "errors",
    "RunError": "errors",
    "ResultWarning": "notices",
}

_MODULES = {"correlated": "correlated", "figures": "figures", "simulation": "simulation"}

__all__ = [*_HOMES, *_MODULES]

compat.install()


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

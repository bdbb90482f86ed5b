"""Gamma-ray photon timing, robust radio noise and joint arrays for enterprise."""

from enterprise_gamma import compat
from enterprise_gamma.registry import on_first_use

__version__ = "0.2.0"

# Names load on first use: enterprise, PINT and Numba take seconds to import, and `--help` needs none.
_HOMES = {
    "GammaPulsar": "data.pulsar",
    "read_radio": "data.radio",
    "PhotonProfile": "photons.density",
    "TimingModel": "model.timing",
    "orbital_noise_block": "model.orbit",
    "smooth_broken_powerlaw": "model.spectra",
    "OutlierMixture": "outliers.density",
    "HermiteNoise": "hermite.density",
    "HermiteCoefficients": "hermite.density",
    "RadioDensity": "radio.density",
    "SpectralLines": "outliers.lines",
    "hermite_evidence": "hermite.evidence",
    "write_clean_tim": "outliers.clean_tim",
    "write_phases": "photons.exports.phases",
    "write_toas": "photons.exports.toas",
    "setup_sampler": "ptmcmc.setup",
    "initial_point": "ptmcmc.setup",
    "PTA": "model.pta",
    "sample": "sampler.sampling",
    "extend": "recipes.extension",
    "load": "results.run",
    "Run": "results.run",
    "compress": "fourier.compression.compress",
    "FourierPulsar": "fourier.pulsar",
    "FourierData": "fourier.signal",
    "HermiteBackground": "fourier.background.signal",
    "bayes_factor": "sampler.evidence.factor",
    "optimal_statistic": "fourier.statistics.optimal",
    "dropout": "fourier.statistics.dropout",
    "strain_limits": "fourier.statistics.limits",
    "sky_map": "results.sky",
    "plot_correlations": "fourier.statistics.optimal",
    "InputError": "errors",
    "ModelError": "errors",
    "RunError": "errors",
    "ResultWarning": "notices",
    **{module: module for module in ("correlated", "figures", "simulation")},
}
__all__ = [*_HOMES]
__getattr__ = on_first_use(__name__, _HOMES)

compat.install()


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

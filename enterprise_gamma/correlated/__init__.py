"""Exact analysis of time-correlated noise (van Haasteren & Levin 2013)."""

from enterprise_gamma.registry import on_first_use

_HOMES = {
    "GMatrix": "correlated.projection",
    "analyse_ensemble": "simulation.ensemble",
    "matern_covariance": "correlated.covariance",
    "postfit_covariance": "correlated.closed_forms",
    "postfit_rms": "correlated.closed_forms",
    "powerlaw_covariance": "correlated.covariance",
    "time_grid_block": "correlated.time_grid",
    "timing_posterior": "correlated.posterior",
}
__all__ = [*_HOMES]
__getattr__, __dir__ = on_first_use(__name__, _HOMES), __all__.copy

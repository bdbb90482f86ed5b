"""Exact analysis of time-correlated noise (van Haasteren & Levin 2013)."""

from enterprise_gamma.densities.covariance import matern_covariance, powerlaw_covariance
from enterprise_gamma.inference.correlated.closed_forms import postfit_covariance, postfit_rms
from enterprise_gamma.inference.correlated.posterior import timing_posterior
from enterprise_gamma.inference.correlated.projection import GMatrix
from enterprise_gamma.signals.time_grid import time_grid_block
from enterprise_gamma.simulation.ensemble import analyse_ensemble

__all__ = [
    "GMatrix",
    "analyse_ensemble",
    "matern_covariance",
    "postfit_covariance",
    "postfit_rms",
    "powerlaw_covariance",
    "time_grid_block",
    "timing_posterior",
]

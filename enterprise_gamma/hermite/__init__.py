"""Hermite densities for white noise and for a process's coefficients (Lentati et al. 2014)."""

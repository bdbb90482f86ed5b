"""Weighted photons under a pulse profile (Clark et al. 2026)."""

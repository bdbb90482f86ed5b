"""Timing in the presence of correlated noise (van Haasteren & Levin 2013)."""

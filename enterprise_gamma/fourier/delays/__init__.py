"""Deterministic signals on compressed pulsars: continuous waves, bursts with memory, and ephemeris errors."""

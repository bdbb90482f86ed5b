"""PINT's phases and design matrix, and the ephemerides and clocks that they need."""

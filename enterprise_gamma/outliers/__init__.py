"""Outliers among radio TOAs, and lines in a spectrum (Vallisneri & van Haasteren 2017)."""

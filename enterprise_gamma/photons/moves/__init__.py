"""The photons' own moves."""

"""Statistics of an array."""

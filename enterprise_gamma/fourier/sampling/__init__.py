"""The sampler of an array."""

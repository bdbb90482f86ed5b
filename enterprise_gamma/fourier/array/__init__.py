"""The array's likelihood and sampler."""

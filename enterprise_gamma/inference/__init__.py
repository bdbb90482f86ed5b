"""Gaussian algebra, the likelihood, and the sampler with its moves."""

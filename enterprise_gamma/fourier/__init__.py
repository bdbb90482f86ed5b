"""Compression to Fourier coefficients, the compressed pulsar, and the array likelihood."""

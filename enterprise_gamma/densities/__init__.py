"""The mathematics of one datum and its Numba kernels. Knows nothing of enterprise or of files."""

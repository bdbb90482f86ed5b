"""The documented home of ``ArrayLikelihood``."""

from enterprise_gamma.fourier.array.likelihood import ArrayLikelihood

__all__ = ["ArrayLikelihood"]

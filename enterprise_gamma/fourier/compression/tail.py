"""Judging a Gaussian on the upper tail, which sets a limit and which the direct run seldom visits."""

import math

import numpy as np
from scipy.special import logsumexp

from enterprise_gamma.fourier.compression import direct
from enterprise_gamma.fourier.compression.moments import Recorder
from enterprise_gamma.fourier.compression.reference import with_red
from enterprise_gamma.fourier.correction import BACKGROUND_INDEX, power_law
from enterprise_gamma.model.algebra import ConditionalGaussian
from enterprise_gamma.types import Array

_QUANTILES = (0.1, 0.5, 0.9, 0.99)
"""Of the background's posterior, at which the exact likelihood is found."""
_DRAWS, _BATCHES = 100, 10
_LEAST_ESS = 10


def limit_ratio(
    recorder: Recorder, K: Array, h: Array, bounds: tuple[float, float]
) -> tuple[float, float] | None:
    """The exact 95% limit on a background over that of K and h, and the ratio's relative error.

    The recorder's draws are reweighted from the reference prior. None means that this is too far from a background.
    The exact likelihood is probed only as far as the Gaussian's tail reaches, so a ratio far above 1 is understated.
    """
    amplitudes, count = np.linspace(*bounds, 400), len(h) // 2
    gaussian = direct.log_likelihoods(K, h, power_law(count, 0, BACKGROUND_INDEX), 100.0**amplitudes)
    probes = direct.quantiles(amplitudes, gaussian, _QUANTILES)
    weights = _log_weights(recorder, [power_law(count, probe, BACKGROUND_INDEX) for probe in probes])
    if np.min(2 * logsumexp(weights, axis=0) - logsumexp(2 * weights, axis=0)) < math.log(_LEAST_ESS):
        return None

    def limit(kept: Array) -> float:
        missed = logsumexp(kept, axis=0) - np.interp(probes, amplitudes, gaussian)
        return direct.upper_limit(amplitudes, gaussian + np.interp(amplitudes, probes, missed))

    parts = [limit(np.delete(weights, out, 0)) for out in np.array_split(np.arange(len(weights)), _BATCHES)]
    ratio = 10 ** (limit(weights) - direct.upper_limit(amplitudes, gaussian))
    return ratio, math.log(10) * math.sqrt(_BATCHES - 1) * float(np.std(parts))


def _log_weights(recorder: Recorder, spectra: list[Array]) -> Array:
    """Of some draws under each spectrum, (draws, spectra), with z carried along as by ``TransportMove``."""
    chain, weights = recorder.chain, []
    for state in recorder.states[:: max(len(recorder.states) // _DRAWS, 1)]:
        expansion, root = (
            recorder.approximation.expand(state, chain.rng),
            chain.model.processes.root(state.values),
        )
        if (marginal := expansion.marginal(state.values)) is None:
            continue
        here = ConditionalGaussian(marginal, root)
        u, before = here.whiten(state.z), here.log_evidence() + expansion.excess(state.z, state.values)
        others = (ConditionalGaussian(marginal, with_red(root, spectrum)) for spectrum in spectra)
        weights.append(
            [own.log_evidence() + expansion.excess(own.colour(u), state.values) - before for own in others]
        )
    return np.array(weights)

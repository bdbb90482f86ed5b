"""Whether an array's pulsars can be trusted with the delays that its model gives them."""

import numpy as np

from enterprise_gamma.fourier.array.model import ArrayModel
from enterprise_gamma.fourier.array.reduction import Reduction
from enterprise_gamma.fourier.correction import has_weak_pulse
from enterprise_gamma.fourier.delays.circular import FREQUENCY, CircularWave
from enterprise_gamma.fourier.delays.conditional import Conditional, raw_vectors
from enterprise_gamma.fourier.delays.nodes import TOLERANCE
from enterprise_gamma.types import Array

_HARMLESS = 0.1
_MOST_BLUR = 0.1
"""The share of the photons' ln likelihood that a delay may be worth before their Gaussian is in doubt."""


def check_band(model: ArrayModel) -> None:
    """Refuse, before any sampling, a circular wave whose prior reaches above what a pulsar holds."""
    for wave in model.delays.waveforms if model.delays else ():
        if isinstance(wave, CircularWave):
            at = wave.places[FREQUENCY]
            top = 10 ** (model.parameters.highs[at] if at >= 0 else wave.fixed[FREQUENCY])
            for psr in (model.members[p].psr for p in wave.signals):
                if top > 1.001 * psr.delays.highest:
                    raise psr.delays.refusal(psr.name, f"{wave.first.signal_id} reaches {top:.3g} Hz", top)


def delay_problems(model: ArrayModel, points: Array) -> list[str]:
    """At some draws of the posterior."""
    if not (delays := model.delays):
        return []
    psrs, reduction = [model.members[p].psr for p in delays.pulsars], Reduction(model)
    missed, losses = [], []
    for x in points:
        missed.append([psr.delays.missed(delay) for psr, delay in delays.by_pulsar(x)])
        noise = Conditional(model, reduction.uncorrelated(x))
        vectors = noise.vectors(raw_vectors(delays, (delays.data - delays.left(x))[:, None]))
        losses.append(noise.products(vectors, vectors)[delays.pulsars, 0, 0] / 2)
    problems = []
    for psr, miss, loss in zip(
        psrs, np.sqrt(np.mean(np.square(missed), axis=0)), np.mean(losses, axis=0), strict=True
    ):
        if miss > TOLERANCE:
            problems.append(
                f"{psr.delays.refusal(psr.name, f'the draws lose an S/N of {miss:.2g} rms between its times')}."
            )
        if loss > _MOST_BLUR * (signal := psr.provenance.get("photon_signal", np.inf)):
            problems.append(
                f"The delays are worth {loss:.0f} in the ln likelihood of {psr.name}, whose whole pulse is worth "
                f"{signal:.0f}. They blur the pulse, which its Gaussian does not follow, so amplitudes may be too low. "
                "Leave it out of the array, or sample its photons with the signal directly."
            )
        elif loss > _HARMLESS and has_weak_pulse(psr.provenance):
            problems.append(
                f"The delays are worth {loss:.2g} in the ln likelihood of {psr.name}, whose pulse is weak. Its "
                "correction does not reach them, so limits may be too low. Leave it out of the array."
            )
    return problems

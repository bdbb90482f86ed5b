"""The pilot run that all photon chains start from, as a start from the prior would lose the pulse."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import flatten, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.relinearise import Refold
from enterprise_gamma.photons.rows import PhotonRows, held
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.job import settle
from enterprise_gamma.types import Array, Saved, Values

_PILOT_WINDOWS = (15, 25, 40)
_MOST_REFOLDS = 8
_SIGNAL_SHARE = 0.25
"""A chain has lost the pulse when its photon ln likelihood stays under this share of the best known."""


def pilot_run(model: PulsarModel, rng: np.random.Generator) -> tuple[PulsarModel, Saved]:
    """Find the posterior, and relinearise until the linear and the exact phases agree there."""
    signal, layout = model.finder(PhotonRows)(model.start).signal, Layout(model)
    best = signal.start_log_likelihood
    origins: list[Array] = []
    state = ModeFinder(model.robust(), rng).start()
    for _ in range(_MOST_REFOLDS):
        robust = model.robust()
        state = ModeFinder(robust, rng).climb(state)
        state = state if robust is model else settle(robust, state, rng)
        peaks = profile.relabelled(signal.peaks(state.values), signal.start)
        state = State(state.values | signal.values(peaks), state.z)
        chain = PulsarChain(held(model, peaks, _SIGNAL_SHARE * best), state, rng, _PILOT_WINDOWS)
        chain.warm_up()
        values, b = _centre(model, chain.visited)
        refold = Refold(model, values, b)
        if refold.excess(values) < 1 or len(origins) == _MOST_REFOLDS - 1:
            break
        origins.append(layout.join(values, b))
        model = refold.linearised()
        state = model.state(values, b)
    usual = np.mean([model.rows(s.values)[0].log_likelihood(s.z, s.values) for s in chain.visited[-10:]])
    labels, least_signal = signal.peaks(values), _SIGNAL_SHARE * max(best, float(usual))
    _check_position_error(signal.psr, signal.photons.typical(labels)[2].min())
    if not profile.keeps_labels(signal.peaks(chain.state.values), labels):
        chain.state = model.state(values, b)
    return held(model, labels, least_signal), chain.save() | {
        "origins": np.reshape(origins, (len(origins), len(layout.names))),
        "labels": labels,
        "least_signal": np.array(least_signal),
    }


def after_pilot(model: PulsarModel, found: Saved) -> PulsarModel:
    """The model that ``pilot_run`` returned, by repeating its relinearisations."""
    for origin in found["origins"]:
        model = Refold(model, *Layout(model).split(origin)).linearised()
    return held(model, found["labels"], float(found["least_signal"]))


def _centre(model: PulsarModel, states: list[State]) -> tuple[Values, Array]:
    """The mean of some states: the parameters, and b."""
    values = unflatten(model.params, np.mean([flatten(model.params, s.values) for s in states], axis=0))
    return values, model.coefficients(np.mean([state.z for state in states], axis=0))


def _check_position_error(psr: GammaPulsar, width: float) -> None:
    error, narrowest = psr.position_error, width / psr.spin_frequency
    if error > 0.2 * narrowest:
        notices.warn(
            f"{psr.name}: the orbit rebuilt without an FT2 file is good to {error * 1e6:.2g} us, which widens a "
            f"peak of {narrowest * 1e6:.2g} us by more than 2%. Give the spacecraft file (--ft2)."
        )

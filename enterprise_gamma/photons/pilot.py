"""The pilot run that photon chains start around, as a start from the prior would lose the pulse."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import flatten, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.relinearise import Refold
from enterprise_gamma.photons.rows import PhotonRows, held
from enterprise_gamma.photons.solutions.known import Solutions
from enterprise_gamma.photons.solutions.search import Search
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.job import settle
from enterprise_gamma.sampler.workers import chain_number
from enterprise_gamma.types import Array, Saved, Values

_PILOT_WINDOWS = (15, 25, 40)
_MOST_REFOLDS, _MOST_RESTARTS, _MOST_RESIZES = 7, 3, 3
_OUTWEIGHED = 0.02
"""The pilot starts again from the weightiest solution if its own has under this share of that one's weight."""
_LEAST_START = 1e-3
"""The least weight of a solution that a chain starts in."""
_SIGNAL_SHARE = 0.25
"""A chain has lost the pulse when its photon ln likelihood stays under this share of the best known."""


def pilot_run(model: PulsarModel, rng: np.random.Generator) -> tuple[PulsarModel, Saved]:
    """Find the weightiest timing solution and its rivals, and relinearise until linear and exact phases agree.

    Where the sampler allows it, a profile with no template takes the size that the fitted phases call for.
    """
    photons = model.finder(PhotonRows)(model.start)
    first, signal, may_reshape = photons.signal, photons.signal, photons.may_reshape
    best, searching, restarts = signal.start_log_likelihood, rng.spawn(1)[0], 0
    resizes = _MOST_RESIZES if may_reshape and not signal.has_template else 0
    origins: list[tuple[Values, Array]] = []
    state = ModeFinder(model.robust(), rng).start()
    while True:
        chain = _pilot_chain(model, state, _SIGNAL_SHARE * best, may_reshape, rng)
        centre = typical_state(model, chain.visited)
        values, b = centre.values, model.coefficients(centre.z)
        if len(origins) < _MOST_REFOLDS and (better := _relinearised(model, values, b)):
            origins.append((values, b))
            model = better
            state = model.state(values, b)
            continue
        if resizes:
            phases = model.finder(PhotonRows)(values).phases(centre)
            peaks = profile_fit.resized(signal.photons, phases, signal.peaks(values))
            if peaks.shape != signal.start.shape:
                model = model.exchanged(signal, signal := signal.starting_at(peaks))
                state, resizes = model.state(values | signal.values(peaks), b), resizes - 1
                continue
        solutions, state = Search(model, centre, chain.visited, searching).run()
        if not solutions or solutions.weights[0] > _OUTWEIGHED * solutions.weights.max():
            break
        if (restarts := restarts + 1) > _MOST_RESTARTS or model.rows(state.values)[0].strays(state):
            break
    usual = np.mean([model.rows(s.values)[0].log_likelihood(s.z, s.values) for s in chain.visited[-10:]])
    labels, least_signal = signal.peaks(values), _SIGNAL_SHARE * max(best, float(usual))
    crowded, shape = chain.model.finder(PhotonRows)(values).crowded, signal.photons.typical(labels)
    _check_position_error(signal.psr, shape[2, np.argmax(shape[0] / shape[2])] if crowded else shape[2].min())
    model = held(model, labels, least_signal, solutions).amended(PhotonRows, crowded=crowded)
    photons = model.finder(PhotonRows)(values)
    if not photons.allows(chain.state):
        chain.state = photons.in_solution(centre, 0)
    layout, saved = Layout(model), chain.save() | (solutions.save() if solutions else {})
    saved |= {} if signal is first else {"profile_start": signal.start}
    vectors = [layout.join(own | signal.values(labels), b) for own, b in origins]
    return model, saved | {
        "origins": np.reshape(vectors, (len(origins), len(layout.names))),
        "crowded": np.array(crowded),
        "labels": labels,
        "least_signal": np.array(least_signal),
        "searched": np.array(True),
    }


def after_pilot(model: PulsarModel, found: Saved) -> PulsarModel:
    """The model that ``pilot_run`` returned, by repeating its relinearisations."""
    if "profile_start" in found:
        signal = model.finder(PhotonRows)(model.start).signal
        model = model.exchanged(signal, signal.starting_at(found["profile_start"]))
    for origin in found["origins"]:
        model = Refold(model, *Layout(model).split(origin)).linearised()
    model = held(model, found["labels"], float(found["least_signal"]), Solutions.restore(found))
    return model.amended(PhotonRows, crowded=bool(found.get("crowded", False)))


def dispersed(model: PulsarModel, state: State, rng: np.random.Generator) -> State:
    """The first chain goes on from the pilot. The others take the solutions in turn, and start too far out."""
    photons, number = model.finder(PhotonRows)(state.values), chain_number(rng)
    if not number:
        return state
    if photons.solutions:
        likely = int(np.sum(photons.solutions.weights[1:] > _LEAST_START))
        state = photons.in_solution(state, number % (1 + likely))
    return ModeFinder(model.robust(), rng).scatter(state)


def typical_state(model: PulsarModel, states: list[State]) -> State:
    """The mean of some states, or the last of them if that lies in a valley between solutions."""
    values = unflatten(model.params, np.mean([flatten(model.params, s.values) for s in states], axis=0))
    mean = State(values, np.mean([state.z for state in states], axis=0))
    heights = [model.rows(s.values)[0].log_likelihood(s.z, s.values) for s in (mean, *states[-10:])]
    return mean if heights[0] >= np.median(heights[1:]) - 1 else states[-1]


def _relinearised(model: PulsarModel, values: Values, b: Array) -> PulsarModel | None:
    """The model linearised at b, if its linear phases miss the exact ones there."""
    refold = Refold(model, values, b)
    return refold.linearised() if refold.excess(values) >= 1 else None


def _pilot_chain(
    model: PulsarModel, state: State, least_signal: float, may_reshape: bool, rng: np.random.Generator
) -> PulsarChain:
    """A short chain, at the top of the hill that ``state`` is on."""
    signal, robust = model.finder(PhotonRows)(model.start).signal, model.robust()
    top = ModeFinder(robust, rng).climb(state)
    state = state if model.rows(top.values)[0].strays(top) else top
    state = state if robust is model else settle(robust, state, rng)
    peaks = profile.relabelled(signal.peaks(state.values), signal.start)
    state = State(state.values | signal.values(peaks), state.z)
    crowded = may_reshape and profile_fit.is_crowded(signal.photons, peaks)
    model = held(model, peaks, least_signal).amended(PhotonRows, crowded=crowded)
    chain = PulsarChain(model, state, rng, _PILOT_WINDOWS)
    chain.warm_up()
    return chain


def report_size(model: PulsarModel, found: Saved) -> None:
    """Say what the pilot run made of the profile."""
    photons = model.finder(PhotonRows)(model.start)
    count = photons.signal.start.shape[2]
    if "profile_start" in found:
        notices.notify(f"{model.name}: on the fitted phases, warm-up gave the profile {count} peak(s).")
    if photons.crowded:
        notices.notify(
            f"{model.name}: the photons fix the profile's curve, but not each of its {count} peaks. So the curve is "
            "judged in their place, to a tenth of the ESS, and the table leaves them out: do not quote them singly."
        )


def _check_position_error(psr: GammaPulsar, width: float) -> None:
    error, narrowest = psr.position_error, width / psr.spin_frequency
    if error > 0.2 * narrowest:
        notices.warn(
            f"{psr.name}: the orbit rebuilt without an FT2 file is good to {error * 1e6:.2g} us, which widens a "
            f"peak of {narrowest * 1e6:.2g} us by more than 2%. Give the spacecraft file (--ft2)."
        )

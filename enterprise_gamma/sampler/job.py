"""Sampling one pulsar: the pilot run that all chains share, and the chains that start from it."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.gaussian.rows import WhiteMove
from enterprise_gamma.model.density import Values
from enterprise_gamma.model.identity import identity
from enterprise_gamma.model.layout import Layout
from enterprise_gamma.model.parameters import flatten, prior_draws, unflatten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.products import pulsar_products
from enterprise_gamma.photons.relinearise import Refold
from enterprise_gamma.radio.density import value_of
from enterprise_gamma.sampler.base import Products, Saved
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.moves.base import State
from enterprise_gamma.sampler.moves.coefficients import GibbsMove
from enterprise_gamma.sampler.moves.metropolis import Metropolis
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array

_PILOT_WINDOWS = (15, 25, 40)
_PHOTON_WINDOWS = (50, 100)
_RADIO_WINDOWS = (25, 50, 100, 200)
_MOST_REFOLDS = 8
_SETTLING_SWEEPS = 15
_SIGNAL_SHARE = 0.25
"""A chain has lost the pulse when its photon ln likelihood stays under this share of the best known."""


class PulsarJob:
    """Photon chains start where a pilot run ends, as a start from the prior would lose the pulse.

    Radio chains need no pilot: each starts from its own draw of the hyperparameters' prior.
    """

    def __init__(self, model: PulsarModel) -> None:
        for signal in model.kinds.processes + model.kinds.delays:
            for param in signal._params.values():
                value_of(param, model.start)  # A constant with no value is named now, not met in a sum.
        self.first = self.model = model
        self.layout = Layout(model)
        self.names, self.monitored = self.layout.names, self.layout.monitored
        self._pilot: Saved = {}

    def identity(self) -> dict[str, str]:
        """What the posterior depends on, by label."""
        return identity(self.first, self.layout)

    def prepare(self, rng: np.random.Generator) -> Saved:
        """Find the posterior, and relinearise until the linear and the exact phases agree there."""
        model = self.first
        photons = model.photon_rows(model.start)
        if photons is None:
            return {}
        best = photons.signal.start_log_likelihood
        origins: list[Array] = []
        state = ModeFinder(model.forgiving(), rng).start()
        for _ in range(_MOST_REFOLDS):
            easy = model.forgiving()
            state = ModeFinder(easy, rng).climb(state)
            state = state if easy is model else _settle(easy, state, rng)
            peaks = profile.relabelled(photons.signal.peaks(state.values), photons.signal.start)
            state = State(state.values | photons.signal.values(peaks), state.z)
            chain = PulsarChain(model.labelled(peaks), state, rng, _PILOT_WINDOWS, _SIGNAL_SHARE * best)
            states = chain.learn()
            values, b = _centre(model, states)
            refold = Refold(model, values, b)
            if refold.mismatch.excess(model, values) < 1 or len(origins) == _MOST_REFOLDS - 1:
                break
            origins.append(self.layout.join(values, b))
            model = refold.linearised()
            state = model.state(values, b)
        signal = np.mean([model.rows(s.values)[0].log_likelihood(s.z, s.values) for s in states[-10:]])
        labels = photons.signal.peaks(values)
        _check_position_error(model, photons.photons.typical(labels)[2].min())
        if not profile.keeps_labels(photons.signal.peaks(chain.state.values), labels):
            chain.state = model.state(values, b)
        self._pilot = chain.save() | {
            "origins": np.reshape(origins, (len(origins), len(self.names))),
            "labels": labels,
            "least_signal": np.array(_SIGNAL_SHARE * max(best, float(signal))),
        }
        self.model = model.labelled(labels)
        return self._pilot

    def restore(self, saved: Saved) -> None:
        """Take up a pilot run, repeating its relinearisations."""
        self._pilot, model = saved, self.first
        for origin in saved.get("origins", ()):
            model = Refold(model, *self.layout.split(origin)).linearised()
        self.model = model.labelled(saved["labels"]) if saved else model

    def chain(self, rng: np.random.Generator) -> PulsarChain:
        """A new chain."""
        model = self.model
        state = State(model.start, np.zeros(model.size))
        if self._pilot:
            chain = PulsarChain(model, state, rng, _PHOTON_WINDOWS, float(self._pilot["least_signal"]))
            chain.restore(self._pilot)
            return chain
        hyper = unflatten(model.hyper, prior_draws(model.hyper, 1, int(rng.integers(2**32)))[0])
        easy = model.forgiving()
        state = GibbsMove(easy, Metropolis([]), 0).step(State(model.start | hyper, state.z), rng)
        return PulsarChain(model, state if easy is model else _settle(easy, state, rng), rng, _RADIO_WINDOWS)

    def products(self, draws: Array) -> Products:
        """The post-fit par file and template, and the arrays behind the figures."""
        products = pulsar_products(self.model, self.layout, draws)
        products.facts["relinearisations"] = len(self._pilot.get("origins", ()))
        return products


def _settle(forgiving: PulsarModel, state: State, rng: np.random.Generator) -> State:
    """Fit the radio TOAs and their noise level, so that the exact density starts where most of them agree."""
    sweep = Sweep(forgiving)
    moves = [move for move in sweep.moves if isinstance(move, WhiteMove)]
    for move in [GibbsMove(forgiving, sweep.hyper, 2), *moves] * _SETTLING_SWEEPS:
        state = move.step(state, rng)
    return state


def _centre(model: PulsarModel, states: list[State]) -> tuple[Values, Array]:
    """The mean of some states: the parameters, and b."""
    values = unflatten(model.params, np.mean([flatten(model.params, s.values) for s in states], axis=0))
    return values, model.coefficients(np.mean([state.z for state in states], axis=0))


def _check_position_error(model: PulsarModel, width: float) -> None:
    error, narrowest = model.psr.position_error, width / model.psr.spin_frequency
    if error > 0.2 * narrowest:
        notices.warn(
            f"{model.name}: the orbit rebuilt without an FT2 file is good to {error * 1e6:.2g} us, which widens a "
            f"peak of {narrowest * 1e6:.2g} us by more than 2%. Give the spacecraft file (--ft2)."
        )

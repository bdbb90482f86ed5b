"""The move between the modes of a pulsar's Hermite posterior, and the check that a run visited them."""

import numpy as np
from scipy.special import logsumexp, softmax

from enterprise_gamma.hermite.modes.annealing import Schedule
from enterprise_gamma.hermite.modes.pulsar import PulsarCoordinates, PulsarPath
from enterprise_gamma.hermite.modes.search import STARTS, Modes
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.base import Move
from enterprise_gamma.types import Array

SEARCHES = (12, 70)
"""The sweeps of warm-up at which each chain searches. It does so alone, so that R-hat compares the searches."""
_CHECKED, _WEIGHED = 36, 6
"""The draws that the check places in modes, and those at which it weighs the modes."""


class ModeMove(Move):
    """The steps of ``Modes``. It does nothing before its first search, or while it is ``held``."""

    held, starts = False, STARTS

    def __init__(self, model: PulsarModel) -> None:
        super().__init__()
        self.own = PulsarCoordinates(model)
        self.schedule = Schedule(self.own)
        self._matched: list[Array] = []
        self.refresh()

    def refresh(self) -> None:
        self.modes = Modes(self.own, self.tuning)

    def path(self, state: State, rng: np.random.Generator) -> PulsarPath | None:
        """None if the latents that it draws leave a timing parameter free."""
        try:
            return PulsarPath(self.own, self.schedule, self.tuning["base"], state, rng)
        except np.linalg.LinAlgError:
            return None

    def step(self, state: State, rng: np.random.Generator) -> State:
        if self.held:
            return state
        if self.adapting and len(self._matched) < SEARCHES[-1]:
            self._matched.append(self.own.matched(state.values))
            if len(self._matched) in SEARCHES:
                return self.search(state, np.array(self._matched[len(self._matched) // 2 :]), rng)
        cycles = self.modes.choose_cycles(self.schedule, rng)
        if cycles is None or not (path := self.path(state, rng)):
            return state
        point = self.modes.step(path, cycles)
        return state if point is None else path.state_at(point)

    def search(self, state: State, matched: Array, rng: np.random.Generator) -> State:
        """``Modes.search``, at the hyperparameters of this state. A later one takes half as many starts."""
        self.tuning.setdefault("base", matched[-1])
        if not (path := self.path(state, rng)):
            return state
        point = self.modes.search(path, matched, self.starts // (2 if self.modes.references else 1))
        self.tuning |= self.modes.save()
        return path.state_at(point)


def missed_mode(model: PulsarModel, states: list[State]) -> str | None:
    """Search afresh, and say so if a mode that matters has far too few of these draws of the posterior."""
    if len(states) < _CHECKED:
        return None
    move, rng, states = ModeMove(model), np.random.default_rng(0), states[:: len(states) // _CHECKED]
    move.search(states[-1], np.array([move.own.matched(state.values) for state in states]), rng)
    modes, visits, legs = move.modes, [], []
    for n, path in enumerate(filter(None, (move.path(state, rng) for state in states if modes.references))):
        visits.append(np.exp(modes.log_shares(path, path.start)))
        if n % (len(states) // _WEIGHED) == 0:
            legs.append([modes.trials(path, 2, mode) for mode in range(len(modes.references))])
    if not legs:
        return None
    works = np.nan_to_num([[[leg.work for leg in own] for own in row] for row in legs], neginf=-1e9)
    weights, shares = softmax(logsumexp(works, axis=2), axis=1).mean(axis=0), np.mean(visits, axis=0)
    worst = int(np.argmax(weights - 10 * shares))
    if weights[worst] < 0.2 + 10 * shares[worst]:
        return None
    best = max((leg for row in legs for leg in row[worst]), key=lambda leg: leg.work)
    return (
        f"The Hermite posterior has a second mode, near {move.own.describe(best.point.amplitudes)}, with roughly "
        f"{weights[worst]:.0%} of its weight but {shares[worst]:.0%} of the draws. Run again with more chains, or "
        "fit each mode with a narrower prior on alpha."
    )

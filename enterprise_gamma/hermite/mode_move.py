"""The move between the modes of a Hermite posterior, and the check that a run visited them."""

import numpy as np
from scipy.special import logsumexp, softmax

from enterprise_gamma.hermite.annealing import Path, Schedule
from enterprise_gamma.hermite.coordinates import Coordinates
from enterprise_gamma.hermite.reference import Reference
from enterprise_gamma.hermite.search import STARTS, Modes
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.base import Move, accept
from enterprise_gamma.types import Array

SEARCHES = (12, 70)
"""The sweeps of warm-up at which each chain searches, on its own, so that R-hat compares the searches."""
_JUMPS = np.array([16, 64, 256, 1024])
"""The cycles of a jump's two legs. Each length gets the same share of the time."""
_CHECKED, _WEIGHED = 48, 8


class ModeMove(Move):
    """Anneal down to the reference of one mode and up from that of any, or else make many compiled updates in place.

    The jump is a tempered transition (Neal 1996), so poor references only make it fail more often. It does nothing
    before the first search, or while it is ``held``.
    """

    held, starts = False, STARTS

    def __init__(self, model: PulsarModel) -> None:
        super().__init__()
        self.own = Coordinates(model)
        self.schedule, self.modes = Schedule(self.own), Modes([])
        self._matched: list[Array] = []

    def path(self, state: State, rng: np.random.Generator) -> Path | None:
        """None if the latents that it draws leave a timing parameter free."""
        try:
            return Path(self.own, self.schedule, self.tuning["base"], state, rng)
        except np.linalg.LinAlgError:
            return None

    def step(self, state: State, rng: np.random.Generator) -> State:
        if self.held:
            return state
        if self.adapting and len(self._matched) < SEARCHES[-1]:
            self._matched.append(self.own.matched(state.values))
            if len(self._matched) in SEARCHES:
                return self.search(state, np.array(self._matched[len(self._matched) // 2 :]), rng)
        choice = np.searchsorted(self._menu, rng.random()) if self.modes.references else None
        if choice is None or choice == len(self._menu) or not (path := self.path(state, rng)):
            return state
        chances, cycles = self.tuning["chances"], self._cycles[choice]
        goal = int(rng.choice(len(chances), p=chances))
        if choice:
            (mode, work), leg = self.modes.leave(path, cycles), self.modes.enter(path, goal, cycles)
            log_ratio = work + leg.work + np.log(chances[mode] / chances[goal])
        else:
            leg = path.relax(self.modes.references[goal], cycles, path.start)
            log_ratio = path.prior_error(leg.point) - path.prior_error(path.start)
        return path.state_at(leg.point) if accept(log_ratio, rng) else state

    def search(self, state: State, matched: Array, rng: np.random.Generator) -> State:
        """Add to the modes, given draws of the matched scales. Returns a state in one, chosen by their weights."""
        self.tuning.setdefault("base", matched[-1])
        if not (path := self.path(state, rng)):
            return state
        self.modes.references[:1] = [Reference.broad(self.own, matched, path.reach)]
        self.modes.search(path, self.starts)
        logs, point = self.modes.weigh(path)
        chances, saved = softmax(logs / 3) + 0.1 * (np.arange(len(logs)) == 0), self.modes.references[0].saved
        self.tuning |= {key: np.array([own.saved[key] for own in self.modes.references]) for key in saved}
        self.tuning["chances"] = chances / chances.sum()
        self.refresh()
        return path.state_at(point)

    def refresh(self) -> None:
        if "chances" not in self.tuning:
            return
        chances, schedule, keys = (
            self.tuning["chances"],
            self.schedule,
            self.tuning.keys() - {"base", "chances"},
        )
        self.modes = Modes(
            [Reference(self.own, {k: self.tuning[k][n] for k in keys}) for n in range(len(chances))]
        )
        speed = schedule.sweep_cost / schedule.cycle_cost
        self._cycles = np.append(np.clip(speed / 3, 4, 40), _JUMPS)
        costs = schedule.path_cost + schedule.cycle_cost * self._cycles * np.append(1, [2] * len(_JUMPS))
        budget = schedule.sweep_cost * np.clip(speed / 100, 0.04, 0.5)
        rivals = np.sort(np.append(chances[1:], 0))[-2:][0] > 0.15
        wanted = budget / costs * np.append(0.7, [0.8 if rivals else 0.1] * len(_JUMPS))
        self._menu = np.cumsum(wanted) / max(wanted.sum(), 1)


def missed_mode(model: PulsarModel, states: list[State]) -> str | None:
    """Search afresh, and say so if a mode that matters has far too few of these draws of the posterior."""
    move, rng = ModeMove(model), np.random.default_rng(0)
    states = states[:: -(-len(states) // _CHECKED)]
    move.search(states[-1], np.array([move.own.matched(state.values) for state in states]), rng)
    modes, cycles = move.modes, np.clip(2 * move.schedule.sweep_cost / move.schedule.cycle_cost, 8, 200)
    visits, works, places = [], [], []
    for n, path in enumerate(filter(None, (move.path(state, rng) for state in states if modes.references))):
        visits.append(np.exp(modes.log_shares(path, path.start)))
        if n % -(-len(states) // _WEIGHED) == 0:
            legs = [[modes.enter(path, m, cycles) for m in range(len(modes.references))] for _ in range(2)]
            works.append(
                logsumexp(np.nan_to_num([[leg.work for leg in own] for own in legs], neginf=-1e9), axis=0)
            )
            places += [[(leg.work, move.own.describe(leg.point.amplitudes)) for leg in own] for own in legs]
    if len(visits) < _WEIGHED:
        return None
    weights, shares = softmax(works, axis=1).mean(axis=0), np.mean(visits, axis=0)
    worst = int(np.argmax(weights - 10 * shares))
    if weights[worst] < 0.2 + 10 * shares[worst]:
        return None
    return (
        f"The Hermite posterior has a second mode, near {max(own[worst] for own in places)[1]}, with roughly "
        f"{weights[worst]:.0%} of its weight but {shares[worst]:.0%} of the draws. Run again with more chains, or "
        "compare the modes with narrower priors on alpha."
    )

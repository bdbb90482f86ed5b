"""Extra steps in the funnel of a faint peak's posterior."""

import numpy as np

from enterprise_gamma.inference.coefficient_moves import HamiltonianMove
from enterprise_gamma.inference.move import Move, State
from enterprise_gamma.inference.peak_jumps import SHORT_STEP
from enterprise_gamma.inference.photon_moves import ProfileMove

_DEPTHS = (0.3, 0.12, 0.045)
"""Of a peak's width, in units of its usual one."""
_STEPS = 60


class NarrowMove(Move):
    """Where some peak is far narrower than usual, repeat both Hamiltonian moves with steps to match.

    A faint peak can shrink onto a few photons that the timing model lines up for it. That funnel holds about 1% of
    the posterior of J1526-2744, and ordinary sweeps stay in it for hundreds of draws. Each step here is chosen at
    random and confined to the states below one of the depths, so that the whole is reversible.
    """

    def __init__(self, profile: ProfileMove, timing: HamiltonianMove) -> None:
        super().__init__()
        self.profile, self.timing = profile, timing

    def step(self, state: State, rng: np.random.Generator) -> State:
        width = self._width(state)
        if width >= _DEPTHS[0] or self.profile.hamiltonian.tuning["angle"] < SHORT_STEP:
            return state  # Such short steps mean a spare peak, which is left to PeakMove.
        for depth, timing in zip(rng.choice(_DEPTHS, _STEPS), rng.random(_STEPS) < 0.5, strict=True):
            if width < depth:
                move: HamiltonianMove | ProfileMove = self.timing if timing else self.profile
                with move.hamiltonian.shortened(2 * width if timing else 1.5 * depth):
                    trial = move.step(state, rng)
                if (found := self._width(trial)) < depth:
                    state, width = trial, found
        return state

    def _width(self, state: State) -> float:
        """The least of the peaks' widths, each in units of its label's."""
        rows = self.profile.find(state.values)
        return (
            1.0 if rows.labels is None else (rows.signal.peaks(state.values)[:, 2] / rows.labels[:, 2]).min()
        )

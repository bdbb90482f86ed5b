"""Jumps for a profile with more peaks than the photons can tell apart."""

import math

import numpy as np

from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.moves.shape import Find
from enterprise_gamma.sampler.moves.base import Move, accept
from enterprise_gamma.sampler.moves.hamiltonian import Hamiltonian
from enterprise_gamma.types import Array

SHORT_STEP = 0.25
_MOST_JUMPS = 32


class PeakMove(Move):
    """Metropolis jumps on any scale, for a spare peak that wanders over its prior or hides inside the others.

    Such a posterior has no one scale, which forces short Hamiltonian steps. The shorter they are, the more
    jumps are tried; a well-measured profile gets none, and with no ``hamiltonian`` there are a few. The jumps treat
    all labels alike, so the labels can be put back in order afterwards.
    """

    def __init__(self, find: Find, hamiltonian: Hamiltonian | None) -> None:
        super().__init__()
        self.find, self.hamiltonian = find, hamiltonian

    def step(self, state: State, rng: np.random.Generator) -> State:
        angle = self.hamiltonian.tuning["angle"] if self.hamiltonian else SHORT_STEP
        tries = min(int(SHORT_STEP / angle) * 8, _MOST_JUMPS)
        if not tries:
            return state
        rows = self.find(state.values)
        phases, peaks = rows.phases(state), rows.signal.peaks(state.values)
        current = rows.photons.log_likelihood(phases, peaks)[0]
        may_regroup = len(peaks) == 1 and peaks.shape[2] > 1
        for _ in range(tries):
            trial, log_ratio = (_regroup if may_regroup and rng.random() < 0.4 else _nudge)(peaks, rng)
            if log_ratio > -math.inf and profile.is_inside_prior(trial):
                value = rows.photons.log_likelihood(phases, trial)[0]
                if accept(value - current + log_ratio, rng):
                    peaks, current = trial, value
        end = rows.relabelled(State(state.values | rows.signal.values(peaks), state.z))
        return end if rows.allows(end) else state


def _nudge(peaks: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """A step that is symmetric where the prior is flat: of one peak's centre or width, or of flux to another."""
    trial, (k, other), kind = peaks.copy(), rng.integers(peaks.shape[2], size=2), rng.integers(4)
    size = 0.3 * rng.standard_normal() * 0.03 ** rng.random()
    ends = slice(None) if rng.random() < 0.5 else rng.integers(len(peaks))
    if kind == 0:
        trial[ends, 0, k] += size
        trial[ends, 0, other] -= size * (other != k)
    if kind in (1, 3):
        trial[ends, 1, k] += size
    if kind in (2, 3):
        trial[ends, 2, k] *= math.exp(2 * rng.standard_normal() * 0.2 ** rng.random())
    return trial, 0.0


def _regroup(peaks: Array, rng: np.random.Generator) -> tuple[Array, float]:
    """Merge peak k into another, and split one to get it back, keeping area, mean and variance each time.

    This is the merge and the split of Richardson & Green (1997). Returns the ln Jacobian too.
    """
    trial, count = peaks.copy(), peaks.shape[2]
    k = rng.integers(count)
    host, parent = (k + rng.integers(1, count, size=2)) % count

    (area, centre, width), (host_area, host_centre, host_width) = peaks[0, :, k], peaks[0, :, host]
    share, gap = area / (area + host_area), float(profile.wrap(host_centre - centre))
    inner = share * width**2 + (1 - share) * host_width**2
    whole = math.sqrt(inner + share * (1 - share) * gap**2)
    trial[0, :, host] = area + host_area, host_centre - share * gap, whole
    merged = _log_jacobian(area + host_area, whole, share, inner / whole**2, share * width**2 / inner)

    area, centre, whole = trial[0, :, parent]
    share, apart, part = rng.uniform((0, -1, 0), 1)
    gap, inner = apart * whole / math.sqrt(share * (1 - share)), (1 - apart**2) * whole**2
    trial[0, :, k] = area * share, centre - (1 - share) * gap, math.sqrt(part * inner / share)
    trial[0, :, parent] = (
        area * (1 - share),
        centre + share * gap,
        math.sqrt((1 - part) * inner / (1 - share)),
    )
    return trial, _log_jacobian(area, whole, share, 1 - apart**2, part) - merged if abs(
        gap
    ) < 0.5 else -math.inf


def _log_jacobian(area: float, width: float, share: float, inside: float, part: float) -> float:
    """Of a split, in area, centre and ln(width). ``inside`` is the share of variance within the two peaks."""
    return math.log(area * width / (math.sqrt(share * (1 - share)) * inside * max(part * (1 - part), 1e-300)))

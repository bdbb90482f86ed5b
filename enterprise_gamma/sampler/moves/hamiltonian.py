"""Hamiltonian Monte Carlo for a density that is nearly a unit Gaussian."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from enterprise_gamma.jit import dot, kernel
from enterprise_gamma.sampler.moves.base import Tunable
from enterprise_gamma.types import Array

Remainder = Callable[[Array], tuple[float, Array]]
"""ln density plus ``u @ u / 2``, and its gradient."""

_ACCEPTANCE = 0.8
_MOST_STEPS = 16
_MOST_BOUNCES = 200
_NO_WALLS = np.empty((0, 0))


class PhasePoint(NamedTuple):
    """A place on a path. ``value`` and ``force`` are the remainder there."""

    u: Array
    momentum: Array
    value: float
    force: Array

    @property
    def height(self) -> float:
        """Minus the energy."""
        return self.value - 0.5 * (dot(self.u, self.u) + dot(self.momentum, self.momentum))


class Hamiltonian(Tunable):
    """The unit Gaussian's motion is a rotation, done exactly; only the remainder needs steps.

    A quarter turn gives an independent draw of the Gaussian (the split scheme of Shahbaba et al. 2014). A path that
    fails badly is tried again in shorter steps (delayed rejection), or a chain would stick wherever a peak is narrow.
    """

    def __init__(self) -> None:
        super().__init__()
        self.tuning = {"angle": np.array(0.5)}
        self._log_angles: list[float] = []

    def path(
        self,
        u: Array,
        remainder: Remainder,
        rng: np.random.Generator,
        start: tuple[float, Array] | None = None,
        walls: Array = _NO_WALLS,
    ) -> PhasePoint | None:
        """The end of a path from ``u``, or None if it is refused. ``start`` is ``remainder(u)``, if that is at hand.

        The path bounces off ``walls``, which keep ``walls[:, :-1] @ u + walls[:, -1]`` positive.
        """
        turn, stretch = rng.random(2).tolist()
        total = math.pi * (0.45 + 0.2 * turn)
        longest = float(self.tuning["angle"]) * (0.5 + stretch)
        steps = min(math.ceil(total / longest), _MOST_STEPS)
        angle = min(total / steps, longest)

        first = PhasePoint(u, rng.standard_normal(len(u)), *(start or remainder(u)))
        end = _travel(first, remainder, steps, angle, walls)
        refusal = _refusal(first, end)
        if self.adapting:
            self._adapt(1 - refusal)
        chance = rng.random()
        if chance >= refusal:
            return end
        if chance >= refusal**2:
            return None
        # The second try is made with probability refusal^2, here and on the way back.
        end = _travel(first, remainder, 2 * steps, angle / 4, walls)
        allowed = end.height - first.height - 2 * math.log(refusal) + rng.standard_exponential()
        if not allowed > 0:
            return None
        return (
            end
            if _refusal(end, _travel(end, remainder, steps, angle, walls)) > math.exp(-allowed / 2)
            else None
        )

    def shortened(self, factor: float) -> "Hamiltonian":
        """One that takes steps this much shorter, and learns nothing from them."""
        short = Hamiltonian()
        short.tuning = {"angle": self.tuning["angle"] * factor}
        return short

    def tune(self) -> None:
        if self._log_angles:
            self.tuning = {"angle": np.exp(np.mean(self._log_angles[len(self._log_angles) // 3 :]))}
        self._log_angles = []

    def _adapt(self, chance: float) -> None:
        gain = 1 / math.sqrt(4 + len(self._log_angles))
        log_angle = math.log(self.tuning["angle"]) + gain * (chance - _ACCEPTANCE)
        self._log_angles.append(min(max(log_angle, math.log(1e-3)), math.log(3.0)))
        self.tuning = {"angle": np.exp(self._log_angles[-1])}


def _travel(start: PhasePoint, remainder: Remainder, steps: int, angle: float, walls: Array) -> PhasePoint:
    """The end of a path, with its momentum turned round so that the same call leads back."""
    u, momentum, value, force = start.u.copy(), start.momentum.copy(), start.value, start.force
    for step in range(steps):
        if not _kick_and_turn(u, momentum, force, angle if step else angle / 2, angle, walls):
            return start._replace(value=-math.inf)
        value, force = remainder(u)
    return PhasePoint(u, -momentum - angle / 2 * force, value, force)


def _refusal(start: PhasePoint, end: PhasePoint) -> float:
    """The probability that the Metropolis test refuses this path."""
    rise = end.height - start.height
    return 1.0 if math.isnan(rise) else -math.expm1(min(rise, 0.0))


@kernel
def _kick_and_turn(u: Array, momentum: Array, force: Array, kick: float, angle: float, walls: Array) -> bool:
    """Advance ``u`` and ``momentum`` in place, with exact bounces (Pakman & Paninski 2014). False if it fails."""
    for i in range(len(u)):
        momentum[i] += kick * force[i]
    if not math.isfinite(dot(momentum, momentum)):
        return False
    for _ in range(_MOST_BOUNCES):
        time, hit = angle, -1
        for n in range(len(walls)):
            place, speed = dot(u, walls[n]), dot(momentum, walls[n])
            reach = math.hypot(place, speed)
            if reach > walls[n, -1]:
                arrival = max(math.atan2(speed, place) + math.acos(min(-walls[n, -1] / reach, 1.0)), 0.0)
                if arrival < time:
                    time, hit = arrival, n
        cosine, sine = math.cos(time), math.sin(time)
        for i in range(len(u)):
            u[i], momentum[i] = cosine * u[i] + sine * momentum[i], cosine * momentum[i] - sine * u[i]
        if hit < 0:
            return True
        recoil = 2 * dot(momentum, walls[hit]) / dot(walls[hit, :-1], walls[hit])
        for i in range(len(u)):
            momentum[i] -= recoil * walls[hit, i]
        angle -= time
    return False

"""Hamiltonian Monte Carlo for a density that is nearly a unit Gaussian."""

import math
from collections.abc import Callable

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.densities.jit import kernel
from enterprise_gamma.inference.move import Tunable, accept

Remainder = Callable[[Array], tuple[float, Array]]
"""ln density plus ``u @ u / 2``, and its gradient."""

_ACCEPTANCE = 0.9
_MOST_STEPS = 16
_MOST_BOUNCES = 200
_NO_WALLS = np.empty((0, 0))


class Hamiltonian(Tunable):
    """The unit Gaussian's motion is a rotation, done exactly; only the remainder needs steps.

    A quarter turn gives an independent draw of the Gaussian (the split scheme of Shahbaba et al. 2014).
    """

    def __init__(self) -> None:
        super().__init__()
        self.tuning = {"angle": np.array(0.5)}
        self._log_angles: list[float] = []

    def run(
        self,
        u: Array,
        remainder: Remainder,
        rng: np.random.Generator,
        start: tuple[float, Array] | None = None,
        walls: Array = _NO_WALLS,
    ) -> Array | None:
        """The new point, or None if it is refused. ``start`` is ``remainder(u)``, if that is at hand.

        The path bounces off ``walls``, which keep ``walls[:, :-1] @ u + walls[:, -1]`` positive.
        """
        turn, stretch = rng.random(2).tolist()
        total = math.pi * (0.45 + 0.2 * turn)
        longest = float(self.tuning["angle"]) * (0.5 + stretch)
        steps = min(math.ceil(total / longest), _MOST_STEPS)
        angle = min(total / steps, longest)

        u, momentum = u.copy(), rng.standard_normal(len(u))
        value, force = start or remainder(u)
        before = value - 0.5 * float(u @ u + momentum @ momentum)
        for step in range(steps):
            if not _kick_and_turn(u, momentum, force, angle if step else angle / 2, angle, walls):
                value = -math.inf
                break
            value, force = remainder(u)
        momentum += angle / 2 * force
        log_ratio = value - 0.5 * float(u @ u + momentum @ momentum) - before
        if self.adapting:
            self._adapt(0.0 if math.isnan(log_ratio) else math.exp(min(log_ratio, 0.0)))
        return u if accept(log_ratio, rng) else None

    def tune(self) -> None:
        if self._log_angles:
            self.tuning = {"angle": np.exp(np.mean(self._log_angles[len(self._log_angles) // 3 :]))}
        self._log_angles = []

    def _adapt(self, chance: float) -> None:
        gain = 1 / math.sqrt(4 + len(self._log_angles))
        log_angle = math.log(self.tuning["angle"]) + gain * (chance - _ACCEPTANCE)
        self._log_angles.append(min(max(log_angle, math.log(1e-3)), math.log(3.0)))
        self.tuning = {"angle": np.exp(self._log_angles[-1])}


@kernel
def _kick_and_turn(u: Array, momentum: Array, force: Array, kick: float, angle: float, walls: Array) -> bool:
    """Advance ``u`` and ``momentum`` in place, with exact bounces (Pakman & Paninski 2014). False if it fails."""
    momentum += kick * force
    if not np.isfinite(momentum).all():
        return False
    for _ in range(_MOST_BOUNCES):
        time, hit = angle, -1
        for n in range(len(walls)):
            place, speed = (walls[n, :-1] * u).sum(), (walls[n, :-1] * momentum).sum()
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
        normal = walls[hit, :-1]
        momentum -= 2 * (normal * momentum).sum() / (normal * normal).sum() * normal
        angle -= time
    return False

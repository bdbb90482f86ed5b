"""Hamiltonian Monte Carlo for a density that is nearly a unit Gaussian."""

import math
from collections.abc import Callable

import numpy as np

from enterprise_gamma.arrays import Array
from enterprise_gamma.inference.move import Tunable, accept

Remainder = Callable[[Array], tuple[float, Array]]
"""ln density plus ``u @ u / 2``, and its gradient."""

_ACCEPTANCE = 0.8
_MOST_STEPS = 24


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
    ) -> Array | None:
        """The new point, or None if it is refused. ``start`` is ``remainder(u)``, if that is at hand."""
        turn, stretch = rng.random(2).tolist()
        total = math.pi * (0.4 + 0.25 * turn)
        longest = float(self.tuning["angle"]) * (0.7 + 0.6 * stretch)
        steps = min(math.ceil(total / longest), _MOST_STEPS)
        angle = min(total / steps, longest)
        cosine, sine = math.cos(angle), math.sin(angle)

        momentum = rng.standard_normal(len(u))
        value, force = start or remainder(u)
        before = value - 0.5 * float(u @ u + momentum @ momentum)
        for step in range(steps):
            momentum = momentum + (angle if step else angle / 2) * force
            u, momentum = cosine * u + sine * momentum, cosine * momentum - sine * u
            value, force = remainder(u)
            if not math.isfinite(value):
                break
        momentum = momentum + angle / 2 * force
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

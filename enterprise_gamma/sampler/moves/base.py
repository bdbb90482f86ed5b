"""The state of a chain, and the base of everything that is tuned during warm-up."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from enterprise_gamma.model.density import Values
from enterprise_gamma.sampler.base import Saved
from enterprise_gamma.types import Array


@dataclass(frozen=True)
class State:
    """Parameter values, and the coefficients in the model's working coordinates. Never changed in place."""

    values: Values
    z: Array


class Tunable:
    """Learns while ``adapting``. All that it has learnt is in ``tuning``, so a checkpoint can hold it."""

    def __init__(self) -> None:
        self.adapting = False
        self.tuning: Saved = {}

    def tune(self) -> None:
        """End a window of warm-up: put what was seen in it to use."""

    def refresh(self) -> None:
        """Derive again whatever is derived from ``tuning``."""

    def parts(self) -> list["Tunable"]:
        """The tunables that this one owns."""
        return []

    def family(self) -> Iterator["Tunable"]:
        """This one, its parts, and theirs."""
        yield self
        for part in self.parts():
            yield from part.family()


class Move(Tunable, ABC):
    """An update that is reversible with respect to the posterior with the latents summed out."""

    chance = 1.0
    """The share of sweeps that make it, after warm-up."""

    @abstractmethod
    def step(self, state: State, rng: np.random.Generator) -> State:
        """The next state."""


def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """The Metropolis decision. NaN is refused."""
    return bool(log_ratio > -rng.standard_exponential())

"""What a move is, and the base of everything that is tuned during warm-up."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

import numpy as np

from enterprise_gamma.model.rows import State
from enterprise_gamma.types import Saved


class Tunable:
    """Learns while ``adapting``. All that it has learnt is in ``tuning``, so a checkpoint can hold it."""

    def __init__(self) -> None:
        self.adapting = False
        self.tuning: Saved = {}

    @property
    def name(self) -> str:
        """What a checkpoint files its tuning under, after the names of its owners."""
        return type(self).__name__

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


def paths(tunables: Iterable[Tunable], prefix: str = "") -> dict[Tunable, str]:
    """These and all their parts, each once, with the names that first lead to it."""
    found: dict[Tunable, str] = {}
    for tunable in tunables:
        path = f"{prefix}{tunable.name}/"
        for part, own in ({tunable: path} | paths(tunable.parts(), path)).items():
            found.setdefault(part, own)
    return found

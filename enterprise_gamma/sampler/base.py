"""What the driver in ``sampling`` needs from a sampler. It supplies processes, stopping and storage."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from enterprise_gamma.types import Array

Saved = dict[str, Array]
"""Numeric arrays by name: all that a checkpoint holds."""


class Chain(Protocol):
    """One Markov chain. It draws only from the generator that it was made with, and never reads a clock."""

    def warm_up(self) -> None:
        """Burn in and tune. All tuning is frozen afterwards."""

    def step(self) -> Array:
        """Make one sweep. Returns the job's ``names`` in order, then ln posterior and ln likelihood."""

    def save(self) -> Saved:
        """State and tuning, less the generator's. ``restore`` of it continues the chain bit for bit."""

    def restore(self, saved: Saved) -> None:
        """Take up a saved state, in place of ``warm_up``."""


@dataclass
class Products:
    """What a job derives from its draws, for the run directory."""

    arrays: dict[str, Array] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    """File name to content."""
    facts: dict[str, Any] = field(default_factory=dict)
    """Values that JSON can hold."""
    problems: list[str] = field(default_factory=list)
    """Reasons not to trust the run."""


class Job(Protocol):
    """A posterior, and the way to sample it."""

    names: list[str]
    """The columns of a draw."""
    monitored: list[str]
    """The names that ESS and R-hat are judged on, and that the summary lists."""

    def identity(self) -> dict[str, str]:
        """Descriptions or checksums of data and model by label. A run resumes only if all are unchanged."""

    def prepare(self, rng: np.random.Generator) -> Saved:
        """Do the work that all chains share, and return what ``restore`` needs to skip it."""

    def restore(self, saved: Saved) -> None:
        """Take up what ``prepare`` returned, in place of calling it."""

    def chain(self, rng: np.random.Generator) -> Chain:
        """A new chain."""

    def products(self, draws: Array) -> Products:
        """Derive results from draws of shape (chain, draw, len(names) + 2)."""

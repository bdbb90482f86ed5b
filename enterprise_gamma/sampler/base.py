"""What the driver needs from a sampler, and the loops that all chains share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from enterprise_gamma.results.diagnostics import Diagnostics, diagnose
from enterprise_gamma.types import Array, Saved, Table


class Chain(ABC):
    """One Markov chain. It draws only from the generator that it was made with, and never reads a clock."""

    windows: Sequence[int]
    """The lengths in sweeps of the stages of warm-up, each ending in a tuning."""

    @abstractmethod
    def advance(self) -> None:
        """Make one sweep."""

    @abstractmethod
    def record(self) -> tuple[Array, float, float]:
        """The present values of the job's ``names``, the ln prior and the ln likelihood."""

    @abstractmethod
    def adapt(self, adapting: bool) -> None:
        """Begin a window of warm-up, or end one and put what was seen in it to use."""

    @abstractmethod
    def save(self) -> Saved:
        """State and tuning, less the generator's. ``restore`` of it continues the chain bit for bit."""

    @abstractmethod
    def restore(self, saved: Saved) -> None:
        """Take up a saved state, in place of ``warm_up``."""

    def warm_up(self) -> None:
        """Burn in and tune. All tuning is frozen afterwards."""
        for length in self.windows:
            self.adapt(True)
            for _ in range(length):
                self.advance()
            self.adapt(False)

    def step(self) -> Array:
        """Make one sweep. Returns the job's ``names`` in order, then ln posterior and ln likelihood."""
        self.advance()
        vector, log_prior, log_likelihood = self.record()
        return np.append(vector, (log_likelihood + log_prior, log_likelihood))

    def collect(
        self, places: list[int], wanted: float, most: int, growth: Callable[[Diagnostics], float]
    ) -> tuple[Array, Diagnostics]:
        """Draws of these columns: ``wanted``, and then more by the factor ``growth``, until that is 1."""
        draws: list[Array] = []
        while True:
            while len(draws) < min(wanted, most):
                draws.append(self.step()[places])
            found = diagnose(np.array([draws]), range(len(places)))
            wanted = len(draws) * growth(found)
            if len(draws) >= min(wanted, most):
                return np.array(draws), found


@dataclass
class Products:
    """What a job derives from its draws, for the run directory."""

    arrays: dict[str, Array] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    """File name to content."""
    facts: Table = field(default_factory=dict)
    """Values that JSON can hold."""
    problems: list[str] = field(default_factory=list)
    """Reasons not to trust the run."""


class Proxy(NamedTuple):
    """Quantities that are judged in the place of the ``replaced`` columns, which the data do not identify.

    ``of`` takes draws (chain, draw, column) to theirs, which need only that ``share`` of the ESS.
    """

    replaced: list[str]
    names: list[str]
    of: Callable[[Array], Array]
    share: float


class Importance(Protocol):
    """ln of the posterior, as prior times likelihood, over a normalised reference that resembles it."""

    def of_draws(self, draws: Array, rng: np.random.Generator) -> Array:
        """At these draws of the posterior, (n, len(names) + 2)."""

    def of_reference(self, count: int, rng: np.random.Generator) -> Array:
        """At new draws of the reference."""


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

    def require_evidence(self) -> None:
        """Raise ``ModelError`` if it has no ``importance``."""

    def importance(self, draws: Array, saved: Saved) -> Importance:
        """With a reference that is fitted to these draws, and may use the tuning that a chain has ``saved``."""

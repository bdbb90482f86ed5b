"""The likelihood of the rows that share a density, and the state that it is evaluated at."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.types import Array, Parameter, Values

Latents = Any
"""What makes some rows Gaussian. Only their own class reads it."""

Rows = Array | slice

CHUNK = 8192
"""The rows of a design matrix that are made at a time. It must be a whole number of the photons' blocks."""


@dataclass(frozen=True)
class Design:
    """A matrix of ``count`` rows that is never held whole: ``design[rows]`` makes those that are asked for."""

    count: int
    make: Callable[[Rows], Array]

    @classmethod
    def of(cls, matrix: Array) -> "Design":
        """Of a matrix that is held already."""
        return cls(len(matrix), matrix.__getitem__)

    def __getitem__(self, rows: Rows) -> Array:
        return self.make(rows)

    def __matmul__(self, right: Array) -> Array:
        return np.concatenate([part @ right for _, part in self.chunks()])

    def chunks(self) -> Iterator[tuple[slice, Array]]:
        """Each run of CHUNK rows, with its part of the matrix."""
        runs = (slice(first, first + CHUNK) for first in range(0, self.count, CHUNK))
        return ((rows, self[rows]) for rows in runs)

    def summed(self, weights: Array) -> Array:
        """``weights @ design``."""
        return np.sum([weights[rows] @ part for rows, part in self.chunks()], axis=0)

    def select(self, index: Array) -> "Design":
        """Some of the rows."""
        return Design(len(index), lambda rows: self[index[rows]])

    def scaled(self, scales: Array) -> "Design":
        """With each row times its scale."""
        return Design(self.count, lambda rows: self[rows] * scales[rows, None])

    def changed(self, change: Callable[[Array], Array]) -> "Design":
        """With a change that treats all rows alike."""
        return Design(self.count, lambda rows: change(self[rows]))

    def condensed(self, weights: Array) -> tuple[Array, Array]:
        """Fewer rows, and their weights, whose weighted matrix has the same triangle in a QR factorisation.

        The first chunk stays as it is, because its rows set the triangle's signs, on which a checkpoint's z rests.
        """
        chunks = self.chunks()
        _, first = next(chunks)
        matrix = np.vstack(
            [first, *(np.linalg.qr(part * weights[rows, None], mode="r") for rows, part in chunks)]
        )
        return matrix, np.append(weights[: len(first)], np.ones(len(matrix) - len(first)))


@dataclass(frozen=True)
class State:
    """Parameter values, and the coefficients in the model's working coordinates. Never changed in place."""

    values: Values
    z: Array


class DensityRows(ABC):
    """The rows ``index`` of a pulsar, which share a density. ``params`` are that density's own.

    The model calls ``native`` and then ``bind``. The other methods are for the bound copy. The basis may depend
    on parameters, so a move gets the copy that holds at a state from ``PulsarModel.finder``.
    """

    index: Array
    params: list[Parameter]
    plain = True
    """False if ``params`` hold epoch offsets, or if the latents can take rows away."""
    absorbs_offset = False
    """True if ``params`` can take up a delay that all these rows share."""
    confined: "Callable[[Self, State], bool] | None" = None
    """If given, it tells of these rows whether a state is out of bounds, and no move may cross to there."""
    may_reshape = False
    """True if the sampler can take a model with other parameters, or other ones to judge, from ``explore``."""
    gauged = False
    """True if what it ``allows`` depends on z, so that every move's result must be checked."""

    @abstractmethod
    def native(self, design: Design, residuals: Array, frequencies: Array) -> tuple[Design, Array]:
        """These rows' design matrix and residuals, from seconds to the density's own units."""

    @abstractmethod
    def weights(self) -> Array:
        """Roughly one over each row's uncertainty, in its own units."""

    def bind(self, design: Design, data: Array, lasting: bool) -> Self:
        """A copy with ``data = design @ z + noise``. It is ``lasting`` if no parameter changes the two."""
        bound = copy.copy(self)
        bound._take(design, data, lasting)
        return bound

    @abstractmethod
    def _take(self, design: Design, data: Array, lasting: bool) -> None: ...

    def start(self, values: Values) -> Values:
        """Starting values of any parameters that have no prior to draw from, given those of the others."""
        return {}

    @abstractmethod
    def log_likelihood(self, z: Array, values: Values) -> float:
        """The exact ln likelihood, with the latents summed out."""

    def draw_latents(self, state: State, rng: np.random.Generator) -> Latents:
        """Draw the latents that make these rows Gaussian."""
        return None

    @abstractmethod
    def conditional(self, latents: Latents, values: Values) -> Quadratic:
        """The ln likelihood given the latents, with any epoch offsets integrated out."""

    def finish(self, latents: Latents, state: State, rng: np.random.Generator) -> State:
        """Draw again whatever ``conditional`` integrated out. A move that used it must end with this."""
        return state

    def integrated(
        self, latents: Latents, state: State, rng: np.random.Generator | None
    ) -> tuple[State, float]:
        """The ln density of what ``finish`` draws. With ``rng`` it is drawn first, into the state that is returned."""
        return state, 0.0

    @abstractmethod
    def fisher(self, values: Values) -> Array:
        """The expected information on z, or a fair guess at it."""

    def allows(self, state: State) -> bool:
        """False outside any constraint that the parameters' own priors do not state."""
        return True

    def lost(self, state: State) -> str | None:
        """What is wrong, if a chain that stayed at such states would be lost. Its run then stops."""
        return None

    def strays(self: Self, state: State) -> bool:
        """Whether a state is outside the bounds to which these rows are ``confined``, if they have any."""
        return self.confined is not None and self.confined(self, state)

    def is_achromatic(self, basis: Array) -> bool:
        """Whether a basis that is no plain Fourier series describes the pulsar's spin, as these rows see it."""
        return np.allclose(basis.sum(1), 1)

    def identity(self, start: Values) -> dict[str, str]:
        """Short descriptions of these rows by label. A run resumes only if they are unchanged."""
        return {}

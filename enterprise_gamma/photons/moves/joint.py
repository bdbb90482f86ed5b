"""Moving the coefficients and the profile together, on a single-precision copy of the photons."""

from operator import is_

import numpy as np

from enterprise_gamma.jit import dot, kernel
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.moves.peaks import SHORT_STEP, PeakMove
from enterprise_gamma.photons.moves.shape import LaplaceApproximation, ProfileMove, flat_shift
from enterprise_gamma.photons.moves.solutions import SolutionMove
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Move, Tunable, accept
from enterprise_gamma.sampler.moves.hamiltonian import Hamiltonian
from enterprise_gamma.types import Array

_DEPTHS = (0.3, 0.12, 0.045)
"""Of a peak's width, in units of its usual one."""
_DEEP_PATHS = 10
"""For each depth."""

_FEW_COLUMNS = 32
"""With more, a pass over the photons waits on memory, and single precision gains little."""
_BACKUP_CHANCE = 0.1
"""Of the moves that a ``JointMove`` takes over from."""


class JointMove(Move):
    """Several Hamiltonian paths on the surrogate likelihood, then one Metropolis test on the exact one.

    ``paths`` of them are ordinary. The others are for the funnel where a faint peak shrinks onto a few photons that
    the timing model lines up for it. That holds about 1% of the posterior of J1526-2744, and ordinary paths stay in it
    for hundreds of draws. Each such path is confined to the states below one of the depths, and has steps to match.
    The order of all paths is random, so that the whole is reversible.
    """

    def __init__(
        self,
        approximation: PosteriorApproximation,
        laplace: LaplaceApproximation,
        shape: ProfileMove,
        paths: int,
    ) -> None:
        super().__init__()
        self.approximation, self.laplace, self.shape, self.paths = approximation, laplace, shape, paths
        self.hamiltonian = Hamiltonian()
        self._recent: tuple[tuple[object, ...], ConditionalGaussian, _Space] | None = None

    def parts(self) -> list[Tunable]:
        return [self.approximation, self.hamiltonian]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.shape.find(state.values)
        flat, depths = profile.to_flat(rows.signal.peaks(state.values)), [np.inf] * self.paths
        # Shorter steps mean a spare peak, which is left to PeakMove.
        if self.shape.hamiltonian.tuning["angle"] >= SHORT_STEP:
            depths += _DEPTHS * _DEEP_PATHS
        width = _width(rows, flat)
        if width >= max(depths, default=0):
            return state
        expansion = self.approximation.expand(state, rng)
        marginal = expansion.marginal(state.values)
        if marginal is None:
            return state
        conditional, space = self._space(rows, marginal, state)
        first = u = np.concatenate((conditional.whiten(state.z), self.shape.inverse @ (flat - space.mean)))
        start = here = space.remainder(u)
        for depth in rng.permutation(depths).tolist():
            if width < depth:
                hamiltonian = self.hamiltonian if depth > 1 else self.hamiltonian.shortened(1.5 * depth)
                end = hamiltonian.path(u, space.remainder, rng, here, space.walls)
                if end is not None and (found := _width(rows, space.flat(end.u))) < depth:
                    u, here, width = end.u, (end.value, end.force), found
        peaks, size = profile.from_flat(space.flat(u), len(rows.signal.start)), len(state.z)
        if u is first or not (profile.is_inside_prior(peaks) and rows.keeps_labels(peaks, state.z)):
            return state
        trial = State(state.values | rows.signal.values(peaks), conditional.colour(u[:size]))
        before = expansion.excess(state.z, state.values) - start[0] + 0.5 * first[size:] @ first[size:]
        after = expansion.excess(trial.z, trial.values) - here[0] + 0.5 * u[size:] @ u[size:]
        return expansion.finish(trial, rng) if accept(float(after - before), rng) else state

    def _space(
        self, rows: PhotonRows, marginal: Marginal, state: State
    ) -> tuple[ConditionalGaussian, "_Space"]:
        """It stays for as long as what it is made of does, which with no noise to sample is for good."""
        root, laplace = self.approximation.model.processes.root(state.values), self.laplace.quadratic(state)
        parts, recent = (rows, marginal, laplace, self.shape.walls), self._recent
        if not (recent and all(map(is_, parts, recent[0])) and np.array_equal(root, recent[1].root)):
            conditional = ConditionalGaussian(marginal, root)
            recent = (
                parts,
                conditional,
                _Space(rows, conditional, laplace, self.shape, flat_shift(rows, state.z)),
            )
        self._recent = recent
        return recent[1:]


def joint_move(
    laplace: LaplaceApproximation,
    shape: ProfileMove,
    approximation: PosteriorApproximation,
    moves: list[Move],
) -> list[Move]:
    """In a small model of photons alone it takes over from ``moves``. In any other it serves only in a funnel."""
    model, paths = approximation.model, 0
    alone = len(approximation.approximations) == 1 and not (model.hyper or model.shaping)
    if alone and model.size <= _FEW_COLUMNS:
        paths = 2 + moves.count(shape)
        for move in moves:
            move.chance = 1.0 if isinstance(move, PeakMove | SolutionMove) else _BACKUP_CHANCE
    return [JointMove(approximation, laplace, shape, paths)]


class _Space:
    """The surrogate posterior in u: the unit normals of ``conditional``, and then those of the profile's move."""

    def __init__(
        self,
        rows: PhotonRows,
        conditional: ConditionalGaussian,
        laplace: Quadratic,
        shape: ProfileMove,
        shift: Array | float,
    ) -> None:
        self.mean, self.root, self.surrogate = (
            shape.tuning["mean"] + shift,
            shape.tuning["root"],
            rows.surrogate(),
        )
        columns, size = rows.mixing.shape
        centre, slopes = conditional.colour(np.zeros(size)), conditional.pull(np.eye(size))
        self.origin = np.concatenate((rows.mixing @ centre - self.surrogate.anchor, self.mean))
        self.matrix = np.zeros((len(self.origin), size + len(self.mean)))
        self.matrix[:columns, :size], self.matrix[columns:, size:] = rows.mixing @ slopes, self.root
        curvature, linear = np.eye(size + len(self.mean)), np.zeros(size + len(self.mean))
        curvature[:size, :size] = slopes.T @ laplace.matrix @ slopes
        linear[:size] = laplace(centre)[1] @ slopes
        self.gaussian = Quadratic(curvature, linear)
        self.walls = np.hstack((np.zeros((len(shape.walls), size)), shape.walls))

    def remainder(self, u: Array) -> tuple[float, Array]:
        """The surrogate ln posterior plus ``u @ u / 2``, and its gradient."""
        value, slopes = self.surrogate.log_likelihood(_affine(self.origin, self.matrix, u))
        return _less_gaussian(value, slopes, self.matrix, self.gaussian.matrix, self.gaussian.linear, u)

    def flat(self, u: Array) -> Array:
        """The profile."""
        return _affine(self.mean, self.root, u[-len(self.mean) :])


def _width(rows: PhotonRows, flat: Array) -> float:
    """The least of the peaks' widths, each in units of its label's."""
    if rows.labels is None:
        return 1.0
    return min((profile.from_flat(flat, len(rows.labels))[:, 2] / rows.labels[:, 2]).ravel().tolist())


@kernel
def _affine(origin: Array, matrix: Array, u: Array) -> Array:
    point = origin.copy()
    for i in range(len(point)):
        point[i] += dot(u, matrix[i])
    return point


@kernel
def _less_gaussian(
    value: float, slopes: Array, matrix: Array, curvature: Array, linear: Array, u: Array
) -> tuple[float, Array]:
    """From a value and its ``slopes`` in ``matrix @ u``, those in u with a Gaussian taken off."""
    force = np.empty(len(u))
    for j in range(len(u)):
        force[j] = dot(u, curvature[j]) - linear[j]
        value += 0.5 * (force[j] - linear[j]) * u[j]
        for i in range(len(slopes)):
            force[j] += slopes[i] * matrix[i, j]
    return value, force

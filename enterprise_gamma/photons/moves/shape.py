"""The parts of the sampler that belong to photons: the profile's move, and the Laplace approximation."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.moves.approximation import Approximation, Expansion, FixedExpansion
from enterprise_gamma.sampler.moves.base import Move, Tunable
from enterprise_gamma.sampler.moves.hamiltonian import Hamiltonian, Remainder
from enterprise_gamma.types import Array, Values

Find = Callable[[Values], PhotonRows]

_LEAST_CURVATURE = 0.15
"""The approximation keeps at least this share of the expected information in every direction."""


class ProfileMove(Move):
    """Hamiltonian Monte Carlo on the profile at fixed phases.

    It works where the prior is flat, bouncing off the prior's edges. The unpulsed share is usually near zero,
    and any transform that hid that edge would bend a likelihood that is close to Gaussian.
    """

    def __init__(self, find: Find) -> None:
        super().__init__()
        self.find, self.hamiltonian = find, Hamiltonian()
        self._history: list[tuple[Array, Array]] = []

    def parts(self) -> list[Tunable]:
        return [self.hamiltonian]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.find(state.values)
        phases, peaks = rows.phases(state), rows.signal.peaks(state.values)

        def log_likelihood(flat: Array) -> tuple[float, Array]:
            trial = profile.from_flat(flat, len(peaks))
            value, gradient = rows.photons.log_likelihood(phases, trial)
            gradient[:, 2] *= trial[:, 2]
            return value, gradient.ravel()

        flat, offset = profile.to_flat(peaks), flat_shift(rows, state.z)
        if not self.tuning:
            self._guess_shape(log_likelihood, peaks, offset)
        if self.hamiltonian.adapting:
            self._history.append((flat - offset, log_likelihood(flat)[1]))
        mean, root = self.tuning["mean"] + offset, self.tuning["root"]

        def remainder(u: Array) -> tuple[float, Array]:
            value, gradient = log_likelihood(mean + root @ u)
            return value + 0.5 * float(u @ u), gradient @ root + u

        end = self.hamiltonian.path(self.inverse @ (flat - mean), remainder, rng, walls=self.walls)
        if end is None:
            return state
        new = profile.from_flat(mean + root @ end.u, len(peaks))
        if not (profile.is_inside_prior(new) and rows.keeps_labels(new, state.z)):
            return state
        return State(state.values | rows.signal.values(new), state.z)

    def tune(self) -> None:
        """Regress the gradient on the profile, which sees the likelihood's Gaussian through the prior's edges."""
        history, self._history = (
            self._history[len(self._history) // 5 :],
            self._history[len(self._history) // 2 :],
        )
        if len(history) > 10:
            mean, root = self.tuning["mean"], self.tuning["root"]
            points, slopes = (np.array(part) for part in zip(*history, strict=True))
            points, slopes = (points - mean) @ self.inverse.T, slopes @ root
            centre, doubt = points.mean(axis=0), 2 * len(root) * np.eye(len(root))
            spread = (points - centre).T @ (points - centre) + doubt
            pull = (points - centre).T @ slopes - doubt
            precision = scipy.linalg.solve_continuous_lyapunov(spread, -(pull + pull.T))
            precision = _at_least(precision, np.linalg.inv(spread) * (len(points) + doubt[0, 0]), 0.3)
            centre += np.clip(np.linalg.solve(precision, slopes.mean(axis=0)), -3, 3)
            self.tuning |= {
                "mean": mean + root @ centre,
                "root": root @ np.linalg.cholesky(np.linalg.inv(precision)),
            }
            self.refresh()

    def refresh(self) -> None:
        if self.tuning:
            mean, root, walls = self.tuning["mean"], self.tuning["root"], self.tuning["walls"]
            self.inverse = np.linalg.inv(root)
            self.walls = np.column_stack([walls[:, :-1] @ root, walls[:, :-1] @ mean + walls[:, -1]])

    def _guess_shape(self, log_likelihood: Remainder, peaks: Array, offset: Array | float) -> None:
        """Take the curvature here, but let no direction be wider than the prior (or, for a centre, its peak)."""
        flat, scale = profile.to_flat(peaks), np.ones_like(peaks)
        scale[:, 0], scale[:, 1] = 0.25, peaks[:, 2]
        steps = 1e-3 * np.diag(scale.ravel())
        slopes = np.array([log_likelihood(flat - step)[1] - log_likelihood(flat + step)[1] for step in steps])
        curvature = slopes * scale.ravel() / 2e-3
        strengths, axes = np.linalg.eigh(curvature + curvature.T)
        root = scale.reshape(-1, 1) * axes / np.sqrt(np.maximum(np.abs(strengths) / 2, 1))
        self.tuning = {
            "mean": flat - offset,
            "root": root,
            "walls": profile.prior_walls(len(peaks), peaks.shape[2]),
        }
        self.refresh()


def flat_shift(rows: PhotonRows, z: Array) -> Array | float:
    """What the timing solution of z adds to the flat profile."""
    if not rows.solutions:
        return 0.0
    return profile_fit.shifted(np.zeros_like(rows.signal.start), rows.shift(z)).ravel()


class LaplaceApproximation(Approximation):
    """The photon likelihood's curvature and gradient, each averaged over the posterior.

    With a few hundred photons in the narrow peaks, the observed curvature differs much from the expected one,
    and the curvature at any one point from its average.

    Each timing solution gets the same Gaussian, moved by its offset. The way back from another solution would be
    proposed from another Gaussian, so a move that uses this one cannot leave its own.
    """

    def __init__(self, find: Find) -> None:
        super().__init__()
        self.find = find
        self._count, self._sums = 0, [np.zeros(())] * 3
        self._quadratics: dict[int, Quadratic] = {}

    def quadratic(self, state: State) -> Quadratic:
        """The Gaussian for the solution that this state is in."""
        rows = self.find(state.values)
        if (solution := rows.solution(state.z)) not in self._quadratics:
            (offset, slope), matrix = _offsets(rows, state.z), self.tuning["matrix"]
            self._quadratics[solution] = Quadratic(matrix, self.tuning["linear"] + matrix @ offset + slope)
        return self._quadratics[solution]

    def observe(self, state: State) -> None:
        rows = self.find(state.values)
        _, gradient, phases = rows.evaluate(state.z, state.values)
        z, gradient = np.subtract((state.z, gradient), _offsets(rows, state.z))
        if not self.tuning:
            self._centre_on(rows.fisher(state.values), z, gradient)
        curvature = rows.photons.derivatives(phases, rows.signal.peaks(state.values))[1]
        self._sums = [total + new for total, new in zip(self._sums, (curvature, z, gradient), strict=True)]
        self._count, self._values = self._count + 1, state.values

    def expand(self, state: State, rng: np.random.Generator) -> Expansion:
        quadratic, solution = self.quadratic(state), self.find(state.values).solution(state.z)
        return FixedExpansion(partial(self._remainder, quadratic, solution), quadratic)

    def _remainder(
        self, quadratic: Quadratic, solution: int, z: Array, values: Values
    ) -> tuple[float, Array]:
        rows = self.find(values)
        exact, approximate = rows.evaluate(z, values), quadratic(z)
        value = exact[0] - approximate[0] if rows.solution(z) == solution else -math.inf
        return value, exact[1] - approximate[1]

    def tune(self) -> None:
        if self._count > 10:
            rows = self.find(self._values)
            curvature, z, gradient = (total / self._count for total in self._sums)
            expected = rows.gram(rows.photons.information(rows.signal.peaks(self._values)))
            self._centre_on(
                rows.expand(_at_least(rows.gram(curvature), expected, _LEAST_CURVATURE)), z, gradient
            )
        self._count, self._sums = (
            self._count // 4,
            [total * (self._count // 4 / max(self._count, 1)) for total in self._sums],
        )

    def refresh(self) -> None:
        self._quadratics = {}

    def _centre_on(self, matrix: Array, z: Array, gradient: Array) -> None:
        self.tuning = {"matrix": matrix, "linear": gradient + matrix @ z}
        self.refresh()


def _offsets(rows: PhotonRows, z: Array) -> tuple[Array, Array]:
    """What the timing solution of z adds to z, and to the gradient."""
    if not rows.solutions:
        return np.zeros(len(z)), np.zeros(len(z))
    solution = rows.solution(z)
    return rows.solutions.offsets[solution, :-1], rows.solutions.slopes[solution]


def _at_least(observed: Array, expected: Array, share: float) -> Array:
    """``observed``, raised in any direction where it is under that share of ``expected``."""
    if not observed.size:
        return observed
    scale = np.sqrt(np.where(expected.diagonal() > 0, expected.diagonal(), 1.0))
    metric = expected / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    ratios, axes = scipy.linalg.eigh(observed / np.outer(scale, scale), metric)
    dual = scale[:, None] * (metric @ axes)
    return (dual * np.maximum(ratios, share)) @ dual.T

"""The parts of the sampler that belong to photons: the profile's move, and the Gaussian stand-in."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import scipy.linalg

from enterprise_gamma.arrays import Array
from enterprise_gamma.densities import profile
from enterprise_gamma.inference.gaussian import Quadratic
from enterprise_gamma.inference.hamiltonian import Hamiltonian
from enterprise_gamma.inference.move import Move, State, Tunable
from enterprise_gamma.inference.rows import StandIn
from enterprise_gamma.signals.base import Values

if TYPE_CHECKING:
    from enterprise_gamma.inference.photon_rows import PhotonRows

Find = Callable[[Values], "PhotonRows"]

_LEAST_CURVATURE = 0.15
"""The stand-in keeps at least this share of the expected information in every direction."""


class ProfileMove(Move):
    """Hamiltonian Monte Carlo on the profile at fixed phases, in whitened free coordinates."""

    def __init__(self, find: Find) -> None:
        super().__init__()
        self.find, self.hamiltonian = find, Hamiltonian()
        self._history: list[Array] = []

    def parts(self) -> list[Tunable]:
        return [self.hamiltonian]

    def step(self, state: State, rng: np.random.Generator) -> State:
        rows = self.find(state.values)
        phases, free = rows.phases(state), profile.to_free(rows.signal.peaks(state.values))
        if not self.tuning:
            self._guess_shape(rows, phases, free)
        if self.adapting:
            self._history.append(free.ravel())
        mean, root = self.tuning["mean"], self.tuning["root"]

        def remainder(u: Array) -> tuple[float, Array]:
            value, gradient = rows.photons.log_posterior(phases, (mean + root @ u).reshape(free.shape))
            return value + 0.5 * float(u @ u), gradient.ravel() @ root + u

        u = self.hamiltonian.run(self._inverse @ (free.ravel() - mean), remainder, rng)
        if u is None:
            return state
        peaks = profile.from_free((mean + root @ u).reshape(free.shape))[0]
        if not (profile.is_inside_prior(peaks) and rows.keeps_labels(peaks)):
            return state
        return State(state.values | rows.signal.values(peaks), state.z)

    def tune(self) -> None:
        points = np.array(self._history[len(self._history) // 5 :])
        self._history = self._history[len(self._history) // 2 :]
        if len(points) > 10:
            root = self.tuning["root"]
            trust = len(points) / (len(points) + 3 * len(root))
            covariance = trust * np.cov(points.T) + (1 - trust) * root @ root.T
            self.tuning = {"mean": points.mean(axis=0), "root": np.linalg.cholesky(covariance)}
            self.refresh()

    def refresh(self) -> None:
        if self.tuning:
            self._inverse = np.linalg.inv(self.tuning["root"])

    def _guess_shape(self, rows: "PhotonRows", phases: Array, free: Array) -> None:
        """Take the curvature here, but no direction wider than 1 (or than its peak, for a centre)."""
        scale = np.ones_like(free)
        scale[:, 1] = profile.from_free(free)[0][:, 2]
        steps = 0.01 * np.diag(scale.ravel()).reshape(-1, *free.shape)
        slopes = [[rows.photons.log_posterior(phases, free + sign * s)[1] for s in steps] for sign in (-1, 1)]
        curvature = (np.subtract(*slopes) * scale).reshape(free.size, -1) / 0.02
        strengths, axes = np.linalg.eigh(curvature + curvature.T)
        root = scale.reshape(-1, 1) * axes / np.sqrt(np.maximum(np.abs(strengths) / 2, 1))
        self.tuning = {"mean": free.ravel(), "root": root}
        self.refresh()


class Laplace(StandIn):
    """The photon likelihood's curvature and gradient, each averaged over the posterior.

    With a few hundred photons in the narrow peaks, the observed curvature differs much from the expected one,
    and the curvature at any one point from its average.
    """

    def __init__(self, find: Find) -> None:
        super().__init__()
        self.find = find
        self._count, self._sums = 0, [np.zeros(())] * 3
        self._quadratic: Quadratic | None = None

    @property
    def quadratic(self) -> Quadratic:
        assert self._quadratic is not None, "observe a state first"
        return self._quadratic

    def observe(self, state: State) -> None:
        rows = self.find(state.values)
        _, gradient, phases = rows.evaluate(state.z, state.values)
        if not self.tuning:
            self._centre_on(rows.fisher(state.values), state.z, gradient)
        curvature = rows.photons.derivatives(phases, rows.signal.peaks(state.values))[1]
        self._sums = [
            total + new for total, new in zip(self._sums, (curvature, state.z, gradient), strict=True)
        ]
        self._count, self._values = self._count + 1, state.values

    def remainder(self, z: Array, values: Values) -> tuple[float, Array]:
        exact, approximate = self.find(values).evaluate(z, values), self.quadratic(z)
        return exact[0] - approximate[0], exact[1] - approximate[1]

    def tune(self) -> None:
        if self._count > 10:
            rows = self.find(self._values)
            curvature, z, gradient = (total / self._count for total in self._sums)
            expected = rows.gram(rows.photons.information(rows.signal.peaks(self._values)))
            self._centre_on(rows.expand(_at_least(rows.gram(curvature), expected)), z, gradient)
        self._count, self._sums = (
            self._count // 4,
            [total * (self._count // 4 / max(self._count, 1)) for total in self._sums],
        )

    def refresh(self) -> None:
        if self.tuning:
            self._quadratic = Quadratic(self.tuning["matrix"], self.tuning["linear"])

    def _centre_on(self, matrix: Array, z: Array, gradient: Array) -> None:
        self.tuning = {"matrix": matrix, "linear": gradient + matrix @ z}
        self.refresh()


def _at_least(observed: Array, expected: Array) -> Array:
    """``observed``, raised in any direction where it is under ``_LEAST_CURVATURE`` of ``expected``."""
    if not observed.size:
        return observed
    scale = np.sqrt(np.where(expected.diagonal() > 0, expected.diagonal(), 1.0))
    metric = expected / np.outer(scale, scale) + 1e-10 * np.eye(len(scale))
    ratios, axes = scipy.linalg.eigh(observed / np.outer(scale, scale), metric)
    dual = scale[:, None] * (metric @ axes)
    return (dual * np.maximum(ratios, _LEAST_CURVATURE)) @ dual.T

"""Photons as rows of the model."""

import numpy as np

from enterprise_gamma.model.algebra import Quadratic
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import DensityRows, Design, State
from enterprise_gamma.photons import kernels, profile, profile_fit
from enterprise_gamma.photons.basis import Basis
from enterprise_gamma.photons.likelihood import SurrogatePhotons, blocked
from enterprise_gamma.photons.signal import ProfileSignal
from enterprise_gamma.photons.solutions.known import OUTSIDE, Solutions
from enterprise_gamma.types import Array, Values

Assignment = tuple[Array, Array, Array]
"""The photons that fell to a peak, with the centre and width of each one's wrap."""


class PhotonRows(DensityRows):
    """Phases in turns: ``data - design @ z``.

    Shifting every phase is the same as shifting every peak. That freedom is fixed by taking each delay's
    mean (weighted by w^2) out, so the peak centres are in the frame of the par file's phases on average, and
    are nearly independent of z.
    """

    absorbs_offset = True

    def __init__(self, signal: ProfileSignal) -> None:
        self.signal, self.photons = signal, signal.photons
        self.index, self.params = signal.index, list(signal.params)
        self.labels: Array | None = None
        """The profile that gives each peak's label its meaning, once the pilot run has found one."""
        self.crowded = False
        """Whether the peaks overlap so much that only their sum means anything. It changes the moves alone."""
        self.solutions: Solutions | None = None
        """The timing solutions, if the pilot run found several, or one that needs a gauge."""
        self.least_signal = -np.inf
        """The ln likelihood (0 for no pulse) under which the pulse counts as lost."""
        self.level = self.mean((signal.psr.residuals * signal.psr.spin_frequencies)[self.index])
        """The mean of the par file's phases, which every state keeps."""

    def start(self, values: Values) -> Values:
        return self.signal.values(self.signal.start)

    def native(self, design: Design, residuals: Array, frequencies: Array) -> tuple[Design, Array]:
        turns = design.select(self.index).scaled(frequencies[self.index])
        means = self.column_means(turns)
        data = (residuals * frequencies)[self.index]
        return turns.changed(lambda part: part - means), data - self.mean(data) + self.level

    def mean(self, values: Array) -> Array:
        """The average over photons that fixes the phase frame."""
        squares = self.flat(self.photons.weights) ** 2
        return squares @ values / squares.sum()

    def column_means(self, design: Design) -> Array:
        """The ``mean`` of each column."""
        squares = self.flat(self.photons.weights) ** 2
        return design.summed(squares) / squares.sum()

    def flat(self, values: Array) -> Array:
        """The inverse of ``blocked``."""
        return values.ravel()[: self.photons.count]

    def weights(self) -> Array:
        return np.sqrt(self.flat(self.photons.information(self.signal.start)))

    def _take(self, design: Design, data: Array, lasting: bool) -> None:
        self.basis, self.mixing = Basis.factored(design) if lasting else Basis.unfactored(design)
        """``mixing`` takes z to the coefficients of ``basis``."""
        self.data = blocked(data)
        self._recent: list[tuple[bytes, bytes, tuple[float, Array, Array]]] = []
        """Shared with copies of these rows, so that the phases of only a few states are held in all."""
        self._surrogate: SurrogatePhotons | None = None

    def surrogate(self) -> SurrogatePhotons:
        """These rows in single precision, made when first asked for."""
        self._surrogate = self._surrogate or SurrogatePhotons(self.photons, self.basis, self.data)
        return self._surrogate

    def evaluate(self, z: Array, values: Values) -> tuple[float, Array, Array]:
        """ln likelihood, its gradient in z, and the ``blocked`` phases. The last few are remembered."""
        peaks = self.signal.peaks(values)
        keys = z.tobytes(), peaks.tobytes()
        for z_key, peaks_key, result in self._recent:
            if (z_key, peaks_key) == keys:
                return result
        value, gradient, phases = kernels.timing_pass(
            self.basis, self.mixing @ z, self.data, self.photons.weights, self.photons.blend, peaks
        )
        self._recent[:] = [(*keys, (value, gradient @ self.mixing, phases)), *self._recent[:5]]
        return self._recent[0][2]

    def phases(self, state: State) -> Array:
        """The ``blocked`` post-fit phases, not reduced to one turn."""
        key = state.z.tobytes()
        known = (result for z_key, _, result in self._recent if z_key == key)
        return (next(known, None) or self.evaluate(state.z, state.values))[2]

    def log_likelihood(self, z: Array, values: Values) -> float:
        return self.evaluate(z, values)[0]

    def signal_in(self, chosen: Array, state: State) -> float:
        """The ln likelihood of the photons in a mask."""
        weights, peaks = self.photons.weights * blocked(chosen), self.signal.peaks(state.values)
        return kernels.profile_pass(self.phases(state), weights, self.photons.blend, peaks)[0]

    def solution(self, z: Array) -> int:
        """The timing solution that z belongs to, or ``OUTSIDE``."""
        return self.solutions.locate(z) if self.solutions else 0

    def shift(self, z: Array) -> float:
        """How many turns later than ``labels`` the peaks lie in that solution."""
        return self.solutions.offsets[self.solutions.locate(z), -1] if self.solutions else 0.0

    def labels_at(self, z: Array) -> Array | None:
        """``labels``, in that solution."""
        if self.labels is None or not self.solutions:
            return self.labels
        return profile_fit.shifted(self.labels, self.shift(z))

    def moved(self, state: State, change: Array) -> State:
        """The state with ``change`` added: to z, and its last element to every peak's centre."""
        peaks = profile_fit.shifted(self.signal.peaks(state.values), change[-1])
        return State(state.values | self.signal.values(peaks), state.z + change[:-1])

    def in_solution(self, state: State, solution: int | None = None) -> State:
        """The state if it is in that solution (by default the weightiest), and else that solution's top."""
        if not self.solutions or self.labels is None:
            return state
        solution = int(self.solutions.weights.argmax()) if solution is None else solution
        if self.solution(state.z) == solution and self.allows(state):
            return state
        start = State(state.values | self.signal.values(self.labels), self.solutions.origin)
        return self.moved(start, self.solutions.offsets[solution])

    def relabelled(self, state: State) -> State:
        """The same profile, with its peaks in the order that is allowed."""
        peaks, labels = self.signal.peaks(state.values), self.labels_at(state.z)
        peaks = peaks if labels is None else profile.relabelled(peaks, labels)
        return State(state.values | self.signal.values(peaks), state.z)

    def keeps_labels(self, peaks: Array, z: Array) -> bool:
        """Whether the peaks are in the order of ``labels``, if there are any yet."""
        labels = self.labels_at(z)
        return labels is None or profile.keeps_labels(peaks, labels)

    def allows(self, state: State) -> bool:
        return self.solution(state.z) != OUTSIDE and self.keeps_labels(
            self.signal.peaks(state.values), state.z
        )

    def lost(self, state: State) -> str | None:
        signal = self.log_likelihood(state.z, state.values)
        if signal >= self.least_signal:
            return None
        return (
            f"A CHAIN HAS LOST THE PULSE (photon ln likelihood {signal:.1f}, where it should stay above "
            f"{self.least_signal:.1f}). The photons cannot hold so free a model: freeze weakly measured parameters "
            "or give them priors, or narrow the noise priors. If the par file has wave terms, the noise model may "
            "be too small to stand in for them. If it does not hold at all dates, add --extend."
        )

    def is_achromatic(self, basis: Array) -> bool:
        return bool(basis[self.index].any())

    def identity(self, start: Values) -> dict[str, str]:
        """The likelihood at the start rests on a fitted profile, whose digits differ between machines."""
        return {"likelihood": "photons"}

    def draw_latents(self, state: State, rng: np.random.Generator) -> Assignment:
        return self.photons.assign(self.phases(state), self.signal.peaks(state.values), rng)

    def conditional(self, latents: Assignment, values: Values) -> Quadratic:
        """Clark et al. (2026), Eq. 30."""
        rows, centres, widths = latents
        data, (weights, pulls) = (self.data.ravel()[rows] - centres) / widths, np.zeros((2, *self.data.shape))
        weights.ravel()[rows], pulls.ravel()[rows] = widths**-2, data / widths
        linear = self.basis.project(pulls) @ self.mixing
        return Quadratic(self.expand(self.gram(weights)), linear, -0.5 * float(data @ data))

    def gram(self, weights: Array) -> Array:
        """``basis' diag(weights) basis``, for ``blocked`` weights of either sign."""
        return self.basis.gram(weights)

    def expand(self, matrix: Array) -> Array:
        """A quadratic form in the coefficients of ``basis``, as one in z."""
        return self.mixing.T @ matrix @ self.mixing

    def fisher(self, values: Values) -> Array:
        return self.expand(self.gram(self.photons.information(self.signal.peaks(values))))

    def pull_towards(self, shifts: Array, values: Values) -> Quadratic:
        """The likelihood that noise-free photons would give, if these shifts in turns folded them best."""
        weighted = self.photons.information(self.signal.peaks(values)) * blocked(shifts - self.mean(shifts))
        return Quadratic(self.fisher(values), self.basis.project(weighted) @ self.mixing)


def held(
    model: PulsarModel, labels: Array | None, least_signal: float, solutions: Solutions | None = None
) -> PulsarModel:
    """The same model, kept to peaks in the order of ``labels``, and to a pulse of at least that ln likelihood."""
    return model.amended(
        PhotonRows, labels=labels, least_signal=least_signal, solutions=solutions, gauged=bool(solutions)
    )

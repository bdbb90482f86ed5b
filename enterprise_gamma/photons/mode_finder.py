"""From the par file's phases to the neighbourhood of the posterior, before any sampling."""

import numpy as np

from enterprise_gamma import notices
from enterprise_gamma.model import algebra
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.fold import par_wander
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile_fit
from enterprise_gamma.photons.likelihood import blocked
from enterprise_gamma.photons.relinearise import Mismatch
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.sweep import Sweep
from enterprise_gamma.types import Array, Values

_MOST_STEPS = 40
_SPREADS = (2.0, 1.5, 1.0)
_KEPT_SIGNAL = 0.7
"""The share of the photons' ln likelihood that a scattered start must keep."""


class ModeFinder:
    """Fisher scoring for the coefficients, in turn with a refit of the profile.

    The hyperparameters are drawn, not maximised, under each step's Gaussian. A smeared pulse is fitted by a
    broad profile, which widens the reach of the next step.
    """

    def __init__(self, model: PulsarModel, rng: np.random.Generator) -> None:
        self.model, self.rng, self.sampler = model, rng, Sweep(model).hyper
        self._photons = model.finder(PhotonRows)

    def start(self) -> State:
        """The state that folds as the par file does: its wave terms are the first noise realisation."""
        model, photons = self.model, self._photons(self.model.start)
        wander = par_wander(model.psr, bool(model.spin), bool(model.orbit)) * model.fold.frequencies
        state = State(model.start, np.zeros(model.size))
        if wander.any():
            state = self._solve(photons.pull_towards(wander[photons.index], state.values), state, 150)
            missed = photons.flat(photons.phases(state) - blocked(photons.signal.psr.phases[photons.index]))
            self._report(Mismatch.of(missed, np.zeros(len(missed))).turns)
        peaks = photons.signal.peaks(state.values)
        shift = profile_fit.best_shift(photons.photons, photons.phases(state), peaks)
        return self._with_peaks(state, profile_fit.shifted(peaks, shift))

    def climb(self, state: State) -> State:
        """Go uphill until the likelihood stops rising, and again if some peak then finds a better place."""
        for _ in range(3):
            state = self.ascend(state)
            photons, before = self._photons(state.values), self.model.log_likelihood(state)
            peaks = profile_fit.reseat(
                photons.photons, photons.phases(state), photons.signal.peaks(state.values)
            )
            state = self._with_peaks(state, peaks)
            if self.model.log_likelihood(state) < before + 1:
                break
        return state

    def ascend(self, state: State) -> State:
        """Go to the nearest maximum, where every peak keeps its label."""
        best, stalled = -np.inf, 0
        for step in range(_MOST_STEPS):
            photons = self._photons(state.values)
            peaks, _ = profile_fit.refine(
                photons.photons, photons.phases(state), photons.signal.peaks(state.values)
            )
            state = self._with_peaks(state, peaks)
            value, gradient, _ = photons.evaluate(state.z, state.values)
            best, stalled = max(best, value), 0 if value > best + 0.5 else stalled + 1
            if stalled > bool(self.model.hyper) or not self.model.size:
                break
            fisher = photons.fisher(state.values)
            goal = self._solve(Quadratic(fisher, gradient + fisher @ state.z), state, 20 if step else 100)
            trials = [State(goal.values, state.z + share * (goal.z - state.z)) for share in (0.25, 0.5, 1, 2)]
            state = max([state, *trials], key=lambda trial: self._height(trial.z, goal.values))
        return state

    def scatter(self, state: State) -> State:
        """A draw of z and the hyperparameters around ``state``, as much too wide as keeps the pulse."""
        photons = self._photons(state.values)
        signal, gradient, _ = photons.evaluate(state.z, state.values)
        fisher = photons.fisher(state.values)
        for spread in _SPREADS if self.model.size else ():
            values, conditional = self._draw(
                Quadratic(fisher, gradient + fisher @ state.z), state, 20, spread
            )
            trial = State(values, conditional.colour(spread * self.rng.standard_normal(self.model.size)))
            if photons.log_likelihood(trial.z, values) > _KEPT_SIGNAL * signal and photons.allows(trial):
                return trial
        return state

    def others(self, state: State) -> Quadratic:
        """The ln density in z of the timing priors, and of any radio rows given a draw of their latents."""
        radio = [
            rows.conditional(rows.draw_latents(state, self.rng), state.values)
            for rows in self.model.rows(state.values)[1:]
        ]
        return sum(radio, self.model.frame.prior)

    def _solve(self, photon_term: Quadratic, state: State, rounds: int) -> State:
        """Draw hyperparameters under this Gaussian and any radio rows, and go to the mean there."""
        values, conditional = self._draw(photon_term, state, rounds, 1.0)
        return State(values, conditional.colour(np.zeros(self.model.size)))

    def _draw(
        self, photon_term: Quadratic, state: State, rounds: int, spread: float
    ) -> tuple[Values, ConditionalGaussian]:
        marginal = Marginal(photon_term + self.others(state), len(self.model.timing))
        root, heat = self.model.processes.root, spread**2
        values = self.sampler.run(
            state.values, lambda v: marginal.log_evidence(root(v)) / heat, self.rng, rounds
        )
        return values, ConditionalGaussian(marginal, root(values))

    def _height(self, z: Array, values: Values) -> float:
        model = self.model
        prior = (
            algebra.log_normal(model.processes.root(values), z[len(model.timing) :]) + model.frame.prior(z)[0]
        )
        return model.log_likelihood(State(values, z)) + prior

    def _report(self, missed: Array) -> None:
        photons = self._photons(self.model.start)
        rms, narrowest = float(np.sqrt(photons.mean(missed**2))), photons.signal.start[:, 2].min()
        if rms > narrowest:
            notices.warn(
                f"{self.model.name}: the noise model misses the par file's wave terms by {rms:.2g} turns rms, more "
                f"than the narrowest peak ({narrowest:.2g}). Give it more components, a longer Tspan, or a "
                "higher limit on its amplitude."
            )

    def _with_peaks(self, state: State, peaks: Array) -> State:
        return State(state.values | self._photons(state.values).signal.values(peaks), state.z)

"""The posterior mean and covariance of the Fourier coefficients, with far less noise than their draws have.

Given the other parameters and any latents, let C be the covariance of z in the sampler's Gaussian, r the exact
ln posterior less that Gaussian's, and y the Newton step from z: the Gaussian's mean plus C grad r. Integrating
by parts gives, exactly and whatever the Gaussian,

    E[z] = E[y],        Cov[z] = Cov[y] + E[C] + E[C (grad grad r) C].

Where the rows are Gaussian given their latents, r = 0 and these are the conditional moments. For photons the
latents are summed out, and the last term brings in the likelihood's own Hessian. The noise of each term is in
proportion to what the data say, so a mode that they hardly touch is as well measured as any other.

All is in units of the reference prior.
"""

from dataclasses import dataclass

import numpy as np

from enterprise_gamma.model import algebra
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation, PosteriorExpansion
from enterprise_gamma.types import Array

_STEP = 0.05
"""Of the differences that give the Hessian, in standard deviations."""
_COLUMNS_A_SWEEP = 8
"""The Hessian varies little, so it is taken only often enough to cost this many gradients a sweep."""


@dataclass(frozen=True)
class Sums:
    """Of y, y y' and C over ``count`` draws, and of the Hessian's term over ``curved`` of them."""

    count: int
    first: Array
    second: Array
    covariance: Array
    curved: int
    curvature: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )


class Recorder:
    """Advances a chain whose model ends with the ``size`` Fourier coefficients, and sums their moments."""

    def __init__(self, chain: PulsarChain, size: int) -> None:
        self.chain, self.size = chain, size
        model = chain.model
        exact = PosteriorApproximation(model, [None] * len(model.rows(model.start)))
        self.approximation = chain.sweep.approximation or exact
        self._every = min(-(-size // _COLUMNS_A_SWEEP), 10)
        self._step = _STEP
        self.states: list[State] = []
        """The draws so far."""

    def batch(self, count: int) -> Sums:
        """The sums over the next ``count`` sweeps."""
        chain, model, covariance, curvatures = self.chain, self.chain.model, 0.0, []
        points: list[Array] = []
        flat, picks = len(model.timing), np.eye(model.processes.size)[:, -self.size :]
        while len(points) < count:
            chain.step()
            state = chain.state
            expansion = self.approximation.expand(state, chain.rng)
            marginal = expansion.marginal(state.values)
            if marginal is None:  # These latents leave a timing parameter free.
                continue
            conditional = algebra.ConditionalGaussian(marginal, model.processes.root(state.values))
            root = algebra.solve(conditional.factor, picks)
            pull = (
                0.0
                if expansion.exact
                else conditional.pull(expansion.remainder(state.z, state.values)[1])[flat:]
            )
            if not expansion.exact and len(points) % self._every == 0:
                curvatures.append(self._curvature(expansion, conditional, root))
            self.states.append(state)
            points.append((conditional.centre + pull) @ root)
            covariance += root.T @ root
        y = np.array(points)
        curvature = sum(curvatures, np.zeros((self.size, self.size)))
        return Sums(count, y.sum(axis=0), y.T @ y, np.asarray(covariance), len(curvatures), curvature)

    def _curvature(
        self, expansion: PosteriorExpansion, conditional: algebra.ConditionalGaussian, root: Array
    ) -> Array:
        """C (grad grad r) C, by differences along the axes of C, so that errors stay out of the unseen modes."""
        state, flat = self.chain.state, conditional.marginal.flat
        axes, sigmas, turn = np.linalg.svd(root, full_matrices=False)
        self._step = -self._step  # The third derivative then averages out.
        start = conditional.whiten(state.z)
        shifts = np.vstack([np.zeros(len(start)), np.pad(self._step * axes.T, ((0, 0), (flat, 0)))])
        gradients = [
            expansion.remainder(conditional.colour(start + shift), state.values)[1] for shift in shifts
        ]
        changes = np.array([conditional.pull(gradient - gradients[0])[flat:] for gradient in gradients[1:]])
        hessian, back = changes @ axes / self._step, sigmas[:, None] * turn
        return back.T @ (hessian + hessian.T) @ back / 2

"""The chain of an array whose background has a Hermite prior, so that its coefficients stay in the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.array.chain import ArrayChain, Setting
from enterprise_gamma.fourier.array.layers import Layer
from enterprise_gamma.fourier.array.model import ArrayModel, signals_of
from enterprise_gamma.fourier.array.proposals import MixtureProposal
from enterprise_gamma.fourier.array.split import Split
from enterprise_gamma.fourier.background.whitening import Whitening
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.types import Array

_PASSES = 30
_WHITENED_STEPS = 2


@dataclass
class HermitePrior:
    """The process that has the prior, and the parameter of each order."""

    process: str
    orders: tuple[int, ...]
    alphas: list[Any]

    def check(self, model: ArrayModel) -> None:
        """Raise unless the model has one such process, with correlations that have a root."""
        count = sum(common.first.signal_id == self.process for common in model.commons)
        if count != 1:
            raise ModelError(
                f"the Hermite prior needs one common process named {self.process}, not {count}: "
                "give HermiteBackground and common_red_noise_block the same name"
            )
        if (
            model.orf_indices.size
            or Split(model, model.correlations(np.zeros(model.parameters.size))).least < 0
        ):
            raise ModelError("a Hermite prior needs fixed, positive-definite correlations: use another orf")


def find_hermite(pta: Any) -> HermitePrior | None:
    """The PTA's Hermite prior, if it has one."""
    kinds = {type(signal): signal for signal in signals_of(pta) if hasattr(signal, "hermite_orders")}
    if len(kinds) > 1:
        raise ModelError("only one common process can have a Hermite prior: keep one HermiteBackground")
    return next((HermitePrior(s.process, s.hermite_orders, s.params) for s in kinds.values()), None)


class HermiteChain(ArrayChain):
    """The first process's ``normals`` follow the Hermite density.

    Their posterior is the Gaussian one times the density's squared bracket. So they move one at a time in
    coordinates that whiten the Gaussian, and the common spectra move with those coordinates fixed. alpha moves
    with the normals fixed, which suits modes that the data measure, and with their quantiles fixed, which
    suits the rest.
    """

    whole = 1

    def __init__(self, setting: Setting, rng: np.random.Generator, prior: HermitePrior) -> None:
        super().__init__(setting, rng)
        self._orders = prior.orders
        self._alphas = np.concatenate([self.model.parameters.indices([alpha]) for alpha in prior.alphas])
        self._shaped = np.zeros(self.normals.shape, dtype=bool)
        self._shaped[0] = np.einsum("kpp->kp", self.split.correlations[0]) > 0

    def warm_up(self) -> None:
        """Find the bulk with alpha at zero first. Far from it, alpha would make up for a wrong amplitude."""
        gaussian = ArrayChain(self.setting, self.rng)
        gaussian.warm_up()
        self.restore(gaussian.save())
        self.x[self._alphas] = 0.0
        self.normals = self.split.draw(self.setting.solver, self.x, self.rng)
        self.adapt()

    def step(self) -> Array:
        """The likelihood reported is given the coefficients, and the posterior includes their prior."""
        self.sweep()
        lnlikelihood = self._lnlikelihood(self.x, self.normals)
        lnprior = self.setting.prior(self.x).sum() + self._excess(self.x, self.normals)
        return np.r_[self.x, lnlikelihood + lnprior - 0.5 * np.square(self.normals).sum(), lnlikelihood]

    def sweep(self) -> None:
        whitening = Whitening(self.split, self.x)
        for layer, proposal in self.moves:
            for _ in range(_WHITENED_STEPS if layer.shared and self.movable(layer) else 0):
                whitening = self._step_at_fixed_white(layer, proposal, whitening)
        if np.isfinite(whitening.lnlikelihood):
            self._move_normals_and_alphas(whitening)
        for layer, proposal in self.moves:
            if not self.movable(layer):
                self._step_at_fixed_quantiles(layer, proposal)
        self.move_given_normals()

    def movable(self, layer: Layer) -> bool:
        return not np.isin(layer.indices, self._alphas).any()

    def _density(self, x: Array) -> Hermite:
        return Hermite(self._orders, x[self._alphas])

    def _excess(self, x: Array, normals: Array) -> float:
        """ln of the normals' prior over a Gaussian one."""
        if np.square(x[self._alphas]).sum() >= 1:
            return -np.inf
        return self._density(x).log_excess(normals[self._shaped]).sum()

    def _lnlikelihood(self, x: Array, normals: Array) -> float:
        return self.split.lnlikelihoods(x, self.split.mix(normals), self.everyone).sum()

    def _step_at_fixed_white(self, layer: Layer, proposal: MixtureProposal, old: Whitening) -> Whitening:
        y, ratio = self.propose(layer, proposal)
        if ratio > -np.inf and np.isfinite((new := Whitening(self.split, y)).lnlikelihood):
            normals = new.colour(old.whiten(self.normals))
            ratio += self._excess(y, normals) - self._excess(self.x, self.normals)
            if self.accept(ratio + new.lnlikelihood - old.lnlikelihood):
                self.x, self.normals = y, normals
                return new
        return old

    def _step_at_fixed_quantiles(self, layer: Layer, proposal: MixtureProposal) -> None:
        y, ratio = self.propose(layer, proposal)
        if ratio > -np.inf and np.isfinite(self._excess(y, self.normals)):
            normals = self.normals.copy()
            normals[self._shaped] = self._density(y).ppf(self._density(self.x).cdf(normals[self._shaped]))
            if self.accept(ratio + self._lnlikelihood(y, normals) - self._lnlikelihood(self.x, self.normals)):
                self.x, self.normals = y, normals

    def _move_normals_and_alphas(self, whitening: Whitening) -> None:
        white, directions, rng = whitening.whiten(self.normals), whitening.directions(), self.rng
        normals, shaped = self.normals.reshape(-1), self._shaped.ravel()
        # Each normal carries a Fisher information of 4 on each alpha.
        reach = 1.2 / np.sqrt(shaped.sum() * self._alphas.size)
        for _ in range(int(np.clip(shaped.sum() // 16, 2, _PASSES))):
            bracket = hermite_e.herme2poly(self._density(self.x).amplitude)
            noise, uniforms = rng.standard_normal(white.size), rng.random(white.size)
            kernels.update_along(normals, white, directions, shaped, bracket, noise, uniforms)
            current = self._excess(self.x, self.normals)
            for _ in range(2):
                y = self.x.copy()
                y[self._alphas] += reach * rng.standard_normal(self._alphas.size)
                if self.accept((new := self._excess(y, self.normals)) - current):
                    self.x, current = y, new

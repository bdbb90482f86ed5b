"""The chain of an array whose background has a Hermite prior, so that its coefficients stay in the state."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e

from enterprise_gamma.arrays import Array
from enterprise_gamma.densities.hermite import Hermite
from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier import kernels
from enterprise_gamma.fourier.chain import ArrayChain, Setting
from enterprise_gamma.fourier.layers import Layer
from enterprise_gamma.fourier.model import ArrayModel, signals_of
from enterprise_gamma.fourier.proposals import Proposal
from enterprise_gamma.fourier.split import Split

_PASSES = 12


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
    """The first process's ``normals`` follow the Hermite density, and move one at a time.

    The spectrum and alpha each move in two ways: with the coefficients fixed, which suits modes that the data
    measure, and with their quantiles fixed, which suits the rest.
    """

    whole = 1

    def __init__(self, setting: Setting, rng: np.random.Generator, prior: HermitePrior) -> None:
        super().__init__(setting, rng)
        self._orders = prior.orders
        self._alphas = np.concatenate([self.model.parameters.indices([alpha]) for alpha in prior.alphas])
        self._background = self.model.parameters.indices(self.model.commons[0].first.params)
        self._live = np.einsum("kpp->kp", self.split.correlations[0]) > 0

    def warm_up(self) -> None:
        self.start()
        self.x[self._alphas] = 0.0
        self.normals = self.split.draw(self.setting.solver, self.x, self.rng)
        self.adapt()

    def step(self) -> Array:
        """The likelihood reported is given the coefficients, and the posterior includes their prior."""
        self.sweep()
        lnlikelihood = self._lnlikelihood(self.x, self.normals)
        lnprior = self.setting.prior(self.x).sum() + self._lnprior(self.x, self.normals)
        return np.r_[self.x, lnlikelihood + lnprior - 0.5 * np.square(self.normals[1:]).sum(), lnlikelihood]

    def sweep(self) -> None:
        self._move_normals()
        self.move_given_normals()
        for layer, proposal in self.moves:
            if np.isin(layer.indices, self._alphas).any():
                for _ in range(3):
                    self._step_at_fixed_coefficients(layer, proposal)
                    self._step_at_fixed_quantiles(layer, proposal)
            elif np.isin(layer.indices, self._background).any():
                for _ in range(3):
                    self._step_at_fixed_coefficients(layer, proposal)

    def movable(self, layer: Layer) -> bool:
        return not np.isin(layer.indices, self._alphas).any()

    def _density(self, x: Array) -> Hermite:
        return Hermite(self._orders, x[self._alphas])

    def _lnprior(self, x: Array, normals: Array) -> float:
        return self._density(x).logpdf(normals[0][self._live]).sum()

    def _lnlikelihood(self, x: Array, normals: Array) -> float:
        return self.split.lnlikelihoods(x, self.split.mix(normals), self.everyone).sum()

    def _step_at_fixed_coefficients(self, layer: Layer, proposal: Proposal) -> None:
        y, ratio = self.propose(layer, proposal)
        if ratio > -np.inf and np.square(y[self._alphas]).sum() < 1:
            old, new = self.model.variances(self.x)[1][0], self.model.variances(y)[1][0]
            stretch = np.sqrt(np.divide(old, new, out=np.ones_like(old), where=old * new > 0))[:, None]
            stretch = np.where(self._live, stretch, 1.0)
            normals = self.normals.copy()
            normals[0] *= stretch
            ratio += self._lnprior(y, normals) - self._lnprior(self.x, self.normals) + np.log(stretch).sum()
            self._decide(y, normals, ratio)

    def _step_at_fixed_quantiles(self, layer: Layer, proposal: Proposal) -> None:
        y, ratio = self.propose(layer, proposal)
        if ratio > -np.inf and np.square(y[self._alphas]).sum() < 1:
            normals = self.normals.copy()
            normals[0][self._live] = self._density(y).ppf(self._density(self.x).cdf(normals[0][self._live]))
            self._decide(y, normals, ratio)

    def _decide(self, y: Array, normals: Array, ratio: float) -> None:
        if self.accept(ratio + self._lnlikelihood(y, normals) - self._lnlikelihood(self.x, self.normals)):
            self.x, self.normals = y, normals

    def _move_normals(self) -> None:
        model, own = self.model, self.model.own
        model.update(self.x)
        variances, widths = self.split.variances(self.x)
        # Each pulsar's Gaussian in the shared part, with all that is independent integrated out.
        scale = np.sqrt(variances)[:, :, None]
        columns = np.concatenate([model.K[:, :, own:], model.h[:, :, None]], axis=2)
        inner = np.eye(model.size) + scale * model.K * scale.transpose(0, 2, 1)
        scaled = scale * columns
        left = columns[:, own:] - scaled[:, :, :-1].transpose(0, 2, 1) @ np.linalg.solve(inner, scaled)
        curvature = np.ascontiguousarray(left[:, :, :-1].transpose(1, 2, 0))
        mean = np.einsum("sk,skp->kp", widths, self.split.mix(self.normals))
        slope = np.ascontiguousarray(left[:, :, -1].T - np.einsum("kmp,mp->kp", curvature, mean))
        directions = np.ascontiguousarray(widths[..., None, None] * self.split.roots.swapaxes(-1, -2))
        shaped = np.zeros(self.normals.shape, dtype=bool)
        shaped[0] = self._live
        bracket = hermite_e.herme2poly(self._density(self.x).amplitude)
        for _ in range(_PASSES):
            noise, uniforms = self.rng.standard_normal(shaped.shape), self.rng.random(shaped.shape)
            kernels.update_singly(
                self.normals, directions, curvature, slope, shaped, bracket, noise, uniforms
            )

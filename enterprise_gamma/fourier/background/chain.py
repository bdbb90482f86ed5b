"""The chain of an array whose background has a Hermite prior, so that its coefficients stay in the state."""

from functools import partial

import numpy as np
from numpy.polynomial import hermite_e

from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.background.modes import BackgroundCoordinates, BackgroundPath
from enterprise_gamma.fourier.background.whitening import Whitening
from enterprise_gamma.fourier.sampling.chain import ArrayChain, Setting
from enterprise_gamma.fourier.sampling.layers import Layer
from enterprise_gamma.hermite.modes.annealing import Schedule
from enterprise_gamma.hermite.modes.search import Modes
from enterprise_gamma.hermite.series import Hermite
from enterprise_gamma.sampler.base import Chain
from enterprise_gamma.sampler.moves.base import accept
from enterprise_gamma.types import Array, Parameter, Saved

_PASSES = 30
_WHITENED_STEPS = 2


class HermiteChain(ArrayChain):
    """The first process's ``normals`` follow the Hermite density.

    Their posterior is the Gaussian one times the density's squared bracket. So they move one at a time in
    coordinates that whiten the Gaussian, and the common spectra move with those coordinates fixed. alpha moves
    with the normals fixed, which suits modes that the data measure, and with their quantiles fixed, which
    suits the rest. Where they are measured, the density's zeros part alpha's modes, so it searches and jumps.
    """

    whole = 1

    def __init__(
        self, setting: Setting, rng: np.random.Generator, orders: tuple[int, ...], alphas: list[Parameter]
    ) -> None:
        super().__init__(setting, rng)
        self._orders = orders
        self._alphas = np.concatenate([self.model.parameters.indices([alpha]) for alpha in alphas])
        self._shaped = np.zeros(self.normals.shape, dtype=bool)
        self._shaped[0] = np.einsum("kpp->kp", self.split.correlations[0]) > 0
        named = dict(zip(orders, alphas, strict=True))
        self._own = BackgroundCoordinates(self.split, named, self._shaped, setting.starts)
        self._schedule, self._modes = Schedule(self._own), Modes(self._own, {})

    def warm_up(self) -> None:
        """Find the bulk with alpha at zero first. Far from it, alpha would make up for a wrong amplitude."""
        gaussian = ArrayChain(self.setting, self.rng)
        gaussian.warm_up()
        self.restore(gaussian.save())
        self.x[self._alphas] = 0.0
        self.normals = self.split.draw(self.setting.solver, self.x, self.rng)
        if path := self._path():
            self.x, self.normals = path.state_at(self._modes.search(path, np.empty((1, 0))))
        Chain.warm_up(self)

    def save(self) -> Saved:
        return super().save() | {f"modes/{key}": value for key, value in self._modes.save().items()}

    def restore(self, saved: Saved) -> None:
        super().restore(saved)
        own = {key.removeprefix("modes/"): saved[key] for key in saved if key.startswith("modes/")}
        self._modes = Modes(self._own, own)

    def record(self) -> tuple[Array, float, float]:
        """The likelihood is given the coefficients, and the prior includes theirs."""
        lnprior = self.setting.prior(self.x).sum() + self._excess(self.x, self.normals)
        return self.x, lnprior - 0.5 * np.square(self.normals).sum(), self._lnlikelihood(self.x, self.normals)

    def advance(self) -> None:
        cycles = self._modes.choose_cycles(self._schedule, self.rng)
        if cycles is not None and (path := self._path()) and (point := self._modes.step(path, cycles)):
            self.x, self.normals = path.state_at(point)
        whitening = Whitening(self.split, self.x)
        for layer, proposal in self.moves:
            for _ in range(_WHITENED_STEPS if layer.shared and self.movable(layer) else 0):
                found = self.metropolis(layer, proposal, partial(self._at_fixed_white, whitening))
                whitening, self.normals = found or (whitening, self.normals)
        if np.isfinite(whitening.lnlikelihood):
            self._move_normals_and_alphas(whitening)
        for layer, proposal in self.moves:
            if not self.movable(layer):
                normals = self.metropolis(layer, proposal, self._at_fixed_quantiles)
                self.normals = self.normals if normals is None else normals
        self.move_given_normals()

    def movable(self, layer: Layer) -> bool:
        return not np.isin(layer.indices, self._alphas).any()

    def _path(self) -> BackgroundPath | None:
        path = BackgroundPath(self._own, self._schedule, self.x, self.normals, self.rng)
        return path if np.isfinite(path.whitening.lnlikelihood) else None

    def _density(self, x: Array) -> Hermite:
        return Hermite(self._orders, x[self._alphas])

    def _excess(self, x: Array, normals: Array) -> float:
        """ln of the normals' prior over a Gaussian one."""
        if np.square(x[self._alphas]).sum() >= 1:
            return -np.inf
        return self._density(x).log_excess(normals[self._shaped]).sum()

    def _lnlikelihood(self, x: Array, normals: Array) -> float:
        return self.split.lnlikelihoods(x, self.split.mix(normals), self.everyone).sum()

    def _at_fixed_white(self, old: Whitening, y: Array) -> tuple[float, tuple[Whitening, Array]] | None:
        if not np.isfinite((new := Whitening(self.split, y)).lnlikelihood):
            return None
        normals = new.colour(old.whiten(self.normals))
        rise = self._excess(y, normals) - self._excess(self.x, self.normals)
        return rise + new.lnlikelihood - old.lnlikelihood, (new, normals)

    def _at_fixed_quantiles(self, y: Array) -> tuple[float, Array] | None:
        if not np.isfinite(self._excess(y, self.normals)):
            return None
        normals = self.normals.copy()
        normals[self._shaped] = self._density(y).ppf(self._density(self.x).cdf(normals[self._shaped]))
        return self._lnlikelihood(y, normals) - self._lnlikelihood(self.x, self.normals), normals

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
                if accept((new := self._excess(y, self.normals)) - current, rng):
                    self.x, current = y, new

"""A pulsar's photons as the tempered chains see them, beside the rest of its model."""

import math

import numpy as np
import scipy.linalg

from enterprise_gamma.fourier.compression import kernels
from enterprise_gamma.fourier.compression.fraying import Ends
from enterprise_gamma.fourier.compression.reference import with_red
from enterprise_gamma.model.algebra import ConditionalGaussian, Marginal, Quadratic
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.sampler.chain import PulsarChain
from enterprise_gamma.sampler.moves.approximation import LatentExpansion
from enterprise_gamma.types import Array

Point = tuple[Array, Array]
"""z, and the profile."""
Noise = tuple[Array, Quadratic]
"""The root of the processes' prior, and the timing priors and any radio TOAs as a Gaussian in z."""

_NOISES = 50
_MOST_PULL = 1.5
"""The mean chi-square of a mode that a Gaussian may have where there is no red noise."""


class TemperedPhotons:
    """The photons of ``chain``, in one row. ``guess`` is a Gaussian for them, about the profile ``peaks``.

    A ``frail`` chain may rest on a chance alignment, so its guess is the par file's fold. ``noises`` are draws of
    all the noise that is not red, from the chain's warm-up.
    """

    def __init__(self, chain: PulsarChain, frail: bool) -> None:
        self.model, self.rng, self._values = chain.model, chain.rng, chain.state.values
        self.rows = rows = self.model.finder(PhotonRows)(self._values)
        self.alone = len(self.model.rows(self._values)) == 1
        if frail:
            start = ModeFinder(self.model, self.rng).start()
            fisher, self.peaks = rows.fisher(start.values), rows.signal.peaks(start.values)
            self.guess = Quadratic(fisher, fisher @ start.z)
        else:
            start = rows.in_solution(chain.state)
            self.guess, self.peaks = _gaussians(chain, start)[0], rows.signal.peaks(start.values)
        free = not self.alone or any(process.params for process in list(self.model.processes)[:-1])
        self.noises: list[Noise] = [
            (
                self.model.processes.root(state.values),
                sum(_gaussians(chain, state)[1:], self.model.frame.prior),
            )
            for state in chain.visited[::-1][: 2 * _NOISES if free else 1 : 2]
        ]
        size = -(-rows.photons.count // kernels.CHUNK) * kernels.CHUNK
        self.weights, self.blend = (
            None if own is None else own.ravel()[:size].astype(np.float32)
            for own in (rows.photons.weights, rows.photons.blend)
        )
        self.design = rows.mixing.T @ rows.basis.transposed()[:, :size]
        """(z, photons), in turns."""
        self.rms = np.sqrt(np.square(self.design[: len(self.model.timing)]).sum(axis=1) / rows.photons.count)
        """Of each timing column."""
        self.ends = Ends(rows, self.peaks)

    def phases(self, z: Array) -> Array:
        """In single precision."""
        return profile.wrap(self.rows.data.ravel()[: self.design.shape[1]] - z @ self.design).astype(
            np.float32
        )

    def scaled(self, noise: Noise, shape: Array) -> tuple[Array, Quadratic]:
        """The matrix that takes new coordinates to z, and in them all but the photons and the red prior.

        They are the timing model's, the other processes' unit normals, and the red modes in units of ``shape``.
        """
        root, flat = with_red(noise[0], shape), len(self.rms)
        scale = scipy.linalg.block_diag(np.eye(flat), root if root.ndim == 2 else np.diag(root))
        prior = np.zeros(len(scale))
        prior[flat : -len(shape)] = 1
        return scale, Quadratic(
            scale.T @ noise[1].matrix @ scale + np.diag(prior), noise[1].linear @ scale, noise[1].constant
        )

    def carried(self, z: Array, variances: Array, old: Noise, new: Noise) -> Array:
        """z under other noise, at these red variances. What the photons measure stays as it is."""
        before, after = (
            ConditionalGaussian(Marginal(self.guess + rest, len(self.rms)), with_red(root, variances))
            for root, rest in (old, new)
        )
        return after.colour(before.whiten(z))

    def log_floor(self) -> float:
        """The ln likelihood of no pulse, which is the volume of the timing priors. Radio TOAs leave no floor.

        A Gaussian of the same volume stands for their range.
        """
        flat = len(self.rms)
        precision = self.model.frame.prior.matrix[:flat, :flat] / (2 * np.pi) + np.diag(self.rms**2)
        return -0.5 * float(np.linalg.slogdet(precision)[1]) if self.alone else -math.inf

    def gaussian(self, draws: list[Point], size: int, quiet: bool) -> tuple[Array, Array]:
        """K and h of the last ``size`` coefficients: the expected information, and the mean gradient of some draws.

        Frail photons' moments are too wild to match. If the draws are ``quiet``, of no red noise, K is raised
        as far as it must be for h to fake none.
        """
        rows, states = (
            self.rows,
            [State(self._values | self.rows.signal.values(peaks), z) for z, peaks in draws],
        )
        peaks = np.median([profile.relabelled(own, self.peaks) for _, own in draws], axis=0)
        fisher = rows.fisher(self._values | rows.signal.values(profile.inside_prior(peaks)))
        linear = np.mean([fisher @ own.z + rows.evaluate(own.z, own.values)[1] for own in states], axis=0)
        scale, known = self.scaled(self.noises[0], np.ones(size))
        red = Marginal(known + Quadratic(scale.T @ fisher @ scale, linear @ scale), len(scale) - size)
        values, axes = np.linalg.eigh(red.matrix)
        seen = values > 1e-12 * values[-1]
        values, axes = values[seen], axes[:, seen]
        pulls = red.linear @ axes
        factor = max(float(np.mean(pulls**2 / values)) / _MOST_PULL, 1.0) if quiet else 1.0
        return (axes * factor * values) @ axes.T, axes @ pulls


def _gaussians(chain: PulsarChain, state: State) -> list[Quadratic]:
    """Of each of the model's rows, as its sampler has them. The photons come first."""
    assert chain.sweep.approximation is not None
    parts = chain.sweep.approximation.approximations[: len(chain.model.rows(state.values))]
    made = (
        own.expand(state, chain.rng) if own else LatentExpansion(chain.model, n, state, chain.rng)
        for n, own in enumerate(parts)
    )
    return [found for own in made if (found := own.quadratic(state.values)) is not None]

"""``PhotonProfile``: the signal that gives photons their density."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from enterprise_gamma.data.events.templates import Template, check_template, read_template
from enterprise_gamma.data.pulsar import GammaPulsar
from enterprise_gamma.model.parameters import column_names
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.photons import profile
from enterprise_gamma.photons.mode_finder import ModeFinder
from enterprise_gamma.photons.moves.joint import joint_move
from enterprise_gamma.photons.moves.overlap import OverlapMove
from enterprise_gamma.photons.moves.peaks import PeakMove
from enterprise_gamma.photons.moves.shape import LaplaceApproximation, ProfileMove
from enterprise_gamma.photons.moves.solutions import SolutionMove
from enterprise_gamma.photons.pilot import after_pilot, dispersed, pilot_run, report_size
from enterprise_gamma.photons.products import photon_products
from enterprise_gamma.photons.rows import PhotonRows
from enterprise_gamma.photons.signal import ProfileSignal
from enterprise_gamma.sampler.base import Products, Proxy
from enterprise_gamma.sampler.density import PosteriorSample, Updates, Wall
from enterprise_gamma.sampler.moves.metropolis import Propose
from enterprise_gamma.types import Array, PathLike, Saved, Signal

_GIBBS_CHANCE = 0.25
"""Given the photons' latents z hardly moves, so that step costs the most and gains the least. It stays
because it needs no tuning, and so frees a chain from wherever the Laplace approximation is poor."""
_BINS, _CURVE_SHARE = 50, 0.1
"""A crowded profile is judged in so many bins of phase. They make only a template and a figure, so they need only
this share of the ESS."""


def PhotonProfile(template: PathLike | Template | None = None, energy_dependent: bool = False) -> type:
    """The pulse profile of a ``GammaPulsar``: K wrapped Gaussians and an unpulsed share, all sampled.

    ``template`` gives K and the starting shape, and is aligned with the photons. With None, a profile is
    fitted and K chosen by the Bayesian information criterion: on the par file's phases, and again in the
    warm-up of ``sample``. With ``energy_dependent``, every peak's amplitude, centre and width are linear in log E,
    and are sampled at the lowest and highest energies.
    """
    shape = template if template is None or isinstance(template, Template) else read_template(template)
    if shape:
        check_template(shape, "The template" if shape is template else template)

    class PhotonProfile(PhotonDensity):
        def __init__(self, psr: GammaPulsar) -> None:
            super().__init__(psr, shape, energy_dependent)

    return PhotonProfile


class PhotonDensity(ProfileSignal):
    """What photons supply to the model and the sampler."""

    def make_rows(self, white: Sequence[Signal], epochs: Sequence[Signal]) -> PhotonRows:
        return PhotonRows(self)

    def explore(self, model: PulsarModel, rng: np.random.Generator) -> tuple[PulsarModel, Saved]:
        return pilot_run(model, rng)

    def recall(self, model: PulsarModel, found: Saved) -> PulsarModel:
        return after_pilot(model, found)

    def disperse(self, model: PulsarModel, state: State, found: Saved, rng: np.random.Generator) -> State:
        return dispersed(model, state, rng)

    def updates(self, model: PulsarModel, propose: Propose) -> Updates:
        find = model.finder(PhotonRows)
        shape, laplace = ProfileMove(find), LaplaceApproximation(find)
        repeats = max(1, self.start.shape[2] - 3)  # Many peaks overlap, and trade along curved ridges.
        rows, moves = find(model.start), [*[shape] * repeats, PeakMove(find, shape.hamiltonian)]
        if walks := rows.crowded and len(self.start) == 1:
            moves = [OverlapMove(find), PeakMove(find, None)]
        if rows.solutions:
            moves.append(SolutionMove(model, rows.solutions))
        joint = None if walks else partial(joint_move, laplace, shape)
        return Updates(moves, laplace, joint, gibbs_chance=_GIBBS_CHANCE)

    def proxy(self, model: PulsarModel, names: list[str]) -> Proxy | None:
        if not model.finder(PhotonRows)(model.start).crowded:
            return None
        own = column_names(self._params[name] for name in self.names)
        places, ends = [names.index(name) for name in own], len(self.start)

        def curves(draws: Array) -> Array:
            peaks = draws[:, :, places].reshape(*draws.shape[:2], *self.start.shape)
            return profile.binned(peaks, _BINS).reshape(*draws.shape[:2], -1)

        labels = [f"{self.name} at phase {(n + 0.5) / _BINS:.2f}" for n in range(_BINS)] * ends
        return Proxy(own, labels, curves, _CURVE_SHARE)

    def products(self, posterior: PosteriorSample, products: Products) -> None:
        report_size(posterior.model, posterior.found)
        photon_products(posterior, products)

    def mode(self, model: PulsarModel, rng: np.random.Generator) -> State:
        finder = ModeFinder(model, rng)
        return finder.climb(finder.start())

    def walls(self, model: PulsarModel, surveyed: Saved) -> list[Wall]:
        """At the ln likelihood where ``sample`` counts the pulse as lost."""
        find = model.finder(PhotonRows)
        floor = find(model.start).least_signal
        problem = (
            f"THE CHAIN IS LOSING THE PULSE: its photon ln likelihood often falls to the floor of {floor:.1f}. "
            "Freeze weakly measured parameters or give them priors, or narrow the noise priors."
        )
        return [
            Wall(lambda state: find(state.values).log_likelihood(state.z, state.values) - floor, 1.0, problem)
        ]

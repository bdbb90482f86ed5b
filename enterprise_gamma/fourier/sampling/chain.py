"""The Markov chain of an array.

A sweep is several rounds. Each draws the shared part of the correlated processes exactly (see ``split``), and then
makes steps that treat the pulsars as independent: all their own parameters at once, and the common ones. What the
split cannot serve moves under the full marginal likelihood. Deterministic signals move given the same draw.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TypeVar

import numpy as np

from enterprise_gamma.errors import ModelError
from enterprise_gamma.fourier.array.cross import QuickLikelihood
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.delays.conditional import Conditional
from enterprise_gamma.fourier.delays.moves import DelayMove, MetropolisMove
from enterprise_gamma.fourier.delays.nodes import TOLERANCE
from enterprise_gamma.fourier.sampling.bins import Bins
from enterprise_gamma.fourier.sampling.layers import Layer
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.fourier.sampling.proposals import MixtureProposal
from enterprise_gamma.fourier.sampling.split import POOR, Split
from enterprise_gamma.sampler.base import Chain
from enterprise_gamma.sampler.moves.base import accept
from enterprise_gamma.types import Array, Saved

Found = TypeVar("Found")
Pulsars = Callable[..., Array]
"""Takes a point, and gives the ln likelihood of each pulsar that is ``wanted``."""
_ARCHIVE = 600
_MARGINAL_STEPS = 3
_SLOW_ROUNDS = 4
_WAVE_ROUNDS = 2
"""A wave moves once in so many rounds, since its many steps cost more than the noise's."""
_STEPS = 3
"""On each of a few layers in a round, so that they take about as long as the draw of the normals."""
_ROUNDS = (3, 40)
_RARELY = 5
"""A draw whose delays miss so many times the tolerance stops the run. Its products judge the usual miss."""
_SEARCHES = 4
"""Each of the first so many windows of warm-up, but the very first, starts with a search for any wave."""


@dataclass
class Setting:
    """What all chains share."""

    solver: Solver
    prior: Prior
    owners: Array
    layers: list[Layer]
    starts: Array
    """Draws from the prior, (n, parameters)."""
    centre: Array
    width: Array
    alone: Array
    """Marks the parameters that change nothing but a delay."""
    delay_moves: list[DelayMove]


class ArrayChain(Chain):
    """The draws of each window of warm-up shape the next one's proposals."""

    windows = (10, 15, 25, 50, 100)
    whole = 0
    """How many common processes are not split."""

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self.setting, self.rng = setting, rng
        self.model = model = setting.solver.model
        self.x = setting.starts[0].copy()
        self.normals = np.zeros((len(model.commons), model.modes, model.pulsars))
        self.split = Split(model, model.correlations(self.x), self.whole)
        self.everyone = np.ones(model.pulsars, dtype=bool)
        self._likelihood, self._bins = QuickLikelihood(setting.solver), Bins(model, setting.prior, self.x)
        # The rounds are given a few times the cost of the large factorisation, which each recorded draw needs.
        ratio = model.pulsars**2 * (model.modes / max(model.size, 30)) ** 3 * self.split.shares
        cost = (
            9.0 if self._bins.indices.size else 4.2
        )  # A round that scans bins costs more, and goes further.
        self._rounds = round(np.clip(np.sqrt(ratio) / cost, *_ROUNDS))
        self._visited: list[Array] | None = None
        self._windows_begun = 0
        self._tune(setting.starts)

    def warm_up(self) -> None:
        self._start()
        super().warm_up()

    def adapt(self, adapting: bool) -> None:
        if self._visited is not None:
            late = self._visited[len(self._visited) // 5 :]
            self._tune(np.array(late[:: -(-len(late) // _ARCHIVE)]))
        self._visited = [] if adapting else None
        self._windows_begun += adapting
        for move in self._delay_moves if adapting and 1 < self._windows_begun <= _SEARCHES else ():
            noise = Conditional(self.model, self.split.reduction.uncorrelated(self.x))
            self.x = move.search(self.x, noise, self.rng)

    def record(self) -> tuple[Array, float, float]:
        if self.model.delays:
            self.model.delays.require(self.x, _RARELY * TOLERANCE)
        return self.x, self.setting.prior(self.x).sum(), self._likelihood(self.x)

    def save(self) -> Saved:
        return {"x": self.x.copy(), "normals": self.normals.copy(), "archive": self._archive}

    def restore(self, saved: Saved) -> None:
        self.x, self.normals = np.array(saved["x"]), np.array(saved["normals"])
        self._tune(np.array(saved["archive"]))

    def advance(self) -> None:
        correlations = self.model.correlations(self.x)
        if correlations is not self.split.correlations:
            self.split = Split(self.model, correlations, self.whole)
        splits = self.split.least > -1e-9
        if splits:
            self.move_given_normals(redraw=True)
        # The choice of moves may depend only on what they leave unchanged, so the correlations move last.
        poor = self.split.least < POOR
        marginal = [m for m in self.moves if self.movable(m[0]) and (not splits or (poor and m[0].shared))]
        marginal += [move for move in self.moves if not self.movable(move[0])]
        current = self._lnposterior(self.x) if marginal else 0.0
        for layer, proposal in marginal:
            for _ in range(_MARGINAL_STEPS if layer.shared else 1):
                current = self._marginal_step(layer, proposal, current)
                self._note()

    def movable(self, layer: Layer) -> bool:
        """Whether a layer can move while the normals stay."""
        return not np.isin(layer.indices, self.model.orf_indices).any()

    def move_given_normals(self, redraw: bool = False) -> None:
        """The rounds of a sweep. With ``redraw`` the normals are drawn first, and again as often as that is cheap."""
        binned = self._bins.indices
        served = np.concatenate([binned, *(move.indices for move in self._delay_moves)])
        moves = [m for m in self.moves if self.movable(m[0]) and not np.isin(m[0].indices, served).all()]
        delayed = [move for move in moves if self.setting.alone[move[0].indices].all()]
        moves = [move for move in moves if not self.setting.alone[move[0].indices].all()]
        quick = [move for move in moves if not move[0].slow]
        shared, local = ([move for move in quick if move[0].shared == kind] for kind in (True, False))
        if len(shared) < _STEPS:
            quick = (shared + local) * _STEPS
        elif local:  # The pulsars' own layers keep pace with many shared ones, since they trade power.
            quick = [move for pair in zip(shared, cycle(local)) for move in pair] + local[len(shared) :]
        rounds = self._rounds if self._visited is None else _ROUNDS[0]
        costly = any(isinstance(move, MetropolisMove) for move in self._delay_moves)
        spacing = max(_WAVE_ROUNDS if costly else 1, -(-rounds // _SLOW_ROUNDS))
        rounds = max(rounds, 2 * spacing) if self._visited is None else rounds
        for turn in range(rounds):
            fresh = turn == 0 or (redraw and self.split.is_cheap)
            if fresh:
                self.normals = (
                    self.split.draw(self.setting.solver, self.x, self.rng) if redraw else self.normals
                )
                mixed = self.split.mix(self.normals)
                whole = partial(self.split.lnlikelihoods, mixed=mixed)
            if binned.size:
                self.x = self._bins.scan(self.split, self.x, mixed, self.rng)
            shifted = bool(delayed or self._delay_moves) and turn % spacing == 0
            if shifted:
                self._move_delays(delayed, mixed)
            if fresh or binned.size or shifted:
                values = whole(self.x, wanted=self.everyone)
            for layer, proposal in quick + [move for move in moves if move[0].slow and turn < _SLOW_ROUNDS]:
                values = self._step(layer, proposal, whole, values)
                if layer is moves[0][0]:
                    self._note()
            self._note()

    def metropolis(
        self, layer: Layer, proposal: MixtureProposal, change: Callable[[Array], tuple[float, Found] | None]
    ) -> Found | None:
        """A step on a shared layer. Returns what ``change`` found at the new point, if that is accepted.

        ``change`` also gives the rise in ln posterior less the prior, or else None to refuse the point.
        """
        y = self.x.copy()
        y[layer.indices], ratios = proposal(self.x[layer.indices], self.rng)
        ratio = ratios[0] + self.setting.prior(y).sum() - self.setting.prior(self.x).sum()
        found = change(y) if ratio > -np.inf else None
        if found is None or not accept(ratio + found[0], self.rng):
            return None
        self.x = y
        return found[1]

    def _move_delays(self, layers: list[tuple[Layer, MixtureProposal]], mixed: Array) -> None:
        noise = Conditional(self.model, *self.split.given(self.x, mixed))
        for move in self._delay_moves:
            self.x = move.step(self.x, noise, self.rng)
        values = noise.lnlikelihoods(self.x) if layers else self.everyone
        for layer, proposal in layers:
            values = self._step(layer, proposal, lambda y, wanted: noise.lnlikelihoods(y), values)
            self._note()

    def _step(self, layer: Layer, proposal: MixtureProposal, lnlikelihoods: Pulsars, values: Array) -> Array:
        """``values`` are the pulsars' ln likelihoods before, and the result is those after."""
        if not layer.shared:
            return self._parallel_step(layer, proposal, lnlikelihoods, values)

        def change(y: Array) -> tuple[float, Array]:
            new = lnlikelihoods(y, wanted=self.everyone)
            return new.sum() - values.sum(), new

        return values if (found := self.metropolis(layer, proposal, change)) is None else found

    def _parallel_step(
        self, layer: Layer, proposal: MixtureProposal, lnlikelihoods: Pulsars, values: Array
    ) -> Array:
        x, y, prior = self.x, self.x.copy(), self.setting.prior
        y[layer.indices], ratios = proposal(x[layer.indices], self.rng)
        ratios += np.bincount(self.setting.owners + 1, prior(y) - prior(x))[layer.owners + 1]
        inside = ratios > -np.inf
        y[layer.indices[~inside]] = x[layer.indices[~inside]]
        wanted = ~self.everyone
        wanted[layer.owners[inside]] = True
        new = lnlikelihoods(y, wanted=wanted)
        ratios += new[layer.owners] - values[layer.owners]
        accepted = ratios > -self.rng.standard_exponential(ratios.size)
        y[layer.indices[~accepted]] = x[layer.indices[~accepted]]
        self.x = y
        values[layer.owners[accepted]] = new[layer.owners[accepted]]
        return values

    def _marginal_step(self, layer: Layer, proposal: MixtureProposal, current: float) -> float:
        proposed, ratios = proposal(self.x[layer.indices], self.rng)
        for indices, values, ratio in zip(layer.indices, proposed, ratios, strict=True):
            y = self.x.copy()
            y[indices] = values
            new = self._lnposterior(y)
            if accept(ratio + new - current, self.rng):
                self.x, current = y, new
        return current

    def _lnposterior(self, x: Array) -> float:
        lnprior = self.setting.prior(x).sum()
        return lnprior + self._likelihood(x) if lnprior > -np.inf else -np.inf

    def _note(self) -> None:
        if self._visited is not None:
            self._visited.append(self.x)

    def _tune(self, archive: Array) -> None:
        self._archive, centre, width = archive, self.setting.centre, self.setting.width
        self.moves = [
            (layer, MixtureProposal(archive[:, layer.indices], centre[layer.indices], width[layer.indices]))
            for layer in self.setting.layers
        ]
        self._delay_moves = [move.tuned(archive) for move in self.setting.delay_moves]

    def _start(self) -> None:
        for x in self.rng.permutation(self.setting.starts):
            if np.isfinite(self._lnposterior(x)):
                self.x = x
                return
        raise ModelError(
            f"the likelihood is zero at all of {len(self.setting.starts)} draws from the prior: "
            "narrow the priors to where the covariance is positive definite"
        )

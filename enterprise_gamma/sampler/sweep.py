"""The moves of one sweep, and their tuning."""

from typing import Any

import numpy as np

from enterprise_gamma.hermite.moves import OffsetMove, ShapeMove, TransportWhiteMove
from enterprise_gamma.hermite.prior import FactorApproximation
from enterprise_gamma.hermite.prior_move import HermitePriorMove
from enterprise_gamma.hermite.rows import ScoreApproximation
from enterprise_gamma.model.parameters import Block, Coordinate, coordinates
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.photons.moves.joint import JointMove
from enterprise_gamma.photons.moves.peaks import PeakMove
from enterprise_gamma.photons.moves.shape import LaplaceApproximation, ProfileMove
from enterprise_gamma.sampler.base import Saved
from enterprise_gamma.sampler.moves.approximation import PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Move, State, Tunable
from enterprise_gamma.sampler.moves.coefficients import (
    CrankNicolsonMove,
    GibbsMove,
    HamiltonianMove,
    TransportMove,
)
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Metropolis
from enterprise_gamma.types import Array

_LARGEST_BLOCK = 5
_PHOTON_GIBBS_CHANCE = 0.25
"""Given the photons' latents z hardly moves, so that step costs the most and gains the least. It stays
because it needs no tuning, and so frees a chain from wherever the Gaussian stand-in is poor."""
_FEW_COLUMNS = 32
"""With more, a pass over the photons waits on memory, and single precision gains little."""
_BACKUP_CHANCE = 0.1
"""Of the moves that a ``JointMove`` takes over from."""


class Flip(BlockProposal):
    """Throws the switch of a spectral line."""

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        return -np.copysign(rng.random(1), point), 0.0

    def tune(self) -> None:
        self.history = []


class Sweep(Tunable):
    """Each density's own parameters; the collapsed Gibbs step; and the moves with the latents summed out."""

    def __init__(self, model: PulsarModel) -> None:
        super().__init__()
        self.model = model
        keys = [(param.name, index) for param, index in coordinates(model.drawable)]
        low, high = np.quantile(model.prior_sample, [0.02, 0.98], axis=0)
        self._spreads = dict(zip(keys, np.maximum(high - low, 1e-300), strict=True))

        pairs = [(rows, model.finder(n)) for n, rows in enumerate(model.rows(model.start))]
        self.moves: list[Move] = [move for rows, find in pairs for move in rows.moves(find, self.propose)]
        guides: list[Any] = [rows.stand_in(find) for rows, find in pairs] + [
            *map(FactorApproximation, model.tilts)
        ]
        self.approximation = PosteriorApproximation(model, guides) if any(guides) and model.size else None
        for guide in guides:
            if isinstance(guide, ScoreApproximation):
                self.moves += self._hermite_moves(guide)

        self.hyper = Metropolis(self._hyper_proposals())
        both = Metropolis(self.hyper.proposals + self.propose(coordinates(model.shaping)))
        exact = all(guide.exact for guide in guides if guide)
        if (model.size and exact) or model.shaping:
            light = self.approximation is not None and not model.shaping
            self.moves.append(GibbsMove(model, both, 0.5 if light else 4, guides))
            self.moves[-1].chance = _PHOTON_GIBBS_CHANCE if light and model.photon_rows(model.start) else 1.0
        if self.approximation:
            if model.hyper:
                self.moves += [TransportMove(self.approximation, self.hyper, 2)] * 2
            self.moves.append(HamiltonianMove(self.approximation))
            if isinstance(guides[0], LaplaceApproximation):
                self._add_joint_move(self.approximation, guides[0])
            self.moves += [HermitePriorMove(tilt, self.approximation, self.propose) for tilt in model.tilts]
            self.moves += [] if exact else [CrankNicolsonMove(self.approximation)]

    def parts(self) -> list[Tunable]:
        return [*self.moves]

    def propose(self, chosen: list[Coordinate]) -> list[BlockProposal]:
        """Proposals for these coordinates: together if they are few, and else vectors one element at a time."""
        blocks = [chosen]
        if len(chosen) > _LARGEST_BLOCK:
            scalars = [pair for pair in chosen if pair[1] is None]
            blocks = [scalars[n : n + _LARGEST_BLOCK] for n in range(0, len(scalars), _LARGEST_BLOCK)]
            blocks += [[pair] for pair in chosen if pair[1] is not None]
        made = [Block(block, self.model.params) for block in blocks if block]
        return [BlockProposal(block, np.array([self._spreads[key] for key in block.keys])) for block in made]

    def step(self, state: State, rng: np.random.Generator) -> State:
        """One sweep."""
        if self.approximation and self.adapting:
            self.approximation.observe(state)
        for move in self.moves:
            if self.adapting or move.chance == 1 or rng.random() < move.chance:
                state = move.step(state, rng)
        return state

    def adapt(self, adapting: bool) -> None:
        """Switch learning on or off."""
        for tunable in self._tunables():
            tunable.adapting = adapting

    def end_window(self) -> None:
        """Put what was learnt to use."""
        for tunable in self._tunables():
            tunable.tune()

    def save(self) -> Saved:
        """All tuning."""
        return {
            f"{n}.{key}": value for n, t in enumerate(self._tunables()) for key, value in t.tuning.items()
        }

    def restore(self, saved: Saved) -> None:
        """The inverse of ``save``. Other entries of ``saved`` are passed over."""
        for n, tunable in enumerate(self._tunables()):
            own = {key.partition(".")[2]: value for key, value in saved.items() if key.startswith(f"{n}.")}
            tunable.tuning = {key: np.array(value, order="C") for key, value in own.items()}
            tunable.refresh()

    def _tunables(self) -> list[Tunable]:
        return list({id(tunable): tunable for tunable in self.family()}.values())

    def _add_joint_move(self, approximation: PosteriorApproximation, stand_in: LaplaceApproximation) -> None:
        """In a small model of photons alone it does nearly all the work. In any other it serves only in a funnel."""
        model, paths = self.model, 0
        shapes = [move for move in self.moves if isinstance(move, ProfileMove)]
        alone = len(approximation.approximations) == 1 and not (model.hyper or model.shaping)
        if alone and model.size <= _FEW_COLUMNS:
            paths = 2 + len(shapes)
            for move in self.moves:
                move.chance = 1.0 if isinstance(move, PeakMove) else _BACKUP_CHANCE
        self.moves.append(JointMove(approximation, stand_in, shapes[0], paths))

    def _hermite_moves(self, guide: ScoreApproximation) -> list[Move]:
        rows = guide.find(self.model.start)
        moves: list[Move] = [TransportWhiteMove(rows, guide, self.propose)]
        moves += [ShapeMove(self.model, rows, guide, self.propose)] if rows.signal.params else []
        return moves + [OffsetMove(guide)] * bool(rows.epochs.count)

    def _hyper_proposals(self) -> list[BlockProposal]:
        left = {param.name for param in self.model.hyper}
        proposals: list[BlockProposal] = []
        for lines in (process.lines for process in self.model.processes if process.lines):
            own = [
                param for param in self.model.hyper if param.name in {lines.switch_name, *lines.param_names}
            ]
            left -= {param.name for param in own}
            for pair in coordinates(own):
                flip = pair[0].name == lines.switch_name
                proposals += (
                    [Flip(Block([pair], self.model.params), np.ones(1))] if flip else self.propose([pair])
                )
        for group in self.model.processes.groups():
            proposals += self.propose(coordinates(param for param in group if param.name in left))
            left -= {param.name for param in group}
        return proposals

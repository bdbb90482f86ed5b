"""The moves of one sweep, and their tuning."""

import numpy as np

from enterprise_gamma.model.parameters import Block, Coordinate, coordinates
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.density import densities_of
from enterprise_gamma.sampler.migration import by_name
from enterprise_gamma.sampler.moves.approximation import FactorApproximation, PosteriorApproximation
from enterprise_gamma.sampler.moves.base import Tunable, paths
from enterprise_gamma.sampler.moves.coefficients import (
    CrankNicolsonMove,
    GibbsMove,
    HamiltonianMove,
    TransportMove,
)
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Metropolis
from enterprise_gamma.types import Saved

_LARGEST_BLOCK = 5


class Sweep(Tunable):
    """Each density's own parameters; the collapsed Gibbs step; and the moves with the latents summed out."""

    def __init__(self, model: PulsarModel) -> None:
        super().__init__()
        self.model = model
        self._confined = any(rows.confined for rows in model.rows(model.start))
        self._gauged = [rows for rows in model.rows(model.start) if rows.gauged]
        keys = [(param.name, index) for param, index in coordinates(model.drawable)]
        low, high = np.quantile(model.prior_sample, [0.02, 0.98], axis=0)
        self._spreads = dict(zip(keys, np.maximum(high - low, 1e-300), strict=True))

        updates = [density.updates(model, self.propose) for density in densities_of(model)]
        self.moves = [move for own in updates for move in own.moves]
        parts = [own.approximation for own in updates[: len(model.rows(model.start))]]
        parts += map(FactorApproximation, model.factors)
        self.approximation = PosteriorApproximation(model, parts) if any(parts) and model.size else None
        self.hyper = Metropolis(self._hyper_proposals([made for own in updates for made in own.proposals]))
        both = Metropolis(self.hyper.proposals + self.propose(coordinates(model.shaping)))
        latents = all(part.has_latents for part in parts if part)
        if (model.size and latents) or model.shaping:
            light = self.approximation is not None and not model.shaping
            collapsed = [pair for own in updates for pair in own.collapsed]
            self.moves.append(GibbsMove(model, both, 0.5 if light else 4, parts, collapsed))
            self.moves[-1].chance = min(own.gibbs_chance for own in updates) if light else 1.0
        if self.approximation:
            if model.hyper:
                self.moves += [TransportMove(self.approximation, self.hyper, 2)] * 2
            self.moves.append(HamiltonianMove(self.approximation))
            for own in updates:
                self.moves += own.joint(self.approximation, self.moves) if own.joint else []
            self.moves += [] if latents else [CrankNicolsonMove(self.approximation)]

    def parts(self) -> list[Tunable]:
        """What moves share comes first, so that its name does not depend on their order."""
        return [*filter(None, [self.approximation]), self.hyper, *self.moves]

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
                moved = move.step(state, rng)
                if moved.z is state.z or all(rows.allows(moved) for rows in self._gauged):
                    state = state if self._strays(moved) and not self._strays(state) else moved
        return state

    def _strays(self, state: State) -> bool:
        return self._confined and any(rows.strays(state) for rows in self.model.rows(state.values))

    def adapt(self, adapting: bool) -> None:
        """Switch learning on or off."""
        for tunable in dict.fromkeys(self.family()):
            tunable.adapting = adapting

    def end_window(self) -> None:
        """Put what was learnt to use."""
        for tunable in dict.fromkeys(self.family()):
            tunable.tune()

    def save(self) -> Saved:
        """All tuning, under names such as "HamiltonianMove/Hamiltonian/angle"."""
        return {
            path + key: value for part, path in self._paths().items() for key, value in part.tuning.items()
        }

    def restore(self, saved: Saved) -> None:
        """The inverse of ``save``. A part that ``saved`` does not name keeps the tuning that it has."""
        named = self._paths()
        tunings: dict[str, Saved] = {}
        for key, value in by_name(saved, self.moves, named).items():
            path, slash, leaf = key.rpartition("/")
            tunings.setdefault(path + slash, {})[leaf] = np.array(value, order="C")
        for part, path in named.items():
            part.tuning = tunings.get(path, part.tuning)
            part.refresh()

    def _paths(self) -> dict[Tunable, str]:
        """Parts that would share a path are told apart by primes."""
        named: dict[str, Tunable] = {}
        for part, path in paths(self.parts()).items():
            while path in named:
                path = path[:-1] + "'/"
            named[path] = part
        return {part: path for path, part in named.items()}

    def _hyper_proposals(self, special: list[BlockProposal]) -> list[BlockProposal]:
        owners = {name: n for n, process in enumerate(self.model.processes) for name in process.names}
        proposals = sorted(special, key=lambda proposal: owners[proposal.block.keys[0][0]])
        left = {param.name for param in self.model.hyper} - {
            name for p in special for name, _ in p.block.keys
        }
        for group in self.model.processes.groups():
            proposals += self.propose(coordinates(param for param in group if param.name in left))
            left -= {param.name for param in group}
        return proposals

"""Self-tuning Metropolis steps for hyperparameters, whose posteriors are often curved, flat or bounded."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from enterprise_gamma.jit import kernel
from enterprise_gamma.model.parameters import Block, Coordinate
from enterprise_gamma.sampler.moves.base import Tunable, accept
from enterprise_gamma.types import Array, Saved, Values

_KERNELS = 48
_SCOUT_KERNELS = 20
_SCOUT_COLDNESS = 0.3
_DEGREES = 6.0
"""Degrees of freedom of the Student kernels."""


class BlockProposal(Tunable):
    """Proposals for one block, of three kinds mixed at random.

    One coordinate may jump on the scale of its prior (``spread``), which finds other modes. The block may
    take a random walk on the scale of its posterior. Or it may be drawn afresh from a kernel estimate of the
    posterior, each kernel shaped by its own neighbours so that curved ridges are followed.
    """

    def __init__(self, block: Block, spread: Array) -> None:
        super().__init__()
        self.block, self.spread = block, spread
        self.history: list[Array] = []
        self.scouted: list[Array] = []
        self.tuning = {"walk": np.diag(spread / 10), "centres": np.empty((0, len(spread)))}
        self.tuning["roots"] = np.empty((0, len(spread), len(spread)))
        self.refresh()

    @property
    def name(self) -> str:
        return ",".join(name if index is None else f"{name}_{index}" for name, index in self.block.keys)

    def propose(self, point: Array, rng: np.random.Generator) -> tuple[Array, float]:
        """A new point, and ln q(point | new) - ln q(new | point)."""
        kind, size, pick = rng.random(3).tolist()
        noise, centres = rng.standard_normal(len(point)), self.tuning["centres"]
        if kind < 0.1 or (kind > 0.5 and not len(centres)):
            new, index = point.copy(), int(pick * len(point))
            new[index] += noise[index] * self.spread[index] * 2 * 0.003**size**2
            return new, 0.0
        index = int(pick * len(centres))
        if kind <= 0.3 or not len(centres):
            root = self.tuning["roots"][index] if len(centres) and kind > 0.2 else self.tuning["walk"]
            return point + root @ noise * (3 * 0.1**size / math.sqrt(len(point))), 0.0
        new = centres[index] + self.tuning["roots"][index] @ noise * math.sqrt(
            _DEGREES / rng.chisquare(_DEGREES)
        )
        shape = centres, self._inverses, self._heights
        return new, _log_mixture(point, *shape) - _log_mixture(new, *shape)

    def tune(self) -> None:
        near, far = (
            self._kernels(*pair) for pair in ((self.history, _KERNELS), (self.scouted, _SCOUT_KERNELS))
        )
        self.history, self.scouted = (points[len(points) // 4 :] for points in (self.history, self.scouted))
        if near is None:
            self.tuning["walk"] = self.tuning["walk"] / 3
            return
        self.tuning = near | {
            key: np.concatenate([near[key], far[key]]) for key in ("centres", "roots") if far
        }
        self.refresh()

    def _kernels(self, history: list[Array], count: int) -> Saved | None:
        """The shape of these points, and of the neighbours of some of them. None if there are too few."""
        points = np.array(history[len(history) // 4 :])
        if len(np.unique(points, axis=0)) < 8 * len(self.spread):
            return None
        points = points[np.linspace(0, len(points) - 1, min(len(points), 1500)).astype(int)]
        covariance = np.atleast_2d(np.cov(points.T)) + np.diag(1e-6 * self.spread) ** 2
        walk = np.linalg.cholesky(covariance)
        unit, seeds = np.linalg.solve(walk, points.T).T, np.linspace(0, len(points) - 1, count).astype(int)
        distances = np.linalg.norm(unit - unit[seeds, None], axis=2)
        near = np.argsort(distances, axis=1, kind="stable")[:, : max(len(points) // 6, 6 * len(walk))]
        reach = points[near] - points[seeds, None]
        local = np.einsum("kni,knj->kij", reach, reach) / near.shape[1]
        return {
            "walk": walk,
            "centres": points[seeds],
            "roots": np.linalg.cholesky(0.7 * local + 0.01 * covariance),
        }

    def refresh(self) -> None:
        self._inverses = np.linalg.inv(self.tuning["roots"])
        self._heights = np.prod(np.diagonal(self._inverses, axis1=1, axis2=2), axis=1)


Propose = Callable[[list[Coordinate]], list[BlockProposal]]
"""Makes the proposals for some coordinates."""


@kernel
def _log_mixture(point: Array, centres: Array, inverses: Array, heights: Array) -> float:
    total, size = 0.0, len(point)
    for k in range(len(centres)):
        square = 0.0
        for i in range(size):
            unit = 0.0
            for j in range(i + 1):
                unit += inverses[k, i, j] * (point[j] - centres[k, j])
            square += unit * unit
        total += heights[k] / math.sqrt(1 + square / _DEGREES) ** (int(_DEGREES) + size)
    return math.log(total)


class Metropolis(Tunable):
    """Steps on blocks chosen at random, so that any number of them together is reversible.

    During warm-up a scout runs beside the chain on a flattened likelihood. It finds the far arms of a curved
    posterior, which proposals learnt from the chain alone would miss and then keep the chain out of.
    """

    def __init__(self, proposals: Sequence[BlockProposal]) -> None:
        super().__init__()
        self.proposals = list(proposals)
        self._menu = [proposal for proposal in proposals for _ in proposal.spread]
        self._curved = [proposal for proposal in self._menu if len(proposal.spread) > 1]

    def parts(self) -> list[Tunable]:
        return [*self.proposals]

    def run(
        self,
        values: Values,
        log_likelihood: Callable[[Values], float],
        rng: np.random.Generator,
        rounds: float,
    ) -> Values:
        """Make ``rounds`` steps for each coordinate. Returns ``values`` itself if none was accepted."""
        if self._curved and self._curved[0].adapting:
            scout = values
            for proposal in dict.fromkeys(self._curved):
                scout = proposal.block.put(scout, proposal.scouted[-1]) if proposal.scouted else scout
            _walk(
                self._curved, scout, lambda v: _SCOUT_COLDNESS * log_likelihood(v), rng, rounds, scouting=True
            )
        return _walk(self._menu, values, log_likelihood, rng, rounds) if self._menu else values


def _walk(
    menu: list[BlockProposal],
    values: Values,
    log_likelihood: Callable[[Values], float],
    rng: np.random.Generator,
    rounds: float,
    scouting: bool = False,
) -> Values:
    current = log_likelihood(values)
    for pick in rng.random(math.ceil(rounds * len(menu))).tolist():
        proposal = menu[int(pick * len(menu))]
        block = proposal.block
        point = block.get(values)
        new, log_ratio = proposal.propose(point, rng)
        trial = block.put(values, new)
        log_prior = block.log_prior(trial)
        if log_prior > -math.inf:
            value = log_likelihood(trial)
            if accept(value - current + log_prior - block.log_prior(values) + log_ratio, rng):
                values, current, point = trial, value, new
        if proposal.adapting:
            (proposal.scouted if scouting else proposal.history).append(point)
    return values

"""Moves of the Hermite coefficients alpha."""

import math
from collections.abc import Callable

import numpy as np

from enterprise_gamma.hermite.rows import HermiteRows
from enterprise_gamma.model.parameters import coordinates, log_prior
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.sampler.moves.base import Move, Tunable
from enterprise_gamma.sampler.moves.metropolis import Metropolis, Propose
from enterprise_gamma.types import Array, Parameter, Values

Surface = Callable[[Values], tuple[float, State]]
"""From values with new alphas, to the ln posterior less alpha's own prior, and the state that goes with them."""

_KNOBS = {"total": ("efac", "log10_tnequad"), "equad": ("log10_t2equad", "log10_tnequad")}


class AlphaMove(Move):
    """A move of some Hermite coefficients. ``free`` lists their parameters, for each density.

    While it is ``held``, they stay as they are.
    """

    held = False

    def __init__(self, free: list[list[Parameter]], propose: Propose) -> None:
        super().__init__()
        self.free = [own for own in free if own]
        self.sampler = Metropolis([made for own in self.free for made in propose(coordinates(own))])

    def parts(self) -> list[Tunable]:
        return [self.sampler]


class ShapeMove(AlphaMove):
    """alpha_1 trades against the phase offset, and alpha_2 against EFAC or EQUAD, along curved ridges.

    So as alpha moves, the timing model and the white noise can follow, to keep the noise's mean and variance.
    """

    def __init__(self, model: PulsarModel, rows: HermiteRows, propose: Propose) -> None:
        super().__init__(rows.shapes.free, propose)
        self.find, members, self._knobs = model.finder(HermiteRows), _members(rows), followers(rows)
        self._priors = [
            log_prior(p) for p in model.drawable if self._knobs.keys() & {q.name for q in p.params}
        ]
        self._shifts = flat_shifts(model, rows)
        self._moved = rows.design @ self._shifts
        self._average = members.T * rows.weights() ** 2 / (rows.weights() ** 2 @ members)[:, None]

    def step(self, state: State, rng: np.random.Generator) -> State:
        if self.held:
            return state
        for follow in rng.random(2) < 0.7:
            target = self.target(state, follow)
            values = self.sampler.run(state.values, lambda v: target(v)[0], rng, 3)  # noqa: B023
            state = state if values is state.values else target(values)[1]
        return state

    def target(self, state: State, follow: bool) -> Surface:
        """The posterior along a surface through ``state``. Every state on it gives the same surface."""
        rows = self.find(state.values)
        residuals, noise = rows.white_residuals(state), rows.noise(state.values)
        spreads, means = _spreads(noise.table), self._average @ noise.moments()[0]

        def evaluate(values: Values) -> tuple[float, State]:
            table = rows.shapes.table(values)
            if table is None:
                return -math.inf, state
            if not follow:
                return noise._replace(table=table).log_likelihood(residuals), State(values, state.z)
            values, total = self._stretched(values, spreads - _spreads(table))
            if total == -math.inf:
                return total, state
            new = rows.noise(values, table)
            change = self._average @ new.moments()[0] - means
            total += new.log_likelihood(residuals + self._moved @ change)
            return total, State(values, state.z - self._shifts @ change)

        return evaluate

    def _stretched(self, values: Values, logs: Array) -> tuple[Values, float]:
        """Scale the white noise under each density by exp(logs). Returns also ln prior and ln Jacobian."""
        values, total = values.copy(), 0.0
        for name, (is_efac, shares) in self._knobs.items():
            log = float(shares @ logs)
            values[name] = values[name] * math.exp(log) if is_efac else values[name] + log / math.log(10)
            total += log * is_efac
        return values, total + sum([prior(values) for prior in self._priors])


def _spreads(table: Array) -> Array:
    """ln of each density's standard deviation, at unit scale."""
    return 0.5 * np.log(1 + 2 * table[:-1, 2] - table[:-1, 1] ** 2)


def _members(rows: HermiteRows) -> Array:
    return (rows.signal.kinds[:, None] == np.arange(len(rows.shapes.names))).astype(float)


def followers(rows: HermiteRows) -> dict[str, tuple[bool, Array]]:
    """The free parameters that scale the shaped noise: whether each is an EFAC, and its rows' share in each density."""
    found: dict[str, tuple[bool, list[Array]]] = {}
    members = _members(rows)
    for term in (term for group in rows.groups for term in group.terms):
        for role in term.roles.keys() & _KNOBS[rows.signal.scope]:
            found.setdefault(term.roles[role].name, (role == "efac", []))[1].append(members[term.rows])
    return {name: (found[name][0], np.vstack(found[name][1]).mean(axis=0)) for name in sorted(found)}


def flat_shifts(model: PulsarModel, rows: HermiteRows) -> Array:
    """For each density, the change of z that best delays its rows by a second, and that no prior or other row feels."""
    names, alone = model.timing.names, len(model.rows(model.start)) == 1
    free = [
        n
        for n, name in enumerate(names)
        if math.isinf(model.timing.sigmas[n]) and (alone or name == "Offset")
    ]
    directions = model.frame.inverse[:, free]
    directions = np.linalg.qr(directions / np.linalg.norm(directions, axis=0))[0]
    weights, members = rows.weights()[:, None], _members(rows)
    return directions @ np.linalg.lstsq(rows.design @ directions * weights, members * weights, rcond=None)[0]

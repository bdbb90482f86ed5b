"""Clusters: the few TOAs on which an epoch's offset, a JUMP, a DMX or a stretch of a process rests.

Under a density with heavy tails such coefficients can follow the good TOAs or the bad ones, and no small step leads
from one fit to the other. Here every Gaussian prior counts as one more row, so that the rows are the TOAs, then the
epochs' offsets, then the coefficients that may move. A cluster's directions act linearly on all their residuals.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from enterprise_gamma.gaussian.epochs import Epochs
from enterprise_gamma.gaussian.kernels import whiten
from enterprise_gamma.model.pulsar import PulsarModel
from enterprise_gamma.model.rows import State
from enterprise_gamma.radio.rows import OffsetRows
from enterprise_gamma.sampler.moves.base import Move
from enterprise_gamma.types import Array

_SESSION_GAP = 43_200.0
"""Seconds between TOAs that part two observing sessions."""
_MOST_TOAS, _MOST_EPOCHS, _MOST_DIRECTIONS = 512, 16, 16
"""Of a cluster that is not a single epoch."""
_LEVERAGE = 0.75
"""A direction rests on a cluster that holds this share of all the information on it."""
_LOOSE = 4.0
"""It can trap a TOA if the other rows leave its effect this many times that TOA's variance, ECORR included."""
_SETTLED = 100
"""The directions are chosen at the first state, and once more after a window of warm-up of this many sweeps."""
_ROUNDING = 1e-9
"""A smaller effect of a direction, in standard deviations of the row, is none."""


class Clusters(NamedTuple):
    """All clusters end to end, for ``kernels.unpack``. The epochs come first.

    Each has a line of the ``table``: the numbers of its own TOAs, of all its rows and of its directions, and where
    it begins in ``rows`` and in ``effects``.
    """

    table: Array
    rows: Array
    effects: Array


class ClusterMove(Move):
    """The base of moves along the clusters' directions."""

    def __init__(self, model: PulsarModel) -> None:
        super().__init__()
        self.model, self.find = model, model.finder(OffsetRows)
        self.columns, self._design = _movable(model)
        self._sum: Array | float = 0.0
        self._seen = 0
        self._built: tuple[Array, Clusters] | None = None

    def tune(self) -> None:
        if self._seen >= _SETTLED and "settled" not in self.tuning:
            self.tuning |= {"variances": np.asarray(self._sum) / self._seen, "settled": np.array(True)}
        self._sum, self._seen = 0.0, 0

    def look(self, state: State) -> tuple[Clusters, Array, Array]:
        """The clusters, and every row's residual and variance at this state. A flat prior's is infinite."""
        model, rows, values = self.model, self.find(state.values), state.values
        root = model.processes.root(values)
        scales = np.concatenate((model.timing.sigmas, root if root.ndim == 1 else root.diagonal()))
        variances = np.concatenate(
            (rows.variances(values), rows.epoch_variances(values), scales[self.columns] ** 2)
        )
        misses = -model.coefficients(state.z)
        misses[: len(model.timing)] += model.timing.means
        residuals = np.concatenate((rows.white_residuals(state), -rows.offsets(values), misses[self.columns]))
        if self.adapting:
            self._sum, self._seen = self._sum + variances, self._seen + 1
        typical = self.tuning.setdefault("variances", variances)
        if self._built is None or not (self._built[0] is typical or np.array_equal(self._built[0], typical)):
            self._built = typical, _clusters(rows, self._design, self._candidates, typical)
        self._built = typical, self._built[1]
        return self._built[1], residuals, variances

    def moved(self, state: State, changes: Array) -> State:
        """The state at which the rows' residuals have changed by so much."""
        if not changes.any():
            return state
        rows = self.find(state.values)
        _, offsets, steps = np.split(-changes, np.cumsum([len(rows.index), rows.epochs.count]))
        z = state.z + self.model.frame.inverse[:, self.columns] @ steps if steps.any() else state.z
        return State(rows.with_offsets(state.values, rows.offsets(state.values) + offsets), z)

    @cached_property
    def _candidates(self) -> list[Array]:
        model, rows = self.model, self.find(self.model.start)
        toas, backends = (np.asarray(own)[rows.index] for own in (model.psr.toas, model.psr.backend_flags))
        return _candidates(self._design, self.columns < len(model.timing), toas, backends, rows.epochs)


def _movable(model: PulsarModel) -> tuple[Array, Array]:
    """The coefficients that only the TOAs see, with a fixed column and their own Gaussian prior; and those columns."""
    movable, flat, start = np.ones(model.size, bool), len(model.timing), model.start
    for process in model.processes:
        if process.signal.basis_params or process.phi(start).ndim > 1:
            movable[flat + process.columns] = False
    for factor in model.factors:
        movable[flat + factor.columns] = False
    ours = model.finder(OffsetRows)(start)
    designs = {rows: design for rows, (design, _) in zip(model.rows(start), model.native(start), strict=True)}
    norms = {
        rows: np.sqrt(own.changed(np.square).summed(rows.weights() ** 2)) for rows, own in designs.items()
    }
    for rows in designs:
        movable &= norms[ours] > 0 if rows is ours else norms[rows] <= _ROUNDING * norms[ours]
    return np.flatnonzero(movable), np.ascontiguousarray(designs[ours][:][:, movable])


def _candidates(design: Array, timing: Array, toas: Array, backends: Array, epochs: Epochs) -> list[Array]:
    """Small sets of whole epochs that some direction may rest on.

    They are the TOAs under one column, with or without those of the columns that overlap it; those under one
    pattern of JUMPs, which finds the ones under none; a backend; and a session.
    """

    def whole(mask: Array) -> Array:
        return mask | (epochs.on_rows(epochs.sums(mask)) > 0)

    def few(mask: Array) -> bool:
        return (
            0 < int(mask.sum()) <= min(_MOST_TOAS, len(mask) / 2)
            and int(np.count_nonzero(epochs.sums(mask))) <= _MOST_EPOCHS
        )

    low, high = design.min(axis=0), design.max(axis=0)
    under = np.abs(design - np.quantile(design, 0.5, axis=0, method="lower")) > 1e-3 * (high - low)
    steps = timing & np.all(np.minimum(design - low, high - design) <= 1e-3 * (high - low), axis=0)
    masks = [*filter(few, map(whole, under.T[under.sum(axis=0) <= _MOST_TOAS]))]
    stacked = np.array(masks, np.float32).reshape(-1, len(toas))
    masks += [*filter(few, (stacked @ stacked.T) @ stacked > 0)]
    order = np.argsort(toas, kind="stable")
    sessions = np.cumsum(np.diff(toas[order], prepend=-np.inf) > _SESSION_GAP)[np.argsort(order)]
    patterns = np.unique(under[:, steps], axis=0, return_inverse=True)[1].ravel()
    found = {np.flatnonzero(mask).tobytes(): None for mask in masks}
    for labels in (patterns, backends, sessions):
        sets = (whole(labels == label) for label in np.unique(labels))
        found |= {np.flatnonzero(mask).tobytes(): None for mask in sets if few(mask)}
    return [np.frombuffer(key, np.intp) for key in found]


def _clusters(rows: OffsetRows, design: Array, candidates: list[Array], variances: Array) -> Clusters:
    """Each epoch, and each candidate that some coefficients rest on, with the offsets of its epochs."""
    count, epochs = len(design), rows.epochs
    white, shared, prior = np.split(variances, np.cumsum([count, epochs.count]))
    units = 1 / np.sqrt(epochs.sums(1 / white))
    order = np.argsort(epochs.labels, kind="stable")
    members = np.split(order, np.searchsorted(epochs.labels[order], np.arange(epochs.count)))[1:]
    found = [
        (len(own), np.append(own, count + n), np.full((len(own) + 1, 1), units[n]))
        for n, own in enumerate(members)
    ]
    whitened, totals = whiten(design, 1 / white, epochs.labels, shared), white + epochs.on_rows(shared)
    for own, leverages, directions in _resting(whitened, prior, candidates):
        reach = np.max((design[own] @ directions) ** 2 / totals[own, None], axis=0)
        directions = directions[:, reach > _LOOSE * (1 - leverages)]
        if not 0 < directions.shape[1] <= _MOST_DIRECTIONS:
            continue
        inside = np.setdiff1d(epochs.labels[own], -1)
        delays = design @ directions
        delays[np.abs(delays) < _ROUNDING * np.sqrt(white)[:, None]] = 0
        # The offsets of other epochs take up what they can, or they would hold a direction back.
        offsets = -np.array([epochs.posterior(delay, 1 / white, shared)[0] for delay in delays.T]).T
        offsets[inside] = 0
        offsets = np.hstack((offsets, (np.arange(epochs.count)[:, None] == inside) * units[inside]))
        effects = np.vstack((np.zeros((1, offsets.shape[1])), offsets))[epochs.labels + 1]
        effects = np.vstack((effects, offsets, np.zeros((len(prior), offsets.shape[1]))))
        effects[:count, : directions.shape[1]] += delays
        effects[count + epochs.count :, : directions.shape[1]] = directions
        others = np.abs(effects) @ np.ones(effects.shape[1]) > 0
        others[own] = False
        touched = np.append(own, np.flatnonzero(others))
        found.append((len(own), touched, effects[touched]))
    sizes = np.array([(own, *effects.shape, len(effects), effects.size) for own, _, effects in found], int)
    table = sizes.reshape(-1, 5)
    table[:, 3:] = np.cumsum(table[:, 3:], axis=0) - table[:, 3:]
    return Clusters(
        table,
        np.concatenate([np.empty(0, int), *(touched for _, touched, _ in found)]),
        np.concatenate([np.empty(0), *(effects.ravel() for *_, effects in found)]),
    )


def _resting(whitened: Array, prior: Array, candidates: list[Array]) -> Iterator[tuple[Array, Array, Array]]:
    """Candidates, their leverages on the directions that rest on them, and those directions as columns.

    These are the leading eigenvectors of the candidate's block of the hat matrix. So they need not be single
    columns of the design, and they disturb the other rows as little as can be.
    """
    if not (len(prior) and candidates):
        return
    stacked = np.vstack((whitened, np.diag(prior**-0.5)))
    norms = np.linalg.norm(stacked, axis=0)
    stacked /= norms
    inverse = scipy.linalg.solve_triangular(np.linalg.qr(stacked, mode="r"), np.eye(len(prior)))
    basis = stacked @ inverse
    for own in candidates:
        part = basis[own]
        wide = len(own) < len(prior)
        if np.vdot(part, part) > _LEVERAGE:
            gram = part @ part.T if wide else part.T @ part
            leverages, vectors = scipy.linalg.eigh(gram, subset_by_value=(_LEVERAGE, 2), check_finite=False)
            directions = inverse @ (part.T @ vectors / np.sqrt(leverages) if wide else vectors)
            directions[np.abs(directions) < 100 * _ROUNDING] = 0
            yield own, leverages, directions / norms[:, None]

"""Timing-parameter posteriors from a chain in which they were marginalised (section 4, Appendix B2)."""

import itertools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import scipy.linalg

from enterprise_gamma import notices
from enterprise_gamma.correlated.chains import StoredChain, read_chain
from enterprise_gamma.correlated.linear import LinearPulsar
from enterprise_gamma.correlated.mixture import TimingPosterior
from enterprise_gamma.errors import InputError, require_whole
from enterprise_gamma.model import algebra
from enterprise_gamma.model.parameters import unflatten
from enterprise_gamma.types import Array, EnterprisePTA, Pulsar, Values

_MOST_BYTES = 2e9
_MOST_PER_DEGREE = 10.0
"""A delay in seconds that no column of a sky position exceeds, unless it is per radian."""


def timing_posterior(
    pta: EnterprisePTA,
    chain: object,
    *,
    burn: float | None = None,
    samples: int = 1000,
    parameters: Collection[str] | None = None,
    seed: int | None = None,
) -> TimingPosterior:
    """The posterior of the timing offsets that ``pta`` marginalises, from its ``chain``, with no new sampling.

    ``chain`` is a PTMCMC directory, a la_forge ``Core``, an array of shape (rows, pta.param_names), or samples by
    name. ``burn`` is in rows, or a share below 1: by default a quarter of a directory's chain, a Core's own, and
    nothing otherwise. At most ``samples`` evenly spaced rows are used. ``parameters`` keeps only some, each named
    in full or as in the par file ("PX"). ``seed`` affects only ``draws``.
    """
    require_whole(1, samples=samples)
    common = pta._commonsignals
    pulsars = [
        LinearPulsar(own, [signal for signal in own._signals if type(signal) in common])
        for own in pta._signalcollections
    ]
    read = read_chain(chain, pta.param_names, burn)
    rows = np.linspace(0, len(read.samples) - 1, min(samples, len(read.samples))).astype(int)
    kept = _choose(pulsars, parameters, len(rows))
    _check_likelihoods(pta, read, rows)
    _check_units([pulsar.psr for pulsar in pulsars])
    means, draws = ([np.empty((len(rows), len(own))) for own in kept] for _ in range(2))
    covariances = [np.empty((len(rows), len(own), len(own))) for own in kept]
    rng, params = np.random.default_rng(seed), pta.params
    for i, row in enumerate(rows):
        found = _conditionals(pulsars, common, unflatten(params, read.samples[row]), rng)
        for p, (own, (mean, root, draw)) in enumerate(zip(kept, found, strict=True)):
            means[p][i], covariances[p][i], draws[p][i] = mean[own], root[own] @ root[own].T, draw[own]
    names = [[pulsar.names[i] for i in own] for pulsar, own in zip(pulsars, kept, strict=True)]
    columns = np.hstack([*draws, read.samples[rows]]).T
    named = dict(zip(itertools.chain(*names, pta.param_names), columns, strict=True))
    return TimingPosterior(names, means, covariances, named)


def _conditionals(
    pulsars: list[LinearPulsar], common: Any, values: Values, rng: np.random.Generator
) -> Iterator[tuple[Array, Array, Array]]:
    """Each pulsar's mean, a root of its covariance, and its part of one joint draw."""
    try:
        parts, priors = zip(*[pulsar.reduce(values) for pulsar in pulsars], strict=True)
        edges = np.cumsum([0, *map(len, priors)])
        root = algebra.prior_root(_shared_prior(pulsars, priors, edges, common, values))
        blocks = [root[start:stop] for start, stop in itertools.pairwise(edges)]
        weighted = np.vstack([part.matrix @ block for part, block in zip(parts, blocks, strict=True)])
        factor = np.linalg.cholesky(root.T @ weighted + np.eye(len(root)))
    except np.linalg.LinAlgError:
        raise InputError(
            f"The model cannot be evaluated at {values}: check the order of the chain's columns, and its burn-in."
        ) from None
    centre = algebra.solve(factor, np.concatenate([part.linear[:, 0] for part in parts]) @ root)
    unit = rng.standard_normal(len(root))
    for part, block in zip(parts, blocks, strict=True):
        shared = algebra.solve(factor, (part.response @ block).T).T
        mean = part.mean[:, 0] + shared @ centre
        draw = mean + shared @ unit + part.spread @ rng.standard_normal(part.spread.shape[1])
        yield mean, np.hstack([part.spread, shared]), draw


def _shared_prior(
    pulsars: list[LinearPulsar], priors: Any, edges: Array, common: Any, values: Values
) -> Array:
    phi = scipy.linalg.block_diag(*priors)
    for kind in common:
        members = [
            (signal, start + places - pulsar.own)
            for pulsar, start in zip(pulsars, edges, strict=False)
            for signal, places in pulsar.places.items()
            if type(signal) is kind
        ]
        for (one, rows), (other, columns) in itertools.combinations(members, 2):
            cross = np.asarray(kind.get_phicross(one, other, values))
            cross = np.diag(cross) if cross.ndim == 1 else cross
            phi[np.ix_(rows, columns)] += cross
            phi[np.ix_(columns, rows)] += cross.T
    return phi


def _choose(pulsars: list[LinearPulsar], parameters: Collection[str] | None, count: int) -> list[list[int]]:
    pairs = [[{*pair} for pair in zip(p.names, p.timing.names, strict=True)] for p in pulsars]
    known = set().union(*itertools.chain(*pairs))
    wanted = known if parameters is None else {parameters} if isinstance(parameters, str) else {*parameters}
    if wanted - known or not wanted:
        raise InputError(
            f"parameters must name free timing parameters, and {sorted(wanted - known)} does not. "
            f"{pulsars[0].psr.name} has {', '.join(pulsars[0].timing.names)}."
        )
    kept = [[i for i, pair in enumerate(own) if pair & wanted] for own in pairs]
    size = 8 * count * sum(len(own) ** 2 for own in kept)
    if size > _MOST_BYTES:
        raise InputError(
            f"The covariances would take {size / 1e9:.0f} GB: choose some with parameters=[...]."
        )
    return kept


def _check_likelihoods(pta: EnterprisePTA, chain: StoredChain, rows: Array) -> None:
    """A constant apart, since enterprise's normalisation has changed between versions."""
    if chain.log_likelihoods is None:
        return
    tested = rows[:: -(-len(rows) // 8)]
    gap = np.ptp([pta.get_lnlikelihood(chain.samples[row]) - chain.log_likelihoods[row] for row in tested])
    if not gap < 0.1:
        notices.warn(
            f"The chain's ln likelihoods depart from this PTA's by up to {gap:.2g}. It was run on another model or "
            "other data, or with enterprise's stale prior cache: rebuild the PTA as it was, or sample again."
        )


def _check_units(psrs: list[Pulsar]) -> None:
    """A feather file does not say which timing package made its design matrix."""
    unknown = [psr for psr in psrs if not hasattr(psr, "designmatrix_units") and not hasattr(psr, "par")]
    foreign, silent = [], []
    for psr in unknown:
        columns = [
            i for i, name in enumerate(getattr(psr, "fitpars", [])) if name in ("DECJ", "ELONG", "ELAT")
        ]
        if hasattr(psr, "t2pulsar") or np.abs(psr.Mmat[:, columns]).max(initial=0) > _MOST_PER_DEGREE:
            foreign.append(psr.name)
        elif not columns:
            silent.append(psr.name)
    if foreign:
        notices.warn(
            f"The design matrix of {', '.join(foreign)} is not PINT's, so the offsets have its units and signs "
            "(tempo2 has positions in radians). Load with eg.read_radio for PINT's."
        )
    if silent:
        notices.notify(
            f"The offsets of {', '.join(silent)} are in the units of psr.Mmat, whose origin is not known."
        )

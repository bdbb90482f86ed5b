"""Many mock data sets analysed with one chain, by importance sampling (van Haasteren & Levin 2013, section 5)."""

import math
import time
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from enterprise_gamma import notices
from enterprise_gamma.correlated.chains import read_chain
from enterprise_gamma.correlated.linear import LinearPulsar
from enterprise_gamma.errors import InputError, ModelError, require_whole
from enterprise_gamma.model.parameters import Block, coordinates, flatten, prior_draws, unflatten
from enterprise_gamma.results.diagnostics import diagnose
from enterprise_gamma.sampler.moves.metropolis import BlockProposal, Metropolis
from enterprise_gamma.simulation.options import generator
from enterprise_gamma.simulation.verdict import Calibration
from enterprise_gamma.types import Array, EnterprisePTA, Table, Values

_KERNEL_SETS = 256
_WARM_UP = (100, 100, 100, 300)
_LEAST_ESS = 30


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The posteriors of k data sets. Each mapping takes a parameter's name to k numbers.

    Attributes
    ----------
    mean, sigma : of the noise parameters and the timing offsets.
    ranks : the posterior probability below each true value that was given.
    best : the noise parameters of the likeliest sample.
    ess : each set's effective sample size, allowing for the weights and for the chain's autocorrelation.
    samples, weights : the chain, of shape (samples, pta.param_names), and each set's weights, (samples, k).
    seed, seconds : the chain's seed, and the CPU time taken.
    """

    mean: dict[str, Array]
    sigma: dict[str, Array]
    ranks: dict[str, Array]
    best: dict[str, Array]
    ess: Array
    samples: Array
    weights: Array
    seed: int
    seconds: float

    def calibration(self, central: bool = False) -> Calibration:
        """The Kolmogorov-Smirnov test and PP plot of the ``ranks`` (Eqs. 32 to 35).

        They are exactly uniform only if the truths were drawn from the prior. If all sets share one truth, as in the
        paper, use ``central``: it tests how often central intervals hold the truth, which skewness hardly affects.
        """
        if not self.ranks:
            raise InputError("There are no ranks to test: give analyse_ensemble the truth.")
        levels = {name: np.abs(2 * ranks - 1) if central else ranks for name, ranks in self.ranks.items()}
        trials = {
            str(index): {
                "converged": True,
                "ranks": {name: own[index] for name, own in levels.items()},
                "notices": [] if ess >= _LEAST_ESS else [f"the ESS is under {_LEAST_ESS}: raise samples."],
                "seconds": self.seconds / len(self.ess),
            }
            for index, ess in enumerate(self.ess)
        }
        return Calibration({"count": len(trials), "seed": self.seed, "trials": trials})


def analyse_ensemble(
    pta: EnterprisePTA,
    residuals: Array,
    truth: Table | None = None,
    *,
    seed: int = 0,
    samples: int = 3000,
    kernel: tuple[EnterprisePTA, object] | None = None,
) -> Ensemble:
    """Fit one Gaussian pulsar's ``pta`` to each row of ``residuals``, of shape (k, TOAs) in seconds (Eq. 30).

    ``truth`` maps noise parameters and ``<psr>_timing_<PAR>`` to a number, or to one for each set. The chain is run
    on a broadened mixture of the likelihoods of up to 256 of the sets. Or give a ``kernel`` of your own, such as that
    of section 5.2: a pair of a PTA with the same parameters, and its chain.
    """
    require_whole(100, samples=samples)
    start = time.process_time()
    sets, names, params = _checked(pta, residuals), pta.param_names, pta.params
    pulsar = LinearPulsar(pta[0], residuals=sets)
    true = _true_values(truth or {}, [*names, *pulsar.names], len(sets))
    if not names:
        chain, offsets = np.empty((1, 0)), np.zeros(1)
    elif kernel is None:
        chain, offsets = _run_kernel(pta, sets, samples, generator(seed))
    else:
        chain, offsets = _given_kernel(pta, kernel, samples)
    sums, logs = _Sums(true[len(names) :]), np.empty((len(chain), len(sets)))
    for row, point in enumerate(chain):
        reduced = pulsar.reduce(unflatten(params, point))[0]
        logs[row] = reduced.constant
        sums.add(logs[row] - offsets[row], reduced.mean, np.linalg.norm(reduced.spread, axis=1)[:, None])
    weights = special.softmax(logs - offsets[:, None], axis=0)
    found = np.concatenate([_noise_summary(chain, weights, true[: len(names)]), sums.summary()], axis=1)
    mean, sigma, ranks = (dict(zip([*names, *pulsar.names], part, strict=True)) for part in found)
    best = dict(zip(names, chain[logs.argmax(axis=0)].T, strict=True))
    ranks = {name: ranks[name] for name in truth or {}}
    ess = _effective_sizes(chain, weights)
    return Ensemble(mean, sigma, ranks, best, ess, chain, weights, seed, time.process_time() - start)


class _Sums:
    """Weighted sums over the chain for the timing offsets, whose Gaussians are too many to keep."""

    def __init__(self, truth: Array) -> None:
        self.truth, self.origin = truth, np.empty(0)
        self.top, self.total = np.full(truth.shape[1], -math.inf), np.zeros(truth.shape[1])
        self.sums = np.zeros((3, *truth.shape))

    def add(self, log_weights: Array, means: Array, sigmas: Array) -> None:
        if not self.origin.size:
            self.origin = means
        top, shifts = np.maximum(self.top, log_weights), means - self.origin
        kept, weights = np.exp(self.top - top), np.exp(log_weights - top)
        terms = np.array([shifts, shifts**2 + sigmas**2, special.ndtr((self.truth - means) / sigmas)])
        self.top, self.total, self.sums = top, kept * self.total + weights, kept * self.sums + weights * terms

    def summary(self) -> Array:
        shifts, squares, ranks = self.sums / self.total
        return np.array([self.origin + shifts, np.sqrt(squares - shifts**2), np.minimum(ranks, 1)])


def _noise_summary(chain: Array, weights: Array, truth: Array) -> Array:
    summary = np.empty((3, *truth.shape))
    for index, column in enumerate(chain.T):
        mean = column @ weights
        below = np.sum(weights * (column[:, None] < truth[index]), axis=0)
        variance = np.sum(weights * (column[:, None] - mean) ** 2, axis=0)
        summary[:, index] = mean, np.sqrt(variance), np.minimum(below, 1)
    return summary


class _Kernel:
    """The mean over sets of the square root of each one's likelihood, relative to its peak.

    It is broad wherever any set's posterior lies. The peaks are learnt while ``adapting``, and then held.
    """

    def __init__(self, pta: EnterprisePTA, sets: Array) -> None:
        chosen = sets[:: -(-len(sets) // _KERNEL_SETS)]
        self.pulsar, self.params = LinearPulsar(pta[0], residuals=chosen), pta.params
        self.peaks, self.adapting = np.full(len(chosen), -math.inf), True
        self._at = lru_cache(32)(self._log_likelihoods)

    def __call__(self, values: Values) -> float:
        try:
            logs = self._at(flatten(self.params, values).tobytes())
        except np.linalg.LinAlgError:
            return -math.inf
        if self.adapting:
            self.peaks = np.maximum(self.peaks, logs)
        return float(np.logaddexp.reduce((logs - self.peaks) / 2))

    def _log_likelihoods(self, point: bytes) -> Array:
        return self.pulsar.reduce(unflatten(self.params, np.frombuffer(point)))[0].constant


def _run_kernel(
    pta: EnterprisePTA, sets: Array, samples: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The chain, and the kernel's ln likelihood along it."""
    kernel, params = _Kernel(pta, sets), pta.params
    draws = prior_draws(params, 64, int(rng.integers(2**32)))
    starts = [unflatten(params, draw) for draw in draws]
    for start in starts:
        kernel(start)
    values = max(starts, key=kernel)
    proposal = BlockProposal(Block(coordinates(params), params), draws.std(axis=0))
    metropolis, proposal.adapting = Metropolis([proposal]), True
    for rounds in _WARM_UP:
        for _ in range(rounds):
            values = metropolis.run(values, kernel, rng, 1)
        proposal.tune()
    proposal.adapting = kernel.adapting = False
    chain, logs = np.empty((samples, draws.shape[1])), np.empty(samples)
    for row in range(samples):
        values = metropolis.run(values, kernel, rng, 2)
        chain[row], logs[row] = flatten(params, values), kernel(values)
    return chain, logs


def _given_kernel(
    pta: EnterprisePTA, kernel: tuple[EnterprisePTA, object], samples: int
) -> tuple[Array, Array]:
    """The chain, and the kernel's ln likelihood along it."""
    if not (isinstance(kernel, tuple | list) and len(kernel) == 2 and hasattr(kernel[0], "param_names")):
        raise InputError("kernel must be a pair: the kernel's PTA, and its chain.")
    own, chain = kernel[0], read_chain(kernel[1], pta.param_names).samples
    if [*map(str, own.params)] != [*map(str, pta.params)]:
        raise ModelError("The kernel's PTA must have the same parameters and priors as the model.")
    chain = chain[:: -(-len(chain) // samples)]
    return chain, np.array([own.get_lnlikelihood(point) for point in chain])


def _effective_sizes(chain: Array, weights: Array) -> Array:
    if not chain.size:
        return np.full(weights.shape[1], math.inf)
    independent = min(1.0, diagnose(chain[None], range(chain.shape[1])).least_ess / len(chain))
    sizes = independent / np.sum(weights**2, axis=0)
    if not sizes.min() >= _LEAST_ESS:
        notices.warn(
            f"{np.sum(~(sizes >= _LEAST_ESS))} of {len(sizes)} sets have an effective sample size under {_LEAST_ESS} "
            f"(the least is {sizes.min():.1f}), so their posteriors are unreliable: raise samples. If the sets have "
            "very different noise parameters, one chain cannot serve them: use calibrate."
        )
    return sizes


def _checked(pta: EnterprisePTA, residuals: Array) -> Array:
    if len(pta) != 1:
        raise ModelError(f"An ensemble is of one pulsar, but the PTA has {len(pta)}.")
    sets, count = np.asarray(residuals, float), len(pta.get_residuals()[0])
    if sets.ndim != 2 or sets.shape[1] != count or not sets.size or not np.isfinite(sets).all():
        raise InputError(f"residuals must be finite seconds, of shape (sets, {count}), not {sets.shape}.")
    return sets


def _true_values(truth: Table, names: list[str], count: int) -> Array:
    values = np.zeros((len(names), count))
    for name, value in truth.items():
        if name not in names:
            raise InputError(f"The model has no {name!r}: choose among {', '.join(names)}.")
        if np.shape(value) not in ((), (count,)) or not np.isfinite(value).all():
            raise InputError(f"The true {name} must be a finite number, or one for each of the {count} sets.")
        values[names.index(name)] = value
    return values

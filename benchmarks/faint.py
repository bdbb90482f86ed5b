"""95% limits from compressed faint photon pulsars, over those from the photons' exact posterior.

    python -m benchmarks.faint [singles] [seeds] [products] [red] [correlated] [spectra]

The exact chains share no code with the package. It exits with 1 if a limit on an uncorrelated power law is off by
more than 5% plus twice its Monte Carlo error, or the mean ratio of the single pulsars by more than 2%.
"""

import logging
import sys
import time
import warnings
from functools import cache

import numpy as np
from enterprise.signals import utils
from scipy.stats import qmc

import enterprise_gamma as eg
from tests.fourier import chains, faint

PULSARS = 30
_SWEEPS, _LONGER, _PRECISION = 600_000, 8, 0.015
"""An exact chain whose limit is less precise than this is replaced by a longer one."""


@cache
def mocks():
    return faint.survey(PULSARS)


@cache
def small(n: int, seed: int = 1):
    return faint.compressed(mocks()[n], seed=seed)


def exact(members: list[int], sweeps: int, **options):
    return faint.exact_limit(faint.exact_draws([mocks()[n] for n in members], sweeps, **options))


def judge(label: str, limit: float, plain: float, truth: tuple[float, float], error: float = 0.0):
    """Print a row, and return the ratio and whether it passes. ``error`` is the limit's own relative one."""
    ratio, error = limit / truth[0], np.hypot(truth[1] / truth[0], error)
    passes = abs(ratio - 1) < 0.05 + 2 * error
    print(
        f"{label:46} exact {truth[0]:.2e}  ratio {ratio:.3f} +- {error:.3f}  "
        f"Gaussian alone {plain / truth[0]:.2f}{'' if passes else '  OFF'}",
        flush=True,
    )
    return ratio, passes


def both(limit, members: list[int], **options):
    """With the corrections and without."""
    smalls = [small(n) for n in members]
    return [limit(faint.array_of(own, **options)) for own in (smalls, map(faint.gaussian_of, smalls))]


def singles() -> bool:
    rows = []
    for n, made in enumerate(mocks()):
        began, facts = time.process_time(), small(n).provenance
        label = (
            f"{n:2}: H = {faint.h_statistic(made):3.0f}, {len(made.psr.toas):3} photons, "
            f"{time.process_time() - began:4.1f} s, {len(facts['problems'])} problems"
        )
        truth = exact([n], _SWEEPS)
        truth = exact([n], _LONGER * _SWEEPS, seed=1) if truth[1] > _PRECISION * truth[0] else truth
        rows.append(judge(label, *both(faint.limit_of, [n]), truth, facts["tail_error"]))
    ratios, passes = np.array(rows).T
    print(f"mean ratio {ratios.mean():.3f}, standard deviation {ratios.std(ddof=1):.3f}")
    return bool(passes.all() and abs(ratios.mean() - 1) < 0.02)


def faintest() -> list[int]:
    """The mocks with one peak, from the lowest H up."""
    single = [n for n, made in enumerate(mocks()) if len(made.template.centres) == 1]
    return sorted(single, key=lambda n: faint.h_statistic(mocks()[n]))


def seeds() -> bool:
    scatters = []
    for n in faintest()[3:5]:
        limits = [faint.limit_of(faint.array_of([small(n, seed)])) for seed in range(2, 7)]
        scatters.append(np.std(np.log(limits), ddof=1))
        stated = np.mean([small(n, seed).provenance["tail_error"] for seed in range(2, 7)])
        print(
            f"{n:2}: five seeds scatter by {scatters[-1]:.3f}, and state an error of {stated:.3f}", flush=True
        )
    return max(scatters) < 0.05


def eights() -> dict[str, list[int]]:
    return {"faintest eight": faintest()[:8], "next eight": faintest()[8:16]}


def products() -> bool:
    rows = [judge(name, *both(faint.limit_of, own), exact(own, 400_000)) for name, own in eights().items()]
    return all(passes for _, passes in rows)


def red() -> bool:
    """With red noise in each pulsar, by the array's sampler."""

    def sampled(pta):
        return faint.exact_limit(chains.run(pta, 4000)[:, None, [pta.param_names.index("gw_log10_A")]])

    (limit, error), (plain, _) = both(sampled, members := faintest()[:8], red=True)
    truth = exact(members, 300_000, red=True)
    return judge("faintest eight with red noise", limit, plain, truth, error / limit)[1]


def correlated(names: tuple[str, ...] = ("faintest eight", "next eight")) -> bool:
    """Reported and not judged, as the correction does not reach the correlations."""
    for name in names:
        places = [mocks()[n].psr.pos for n in eights()[name]]
        overlaps = np.array([[utils.hd_orf(first, second) for first in places] for second in places])
        truth = exact(eights()[name], 200_000, correlations=overlaps)
        judge(f"{name}, Hellings-Downs", *both(faint.limit_of, eights()[name], orf=utils.hd_orf()), truth)
    return True


def spectra() -> bool:
    """Free spectra are reported and not judged, as the correction is only mapped to them from power laws."""
    units, (low, high) = qmc.Sobol(faint.COUNT, seed=0).random_base2(14), faint.RHOS

    def limit(pta, harmonic):
        points = low + (high - low) * units
        points[:, harmonic - 1] = high + np.log10(units[:, harmonic - 1])
        points = points[np.argsort(points[:, harmonic - 1])]
        logs = np.array([pta.get_lnlikelihood(point) for point in points])
        below = np.cumsum(np.exp(logs - logs.max()))
        return 10 ** np.interp(0.95, below / below[-1], points[:, harmonic - 1])

    for n in (6, 10, 11, 12, 18, 19):
        for k in (2, 7):
            limits = both(lambda pta, k=k: limit(pta, k), [n], free=True)
            judge(f"{n:2}: free spectrum, frequency {k}", *limits, exact([n], 300_000, free=k))
    return True


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", eg.ResultWarning)
    parts = {part.__name__: part for part in (singles, seeds, products, red, correlated, spectra)}
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(results))

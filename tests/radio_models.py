"""Radio models and runs that several tests share."""

import numpy as np
from enterprise.signals import gp_priors, gp_signals, parameter, selections, white_signals
from scipy.special import eval_hermite, factorial

from enterprise_gamma.results.diagnostics import quantile_error
from enterprise_gamma.sampler.sampling import job_of

BACKENDS = selections.Selection(selections.by_backend)
Uniform = parameter.Uniform


def plain(low=0.3, high=3.0):
    return gp_signals.TimingModel() + white_signals.MeasurementNoise(efac=Uniform(low, high))


def red(components=4, name="red_noise"):
    spectrum = gp_priors.powerlaw(log10_A=Uniform(-15, -12), gamma=Uniform(1, 6))
    return gp_signals.FourierBasisGP(spectrum, components=components, name=name)


def kernel_ecorr(prior, **options):
    return white_signals.EcorrKernelNoise(prior, method="sherman-morrison", **options)


def chain_of(pta, count, seed=1):
    """The draws of one chain by name, with no run directory."""
    job, rng = job_of(pta), np.random.default_rng(seed)
    job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    draws = np.array([chain.step() for _ in range(count)])
    return {name.partition("_")[2]: draws[:, place] for place, name in enumerate(job.names)}


def quantile_misses(draws, grid, density, levels=(0.1, 0.5, 0.9)):
    """How far the draws' quantiles lie from those of a density on an even grid, in Monte Carlo errors."""
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    exact = np.interp(levels, cumulative, grid)
    return np.abs(np.quantile(draws, levels) - exact) / [
        quantile_error(draws[None], level) for level in levels
    ]


def hermite_logpdf(x, alphas):
    """Lentati et al. (2014), Eq. 8, at unit scale, with the physicists' polynomials. ``alphas`` is by order."""
    terms = {0: np.sqrt(np.maximum(1 - sum(a * a for a in alphas.values()), 0))} | alphas
    bracket = sum(
        a * eval_hermite(n, x / np.sqrt(2)) / np.sqrt(2.0**n * factorial(n)) for n, a in terms.items()
    )
    return np.log(bracket**2) - 0.5 * (x * x + np.log(2 * np.pi))

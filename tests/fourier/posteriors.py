"""Direct posteriors, and those of compressed pulsars by plain dense algebra on a grid."""

import numpy as np
from enterprise.signals import gp_signals, parameter, utils
from scipy.integrate import cumulative_trapezoid

from enterprise_gamma.results.diagnostics import diagnose, quantile_error
from enterprise_gamma.sampler.sampling import job_of

AMPLITUDES = np.linspace(-18, -11, 701)


def background(span, components, prior=parameter.LinearExp, gamma=13 / 3):
    spectrum = utils.powerlaw(log10_A=prior(*AMPLITUDES[[0, -1]])("gw_log10_A"), gamma=gamma)
    return gp_signals.FourierBasisGP(spectrum, components=components, Tspan=span, name="gw")


def direct_draws(pta, names, sweeps, seed=0):
    """Shape (names, sweeps), and their least ESS."""
    job, rng = job_of(pta), np.random.default_rng(seed)
    job.prepare(rng)
    chain, places = job.chain(rng), [job.names.index(name) for name in names]
    chain.warm_up()
    draws = np.array([chain.step()[places] for _ in range(sweeps)])
    return draws.T, diagnose(draws[None], range(len(names))).least_ess


def direct_limit(pta, sweeps):
    """The 95% limit on the background's amplitude, and its Monte Carlo error."""
    amplitudes = 10 ** direct_draws(pta, ["gw_log10_A"], sweeps)[0]
    return np.quantile(amplitudes, 0.95), quantile_error(amplitudes, 0.95)


def log_likelihoods(small, components, gamma=13 / 3, amplitudes=AMPLITUDES):
    size, logs = 2 * components, []
    for log10_A in amplitudes:
        root = np.sqrt(utils.powerlaw(small.frequencies[:components].repeat(2), log10_A=log10_A, gamma=gamma))
        inner, pull = small.K[:size, :size] * np.outer(root, root) + np.eye(size), small.h[:size] * root
        logs.append(0.5 * (pull @ np.linalg.solve(inner, pull) - np.linalg.slogdet(inner)[1]))
    return np.array(logs)


def distribution(density, grid):
    below = cumulative_trapezoid(density, grid, initial=0)
    return below / below[-1]


def amplitude_distribution(small, components):
    """At AMPLITUDES, under the prior of ``background``."""
    logs = log_likelihoods(small, components)
    return distribution(np.exp(logs - logs.max()) * 10**AMPLITUDES, AMPLITUDES)


def limit(small, components):
    return 10 ** np.interp(0.95, amplitude_distribution(small, components), AMPLITUDES)


def gap(draws, grid, below):
    """The Kolmogorov-Smirnov distance between draws and a distribution function."""
    return np.abs(np.interp(np.sort(draws), grid, below) - (np.arange(len(draws)) + 0.5) / len(draws)).max()

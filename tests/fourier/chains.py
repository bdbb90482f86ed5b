"""Running a job, and judging its draws against weighted points."""

import numpy as np
from scipy.stats import qmc

from enterprise_gamma.fourier.array.parameters import Parameters
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.sampler.sampling import job_of


def run(pta, sweeps, seed=0):
    job, rng = job_of(pta), np.random.default_rng(seed)
    job.prepare(rng)
    chain = job.chain(rng)
    chain.warm_up()
    return np.array([chain.step() for _ in range(sweeps)])


def box_posterior(pta, lnlikelihood, bounds=(0, 1), power=12):
    """Sobol points across the prior (or ``bounds``, where it has none), and their posterior weights."""
    parameters = Parameters(pta)
    low, high = (
        np.nan_to_num(parameters.defaults(key), nan=b)
        for key, b in zip(("pmin", "pmax"), bounds, strict=True)
    )
    points, prior = qmc.scale(qmc.Sobol(low.size, seed=0).random_base2(power), low, high), Prior(parameters)
    values = np.array([lnlikelihood(x) + prior(x).sum() for x in points])
    weights = np.exp(values - values.max())
    return points, weights / weights.sum()


def assert_same_moments(draws, points, weights):
    """Means, variances and covariances agree within 4.5 standard errors, taken from batches of draws."""
    mean = weights @ points
    spread = np.sqrt(weights @ (points - mean) ** 2)
    rows, columns = np.triu_indices(mean.size)

    def features(x):
        x = (x - mean) / spread
        return np.c_[x, x[:, rows] * x[:, columns]]

    batches = features(draws).reshape(30, -1, mean.size + rows.size).mean(axis=1)
    error = batches.std(axis=0, ddof=1) / np.sqrt(30)
    assert error[: mean.size].max() < 0.2, "the chain mixes too slowly to be judged"
    np.testing.assert_array_less(np.abs(batches.mean(axis=0) - weights @ features(points)), 4.5 * error)

"""What the tests of whole fits share."""

import numpy as np

import enterprise_gamma as eg


def fit(signals, psr, folder, ess=200, seed=1, **options):
    options = {"workers": 1, "progress": False, "figures": False, "max_draws": 20 * ess} | options
    run = eg.sample(eg.PTA([signals(psr)]), folder, ess=ess, seed=seed, **options)
    assert run.converged, run.problems
    return run


def draws(run, ending):
    """All draws of the one parameter whose name ends so."""
    (name,) = [name for name in run.posterior if name.endswith(ending)]
    return run.posterior[name].ravel()


def pull(run, ending, truth):
    """How many posterior standard deviations the mean lies from the truth."""
    values = draws(run, ending)
    return (values.mean() - truth) / values.std()


def assert_alike(first, second, shift, width):
    """Two samples' means differ by under ``shift`` standard deviations, and their widths by under ``width``."""
    assert abs(np.mean(first) - np.mean(second)) < shift * np.std(second)
    assert abs(np.std(first) / np.std(second) - 1) < width

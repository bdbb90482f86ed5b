"""The quick conditional draws of a large array, against the plain algebra."""

import numpy as np

import enterprise_gamma as eg
from enterprise_gamma.fourier.array.solver import Solver
from enterprise_gamma.fourier.sampling.bins import Bins, _move, _rise
from enterprise_gamma.fourier.sampling.priors import Prior
from enterprise_gamma.fourier.sampling.split import Split
from enterprise_gamma.fourier.statistics.draws import array_job

from ..mocks import common, red
from ..quadrature import smalls


def split_of(count, **options):
    signals = eg.FourierData() + red(gamma_val=3.0) + common(components=6, **options)
    model = array_job(eg.PTA([signals(psr) for psr in smalls(count)])).model
    x = np.array([-6.8 if "rho" in name else -14.5 for name in model.parameters.names])
    return model, Split(model, model.correlations(x)), x


def test_conjugate_gradients_draw_from_the_factorisations_gaussian():
    model, split, x = split_of(27, gamma_val=13 / 3)
    rng, solver, count = np.random.default_rng(0), Solver(model), 600
    quick = np.array([split._draw_by_iteration(split._steady, x, rng).ravel() for _ in range(count)])
    plain = np.array([split._draw_by_factoring(solver, x, rng).ravel() for _ in range(count)])
    assert np.abs(plain.mean(axis=0)).max() > 0.5 and plain.var(axis=0).min() < 0.9
    pulls = (quick.mean(axis=0) - plain.mean(axis=0)) / np.sqrt(
        (quick.var(axis=0) + plain.var(axis=0)) / count
    )
    ratios = np.log(quick.var(axis=0) / plain.var(axis=0)) / np.sqrt(4 / count)
    assert np.abs([pulls, ratios]).max() < 4.5 and np.abs(np.std([pulls, ratios], axis=1) - 1).max() < 0.2


def test_a_bins_update_is_the_change_in_the_conditional_likelihood():
    model, split, x = split_of(5, psd="spectrum")
    rng, everyone = np.random.default_rng(0), np.ones(5, bool)
    mixed, bins = split.mix(rng.normal(size=split.independent.shape)), Bins(model, Prior(model.parameters), x)
    variances, widths = split.variances(x)
    X, Z, _ = split.reduction.project(x, variances)
    X -= (Z @ np.einsum("sk,skp->pk", widths, mixed)[..., None])[..., 0]
    assert bins.indices.size == 6
    for number, index in enumerate(bins.indices):
        before, old = split.lnlikelihoods(x, mixed, everyone).sum(), 10 ** x[index]
        x[index] = rng.uniform(-8, -6)
        step = X, Z, 2 * number, mixed[0], split.independent[0], old, 10 ** x[index]
        np.testing.assert_allclose(
            _rise(*step), split.lnlikelihoods(x, mixed, everyone).sum() - before, atol=1e-7
        )
        _move(*step)

"""The Hermite posterior and its evidence against quadrature, and against the Savage-Dickey ratio."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import enterprise_gamma as eg
from enterprise_gamma.hermite.density import HermiteCoefficients
from enterprise_gamma.hermite.evidence import hermite_evidence, mode_evidences
from enterprise_gamma.sampler.evidence.bennett import bennett
from enterprise_gamma.simulation import Spectrum, White, radio_pulsar
from tests.hermite.modes.test_move import rivals, walled
from tests.radio_models import (
    Uniform,
    chain_of,
    hermite_logpdf,
    kernel_ecorr,
    plain,
    quantile_misses,
    red,
)


def middles(low, high, count):
    return low + (np.arange(count) + 0.5) * (high - low) / count


@cache
def quadrature(count):
    """A pulsar with an offset alone, and its ln likelihood on a grid of alpha_3, EFAC and offset."""
    psr = radio_pulsar(3, epochs=count, white=White(hermite={3: 0.5})).psr
    psr.Mmat, psr.fitpars = np.ones((count, 1)), ["Offset"]
    grids = middles(-1, 1, 101), middles(0.5, 2.5, 60), middles(-4e-6, 4e-6, 400) * (8 / count) ** 0.5
    x = (psr.residuals - grids[2][:, None]) / (grids[1][:, None, None] * psr.toaerrs)
    logs = np.array([hermite_logpdf(x, {3: alpha}).sum(axis=-1) for alpha in grids[0]])
    return (
        eg.PTA([(plain(0.5, 2.5) + eg.HermiteNoise((3,)))(psr)]),
        grids,
        logs - count * np.log(grids[1])[:, None],
    )


def test_the_chain_crosses_the_zeros():
    """With eight TOAs the posterior is cut into many cells, in each of which other TOAs lie beyond a zero."""
    pta, grids, logs = quadrature(8)
    draws, posterior = chain_of(pta, 1200), np.exp(logs - logs.max())
    for axis, name in enumerate(("hermite_alpha_3", "efac", "timing_Offset")):
        assert (
            quantile_misses(draws[name], grids[axis], np.moveaxis(posterior, axis, 0).sum(axis=(1, 2))).max()
            < 4
        )
    beyond = draws["hermite_alpha_3"] > 0
    assert np.sum(beyond[1:] != beyond[:-1]) > 30


@pytest.mark.parametrize(
    ("count", "effort"),
    [(30, {"live": 50, "paths": 10, "steps": 15})]
    + [pytest.param(count, {"live": 500, "paths": 60}, marks=pytest.mark.slow) for count in (8, 60)],
)
def test_the_evidence_matches_quadrature(count, effort):
    pta, _, logs = quadrature(count)
    exact = logsumexp(logs) - np.log(len(logs)) - logsumexp(logs[len(logs) // 2])
    found = hermite_evidence(pta, 1, **effort)
    print(count, found, exact)
    assert abs(found.log_bayes_factor - exact) < 3 * found.error < 3


@pytest.mark.slow
@pytest.mark.parametrize("signal", [eg.HermiteNoise((3,)), HermiteCoefficients(orders=(3,))])
def test_the_evidence_matches_savage_dickey_with_ecorr_and_red_noise(signal):
    spin = Spectrum(-13.0, 3.0, components=4)
    psr = radio_pulsar(1, epochs=30, channels=2, white=White(ecorr=1e-6), spin=spin).psr
    pta = eg.PTA([(plain() + kernel_ecorr(Uniform(-7, -5)) + red() + signal)(psr)])
    alphas = next(draws for name, draws in chain_of(pta, 3000).items() if "alpha" in name)
    near = (np.abs(alphas) < 0.2 * alphas.std()).reshape(20, -1).mean(axis=1) / (0.4 * alphas.std())
    ratio, error = np.log(0.5 / near.mean()), stats.sem(near) / near.mean()
    found = hermite_evidence(pta, 1, steps=20)
    print(found, ratio, error)
    assert abs(found.log_bayes_factor - ratio) < 3 * np.hypot(found.error, error) < 1.5


@pytest.mark.parametrize("case", [walled, rivals])
def test_the_evidence_sums_over_modes(case):
    pta, truth = case()
    found = hermite_evidence(pta, 1)
    assert abs(found.log_bayes_factor - truth.log_bayes_factor) < 3.5 * found.error < 0.35


def test_bennetts_ratio_and_its_error_are_calibrated():
    rng = np.random.default_rng(0)
    found = np.array([bennett(rng.normal(7 - 2, 2, 30), rng.normal(7 + 2, 2, 60)) for _ in range(300)])
    pulls = (found[:, 0] - 7) / found[:, 1]
    assert abs(pulls.mean()) < 0.2
    assert 0.85 < pulls.std() < 1.15
    assert bennett(rng.normal(-20, 1, 30), rng.normal(20, 1, 30))[1] > 15
    assert np.isfinite(bennett(np.array([-np.inf, 0, 1, 0.5]), np.array([np.inf, 0, 1, 0.5]))).all()


@pytest.mark.parametrize("mixing", [True, False])
def test_the_sum_over_modes_is_calibrated_whether_or_not_the_chain_crosses(mixing):
    """The outward paths are shared out wrongly. A chain that does not mix stays in the lesser mode."""
    rng, logs, pulls = np.random.default_rng(0), np.array([5.0, 6.0, 4.5]), []
    for _ in range(300):
        aims = rng.permutation(np.repeat([0, 1, 2], [40, 30, 30]))
        sources = rng.choice(3, 100, p=softmax(logs)) if mixing else np.zeros(100, int)
        outward = np.column_stack((aims, rng.normal(logs[aims] - 0.125, 0.5)))
        inward = np.column_stack((sources, rng.normal(logs[sources] + 0.125, 0.5)))
        found, errors = np.transpose(mode_evidences(outward, inward))
        assert len(found) == (1 if mixing else 3)
        pulls.append((logsumexp(found) - logsumexp(logs)) / np.linalg.norm(softmax(found) * errors))
    assert abs(np.mean(pulls)) < 0.25
    assert 0.85 < np.std(pulls) < 1.15


@pytest.mark.parametrize("signal", [eg.OutlierMixture(), eg.HermiteNoise(alpha=Uniform(-0.3, 0.3))])
def test_it_needs_alpha_with_its_default_prior(signal):
    with pytest.raises(eg.ModelError, match=r"needs eg\.HermiteNoise"):
        hermite_evidence(eg.PTA([(plain() + signal)(radio_pulsar(1).psr)]))

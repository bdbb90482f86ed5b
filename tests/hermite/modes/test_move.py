"""Chains find the modes of Hermite noise and weigh them, or the run says that they did not."""

from functools import cache

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.hermite.modes.move import ModeMove
from enterprise_gamma.results.diagnostics import diagnose
from tests.hermite.quadrature import mock, quadrature
from tests.radio_models import chain_of

QUIET = {"seed": 1, "progress": False, "figures": False, "workers": 1}


@cache
def walled():
    """A third order that the model lacks keeps the main mode far from the Gaussian one, and 50 above it."""
    psr, pta = mock(2, 200, {2: -0.7, 3: 0.3}, (2,))
    return pta, quadrature(psr, (2,), (160, 80, 80))


@cache
def rivals():
    """Symmetric noise, which a third order fits with either sign."""
    psr, pta = mock(5, 80, {4: 0.6}, (3,))
    return pta, quadrature(psr, (3,), (120, 80, 100))


def basins(truth, axis=0):
    """The alphas at which the marginal posterior dips between modes, and the weights of the modes."""
    counts, edges = np.histogram(truth.alphas[:, axis], np.linspace(-1, 1, 21), weights=truth.weights)
    rims = np.minimum(np.maximum.accumulate(counts), np.maximum.accumulate(counts[::-1])[::-1])
    dips = [
        n for n in range(1, 19) if counts[n] == counts[n - 1 : n + 2].min() < rims[n] / 3 and rims[n] > 0.003
    ]
    cuts = np.array([-1, *edges[dips], 1])
    return cuts, np.histogram(truth.alphas[:, axis], cuts, weights=truth.weights)[0]


def weight_pulls(draws, cuts, weights):
    """Each mode's share of the draws (chain, draw), and its miss in Monte Carlo errors."""
    inside = (np.digitize(draws, cuts)[..., None] == np.arange(1, len(cuts))).astype(float)
    shares, ess = inside.mean(axis=(0, 1)), min(diagnose(draws[..., None], [0]).least_ess, draws.size)
    return shares, (shares - weights) / np.sqrt(np.maximum(weights * (1 - weights), 0.003) / ess)


def test_a_chain_finds_a_mode_behind_the_zeros():
    pta, truth = walled()
    draws, alphas = chain_of(pta, 150)["hermite_alpha_2"], truth.alphas[:, 0]
    mean = truth.weights @ alphas
    width = np.sqrt(truth.weights @ (alphas - mean) ** 2)
    assert mean < -0.6
    assert abs(draws.mean() - mean) < 0.5 * width
    assert draws.std() == pytest.approx(width, rel=0.35)


def test_ptmcmc_starts_in_that_mode():
    pta, _ = walled()
    start = dict(zip(pta.param_names, eg.initial_point(pta), strict=True))
    assert next(value for name, value in start.items() if "alpha" in name) < -0.6


def test_a_run_that_misses_it_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(ModeMove, "held", True)
    with pytest.warns(eg.ResultWarning, match=r"second mode, near \S+_alpha_2 = -0\.[678]"):
        run = eg.sample(walled()[0], tmp_path, 20, chains=1, **QUIET)
    assert not run.converged


def test_rival_modes_get_their_weights():
    pta, truth = rivals()
    cuts, weights = basins(truth)
    draws = chain_of(pta, 500)["hermite_alpha_3"]
    assert np.sort(weights)[-2] > 0.05
    assert np.abs(weight_pulls(draws[None], cuts, weights)[1]).max() < 3.5
    assert np.count_nonzero(np.diff(np.digitize(draws, cuts))) > 15


def mock_sets():
    """One order is fitted and another left out, or both are fitted. Odd sets are drawn until they have rival modes."""
    for n in range(24):
        rng, order = np.random.default_rng(n), 2 + n // 2 % 3
        while True:
            seed, toas = int(rng.integers(1000)), int(rng.choice((20, 40, 80) if n % 2 else (60, 200)))
            other = int(rng.choice([k for k in (2, 3, 4) if k != order]))
            strong, weak = float(rng.choice([-1, 1]) * rng.uniform(0.4, 0.7)), rng.uniform(-0.4, 0.4)
            noise = {order: weak, other: strong} if n % 2 else {order: strong, other: weak}
            case = (seed, toas, noise, (order,)) if n < 20 else (seed, 40, noise, tuple(sorted(noise)))
            if (
                n >= 20
                or n % 2 == 0
                or np.sum(basins(quadrature(mock(*case)[0], (order,), (60, 30, 40)))[1] > 0.1) > 1
            ):
                break
        yield case


@pytest.mark.slow
def test_mock_sets_agree_with_quadrature(tmp_path):
    pulls, misses, rivals = [], [], 0
    for n, case in enumerate(mock_sets()):
        psr, pta = mock(*case)
        truth = quadrature(psr, case[-1], (300, 160, 200) if len(case[-1]) == 1 else (70, 60, 90))
        run, found = eg.sample(pta, tmp_path / str(n), 300, **QUIET), eg.hermite_evidence(pta, n)
        cuts, weights = basins(truth)
        draws = np.reshape(run.posterior[f"{psr.name}_hermite_alpha_{case[-1][0]}"], (2, -1))
        shares, own = weight_pulls(draws, cuts, weights)
        pulls.append((found.log_bayes_factor - truth.log_bayes_factor) / found.error)
        misses.append(np.abs(own).max())
        rivals += np.sum(weights > 0.02) > 1
        print(
            f"{case[1]} TOAs, orders {case[-1]}: ln B {truth[2]:.3f}, ours {found[0]:.3f} +- {found[1]:.3f}"
        )
        print(f"weights {weights.round(3)}, ours {shares.round(3)}; {run.problems}", flush=True)
        assert run.converged
    print(
        f"Pulls {np.mean(pulls):.2f} +- {np.std(pulls):.2f}; {rivals} with rival modes, worst {max(misses):.1f}"
    )
    assert abs(np.mean(pulls)) < 3 / np.sqrt(len(pulls))
    assert 0.6 < np.std(pulls) < 1.4
    assert max(misses) < 3.5

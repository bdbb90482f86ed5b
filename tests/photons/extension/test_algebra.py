"""The smoother against dense algebra, and the filter against plain Monte Carlo."""

import numpy as np
import pytest
from scipy.special import logsumexp

from enterprise_gamma.photons import profile
from enterprise_gamma.photons.extension.following import follow
from enterprise_gamma.photons.extension.smoother import Belief, Smoother, information_of
from enterprise_gamma.photons.extension.track import CELLS, PhaseTrack, Stream, powers, strengths
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.simulation.photons import TEMPLATE, draw_phases

END = 0.97 * np.array([TEMPLATE.amplitudes, TEMPLATE.centres, TEMPLATE.widths])


def made_up(count, cells, noise, seed=0):
    rng = np.random.default_rng(seed)
    times, weights, zeros = np.sort(rng.uniform(0, cells, count)), rng.uniform(0.2, 1, count), np.zeros(count)
    phases, columns = draw_phases(TEMPLATE, weights, weights, rng), 0.02 * np.sin(times / 3)[:, None]
    stream = Stream(times, phases, weights, columns, np.array([0.5]), zeros, zeros, 0.0, 0.0, 1.0, 0.0, 1e-7)
    return PhaseTrack(stream, 0, cells, zeros, zeros, np.array([noise]), np.array([noise]), END)


def walks(track, times):
    """The covariance of integrated Wiener processes that start half a cell before the first."""
    early, late = np.minimum.outer(times, times) + 0.5, np.maximum.outer(times, times) + 0.5
    fast, slow = strengths(track.noise)[0]
    in_frequency = early**2 * (3 * late - early) / 6
    return fast * in_frequency + slow * early**3 * (10 * late**2 - 5 * early * late + early**2) / 120


def dense(track):
    """The ln evidence and the mean of the same Gaussian measurements, with a flat prior on a quadratic."""
    stream, information = track.stream, information_of(track)
    pulls = (
        Photons(stream.weights).derivatives(blocked(stream.phases), END[None])[0].ravel()[: len(information)]
    )
    flat, cubic = powers(stream.times / 100)[:, :3], stream.braking * powers(stream.times + 0.5)[:, 3]
    signal = walks(track, stream.times) + stream.columns @ stream.columns.T + np.outer(cubic, cubic)
    inverse, data = (
        np.linalg.inv(signal + np.diag(1 / information)),
        pulls / information - stream.columns @ stream.means,
    )
    normal = flat.T @ inverse @ flat
    left = data - flat @ np.linalg.solve(normal, flat.T @ inverse @ data)
    evidence = (np.linalg.slogdet(inverse)[1] - np.linalg.slogdet(normal)[1] - left @ inverse @ left) / 2
    return evidence, pulls / information - inverse @ left / information


def test_the_smoother_is_the_gaussian_process_that_it_stands_for():
    tracks = [made_up(300, 200, noise) for noise in ([-8.0, -8.0], [0.0, -8.0], [-1.0, 2.0], [-8.0, 5.0])]
    offsets = []
    for track in tracks:
        smoother, (evidence, mean) = Smoother(track, information_of(track)), dense(track)
        np.testing.assert_allclose(smoother.solve()[0], mean, atol=1e-4)
        offsets.append(smoother.log_evidence(track.noise) - evidence)
    assert np.ptp(offsets) < 0.02 and np.ptp([dense(track)[0] for track in tracks]) > 5


@pytest.mark.parametrize("seed", range(3))
def test_the_filters_evidence_is_the_mean_likelihood_under_its_prior(seed):
    """The prediction is many peaks wide, so one Gaussian would not do."""
    track, rng = made_up(12, CELLS // 10, [0.0, -8.0], seed), np.random.default_rng(seed)
    stream, widths = track.stream, np.array([0.15, 2e-3, 0, 0, 1])
    found = follow(track, [Belief(np.zeros(5), np.diag(widths**2))], 0, CELLS // 10, track.noise, [1.0])
    design = np.hstack([powers(stream.times + 0.5), stream.columns]) * widths
    draws = rng.multivariate_normal(stream.phases, design @ design.T + walks(track, stream.times), 200_000)
    grid = np.linspace(0, 1, 4001)
    logs = np.log(1 + stream.weights * (np.interp(draws % 1, grid, profile.density(grid, END)) - 1)).sum(
        axis=1
    )
    assert found.gains[-1] == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.25)

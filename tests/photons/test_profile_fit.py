import numpy as np
import pytest

from enterprise_gamma.photons import profile, profile_fit
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.simulation import Template
from enterprise_gamma.simulation.photons import draw_phases

THREE = np.array([[[0.3, 0.25, 0.3], [0.1, 0.45, 0.8], [0.01, 0.05, 0.03]]])


def observed(peaks, count=4000):
    rng = np.random.default_rng(0)
    weights = rng.random(count)
    return Photons(weights), blocked(draw_phases(Template(*peaks[0]), weights, weights, rng))


@pytest.mark.parametrize("turns", [0.0, 0.35, 0.5, -0.13])
def test_a_template_is_aligned_wherever_it_starts(turns):
    found = profile_fit.best_shift(*observed(THREE), profile_fit.shifted(THREE, -turns))
    assert abs(profile.wrap(found - turns)) < 0.002


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_number_of_peaks_is_found(count):
    truth = THREE[:, :, :count]
    found = profile_fit.fit_profile(*observed(truth))
    assert found.shape == truth.shape
    np.testing.assert_allclose(found[0, 0], truth[0, 0], atol=0.06)
    assert np.all(np.abs(found[0, 1:] - truth[0, 1:]) < 0.3 * truth[0, 2])


def test_a_misplaced_peak_is_reseated_and_the_others_keep_their_labels():
    start = np.array([[[0.1, 0.25, 0.3], [0.5, 0.45, 0.8], [0.05, 0.05, 0.03]]])
    found = profile_fit.reseat(*observed(THREE), start)
    np.testing.assert_allclose(np.sort(found[0, 1] % 1), THREE[0, 1], atol=0.015)
    assert found[0, 1, 2] == pytest.approx(0.8, abs=0.01)


def test_a_missing_peak_is_noticed():
    photons, phases = observed(THREE)
    assert profile_fit.gain_of_another_peak(photons, phases, THREE[:, :, :2]) > 50
    assert profile_fit.gain_of_another_peak(photons, phases, THREE) < 0


@pytest.mark.parametrize("start", [1, 3, 5])
def test_peaks_are_added_and_dropped_until_the_size_is_right(start):
    more = np.concatenate([THREE, [[[0.03, 0.03], [0.3, 0.62], [0.03, 0.1]]]], axis=2)
    found = profile_fit.resized(*observed(THREE), more[:, :, :start])
    np.testing.assert_allclose(found[0, 1], THREE[0, 1], atol=0.01)


def test_a_profile_is_crowded_only_if_peaks_overlap_or_are_spare():
    photons = observed(THREE)[0]
    apart = np.array([[[0.15] * 6, np.arange(6) / 6, [0.015] * 6]])
    assert not profile_fit.is_crowded(photons, THREE) and not profile_fit.is_crowded(photons, apart)
    apart[0, 1, 1], spare = 0.025, THREE.copy()
    spare[0, 0, 1] = 0.005
    assert profile_fit.is_crowded(photons, apart) and profile_fit.is_crowded(photons, spare)


def test_draws_with_shuffled_peaks_are_summarised_by_their_curve():
    draws = np.array([THREE[:, :, np.random.default_rng(n).permutation(3)] for n in range(10)])
    np.testing.assert_allclose(profile_fit.summarise(*observed(THREE), draws), THREE, atol=0.002)


def test_the_binned_curve_is_the_mean_density_in_each_bin():
    ends = np.array([THREE[0], [[0.2, 0.3, 0.4], [-0.01, 1.7, 0.5], [0.02, 0.45, 0.003]]])
    fine = (np.arange(50_000) + 0.5) / 50_000
    expected = [profile.density(fine, end).reshape(50, -1).mean(axis=1) for end in ends]
    np.testing.assert_allclose(profile.binned(ends, 50), expected, atol=1e-5)


def test_exactly_one_order_of_the_peaks_keeps_the_labels():
    orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]
    moved = THREE + np.array([0, 0.04, 0.01])[:, None]
    assert [profile.keeps_labels(moved[:, :, order], THREE) for order in orders] == [True] + [False] * 5

"""The benchmark's verdict on two posteriors."""

import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.peers.compare import Chains, judge, posterior_differences, probability_differences


def chains(seed, memory=0.0, shift=0.0, scale=1.0, phase=0.0, count=8000, rows=100):
    """AR(1) draws, of ESS count (1 - memory) / (1 + memory), made in two seconds."""
    noise = np.random.default_rng(seed).normal(size=(3, 1, count))
    spin, first, second = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    draws = {
        "timing_F1": 1e-19 * (scale * spin + shift),
        "profile_centre_0": (0.3 + phase + 0.01 * first) % 1,
        "profile_centre_1": (0.8 + phase + 0.01 * second) % 1,
    }
    return Chains(draws, {"rows": rows, "seconds": {"sampling": 2.0}})


def verdict(peer):
    ours = chains(0)
    return judge(ours, peer, posterior_differences(ours.draws, peer.draws))


def test_a_slower_chain_in_another_phase_frame_agrees_and_gives_the_true_ratio():
    result = verdict(chains(1, memory=0.8, phase=0.1))
    assert not result["problems"]
    assert result["ratio"] == pytest.approx(9, rel=0.25)


def test_separations_ignore_whole_turns():
    assert not verdict(chains(1, phase=0.2))["problems"]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"shift": 0.3}, "mean of timing_F1"),
        ({"scale": 1.25}, "width of timing_F1"),
        ({"shift": np.nan}, "mean of timing_F1"),
        ({"rows": 99}, "DATA DIFFER"),
        ({"count": 30}, "TOO SHORT"),
    ],
)
def test_a_wrong_or_unfair_comparison_is_refused(change, said):
    assert said in " ".join(verdict(chains(1, memory=0.8, **change))["problems"])


def test_models_with_other_parameters_are_refused():
    with pytest.raises(ValueError, match="only one has opv_gamma"):
        posterior_differences(chains(0).draws, chains(1).draws | {"opv_gamma": np.ones((1, 9))})


def test_probabilities_differ_by_binomial_errors():
    found = probability_differences(["a", "b"], np.array([0.6, 0.0]), np.array([0.4, 0.0]), [200, 200])
    assert [one.errors for one in found] == pytest.approx([4, 0])

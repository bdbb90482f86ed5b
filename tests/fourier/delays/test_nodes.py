"""Compressing with delays, the file, and combinations."""

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, parameter, selections, signal_base
from enterprise_extensions import blocks, chromatic, deterministic
from hypothesis import given
from hypothesis import strategies as st

import enterprise_gamma as eg
from enterprise_gamma.fourier.delays.nodes import Nodes
from tests.fourier import mocks
from tests.fourier.delays import waves
from tests.fourier.mocks import START, T

TOAS = START + np.sort(np.random.default_rng(0).uniform(0, T, 900))


@pytest.fixture(scope="module")
def pair():
    psrs = waves.pulsars(2, 800, log10_h=-14.3)
    return psrs, waves.compressed(psrs)


@given(st.floats(2, 80), st.floats(0, 1), st.floats(0, 6.3))
def test_the_nodes_carry_any_sinusoid_up_to_their_highest_frequency(cycles, share, phase):
    nodes = Nodes(TOAS, cycles / T)
    wave = lambda times: np.cos(2 * np.pi * share * cycles * (times - START) / T + phase)  # noqa: E731
    assert nodes.times[[0, -1]] == pytest.approx(TOAS[[0, -1]], rel=1e-15)
    assert np.abs(nodes.basis @ wave(nodes.times) - wave(TOAS)).max() < 1e-7


@given(st.floats(0.05, 0.95), st.floats(1.4, 30))
def test_what_is_missed_of_a_kink_or_a_fast_wave_is_not_much_understated(place, excess):
    nodes = Nodes(TOAS, 30 / T)
    delays = nodes.likelihood(nodes.basis, np.zeros(len(TOAS)), (1, 0.2))
    for shape in (lambda t: np.abs(t - place), lambda t: np.sin(2 * np.pi * 30 * excess * t + place)):
        at_nodes, at_toas, held = (shape((times - START) / T) for times in (nodes.times, TOAS, delays.times))
        assert delays.missed(held) > 0.25 * np.linalg.norm(nodes.basis @ at_nodes - at_toas)


def test_few_toas_keep_their_own_times():
    psr = waves.pulsars(1)[0]
    assert np.array_equal(waves.compressed([psr])[0].toas, psr.toas)


def test_delays_change_neither_the_gaussian_nor_the_likelihood_of_red_noise(pair):
    psrs, smalls = pair
    plain = mocks.compressed(psrs)
    assert all(
        np.array_equal(a.K, b.K) and np.array_equal(a.h, b.h) for a, b in zip(plain, smalls, strict=True)
    )
    signals = mocks.red(), mocks.common()
    first, second = (eg.PTA(mocks.array(*signals, smalls=own).pulsarmodels) for own in (plain, smalls))
    for x in mocks.prior_draws(first, 5):
        assert second.get_lnlikelihood(x) == pytest.approx(first.get_lnlikelihood(x), abs=1e-4)


def test_a_file_keeps_the_delays(pair, tmp_path):
    small = pair[1][0]
    small.save(tmp_path / "a.npz")
    again = eg.FourierPulsar.load(tmp_path / "a.npz")
    assert again.pdist == pair[0][0].pdist
    for key in ("times", "root", "data", "probe", "highest"):
        assert np.array_equal(getattr(again.delays, key), getattr(small.delays, key))


@pytest.mark.parametrize("damage", ["lost", "short", "nan", "reversed"])
def test_damaged_delays_are_refused(pair, tmp_path, damage):
    pair[1][0].save(path := tmp_path / "a.npz")
    arrays = dict(np.load(path))
    times = arrays.pop("delays_times")
    changed = {"short": times[1:], "nan": times * np.nan, "reversed": times[::-1]}
    np.savez(path, **arrays, **({"delays_times": changed[damage]} if damage in changed else {}))
    with pytest.raises(eg.InputError, match=r"a\.npz"):
        eg.FourierPulsar.load(path)


def test_a_combination_has_the_sum_of_its_parts_likelihoods(pair):
    first, second = pair[0][0], waves.pulsars(1, 60, log10_h=-14.3)[0]
    second.toas = second.toas + 5e5
    parts = waves.compressed([first, second])
    model = eg.FourierData() + waves.wave(True)
    whole, *apart = (eg.PTA([model(small)]) for small in (parts[0].combine(parts[1]), *parts))
    gaps = [
        whole.get_lnlikelihood(x) - sum(own.get_lnlikelihood(x) for own in apart)
        for x in mocks.prior_draws(whole, 5)
    ]
    assert np.ptp(gaps) < 1e-6
    assert parts[0].combine(mocks.compressed([second])[0]).delays is None


@pytest.mark.parametrize(
    "signal",
    [
        deterministic.cw_block_circ(),
        blocks.bwm_block(53500, 56000),
        deterministic_signals.PhysicalEphemerisSignal(),
    ],
)
def test_a_pulsar_without_delays_says_how_to_get_them(signal):
    with pytest.raises(eg.ModelError, match="delays=True"):
        mocks.array(mocks.red(), signal)


@pytest.mark.parametrize("kind", [eg.PTA, signal_base.PTA])
def test_a_delay_that_is_not_carried_is_an_error(pair, kind):
    pta = kind([(eg.FourierData() + mocks.red() + deterministic.cw_block_circ())(small) for small in pair[1]])
    point = pta.map_params(mocks.prior_draws(pta, 1)[0]) | {"cw_log10_fgw": -6.6}
    assert np.isfinite(pta.get_lnlikelihood(point | {"cw_log10_h": -17.0}))
    with pytest.raises(eg.ModelError, match=r"holds delays up to 1e-07 Hz.*too sharp.*delays=2.1e-07"):
        pta.get_lnlikelihood(point | {"cw_log10_h": -12.5})


def test_what_no_compressed_pulsar_can_have_is_refused(pair):
    ramp = deterministic.bwm_sglpsr_delay(sign=1.0, log10_A=parameter.Uniform(-18, -13))
    for signal, words in (
        (chromatic.dm_exponential_dip(54000, 55000), "chromatic"),
        (deterministic_signals.Deterministic(ramp, selections.Selection(selections.by_backend)), "selection"),
        (mocks.red(components=80), "too sharp"),
    ):
        with pytest.raises(eg.ModelError, match=words):
            mocks.array(signal, smalls=pair[1])


@pytest.mark.parametrize("delays", ["yes", 30, -1e-7, np.nan, None, 9e-4])
def test_a_wrong_reach_is_refused(delays):
    with pytest.raises(eg.InputError, match="delays"):
        waves.compressed(waves.pulsars(1, 4200), delays)

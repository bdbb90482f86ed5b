"""Stock deterministic signals on compressed pulsars, against stock enterprise on the TOAs."""

import json

import numpy as np
import pytest
from enterprise.signals import deterministic_signals, gp_signals, parameter, signal_base, white_signals
from enterprise_extensions import blocks, deterministic, model_utils

import enterprise_gamma as eg
from enterprise_gamma import notices
from enterprise_gamma.data.stock import planet_states
from enterprise_gamma.fourier.array import kernels
from enterprise_gamma.fourier.delays import nodes
from enterprise_gamma.sampler.sampling import job_of
from tests.fourier import mocks
from tests.fourier.delays import waves
from tests.fourier.mocks import START, T

SIGNALS = {
    "earth": (deterministic.cw_block_circ, "CircularWave"),
    "pulsar terms": (lambda: deterministic.cw_block_circ(psrTerm=True, tref=START), "CircularWave"),
    "distance": (lambda: deterministic.cw_block_circ(dist_prior="log-uniform", psrTerm=True), "CircularWave"),
    "targeted": (lambda: deterministic.cw_block_circ(skyloc=[0.2, 1], log10_fgw=-8.0), "CircularWave"),
    "evolving": (lambda: waves.wave(True, evolve=True, tref=START), "Waveform"),
    "two": (lambda: waves.wave() + blocks.bwm_block(53500, 56000, logmax=-14.5), "CircularWave"),
    "eccentric": (
        lambda: deterministic.cw_block_ecc("uniform", log10_F=-8.4, ecc=0.3, tref=START),
        "EccentricWave",
    ),
    "burst": (lambda: blocks.bwm_block(53500, 56000, logmin=-15, logmax=-14), "MemoryBurst"),
    "ephemeris": (deterministic_signals.PhysicalEphemerisSignal, "LinearWaveform"),
    "ephemeris as a process": (
        lambda: waves.wave() + gp_signals.FourierBasisCommonGP_physicalephem(sat_orb_elements=None),
        "CircularWave",
    ),
    "slow red": (lambda: waves.wave() + mocks.red(Tspan=3.3 * T, components=20, name="slow"), "CircularWave"),
    "fixed red": (
        lambda: waves.wave() + gp_signals.FourierBasisGP(mocks.power_law(-14), components=9, name="held"),
        "CircularWave",
    ),
}


@pytest.fixture(scope="module")
def pair():
    psrs = waves.pulsars(3, 400, log10_h=-14.3)
    psrs[2] = waves.pulsars(3, 60, log10_h=-14.3)[2]
    for psr in psrs:
        psr.theta, psr.phi = np.arccos(psr.pos[2]), np.arctan2(psr.pos[1], psr.pos[0])
        psr.pos_t, psr.planetssb = (
            np.tile(psr.pos, (len(psr.toas), 1)),
            planet_states(psr.toas / 86400, "DE421", ""),
        )
    return psrs, waves.compressed(psrs)


def points(pta, count):
    """Of the prior, with waves of a size that data could allow. Every other one changes nothing but the delays."""
    rng, found = np.random.default_rng(1), [pta.map_params(x) for x in mocks.prior_draws(pta, count)]
    for n, point in enumerate(found):
        loud = {"cw_log10_h": rng.uniform(-14.5, -13), "cw_log10_dL": rng.uniform(2, 3)}
        point |= {key: value for key, value in loud.items() if key in point}
        point |= {key: min(value, -13.0) for key, value in point.items() if key.endswith("log10_A")}
        point |= {key: value for key, value in found[n - n % 2].items() if "noise" in key or key[:3] == "gw_"}
    return found


@pytest.mark.parametrize("name", SIGNALS)
def test_the_likelihood_is_that_of_the_toas(pair, name):
    signals = mocks.red() + mocks.common() + SIGNALS[name][0]()
    stock, slow = mocks.build(mocks.noise() + signals, pair[0]), mocks.array(signals, smalls=pair[1])
    fast = eg.PTA(slow.pulsarmodels)
    assert type(fast._lnlike._solver.model.delays.waveforms[0]).__name__ == SIGNALS[name][1]
    values = np.array([[pta.get_lnlikelihood(x) for pta in (stock, slow, fast)] for x in points(stock, 6)])
    assert np.ptp(values[:, 0]) > 5
    assert np.ptp(values[:, 0] - values[:, 2]) < 0.05
    assert values[:, 1] == pytest.approx(values[:, 2], abs=2e-3)


def test_a_pulsar_in_the_time_domain_shares_the_wave(pair):
    signals = mocks.red() + mocks.common() + waves.wave(True)
    stock = mocks.build(mocks.noise() + signals, pair[0])
    mixed = eg.PTA(
        [*mocks.array(signals, smalls=pair[1][:2]).pulsarmodels, (mocks.noise() + signals)(pair[0][2])]
    )
    assert np.ptp([stock.get_lnlikelihood(x) - mixed.get_lnlikelihood(x) for x in points(stock, 4)]) < 1e-3
    with notices.collected() as said:
        job_of(mixed).prepare(np.random.default_rng(0))
    assert said[0].startswith(pair[0][2].name) and "delays=True" in said[0]


def test_a_change_of_delay_alone_factors_nothing(pair, monkeypatch):
    pta = eg.PTA(mocks.array(mocks.red(), mocks.common(), waves.wave(), smalls=pair[1]).pulsarmodels)
    first, second = points(pta, 2)
    wanted = pta.get_lnlikelihood(second)
    pta.get_lnlikelihood(points(pta, 3)[2]), pta.get_lnlikelihood(first)
    monkeypatch.delattr(kernels, "eliminate_own"), monkeypatch.delattr(kernels, "assemble")
    assert pta.get_lnlikelihood(second) == pytest.approx(wanted, abs=1e-7)


def test_the_gradient_follows_the_delays(pair):
    pta = eg.PTA(
        mocks.array(mocks.red(), mocks.common(), waves.wave(True, tref=START), smalls=pair[1]).pulsarmodels
    )
    x = np.array([points(pta, 1)[0][name] for name in pta.param_names])
    slopes = [
        (pta.get_lnlikelihood(x + step) - pta.get_lnlikelihood(x - step)) / 2e-5
        for step in 1e-5 * np.eye(x.size)
    ]
    assert pta._lnlike.gradient(x) == pytest.approx(slopes, rel=1e-3, abs=1e-3)


def test_bayesephem_gives_its_earlier_delay_again(pair):
    signal = deterministic_signals.PhysicalEphemerisSignal()(pair[0][0])
    first, second = (parameter.sample(signal.params) for _ in range(2))
    wanted = signal.get_delay(first).copy()
    assert not np.array_equal(signal.get_delay(second), wanted)
    assert np.array_equal(signal.get_delay(first), wanted)


def mdc2(data, count=33):
    """The pulsars, each with its true white noise and a timing model."""
    noise = json.loads((data / "mdc2" / "noise.json").read_text())
    psrs = [
        eg.read_radio(par, par.with_suffix(".tim"), ephem="DE440")
        for par in sorted(data.glob("mdc2/*.par"))[:count]
    ]
    whites = [
        white_signals.MeasurementNoise(noise[psr.name]["efac"], noise[psr.name]["equad"]) for psr in psrs
    ]
    return [
        (psr, gp_signals.TimingModel(use_svd=True) + white) for psr, white in zip(psrs, whites, strict=True)
    ]


@pytest.mark.filterwarnings("ignore:.*outside the clock file")
@pytest.mark.parametrize("count", [4, pytest.param(33, marks=pytest.mark.slow)])
def test_the_mock_data_challenge_has_its_likelihood(data, count, monkeypatch):
    pulsars = mdc2(data, count)
    span, rng = model_utils.get_tspan([psr for psr, _ in pulsars]), np.random.default_rng(0)
    for few in (nodes._FEW, 0):  # With the TOAs' own times, and with Chebyshev points.
        monkeypatch.setattr(nodes, "_FEW", few)
        smalls = [eg.compress(eg.PTA([noise(psr)]), span, delays=True) for psr, noise in pulsars]
        for name in ("earth", "pulsar terms", "ephemeris"):
            signals = blocks.red_noise_block(Tspan=span) + SIGNALS[name][0]()
            stock = signal_base.PTA([(noise + signals)(psr) for psr, noise in pulsars])
            fast = eg.PTA([(eg.FourierData() + signals)(small) for small in smalls])
            tried = [x | {"cw_log10_fgw": np.log10(rng.uniform(0.5, 28) / span)} for x in points(stock, 30)]
            gap = np.ptp([stock.get_lnlikelihood(x) - fast.get_lnlikelihood(x) for x in tried])
            print(name, few, gap)
            assert gap < 0.05

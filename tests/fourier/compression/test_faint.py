"""Faint photon pulsars, whose Gaussian needs a correction, against the photons' exact posterior."""

import copy
from functools import cache

import numpy as np
import pytest
from enterprise.signals import gp_priors, signal_base, utils

import enterprise_gamma as eg
from enterprise_gamma import notices
from tests.fourier import chains, faint

pytestmark = pytest.mark.filterwarnings("error::enterprise_gamma.notices.ResultWarning")

MOCKS = {"H=54": (102, 219, 0.3, 0.06), "H=247": (103, 413, 0.5, 0.03, 2)}


@cache
def small(name="H=54"):
    return faint.compressed(faint.mock(*MOCKS[name]), ess=100)


def test_the_limit_is_the_photons_own_where_the_gaussians_is_low():
    truth, error = faint.exact_limit(faint.exact_draws([faint.mock(*MOCKS["H=54"])], 300_000))
    assert error < 0.03 * truth
    assert faint.limit_of(faint.array_of([small()])) == pytest.approx(truth, abs=0.05 * truth + error)
    assert faint.limit_of(faint.array_of([faint.gaussian_of(small())])) < 0.87 * truth


def test_a_brighter_pulsar_with_two_peaks_is_corrected_too():
    truth, error = faint.exact_limit(faint.exact_draws([faint.mock(*MOCKS["H=247"])], 100_000))
    assert small("H=247").correction and small("H=247").provenance["draws"]
    assert faint.limit_of(faint.array_of([small("H=247")])) == pytest.approx(truth, abs=0.05 * truth + error)


def test_the_likelihood_has_a_floor_at_large_amplitudes():
    pta = faint.array_of([small()])
    none, *vast = (pta.get_lnlikelihood([value]) for value in (-18, -8, -6))
    assert vast == pytest.approx([none - small().provenance["pulse"]] * 2, abs=0.3)


@pytest.mark.parametrize("kind", [eg.PTA, signal_base.PTA])
@pytest.mark.parametrize("orf", [None, utils.hd_orf()], ids=["uncorrelated", "hd"])
@pytest.mark.parametrize("free", [False, True])
def test_every_likelihood_adds_the_correction_of_each_pulsars_whole_power(kind, orf, free):
    smalls = [small(name) for name in MOCKS]
    options = {"red": True, "orf": orf, "free": free, "kind": kind}
    pta, plain = (faint.array_of(own, **options) for own in (smalls, map(faint.gaussian_of, smalls)))
    f, rhos = smalls[0].frequencies.repeat(2), np.linspace(-3.8, -5, faint.COUNT)
    common = gp_priors.free_spectrum(f, log10_rho=rhos) if free else utils.powerlaw(f, -11.2, 13 / 3)
    values, wanted = {"gw_log10_rho": rhos} if free else {"gw_log10_A": -11.2}, 0.0
    for own, gamma in zip(smalls, (3.0, 5.0), strict=True):
        values |= {f"{own.name}_red_noise_log10_A": -11.4, f"{own.name}_red_noise_gamma": gamma}
        wanted += own.correction((common + utils.powerlaw(f, -11.4, gamma))[::2])
    assert abs(wanted) > 0.01
    assert pta.get_lnlikelihood(values) - plain.get_lnlikelihood(values) == pytest.approx(wanted, abs=1e-6)


def test_the_gradient_includes_the_correction():
    pta, x = faint.array_of([small()], red=True), np.array([3.0, -11.4, -11.2])
    slopes = [
        (pta.get_lnlikelihood(x + step) - pta.get_lnlikelihood(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)
    ]
    np.testing.assert_allclose(pta._lnlike.gradient(x), slopes, rtol=1e-2)


def test_the_arrays_sampler_draws_from_the_corrected_posterior():
    other = small()
    twin = eg.FourierPulsar("J1", [1, 0, 0], other.Tspan, 0.01 * other.K, 0 * other.h)
    pta = faint.array_of([other, twin], orf=utils.hd_orf())
    limit, error = faint.exact_limit(chains.run(pta, 6000)[:, None])
    assert error < 0.05 * limit
    assert limit == pytest.approx(faint.limit_of(pta), abs=3 * error)


def test_a_weak_pulse_is_warned_of_under_correlations_alone():
    weak = copy.copy(small())
    weak.provenance = weak.provenance | {"pulse": 3.0}
    faint.array_of([weak])
    with pytest.warns(eg.ResultWarning, match="does not reach the correlations"):
        faint.array_of([weak], orf=utils.hd_orf())


def test_the_correction_is_saved(tmp_path):
    small().save(tmp_path / "a")
    back = eg.FourierPulsar.load(tmp_path / "a")
    back.save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    assert faint.limit_of(faint.array_of([back])) == faint.limit_of(faint.array_of([small()]))


def test_a_combination_says_that_it_has_no_correction():
    def radio(factor):
        return eg.FourierPulsar(small().name, small().pos, faint.SPAN, factor * small().K, 0 * small().h)

    with pytest.warns(eg.ResultWarning, match="cannot carry the correction"):
        assert "too low" in small().combine(radio(1)).provenance["problems"][0]
    with notices.collected() as notes:
        joint = radio(100).combine(small())
    assert "needs none" in notes[0] and not joint.correction and not joint.provenance["problems"]
    assert small().combine(name="J1").correction

"""``eg.PTA`` with photons: its parameters, its exact likelihood and prior, and its refusals."""

import numpy as np
import pytest
from enterprise.signals import gp_priors, gp_signals, parameter, signal_base, white_signals
from enterprise_extensions import blocks, models
from scipy import stats

import enterprise_gamma as eg
from enterprise_gamma import notices
from enterprise_gamma.model.parameters import flatten
from enterprise_gamma.simulation import photon_pulsar, radio_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE
from tests.photons.test_kernels import plain

PROFILE = eg.PhotonProfile(TEMPLATE)
PEAKS = np.array([[[0.5, 0.3], [0.26, 0.64], [0.025, 0.09]]])
OFFSETS = {"RAJ": 1e-7, "DECJ": -1e-5, "F0": 1e-10, "F1": 1e-18}


@pytest.fixture(scope="module")
def psr():
    return photon_pulsar(0, count=600).psr


@pytest.fixture(scope="module")
def pta(psr):
    timing = eg.TimingModel({"F1": (1e-19, 2e-18)}, relative=True)
    return eg.PTA([(timing + PROFILE + blocks.red_noise_block(components=3))(psr)])


def point(psr):
    values = {
        f"profile_{kind}": row for kind, row in zip(("amplitude", "centre", "sigma"), PEAKS[0], strict=True)
    }
    values |= {f"timing_{name}": value for name, value in OFFSETS.items()}
    values |= {
        "red_noise_gamma": 3.0,
        "red_noise_log10_A": -12.0,
        "red_noise_coefficients": np.arange(6) * 1e-5,
    }
    return {f"{psr.name}_{name}": value for name, value in values.items()}


def test_the_likelihood_is_the_papers(psr, pta):
    values = point(psr)
    delay = sum(psr.Mmat[:, psr.fitpars.index(name)] * offset for name, offset in OFFSETS.items())
    shift = psr.spin_frequencies * (delay + pta[0]["red_noise"].get_basis() @ (np.arange(6) * 1e-5))
    phases = psr.phases - shift + np.average(shift, weights=psr.weights**2)
    assert isinstance(pta, signal_base.PTA)
    assert {param.name for param in pta.params} == set(values)
    assert pta.get_lnlikelihood(values) == pytest.approx(plain(phases, psr.weights, PEAKS).sum(), abs=1e-4)
    assert pta.get_lnlikelihood(list(flatten(pta.params, values))) == pta.get_lnlikelihood(values)


def test_the_prior_is_the_papers_and_the_samplers(psr, pta):
    values, frequencies = point(psr), np.repeat([1, 2, 3], 2) / np.ptp(psr.toas)
    noise = (
        stats.norm(0, np.sqrt(gp_priors.powerlaw(frequencies, -12.0, 3.0))).logpdf(np.arange(6) * 1e-5).sum()
    )
    shape = (
        stats.dirichlet([1, 1, 1]).logpdf([0.5, 0.3, 0.2])
        + stats.loguniform(0.001, 0.5).logpdf(PEAKS[0, 2]).sum()
    )
    expected = noise + shape + stats.norm(1e-19, 2e-18).logpdf(1e-18) - np.log(9 * 7)
    assert pta.get_lnprior(values) == pytest.approx(expected)
    ((model, layout),) = pta.exact
    assert model.log_prior(model.state(*layout.split(flatten(pta.params, values)))) == pytest.approx(expected)
    for name, bad in {
        "profile_amplitude": [0.7, 0.4],
        "profile_sigma": [0.02, 0.6],
        "red_noise_gamma": 9.0,
    }.items():
        assert pta.get_lnprior(values | {f"{psr.name}_{name}": np.array(bad)}) == -np.inf


def test_a_gaussian_pulsar_beside_it_adds_enterprises_likelihood(psr, pta):
    radio = radio_pulsar(0, name="J0000+0000").psr
    stock = signal_base.PTA([(gp_signals.TimingModel() + white_signals.MeasurementNoise())(radio)])
    values = point(psr) | {"J0000+0000_efac": 1.2}
    total = pta.get_lnlikelihood(values) + stock.get_lnlikelihood(values)
    assert (pta + stock).get_lnlikelihood(values) == pytest.approx(total)


def test_a_stock_likelihood_refuses_the_profile(psr):
    stock = signal_base.PTA([(gp_signals.TimingModel() + PROFILE)(psr)])
    with pytest.raises(eg.ModelError, match=r"eg\.PTA"):
        stock.get_lnlikelihood(point(psr))


def test_a_stock_noise_model_takes_photons_and_its_white_noise_is_left_out(psr):
    stock = models.model_singlepsr_noise(psr, psr_model=True, components=5)
    with notices.collected() as said:
        names = eg.PTA([(stock + PROFILE)(psr)]).param_names
    assert f"{psr.name}_red_noise_gamma" in names
    assert not any("efac" in name for name in names)
    assert "efac" in " ".join(said)


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (lambda: gp_signals.TimingModel() + white_signals.MeasurementNoise(), "PhotonProfile"),
        (lambda: PROFILE + PROFILE, "exactly one"),
        (lambda: gp_signals.TimingModel() + eg.TimingModel() + PROFILE, "2 timing models"),
        (lambda: PROFILE + blocks.red_noise_block(coefficients=True), "coefficients=True"),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(psr, signals, message):
    with pytest.raises(eg.ModelError, match=message):
        eg.PTA([signals()(psr)]).params  # noqa: B018


def test_a_correlated_signal_points_to_compression(psr):
    other = photon_pulsar(1, par=eg.simulation.made_up_par(position=(10, 10)), count=300).psr
    signals = PROFILE + blocks.common_red_noise_block(orf="hd", Tspan=4e8, components=2)
    with pytest.raises(eg.ModelError, match=r"eg\.compress"):
        eg.PTA([signals(psr), signals(other)]).get_lnlikelihood({})


def test_prior_draws_point_to_initial_point(pta):
    with pytest.raises(eg.ModelError, match=r"eg\.initial_point"):
        parameter.sample(pta.params)


def test_radio_toas_have_no_profile():
    with pytest.raises(eg.ModelError, match="no photons"):
        PROFILE(radio_pulsar(0).psr)


def test_no_pulsation_stops_the_fit_before_sampling():
    psr = photon_pulsar(0, offsets={"F0": 1e-5}, count=600).psr
    with pytest.raises(eg.InputError, match=r"no pulsation.*H = "):
        PROFILE(psr)

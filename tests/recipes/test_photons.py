import numpy as np
import pytest
from enterprise import constants

import enterprise_gamma as eg
from enterprise_gamma import notices
from enterprise_gamma.recipes.photons import NoiseOptions, photon_model
from enterprise_gamma.simulation import made_up_par, photon_pulsar, radio_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE

LINES = "TN_REDAMP -13 1\nTN_REDGAM 4.333333 0\nOPV_REDAMP -7.5 1\nOPV_REDGAM 4 1\nOPV_REDFC -1 1\n"


@pytest.fixture(scope="module")
def psr():
    return photon_pulsar(0, par=made_up_par(binary=True) + LINES, count=300).psr


def noise_priors(psr, priors=None, **flags):
    with notices.collected() as said:
        pta = eg.PTA([photon_model(psr, TEMPLATE, priors, NoiseOptions(**flags), False)(psr)])
    named = {p.name.removeprefix(f"{psr.name}_"): p for p in pta.params}
    return {name: p for name, p in named.items() if "profile" not in name}, " ".join(said)


def test_lines_in_the_par_file_make_processes_with_shoogles_bounds(psr):
    found, _ = noise_priors(psr)
    assert "Uniform(pmin=-20.0, pmax=-10.0)" in repr(found["red_noise_log10_A"])
    assert "red_noise_gamma" not in found
    np.testing.assert_allclose(
        10 ** np.array([*found["opv_log10_fc"].prior._defaults.values()]) * np.ptp(psr.toas), [0.1, 100]
    )
    assert found["opv_coefficients"].size == 60


def test_a_priors_file_wins_and_says_so(psr, tmp_path):
    path = tmp_path / "my.priors"
    path.write_text("TN_REDAMP -13 2\nTN2_REDAMP -14 1 -16 -12\nTN2_REDGAM 2 1\nA1 1.00001 1 2e-6\n")
    found, said = noise_priors(psr, path, opv=5)
    assert found["red_noise_log10_A"].type == "linearexp"
    assert "pmin=-16.0" in repr(found["red_noise2_log10_A"])
    assert found["timing_A1"].get_logpdf(1.2e-5) - found["timing_A1"].get_logpdf(1e-5) == pytest.approx(-0.5)
    assert found["opv_coefficients"].size == 10
    assert "TN_REDAMP" in said


def test_the_limit_flag_replaces_lines_that_describe_a_background(psr):
    found, said = noise_priors(psr, gwb_limit=7)
    assert (found["gw_log10_A"].type, found["gw_coefficients"].size) == ("linearexp", 14)
    assert "red_noise_log10_A" not in found
    assert "takes their place" in said


def test_a_fixed_corner_is_read_in_cycles_a_year(psr, tmp_path):
    path = tmp_path / "my.priors"
    path.write_text("TN_REDFC 0 0\nTN_REDKAPPA -16 0\n")
    signal = photon_model(psr, TEMPLATE, path, NoiseOptions(red_noise=2, years=20), False)(psr)["red_noise"]
    expected = 1e-26 / (12 * np.pi**2) * (1 + (np.array([1, 1, 2, 2]) / 20) ** 2) ** (-4.333333 / 2) + 1e-32
    np.testing.assert_allclose(
        signal.get_phi({f"{psr.name}_red_noise_log10_A": -13}), expected * constants.yr**2 / 20
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [("TN2_REDAMP -13 1\n", "TN2_REDGAM is missing"), ("OPV_REDGAM 12 1\n", "outside its bounds")],
)
def test_incomplete_or_impossible_lines_are_refused(psr, tmp_path, text, message):
    (tmp_path / "my.priors").write_text(text)
    with pytest.raises(eg.InputError, match=message):
        noise_priors(psr, tmp_path / "my.priors")


def test_radio_rows_get_white_and_dm_noise_and_photons_none(psr):
    joint = photon_pulsar(0, radio=radio_pulsar(0, epochs=20, channels=2), count=300).psr
    found, _ = noise_priors(joint, dm_noise=4)
    assert {"L_efac", "L_log10_t2equad", "L_log10_ecorr", "dm_gp_gamma", "timing_Offset"} <= set(found)
    assert not any("LAT" in name for name in found)
    with pytest.raises(eg.ModelError, match="--tim"):
        noise_priors(psr, dm_noise=4)

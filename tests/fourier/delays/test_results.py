"""Strain limits, sky maps, and delays in a plan."""

import numpy as np
import pytest
from enterprise_extensions import deterministic
from scipy.stats import vonmises_fisher

import enterprise_gamma as eg
from enterprise_gamma.results.record import RunRecord
from tests.fourier.delays import waves

QUIET = {"seed": 1, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def pair():
    psrs = waves.pulsars(3, 40)
    return psrs, waves.compressed(psrs)


def array(smalls, **options):
    def model(log10_fgw):
        signal = deterministic.cw_block_circ(**({"amp_prior": "uniform", "log10_fgw": log10_fgw} | options))
        return eg.PTA([(eg.FourierData() + signal)(small) for small in smalls])

    return model


def test_a_limit_is_that_of_brute_force_and_an_empty_one_is_marked(pair, tmp_path, monkeypatch):
    with pytest.warns(eg.ResultWarning, match="At 0.02 nHz the limit is set by the top"):
        found = eg.strain_limits(array(pair[1]), [1e-8, 2e-11], tmp_path, ess=600, **QUIET)
    monkeypatch.setattr(waves, "BOUNDS", waves.BOUNDS | {"log10_fgw": (-8, -8), "log10_h": (-16, -12)})
    noise = [np.diag(psr.toaerrs**2) for psr in pair[0]]
    draws, logs = waves.brute_force(pair[0], noise, False, 400_000, np.random.default_rng(0))
    strains = 10 ** draws["cw_log10_h"]
    wanted = np.quantile(strains, 0.95, weights=strains * np.exp(logs), method="inverted_cdf")
    assert (
        found.limits[0] == pytest.approx(wanted, abs=3.5 * found.errors[0]) and found.errors[0] < 0.1 * wanted
    )
    assert found.unbounded.tolist() == [False, True] and not found.problems
    assert "none below the top" in repr(found) and found.plot().axes[0].get_xlabel() == "Frequency (nHz)"
    with pytest.warns(eg.ResultWarning):
        assert np.array_equal(
            eg.strain_limits(array(pair[1]), [1e-8, 2e-11], tmp_path, ess=600, **QUIET).limits, found.limits
        )
    found.runs[0].attach(found, eg.sky_map(found.runs[0]))
    page = found.runs[0].report().read_text()
    assert "Strain limits" in page and "Sky map of cw" in page


def test_a_limit_needs_its_prior_and_its_frequency(pair, tmp_path):
    for options, words in (
        ({"amp_prior": "log-uniform"}, 'amp_prior="uniform"'),
        ({"log10_fgw": None}, "pass that on"),
    ):
        with pytest.raises(eg.ModelError, match=words):
            eg.strain_limits(array(pair[1], **options), [1e-8], tmp_path, **QUIET)
    for wrong in ([-8.0], [10], [], "1e-8", [np.nan]):
        with pytest.raises(eg.InputError, match="in Hz"):
            eg.strain_limits(array(pair[1]), wrong, tmp_path, **QUIET)
    assert not any(tmp_path.iterdir())


def run_of(tmp_path, columns):
    manifest = {
        "names": [*columns],
        "monitored": [],
        "notices": [],
        "facts": {},
        "problems": [],
        "status": "finished",
        "files": [],
    }
    return RunRecord(tmp_path, manifest, np.stack([*columns.values()], axis=-1).reshape(2, -1, len(columns)))


@pytest.mark.parametrize(("theta", "phi", "width"), [(1.0, 0.01, 0.05), (0.05, 3.0, 0.2), (2.0, 5.0, 0.4)])
def test_a_sky_map_has_the_area_and_the_levels_of_its_draws(tmp_path, theta, phi, width):
    centre = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    x, y, z = vonmises_fisher(centre, width**-2, seed=0).rvs(2000).T
    sky = eg.sky_map(run_of(tmp_path, {"cw_costheta": z, "cw_phi": np.arctan2(y, x) % (2 * np.pi)}))
    assert sky.area() == pytest.approx(2 * np.pi * width**2 * np.log(20) * np.degrees(1) ** 2, rel=0.2)
    assert sky.level_at(theta, phi) < 0.2 and sky.level_at(np.pi - theta, phi + np.pi) > 0.999


def test_a_sky_map_needs_one_source(tmp_path):
    draws = np.linspace(0, 1, 100)
    with pytest.raises(eg.RunError, match="no signal"):
        eg.sky_map(run_of(tmp_path, {"gw_gamma": draws}))
    both = run_of(tmp_path, {f"{name}_{key}": draws for name in ("cw", "bwm") for key in ("costheta", "phi")})
    with pytest.raises(eg.RunError, match="cw, bwm: give one as name"):
        eg.sky_map(both)
    assert eg.sky_map(both, "bwm").source == "bwm"

"""Phases and derivatives against unaided PINT."""

from dataclasses import replace

import numpy as np
import pytest
from pint.observatory.satellite_obs import get_satellite_observatory

from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.data.folding import arrivals
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.data.spacecraft.positions import locate
from enterprise_gamma.notices import ResultWarning
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED, ORBITS

few, toas = plain.few, plain.toas

MODELS = {
    "isolated": ISOLATED + "DM 4.3\nNE_SW 4\nFD1 1e-5\nPHOFF 0.2 1\n",
    "ecliptic": plain.ECLIPTIC + ORBITS["ELL1"],
    "young": ISOLATED + plain.GLITCH + plain.WAVE + plain.IFUNC,
    "waves": ISOLATED + ORBITS["ELL1"] + plain.WAVEX + plain.ORBWAVES,
    **{name: ISOLATED + orbit for name, orbit in ORBITS.items() if name != "ELL1"},
}


@pytest.mark.parametrize("name", MODELS)
def test_phases_and_columns_match_pint(name, few, toas, tmp_path):
    psr, model = plain.pulsar(MODELS[name], few, tmp_path), plain.pint_model(MODELS[name])
    assert plain.apart(psr, plain.pint_phases(model, toas)) < 2e-9
    assert psr.phases.min() >= 0 and psr.phases.max() < 1
    assert np.allclose(psr.toas, model.get_barycentric_toas(toas).value * 86400, rtol=0, atol=2e-6)
    assert np.array_equal(psr.Mmat[:, 0], 1 / psr.spin_frequencies)
    for parameter, column in zip(psr.fitpars[1:], psr.Mmat.T[1:], strict=True):
        size = np.abs(column).max()
        step = min(1e-5 / size, 1e-7 if parameter == "H3" else np.inf)
        truth = plain.finite_difference(psr, model, toas, parameter, step)
        assert np.abs(column - truth).max() < 1e-3 * size, parameter


@pytest.mark.parametrize("name", ["ecliptic", "DD"])
def test_design_matrix_is_pints(name, few, toas, tmp_path):
    psr = plain.pulsar(MODELS[name], few, tmp_path)
    matrix, names, units = plain.pint_model(MODELS[name]).designmatrix(toas)
    assert (psr.fitpars, psr.designmatrix_units) == (names, units)
    assert (np.abs(psr.Mmat - matrix).max(axis=0) < 1e-8 * np.abs(matrix).max(axis=0)).all()


def test_spin_frequency_follows_a_glitch(few, tmp_path):
    psr = plain.pulsar(ISOLATED + plain.GLITCH, few, tmp_path)
    since = psr.toas - 55900 * 86400
    glitch = (since > 0) * (2e-4 - 1e-15 * since + 1e-6 * np.exp(-since / (90 * 86400)))
    truth = 205.53069927493 - 4.2976e-16 * (psr.toas - 55500 * 86400) + glitch
    assert np.abs(psr.spin_frequencies - truth).max() < 1e-11
    assert np.allclose(psr.residuals * truth, plain.wrapped(psr.phases), rtol=0, atol=1e-12)


def test_chunks_change_nothing(few, tmp_path, monkeypatch):
    whole = plain.pulsar(MODELS["waves"], few, tmp_path)
    monkeypatch.setattr(arrivals, "CHUNK", len(whole.toas) - 1)
    pieces = plain.pulsar(MODELS["waves"], few, tmp_path)
    assert plain.apart(whole, pieces.phases) < 1e-12
    assert np.allclose(whole.Mmat, pieces.Mmat, rtol=1e-12, atol=0)


def barycentred(few, folder):
    path = folder / "bary.fits"
    write_events(path, replace(read_events(few), timeref="SOLARSYSTEM"))
    return path


def test_barycentred_photons_match_pint_and_fix_the_astrometry(few, tmp_path):
    path, text = barycentred(few, tmp_path), ISOLATED + ORBITS["ELL1"]
    with pytest.warns(ResultWarning, match="corrected for a fixed direction"):
        psr = plain.pulsar(text, path, tmp_path)
    assert plain.apart(psr, plain.pint_phases(text, plain.pint_toas(path))) < 2e-9
    assert not {"RAJ", "DECJ", "PMRA", "PMDEC", "PX"} & set(psr.fitpars)
    assert any("barycentred times" in notice and "PMRA" in notice for notice in psr.notices)


def test_local_photons_match_pint(data, tmp_path):
    folder = data / "J0030+0451"
    ft1, ft2 = folder / "J0030+0451_w323_ft1weights.fits", next(folder.glob("lat_spacecraft*"))
    text = ISOLATED.replace(" 1\n", "\n") + "PLANET_SHAPIRO Y\n"
    path = plain.thinned(ft1, tmp_path, count=25, weights="none")
    psr = plain.pulsar(text, path, tmp_path, ft2=ft2)
    with optional_clocks():
        get_satellite_observatory("Fermi", str(ft2), overwrite=True)
    assert plain.apart(psr, plain.pint_phases(text, plain.pint_toas(path))) < 50e-9
    assert psr.position_error == 0 and str(ft2) in psr.checksums


def test_the_three_gtbary_copies_fold_alike(data, tmp_path):
    text = (
        "PSR B0540-69\nRAJ 05:40:11.568\nDECJ -69:19:54.84\nF0 19.8 1\nPEPOCH 51910\nEPHEM DE421\nUNITS TDB\n"
    )
    folder = data / "gtbary"
    local = plain.pulsar(
        text, folder / "testevdata_1day.fits", tmp_path, ft2=folder / "testscdata_1day.fits", weights="none"
    )
    geo, bary = (
        plain.pulsar(text, folder / f"testevdata_1day_{kind}.fits", tmp_path, weights="none")
        for kind in ("geo", "bary")
    )
    # gtbary used DE405, whose barycentre is not DE421's: over a day that is a constant.
    assert plain.spread(local, local.phases - bary.phases) < 0.2e-6
    # Its geocentric times lack the spacecraft's term of TDB - TT, v.r / c^2, which reaches 2.3 us.
    earth = arrivals.body_state("earth", local.events.mjds, "DE421")[1]
    spacecraft = locate(local.events, folder / "testscdata_1day.fits").positions / 1e3
    term = np.sum(earth * spacecraft, axis=1) / arrivals.LIGHT_SPEED**2
    assert plain.apart(local, geo.phases + 19.8 * term) < 0.2e-6
    assert not any("fixed direction" in notice for notice in geo.notices + bary.notices)
    with pytest.warns(ResultWarning, match="fixed direction"):
        plain.pulsar(
            text.replace("-69:19", "-69:29"), folder / "testevdata_1day_bary.fits", tmp_path, weights="none"
        )

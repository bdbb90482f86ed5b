"""GammaPulsar as users and enterprise meet it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pint.config
import pytest
from enterprise.signals import gp_signals, parameter, selections, signal_base, white_signals
from enterprise_extensions import blocks, models

import enterprise_gamma as eg
from enterprise_gamma import GammaPulsar, InputError, notices
from enterprise_gamma.data import limits
from enterprise_gamma.data.events.ft1 import read_events
from enterprise_gamma.data.timing.par import written_model
from enterprise_gamma.notices import ResultWarning
from tests.data import plain_pint as plain
from tests.data.plain_pint import ISOLATED, ORBITS

few, toas = plain.few, plain.toas


@pytest.fixture(scope="module")
def psr(few, tmp_path_factory):
    return plain.pulsar(ISOLATED + ORBITS["DD"], few, tmp_path_factory.mktemp("par"))


def test_the_example_photons_show_their_pulse():
    psr = GammaPulsar(pint.config.examplefile("PSRJ0030+0451_psrcat.par"), plain.EXAMPLE, ephem="DE421")
    sums = [np.sum(psr.weights * np.exp(2j * np.pi * order * psr.phases)) for order in range(1, 21)]
    h = np.max(2 * np.cumsum(np.abs(sums) ** 2) / np.sum(psr.weights**2) - 4 * np.arange(20))
    assert not any("fixed direction" in notice for notice in psr.notices)
    assert h == pytest.approx(3081, abs=1)
    assert (np.diff(psr.toas) >= 0).all() and psr.is_photon.all() and psr.spin_wander is None


def test_enterprise_attributes(psr, toas):
    rows = len(psr.toas)
    assert np.isinf(psr.freqs).all() and np.isnan(psr.toaerrs).all() and set(psr.backend_flags) == {"LAT"}
    assert psr.phi == pytest.approx(np.radians(7.6142929)) and psr.theta == pytest.approx(
        np.radians(85.138961)
    )
    assert psr.pos_t.shape == (rows, 3) and np.abs(psr.pos_t - psr.pos).max() < 1e-6
    for ours, body in ((psr.sunssb, "sun"), (psr.planetssb[:, 4], "jupiter")):
        truth = np.asarray(toas.table[f"obs_{body}_pos"] + toas.table["ssb_obs_pos"]) / 299792.458
        assert np.allclose(ours[:, :3], truth, rtol=0, atol=1e-8)
    assert np.allclose(psr.stoas, toas.get_mjds().value * 86400, rtol=0, atol=2e-6)
    assert (psr.dm, psr.dmx, set(psr.telescope), len(psr.pdist)) == (0, None, {"geocenter"}, 2)
    assert "PEPOCH" in psr.setpars and not psr.tim_lines.any() and set(psr.tim_files) == {""}


def test_stock_signals_and_models_accept_it(psr):
    white = white_signals.MeasurementNoise(
        parameter.Constant(1), selection=selections.Selection(selections.by_backend)
    )
    model = (
        gp_signals.TimingModel()
        + white
        + blocks.red_noise_block(components=5)
        + blocks.dm_noise_block(components=3)
    )
    pta = signal_base.PTA([model(psr)])
    basis = pta.get_basis({p.name: p.sample() for p in pta.params})[0]
    assert np.isfinite(basis).all() and basis.shape[1] > len(psr.fitpars) + 10
    assert "gw_log10_A" in models.model_2a([psr], components=5, white_vary=True).param_names
    for name in ("by_band", "by_frontend", "by_telescope", "nanograv_backends", "cut_half"):
        assert selections.Selection(getattr(selections, name))(psr).masks is not None


def test_what_would_lose_the_photons_is_refused(psr, tmp_path):
    with pytest.raises(InputError, match="time_range"):
        psr.filter_data(start_time=55000)
    with pytest.raises(InputError, match="save"):
        psr.to_feather(tmp_path / "stock.feather")


@pytest.mark.parametrize(
    ("name", "value", "sigma", "expected"),
    [
        ("RAJ", "00:30:27.4403", 0.002, (0.01 / 3600, 0.002 / 3600)),
        ("DECJ", "+04:51:39.24", 0.1, (-0.5 / 3600, 0.1 / 3600)),
        ("PBDOT", "23", 2, (3e-12, 2e-12)),
        ("PBDOT", "2.3D-11", 2e-12, (3e-12, 2e-12)),
        ("F0", "205.530699274930001", 1e-13, (1e-15, 1e-13)),
        ("T0", "55600.10000001", 1e-7, (1e-8, 1e-7)),
        ("e", "0.31", 0.02, (0.01, 0.02)),
    ],
)
def test_prior_lines_become_offsets(psr, name, value, sigma, expected):
    rounding = 2e-17 if name == "F0" else 0
    assert psr.timing_offset(name, value, sigma) == pytest.approx(expected, rel=1e-6, abs=rounding)


def test_values_and_uncertainties_are_written_as_in_a_par_file(psr):
    moved = psr.refit({"RAJ": 1 / 3600, "F0": 1e-15}, uncertainties={"RAJ": 0.5 / 3600, "Offset": 1.0})
    assert moved.timing_value("RAJ") == ("0:30:28.43030000", "hourangle")
    assert psr.timing_offset("F0", moved.timing_value("F0")[0], 1)[0] == pytest.approx(1e-15, abs=2e-17)
    assert moved.par.model.RAJ.uncertainty.to_value("hourangle") == pytest.approx(0.5 / 3600)
    for name, value in (("NOPE", "1"), ("EPHEM", "1"), ("RAJ", "soon")):
        with pytest.raises(InputError, match=name):
            psr.timing_offset(name, value, 1.0)


def test_parameters_that_photons_cannot_measure_are_set_aside(few, tmp_path):
    extra = "DM 4 1\nFD1 0 1\nJUMP -fe L 1e-5 1\nGLEP_1 59000\nGLF0_1 1e-7 1\n"
    psr = plain.pulsar(ISOLATED + extra, few, tmp_path)
    assert psr.Mmat.shape[1] == len(psr.fitpars) == len(psr.designmatrix_units) == 8
    assert all(any(name in notice for notice in psr.notices) for name in ("DM", "FD1", "JUMP1", "GLF0_1"))


@pytest.mark.parametrize("priors", [{}, {"GLF0_1": (0.0, 1e-12)}])
def test_degenerate_parameters_are_named_and_a_prior_cures_them(priors, few, tmp_path):
    text = Path(pint.config.examplefile("PSRJ0030+0451_psrcat.par")).read_text()
    text = re.sub(r"(?m)^(F0 +\S+).*", r"\1 1", text)
    with pytest.warns(
        ResultWarning, match=r"cannot tell apart Offset, F0, GLF0_1\. Clear the fit flag of 1 "
    ):
        psr = plain.pulsar(text + "GLEP_1 50000\nGLF0_1 0 1\n", few, tmp_path, ephem="DE421")
    profile = eg.PhotonProfile(pint.config.examplefile("templateJ0030.3gauss"))
    with notices.collected() as said:
        point = eg.initial_point(pta := eg.PTA([(eg.TimingModel(priors) + profile)(psr)]))
    assert np.isfinite(pta.get_lnlikelihood(point))
    assert any("cannot tell GLF0_1" in message for message in said) != bool(priors)


def test_a_phase_step_before_all_photons_is_held_fixed(few, tmp_path):
    psr = plain.pulsar(ISOLATED + "GLEP_1 50000\nGLPH_1 0 1\n", few, tmp_path)
    assert "GLPH_1" not in psr.fitpars and any("alike" in text and "GLPH_1" in text for text in psr.notices)


def test_photons_outside_the_par_files_dates_are_reported(few, tmp_path):
    with pytest.warns(ResultWarning, match="before START and .* after FINISH"):
        plain.pulsar(ISOLATED + "START 55000\nFINISH 56000\n", few, tmp_path)


def test_a_jump_by_date_shifts_photons_as_in_pint(few, toas, tmp_path):
    text = ISOLATED + "JUMP MJD 55000 56000 1e-3 1\n"
    with pytest.warns(ResultWarning, match="JUMP1 shifts photons"):
        psr = plain.pulsar(text, few, tmp_path)
    assert plain.apart(psr, plain.pint_phases(text, toas)) < 2e-9
    turns = psr.refit({"JUMP1": 1e-4}).phases - psr.phases
    turns += 1e-4 * psr.spin_frequencies * psr.Mmat[:, psr.fitpars.index("JUMP1")]
    assert np.ptp((turns - turns[0] + 0.5) % 1) < 1e-8


def test_events_can_come_ready_made(psr, few, tmp_path):
    events = read_events(few)
    backwards = events.select(np.arange(len(events))[::-1])
    assert np.array_equal(plain.pulsar(psr.par.text, backwards, tmp_path).phases, psr.phases)
    with pytest.raises(InputError, match="min_weight"):
        plain.pulsar(ISOLATED, events, tmp_path, min_weight=0.5)


def test_too_large_a_problem_is_refused(few, tmp_path, monkeypatch):
    limits.check_size(4_000_000, 200)
    with pytest.raises(InputError, match=r"32\.0 GB"):
        limits.check_size(10_000_000, 400)
    monkeypatch.setattr(limits, "MAX_ELEMENTS", 100)
    with pytest.raises(InputError, match="min_weight"):
        plain.pulsar(ISOLATED, few, tmp_path)


@pytest.mark.filterwarnings("ignore::enterprise_gamma.notices.ResultWarning")
@pytest.mark.parametrize(
    "pattern", ["pars/0534*", "pars/J0614*", "pars/J0633*", "pars/J1048*", "pars/J2339*", "crab/*.par"]
)
def test_real_par_files_fold_and_refit(pattern, data, few):
    psr = GammaPulsar(next(data.glob(pattern)), few, ephem="DE421")
    toas = plain.pint_toas(few, **plain.clock_of(psr))
    assert plain.apart(psr, plain.pint_phases(psr.par.model, toas)) < 2e-9
    orbit = None if psr.orbit_derivative is None else plain.random_series(psr, 0.1)
    moved = psr.refit(
        dict(zip(psr.fitpars, plain.random_offsets(psr), strict=True)), plain.random_series(psr, 1e-4), orbit
    )
    assert plain.apart(moved, plain.pint_phases(written_model(moved.parfile), toas)) < 2e-9
    allowed = (
        1e-6 if "# tempo2:" in moved.parfile else 2e-9
    )  # stock PINT's ELL1 has terms that tempo2's lacks
    assert plain.apart(moved, plain.pint_phases(moved.parfile, toas)) < allowed


def test_dates_beyond_the_ephemeris_are_refused(few, tmp_path):
    with pytest.raises(InputError, match="DE421 does not cover"):
        plain.pulsar(ISOLATED, replace(read_events(few), mjdref=np.longdouble(90000)), tmp_path)


def test_a_prior_for_a_tcb_par_file_is_questioned(few, tmp_path):
    psr = plain.pulsar(ISOLATED.replace("TDB", "TCB"), few, tmp_path)
    with pytest.warns(ResultWarning, match="read in TDB"):
        assert psr.timing_offset("PMRA", "-4.3", 1.0) == pytest.approx((1, 1))

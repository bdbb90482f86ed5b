"""``toas``: what PINT makes of the tim file, and the errors against injected delays."""

from dataclasses import replace

import numpy as np
import pytest
from pint.fitter import WLSFitter
from pint.residuals import Residuals
from pint.toa import get_TOAs

import enterprise_gamma as eg
from enterprise_gamma.cli.main import main
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.data.events.ft1 import write_events
from enterprise_gamma.data.folding.clocks import optional_clocks
from enterprise_gamma.photons.exports.spans import choose_spans
from enterprise_gamma.photons.exports.toas import _utc
from enterprise_gamma.simulation import Template, photon_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE
from tests.data.plain_pint import pint_model
from tests.fits import fit


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(par, tim):
    model = pint_model(par.read_text())
    with optional_clocks():
        return get_TOAs(tim, model=model), model


def delay(toas):
    return 4e-4 * np.sin(toas / 5e7)


@pytest.mark.parametrize("weaker", [1, 3])
def test_residuals_are_the_injected_delays_within_their_errors(weaker):
    """A template that is too strongly pulsed for the photons must not shrink the errors."""
    shape = Template(np.array(TEMPLATE.amplitudes) / weaker, TEMPLATE.centres, TEMPLATE.widths)
    mock = photon_pulsar(1, binary=True, template=shape, spin=delay, count=8000 * weaker**2)
    paths = mock.write("mock")
    found = eg.write_toas(paths["par"], paths["events"], "a.tim", template=TEMPLATE, signal=20)
    toas, model = read(paths["par"], "a.tim")
    with optional_clocks():
        residuals = Residuals(toas, model, subtract_mean=False).time_resids.to_value("s").astype(float)
    assert np.abs(residuals - found.shifts[found.is_toa] / mock.psr.spin_frequency).max() < 2e-9
    truth = delay(toas.get_mjds().value * 86400) - delay(
        float(model.TZRMJD.value) * 86400
    )  # Phase zero is late too.
    pulls = (residuals - truth) / toas.get_errors().to_value("s")
    assert len(pulls) > 80 and not found.problems
    assert abs(pulls.mean()) < 3.5 / np.sqrt(len(pulls)) and abs(pulls.std() - 1) < 3.5 / np.sqrt(
        2 * len(pulls)
    )


def test_pint_fits_the_toas_of_j0030_to_the_photon_posterior(tmp_path):
    par, events, template = write_demo_files("inputs")
    run = fit(eg.TimingModel() + eg.PhotonProfile(template), eg.GammaPulsar(par, events), "run")
    posterior = pint_model(run.parfile.read_text())
    for solution, tim in (("run", "a.tim"), (str(par), "b.tim")):
        assert main(["toas", solution, str(events), "-o", tim]) == 0
        fitter = WLSFitter(*read(par, tim))
        with optional_clocks():
            fitter.fit_toas(2)
        for name in posterior.free_params:
            ours, theirs = posterior[name], fitter.model[name]
            assert abs(theirs.value - ours.value) < ours.uncertainty_value
            assert theirs.uncertainty_value == pytest.approx(ours.uncertainty_value, rel=0.25)
    assert len(eg.read_radio(par, "b.tim").toas) == fitter.toas.ntoas


def test_spans_without_the_pulse_are_marked_and_not_read_as_toas(tmp_path):
    mock = photon_pulsar(2, count=3000)
    paths, events = mock.write("mock"), mock.psr.events
    late = events.mjds > 57000
    write_events(
        "a.fits", replace(events, met=events.met + late * np.random.default_rng(0).random(len(late)))
    )
    with pytest.warns(eg.ResultWarning, match=r"spans, between MJD 5(69|70)\d\d.* lack the pulse"):
        found = eg.write_toas(paths["par"], "a.fits", "a.tim", template=TEMPLATE)
    assert not found.is_toa[found.mjds > 57100].any() and found.is_toa[found.mjds < 56900].all()
    marked = [line for line in (tmp_path / "a.tim").read_text().splitlines() if "-upper_limit" in line]
    assert (
        len(marked) == np.sum(~found.is_toa) and np.median([float(own.split()[-1]) for own in marked]) < 0.7
    )
    assert len(read(paths["par"], "a.tim")[0]) == found.is_toa.sum()


def test_two_like_peaks_half_a_turn_apart_give_no_toa(tmp_path):
    twins = Template([0.4, 0.4], [0.2, 0.7], [0.02, 0.02])
    paths = photon_pulsar(3, template=twins, count=500).write("mock")
    with pytest.warns(eg.ResultWarning, match="no TOAs"):
        found = eg.write_toas(paths["par"], paths["events"], "a.tim", template=twins)
    assert (tmp_path / "a.tim").read_text().count("-ambiguous") == len(found.mjds) > 3


def test_barycentred_events_and_an_evolving_template_give_toas_at_the_barycentre():
    slopes = np.array([[0.0], [0.05], [0.0]])
    shape = Template([0.9], [0.3], [0.01], slopes)
    mock = photon_pulsar(4, template=shape, count=600)
    paths, events = mock.write("mock"), mock.psr.events
    seconds = (
        mock.psr._inputs.rows.fold(mock.psr._inputs.solution).toas / 86400 - float(events.mjdref)
    ) * 86400
    write_events("a.fits", replace(events, met=seconds, timeref="SOLARSYSTEM"))
    found = eg.write_toas(paths["par"], "a.fits", "a.tim", template=shape)
    toas, model = read(paths["par"], "a.tim")
    with optional_clocks():
        pulls = (Residuals(toas, model, subtract_mean=False).time_resids / toas.get_errors()).to_value("")
    assert set(toas.get_obss()) == {"barycenter"} and len(pulls) > 8 and np.abs(pulls).max() < 4
    assert np.median(found.errors) * mock.psr.spin_frequency < 0.004


def test_spans_hold_their_signal_and_stop_at_gaps_glitches_and_the_longest_length():
    mjds = np.append(np.arange(100.0) / 10, 500 + np.arange(100.0) / 10)

    def edges(wanted, days=np.inf, breaks=()):
        return [span.stop for span in choose_spans(mjds, np.ones(200), wanted, days, breaks)]

    np.testing.assert_allclose(edges(45), [50, 100, 150, 200], atol=1)
    assert edges(150) == [100, 200] and edges(150, breaks=[2.05]) == [21, 100, 200]
    assert edges(150, days=6) == [50, 100, 150, 200]


def test_utc_follows_the_leap_seconds():
    tt = 57754 + np.array([60, 80], np.longdouble) / 86400
    np.testing.assert_allclose(((tt - _utc(tt)) * 86400).astype(float), [68.184, 69.184], atol=1e-8)


def test_bad_requests_are_refused_and_nothing_is_replaced(tmp_path, capsys):
    paths = {key: str(path) for key, path in photon_pulsar(5, count=300).write("mock").items()}
    (tmp_path / "photons.tim").write_text("mine")
    for arguments, cause in (
        ([], "photons.tim exists"),
        (["-o", paths["events"], "--overwrite"], "one of the inputs"),
        (["--signal", "1"], "at least 5"),
        (["--days", "0"], "positive"),
    ):
        assert main(["toas", paths["par"], paths["events"], *arguments]) == 2
        assert cause in capsys.readouterr().err
    assert (tmp_path / "photons.tim").read_text() == "mine"

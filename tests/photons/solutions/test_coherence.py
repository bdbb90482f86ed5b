"""Stretches without the pulse: found where they are, and nowhere else."""

import numpy as np
import pytest
from pint.eventstats import hmw
from pint.models import get_model

import enterprise_gamma as eg
from enterprise_gamma.photons import profile_fit
from enterprise_gamma.photons.likelihood import Photons, blocked
from enterprise_gamma.photons.solutions.coherence import cumulative_h, pulseless
from enterprise_gamma.photons.solutions.stretches import expected_signal
from enterprise_gamma.simulation import photon_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE, draw_phases

END = np.array([TEMPLATE.amplitudes, TEMPLATE.centres, TEMPLATE.widths])


def photons(rng, signal):
    """At dates from 0 to 1, with this expected ln likelihood."""
    weights = rng.beta(0.6, 2, 20_000)
    weights = weights[: np.searchsorted(np.cumsum(expected_signal(weights, END)), signal)]
    return np.sort(rng.random(len(weights))), draw_phases(TEMPLATE, weights, weights, rng), weights


def judged(dates, phases, weights, stated=(None, None)):
    """With the profile fitted to all the photons, as a run has it."""
    end = profile_fit.refine(Photons(weights), blocked(phases), END[None])[0][0]
    return pulseless(dates, phases, weights, end, stated)


@pytest.mark.parametrize("signal", [20, 60, 600])
def test_a_sound_fit_raises_no_alarm_however_faint_or_gappy(signal):
    rng = np.random.default_rng(signal)
    for _ in range(20):
        dates, phases, weights = photons(rng, signal)
        assert not judged(dates + 3 * (dates > 0.3) + (dates > 0.95), phases, weights, (0.1, 3.8)).any()


@pytest.mark.parametrize(
    "spans",
    [[(0, 0.1)], [(0.45, 0.55)], [(0.9, 1)], [(0.1, 1)], [(0, 0.4), (0.6, 1)], [(0.2, 0.3), (0.7, 0.85)]],
)
def test_lost_stretches_are_found_with_their_dates(spans):
    rng = np.random.default_rng(1)
    dates, phases, weights = photons(rng, 1000)
    lost = np.any([(first <= dates) & (dates <= last) for first, last in spans], axis=0)
    found = judged(dates, np.where(lost, rng.random(len(dates)), phases), weights)
    assert np.mean(found != lost) < 0.025


def test_finish_lets_a_fainter_loss_be_seen():
    rng, seen = np.random.default_rng(2), np.zeros(2)
    for _ in range(20):
        dates, phases, weights = photons(rng, 150)
        phases = np.where(dates > 0.88, rng.random(len(dates)), phases)
        seen += [judged(dates, phases, weights, stated).any() for stated in ((None, None), (None, 0.88))]
    assert seen[1] > seen[0] + 4


def test_h_is_pints():
    _, phases, weights = photons(np.random.default_rng(3), 100)
    assert cumulative_h(phases, weights, np.array([0, 70, 500]))[1, 2] == pytest.approx(
        hmw(phases[70:500], weights[70:500])
    )


@pytest.mark.parametrize("glitch", [0, 1e-8])
def test_a_run_names_the_dates_and_writes_start_and_finish(glitch, tmp_path, recwarn):
    psr = photon_pulsar(4, count=600, spin=lambda toas: glitch * np.maximum(toas - 57000 * 86400, 0)).psr
    pta = eg.PTA([(eg.TimingModel() + eg.PhotonProfile(TEMPLATE))(psr)])
    run = eg.sample(pta, tmp_path, ess=50, seed=1, workers=1, progress=False, figures=bool(glitch))
    written, mjds = get_model(tmp_path / "postfit.par"), psr.stoas / 86400
    assert written.START.value == pytest.approx(mjds[0], abs=1e-3) and written.FINISH.frozen
    if glitch:
        ((first, last),) = run.arrays["pulseless_mjd"]
        assert abs(first - 57000) < 60 and last == mjds[-1] and abs(written.FINISH.value - 57000) < 60
        (problem,) = run.problems
        assert f"MJD {first:.0f} to {last:.0f}" in problem and "--extend" in problem and not run.converged
        assert (tmp_path / "coherence.png").exists()
    else:
        assert run.converged and written.FINISH.value == pytest.approx(mjds[-1], abs=1e-3)

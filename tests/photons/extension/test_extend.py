"""``eg.extend`` on mocks, judged against the injected turns."""

import re
from dataclasses import replace

import numpy as np
import pytest
from pint.models import get_model

import enterprise_gamma as eg
from benchmarks.extension import DAY, Case, make_case, verdict, worst_error
from enterprise_gamma.cli.main import main
from enterprise_gamma.data.demo import write_demo_files
from enterprise_gamma.data.events.ft1 import read_events, write_events
from enterprise_gamma.photons.extension.growth import Growth
from enterprise_gamma.photons.extension.reference import turns_of
from enterprise_gamma.simulation import Spectrum, made_up_par, photon_pulsar
from enterprise_gamma.simulation.photons import TEMPLATE

PAR = made_up_par(spin_frequency=9.0).replace("F1 -1e-15", "F1 -3e-12")
GLITCHES = {55300.0: 2e-5, 57400.0: 3e-7}


def young(folder, hidden="", keep=lambda mjds: mjds > 0, spin=None, count=1500):
    """A case whose par file is the true one less the ``hidden`` lines."""
    mock = photon_pulsar(3, par=PAR + hidden, count=count, spin=spin)
    rows, truth = np.flatnonzero(keep(mock.psr.toas / DAY)), mock.psr
    turns = turns_of(truth, rows) - (mock.spin * truth.spin_frequencies)[rows]
    turns = np.rint(turns - (turns - mock.phases[rows])[0] - mock.phases[rows]) + mock.phases[rows]
    (folder / "old.par").write_text(PAR)
    write_events(folder / "ft1.fits", truth.events.select(rows))
    psr = eg.GammaPulsar(folder / "old.par", folder / "ft1.fits")
    return Case(psr, TEMPLATE, turns, "", [float(own) for own in re.findall(r"GLEP_\d (\S+)", hidden)])


@pytest.fixture(scope="module")
def glitching(tmp_path_factory):
    """Its par file holds between the two glitches, of which the first recovers."""
    folder, (early, late) = tmp_path_factory.mktemp("glitching"), GLITCHES
    hidden = (
        f"GLEP_1 {early}\nGLF0_1 2e-5\nGLF1_1 -2e-14\nGLF0D_1 4e-7\nGLTD_1 40\nGLEP_2 {late}\nGLF0_2 3e-7\n"
    )
    case = young(folder, hidden)
    age = (56526 - early) * DAY
    par = PAR.replace("F0 9.0", f"F0 {9 + 2e-5 - 2e-14 * age!r}").replace("-3e-12", "-3.02e-12")
    (folder / "old.par").write_text(re.sub(r"(?m) 1$", "", par))
    case = case._replace(psr=eg.GammaPulsar(folder / "old.par", folder / "ft1.fits"))
    return case, eg.extend(case.psr, folder / "out", TEMPLATE, progress=False), folder


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_benchmark_mocks_on_real_times_end_with_the_right_count(seed, tmp_path):
    events = read_events(write_demo_files(tmp_path)[1])
    case = make_case(seed, events.select(np.arange(0, len(events), 2)), tmp_path)
    found = eg.extend(case.psr, tmp_path / "out", case.template, progress=False)
    assert verdict(case, found) == "right" and not found.problems
    assert worst_error(case, replace(found, psr=case.psr, glitches=())) > 0.5 or seed == 1
    assert (found.psr.orbit_series is not None) == case.label.startswith("redback")


def test_glitches_are_found_both_ways_and_written_for_pint(glitching):
    case, found, _ = glitching
    assert verdict(case, found) == "right" and not found.problems
    assert 55200 < found.held[0] < 55700 and 57300 < found.held[1] < 57500
    for glitch, (epoch, step) in zip(found.glitches, GLITCHES.items(), strict=True):
        assert glitch.earliest < epoch < glitch.latest
        assert glitch.frequency == pytest.approx(step, rel=0.01)
    ((size, days),), none = (glitch.recoveries for glitch in found.glitches)
    assert size == pytest.approx(4e-7, rel=0.3) and days == pytest.approx(40, rel=0.25) and not none
    assert [glitch.counted for glitch in found.glitches] == [False, True]
    model = get_model(found.path)
    assert {"F0", "F1", "GLF0_1", "GLF0D_1", "GLPH_2"} <= set(model.free_params) and model.RAJ.frozen
    assert found.psr.spin_series is None and model.FINISH.value == pytest.approx(found.span[1], abs=1e-3)
    again = eg.GammaPulsar(found.path, case.psr.events)
    np.testing.assert_allclose(np.sin(2 * np.pi * (again.phases - found.psr.phases)), 0, atol=1e-5)


def test_an_interrupted_extension_resumes_to_the_same_file(glitching, tmp_path, monkeypatch):
    (case, found, _), advance, rounds = glitching, Growth.advance, []

    def counted(growth):
        rounds.append(growth.rounds)
        if len(rounds) == 3:
            raise KeyboardInterrupt
        return advance(growth)

    monkeypatch.setattr(Growth, "advance", counted)
    with pytest.raises(KeyboardInterrupt):
        eg.extend(case.psr, tmp_path, TEMPLATE, progress=False)
    with pytest.raises(eg.RunError, match="already holds an extension"):
        eg.extend(case.psr, tmp_path, TEMPLATE, progress=False)
    with pytest.raises(eg.RunError, match="another par file, photons, template"):
        eg.extend(case.psr, tmp_path, resume=True, progress=False)
    resumed = eg.extend(case.psr, tmp_path, TEMPLATE, resume=True, progress=False)
    assert rounds[:5] == [0, 1, 2, 2, 3] and resumed.path.read_text() == found.path.read_text()
    resumed.path.write_text("# mine")
    with pytest.raises(eg.RunError, match="was edited"):
        eg.extend(case.psr, tmp_path, TEMPLATE, overwrite=True, progress=False)


def test_the_command_stops_where_the_pulse_is_gone_and_fits_the_rest(tmp_path, capsys):
    """A step in F0 far beyond the search is as good as no pulse."""
    case = young(tmp_path, "GLEP_1 57900\nGLF0_1 0.01\n", spin=Spectrum(-10.3, 4.0))
    arguments = [str(tmp_path / name) for name in ("old.par", "ft1.fits")] + ["-o", str(tmp_path / "out")]
    assert main(["fit", *arguments, "--extend", "--ess", "50", "--seed", "1", "--workers", "1", "-q"]) == 3
    run = eg.load(tmp_path / "out")
    (problem,) = run.problems
    assert "STOPPED SHORT" in problem and "STOPPED SHORT" in capsys.readouterr().err
    assert (
        57800 < float(re.findall(r"MJD (\d+)", problem)[0]) < 57900 and run.arrays["photon_mjd"].max() < 57900
    )
    assert f"{case.psr.name}_red_noise_log10_A" in run.posterior
    fitted = eg.GammaPulsar(tmp_path / "out/postfit.par", case.psr.events.select(np.arange(len(run.phases))))
    assert np.ptp(turns_of(fitted, np.arange(len(run.phases))) - case.turns[: len(run.phases)]) < 0.1


@pytest.mark.parametrize(("days", "doubted"), [(60, False), (900, True)])
def test_a_count_that_a_gap_leaves_open_is_reported(days, doubted, tmp_path, recwarn):
    case = young(
        tmp_path, keep=lambda mjds: np.abs(mjds - 56500) > days / 2, spin=Spectrum(-9.2, 4.0), count=3000
    )
    found = eg.extend(case.psr, tmp_path / "out", TEMPLATE, progress=False)
    assert len(found.psr.toas) == len(case.turns) and len(found.problems) == doubted
    if doubted:
        first, last = map(float, re.findall(r"IN DOUBT over MJD (\d+) to (\d+)", found.problems[0])[0])
        assert 55950 < first < 56060 and 56940 < last < 57050
    else:
        assert verdict(case, found) == "right"


def test_two_glitches_too_close_to_part_are_not_passed_off_as_one(tmp_path, recwarn):
    case = young(tmp_path, "GLEP_1 57000\nGLF0_1 2e-5\nGLEP_2 57070\nGLF0_2 1e-5\n")
    found = eg.extend(case.psr, tmp_path / "out", TEMPLATE, progress=False)
    ((first, last),) = re.findall(r"IN DOUBT over MJD (\d+) to (\d+)", found.problems[0])
    assert len(found.glitches) == 1 and 56950 < int(first) < 57030 < int(last) < 57120


def test_what_cannot_be_extended_is_refused(glitching, tmp_path):
    case, found, folder = glitching
    (tmp_path / "other.par").write_text(made_up_par())
    with pytest.raises(eg.InputError, match="folds no stretch"):
        eg.extend(eg.GammaPulsar(tmp_path / "other.par", case.psr.events), tmp_path / "out")
    with pytest.raises(eg.InputError, match="photons alone"):
        eg.extend(eg.simulation.radio_pulsar(1).psr, tmp_path / "out")
    with pytest.raises(eg.RunError, match="is an input"):
        eg.extend(found.psr, folder / "out", overwrite=True)
    assert not (tmp_path / "out").exists()

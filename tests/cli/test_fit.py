import subprocess
import sys

import numpy as np
import pytest
from la_forge.core import Core

import enterprise_gamma as eg
from enterprise_gamma.cli.main import COMMANDS, main
from enterprise_gamma.simulation import Spectrum, photon_pulsar
from tests.fits import draws, pull

QUICK = ["--ess", "50", "--seed", "1", "--workers", "1"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    mock = photon_pulsar(0, count=600, spin=Spectrum(-12, 4.0, components=4))
    return {kind: str(path) for kind, path in mock.write(tmp_path_factory.mktemp("inputs")).items()}


def test_the_demo_times_the_real_photons(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), "--ess", "200"]) == 0
    assert "Converged" in capsys.readouterr().out
    run = eg.load(tmp_path)
    assert run.facts["h_statistic"] == pytest.approx(3081, abs=1)
    assert (tmp_path / "phaseogram.png").read_bytes().startswith(b"\x89PNG")
    name = "J0030+0451_timing_F1"
    np.testing.assert_array_equal(
        np.sort(Core(chaindir=str(tmp_path), burn=0)(name)), np.sort(draws(run, name))
    )


def test_fit_with_noise_and_again_from_the_prepared_pulsar(files, tmp_path, capsys):
    model, saved = (
        ["--template", files["template"], "--red-noise", "4", *QUICK],
        str(tmp_path / "psr.feather"),
    )
    assert (
        main(
            ["fit", files["par"], files["events"], "--save-pulsar", saved, "-o", str(tmp_path / "a"), *model]
        )
        == 0
    )
    assert "red_noise_log10_A" in capsys.readouterr().out
    assert main(["fit", saved, "-o", str(tmp_path / "b"), "--quiet", *model]) == 0
    assert capsys.readouterr() == ("", "")
    assert abs(pull(eg.load(tmp_path / "a"), "log10_A", -12)) < 3.5
    np.testing.assert_array_equal(eg.load(tmp_path / "a").draws, eg.load(tmp_path / "b").draws)


def test_a_run_that_has_not_converged_says_so_and_exits_with_3(files, tmp_path, capsys):
    assert main(["fit", files["par"], files["events"], "-o", str(tmp_path), "-q", "--max-draws", "20"]) == 3
    assert "NOT CONVERGED" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["{par}"], "Give the FT1 file"),
        (["{events}", "{par}"], "par file"),
        (["{par}", "nowhere.fits"], "nowhere.fits"),
        (["{par}", "{events}", "--opv"], "isolated"),
        (["{par}", "{events}", "--red-noise", "0"], "--red-noise must be positive"),
        (["{par}", "{events}", "--template", "{par}"], "not a template"),
        (["{par}", "{events}", "--save-pulsar", "{par}"], "exists"),
        (["psr.feather", "--min-weight", "0.1"], "--min-weight"),
    ],
)
def test_bad_input_gives_one_line_and_exit_code_2(files, tmp_path, capsys, arguments, message):
    assert (
        main(["fit", *(word.format(**files) for word in arguments), "-q", "-o", str(tmp_path / "out")]) == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_help_loads_no_heavy_library():
    script = "import sys, enterprise_gamma.cli.main as m; print(m.build_parser().format_help(), *sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert set(COMMANDS) <= set(words)
    assert not {"enterprise", "pint", "numba", "scipy", "astropy", "matplotlib"} & set(words)

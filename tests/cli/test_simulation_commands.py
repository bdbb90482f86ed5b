import json

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma import simulation as sim
from enterprise_gamma.cli import calibrate, main

EXPERIMENT = """
from enterprise.signals import gp_signals, white_signals
import enterprise_gamma as eg

def too_sure(rng):
    psr = eg.simulation.radio_pulsar(rng, epochs=12, name="mock").psr
    model = gp_signals.TimingModel() + white_signals.MeasurementNoise(0.01)
    return eg.PTA([model(psr)]), {"mock_timing_F0": 0.0}
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: main.main(line.split())


def test_simulate_writes_what_the_function_gives(command, tmp_path):
    line = "simulate photons --seed 3 --count 50 --red-noise -13 4 --offset f0=1e-11"
    assert command(line) == 0
    stem = "mock/J0520+4000"
    mock = sim.photon_pulsar(3, count=50, spin=sim.Spectrum(-13, 4), offsets={"F0": 1e-11})
    assert np.array_equal(eg.GammaPulsar(f"{stem}.par", f"{stem}_ft1.fits").phases, mock.psr.phases)
    assert json.loads((tmp_path / f"{stem}_truth.json").read_text())["spin"] == mock.spin.tolist()
    assert command(line) == 2
    real = f"simulate joint --seed 1 --par {stem}.par --events {stem}_ft1.fits --epochs 5 --hermite 2=0.1"
    assert command(f"{real} --overwrite") == 2
    assert command(f"{real} --out joint") == 0
    assert len((tmp_path / "joint/J0520+4000.tim").read_text().splitlines()) == 6


def test_simulate_an_array_and_warn_of_a_smeared_pulse(command, tmp_path, capsys):
    assert command("simulate array --seed 1 --radio 1 --gamma 1 --gwb -10 --count 40 --epochs 8") == 0
    assert [len(list(tmp_path.glob(f"mock/*{end}"))) for end in (".par", ".tim", ".fits")] == [2, 1, 1]
    assert "--waves" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("simulate photons --seed 1 --efac 2", "not for photons"),
        ("simulate radio --seed 1 --tim my.tim", "needs --par"),
        ("simulate radio --seed 1 --par my.par --tim my.tim --epochs 3", "made-up"),
        ("simulate radio --seed 1 --offset F0", "F0=1e-10"),
        ("simulate radio --seed 1 --red-noise -13 4 -9 1", "at most"),
        ("simulate radio --seed -1", "seed"),
        ("calibrate clark", "no preset"),
        ("calibrate missing.py:trial", "not a file"),
        ("calibrate radio --count 0", "count"),
    ],
)
def test_bad_arguments(command, capsys, line, said):
    assert command(line) == 2
    assert said in capsys.readouterr().err


def test_calibrate_runs_a_function_of_the_users(command, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(EXPERIMENT)
    assert command("calibrate mine.py:too_sure -n 16 --seed 0 --ess 100 --workers 1") == 3
    assert "FAILED" in capsys.readouterr().out
    assert len(sim.Calibration.load("calibration").ranks["mock_timing_F0"]) == 16


def test_the_help_lists_every_preset():
    assert [line.split()[0] for line in calibrate._PRESETS.split("\n\n")[0].splitlines()[1:]] == list(
        sim.PRESETS
    )

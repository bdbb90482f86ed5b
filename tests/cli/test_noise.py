import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.cli import main as cli
from enterprise_gamma.outliers.clean_tim import write_clean_tim
from enterprise_gamma.simulation import White, radio_pulsar

QUICK = ["--ess", "20", "--seed", "1", "--chains", "1", "--red-noise", "0", "-q"]


@pytest.fixture(scope="module", autouse=True)
def quick_command():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cli, "COMMANDS", ("noise",))
        patch.setattr("enterprise_gamma.sampler.job._WINDOWS", (20, 40))
        patch.setattr("enterprise_gamma.results.figures.catalogue.save_standard", lambda run: None)
        yield


@pytest.fixture(scope="module")
def fitted(tmp_path_factory, quick_command):
    folder = tmp_path_factory.mktemp("noise")
    mock = radio_pulsar(1, epochs=30, channels=2, white=White(1.2, outlier_fraction=0.08))
    paths = mock.write(folder)
    mock.psr.save_feather(str(folder / "psr.feather"))
    code = cli.main(
        [
            "noise",
            str(paths["par"]),
            str(paths["tim"]),
            "--white",
            "outliers",
            "-o",
            str(folder / "run"),
            *QUICK,
        ]
    )
    assert code == 0
    return mock, paths, folder


def test_only_the_outliers_lines_change(fitted):
    mock, paths, folder = fitted
    table = eg.load(folder / "run").outliers
    wild = table["probability"] > 0.5
    assert np.array_equal(wild[np.argsort(table["tim_line"])], mock.outliers)
    lines = paths["tim"].read_bytes().splitlines(keepends=True)
    for mjd, number in zip(table["mjd"][wild], table["tim_line"][wild], strict=True):
        assert float(lines[number - 1].split()[2]) == pytest.approx(mjd, abs=1e-8)
        lines[number - 1] = b"C " + lines[number - 1]
    assert mock.outliers.any()
    assert (folder / "run" / "clean.tim").read_bytes() == b"".join(lines)


def test_the_tim_file_may_move_but_not_change_or_be_overwritten(fitted, tmp_path):
    _, paths, folder = fitted
    run, moved = eg.load(folder / "run"), Path(shutil.copy(paths["tim"], tmp_path / "moved.tim"))
    write_clean_tim(run, moved, tmp_path / "clean.tim")
    assert (tmp_path / "clean.tim").read_bytes() == (folder / "run" / "clean.tim").read_bytes()
    with pytest.raises(eg.InputError, match="never overwritten"):
        write_clean_tim(run, moved, moved, overwrite=True)
    moved.write_text(f"C a new first line\n{moved.read_text()}")
    with pytest.raises(eg.InputError, match="has changed"):
        write_clean_tim(run, moved, tmp_path / "other.tim")


def test_its_noise_dictionary_can_be_held_in_a_run_on_a_feather_file(fitted, tmp_path):
    mock, _, folder = fitted
    noise, name = json.loads((folder / "run" / "noise.json").read_text()), mock.psr.name
    assert set(noise) == {
        f"{name}_{key}" for key in ("L_efac", "L_log10_t2equad", "L_log10_ecorr", "outlier_fraction")
    }
    arguments = [
        "--white",
        "outliers",
        "--period",
        "0.00333",
        "--noise-dict",
        str(folder / "run" / "noise.json"),
    ]
    assert cli.main(["noise", str(folder / "psr.feather"), *arguments, "-o", str(tmp_path), *QUICK]) == 0
    assert [key for key in eg.load(tmp_path).monitored if "timing" not in key] == [f"{name}_outlier_fraction"]
    assert json.loads((tmp_path / "noise.json").read_text())[f"{name}_L_efac"] == noise[f"{name}_L_efac"]


@pytest.mark.parametrize(
    "white", [["gaussian"], ["hermite", "--orders", "3", "--scope", "equad", "--by-backend"]]
)
def test_the_other_densities_run(white, tmp_path):
    psr = radio_pulsar(2, epochs=40).psr
    psr.save_feather(str(tmp_path / "psr.feather"))
    arguments = [
        str(tmp_path / "psr.feather"),
        "--white",
        *white,
        "--equad",
        "tn",
        "-o",
        str(tmp_path / "run"),
    ]
    assert cli.main(["noise", *arguments, *QUICK]) == 0
    noise = json.loads((tmp_path / "run" / "noise.json").read_text())
    assert f"{psr.name}_L_log10_tnequad" in noise
    assert (f"{psr.name}_L_hermite_alpha_3" in noise) == (white[0] == "hermite")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("{par}", "Give a par file and a tim file"),
        ("{par} {tim} --orders 2", "goes with --white hermite"),
        ("{par} {tim} --white outliers --threshold 2", "between 0 and 1"),
        ("{par} {tim} --white outliers --clean-tim {tim} --overwrite", "never overwritten"),
        ("{feather} --white outliers", "--period"),
        ("{feather} --noise-dict", "no entry for"),
        ("{feather} --noise-dict {par}", "line 1"),
        ("{feather} --white hermite --evidence 0", "steps"),
        ("{feather} --red-noise -1", "0 or more"),
        ("missing.feather", "not an enterprise feather file"),
    ],
)
def test_bad_arguments_are_named(fitted, arguments, message, capsys, tmp_path):
    _, paths, folder = fitted
    words = [word.format(**paths, feather=folder / "psr.feather") for word in arguments.split()]
    assert cli.main(["noise", *words, "-o", str(tmp_path / "run")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_the_evidence_is_printed_as_the_orders_are_added(fitted, monkeypatch, capsys, tmp_path):
    def count_orders(pta, seed, steps):
        return sum("alpha" in name for name in pta.param_names), steps

    monkeypatch.setattr(eg, "hermite_evidence", count_orders)
    flags = ["--white", "hermite", "--orders", "4", "3", "--evidence", "70", "-o", str(tmp_path / "run")]
    assert cli.main(["noise", str(fitted[2] / "psr.feather"), *flags]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "Orders 3: ln Bayes factor over a Gaussian 1.0 +- 70.0",
        "Orders 3 4: ln Bayes factor over a Gaussian 2.0 +- 70.0",
    ]
    assert not (tmp_path / "run").exists()


def test_an_epta_feather_holds_its_own_noise_and_warns_of_dm_units(data, tmp_path, capsys):
    path = next((data / "epta-dr2").glob("*J1911+1347*.feather"))
    flags = ["--noise-dict", "--hold", "all", "--no-ecorr", "--dm-noise", "10", "--red-noise", "5"]
    assert (
        cli.main(
            ["noise", str(path), *flags, "--ess", "50", "--seed", "1", "--workers", "1", "-o", str(tmp_path)]
        )
        == 0
    )
    assert "TempoNest" in capsys.readouterr().err
    assert not any("efac" in name or "dm_gp" in name for name in eg.load(tmp_path).monitored)

"""``enterprise-gamma compress`` and ``enterprise-gamma array``."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from enterprise import constants
from enterprise.pulsar import FeatherPulsar
from enterprise.signals import deterministic_signals, gp_bases, gp_signals, parameter, utils, white_signals
from enterprise_extensions import blocks
from enterprise_extensions.chromatic import chrom_exp_decay

import enterprise_gamma as eg
from enterprise_gamma.cli.main import main
from enterprise_gamma.simulation import Spectrum, photon_pulsar, radio_pulsar

HEAD = '[compress]\nyears = 11\ncomponents = 3\ness = 20\n[radio]\necorr = false\nnoise_dict = "noise.json"\n'
RADIO = """
[[pulsar]]
label = "one"
feather = "one.feather"
[[pulsar]]
label = "two"
feather = "two.feather"
noise_dict = false
"""
PHOTONS = """
[[pulsar]]
label = "photons"
par = "gamma.par"
events = "events.txt"
template = "gamma.template"
[[pulsar]]
label = "toas"
same_as = "photons"
par = "radio.par"
tim = "radio.tim"
noise_dict = false
"""


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, red = tmp_path_factory.mktemp("inputs"), Spectrum(-13.5, components=3)
    for seed, name in enumerate(("one", "two")):
        radio_pulsar(seed, epochs=40, spin=red, name=name, position=(90 * seed, 0)).psr.save_feather(
            str(folder / f"{name}.feather")
        )
    (folder / "noise.json").write_text(json.dumps({"one_L_efac": 1.5, "one_L_log10_t2equad": -12}))
    gamma = photon_pulsar(1, par=eg.simulation.made_up_par(position=(30, 40)), count=500).write(folder / "g")
    radio = radio_pulsar(2, epochs=30, position=(30, 40)).write(folder / "r")
    for stem, paths in (("gamma", gamma), ("radio", radio)):
        for path in paths.values():
            path.rename(folder / f"{stem}{path.suffix}")
    (folder / "events.txt").write_text("gamma.fits\n")
    return folder


@pytest.fixture
def folder(inputs, tmp_path):
    return shutil.copytree(inputs, tmp_path / "plan")


def command(name, folder, text, *more):
    (folder / "array.toml").write_text(text)
    return main([name, str(folder / "array.toml"), "--workers", "1", *more])


def states(capsys):
    return {line.split(":")[0]: line.split()[1] for line in capsys.readouterr().out.splitlines()}


def test_from_files_to_a_report(folder, capsys):
    text = HEAD + RADIO + PHOTONS + "[array]\ngamma = 4.33\nupper_limit = true\nred_noise = 0\n"
    assert command("array", folder, text, "-o", str(folder / "run"), "--ess", "50", "--seed", "1") == 0
    run = eg.load(folder / "run")
    assert run.monitored == ["gw_log10_A"] and (folder / "run" / "report.html").exists()
    assert "photons: Weights are from the column 'WEIGHT'." in run.notices
    assert "LinearExp" in run.manifest["priors"][0]
    assert [made["method"] for made in run.facts["compressed"].values()] == ["exact", "sampled", "combined"]
    assert run.upper_limit("gw_log10_A").value > 10**-13.5

    capsys.readouterr()
    with (folder / "gamma.fits").open("ab") as listed:
        listed.write(bytes(2880))
    assert command("compress", folder, text) == 0
    assert states(capsys) == dict.fromkeys(("one", "two", "toas"), "unchanged") | {"photons": "compressed"}


def test_a_plan_holds_delays_and_takes_bayesephem(folder, capsys):
    text = RADIO + "[array]\ngamma = 4.33\nred_noise = 0\nbayesephem = true\n"
    options = "-o", str(folder / "run"), "--ess", "50", "--seed", "1"
    assert command("array", folder, HEAD + text, *options) not in (0, 3)
    assert "delays = true under [compress]" in capsys.readouterr().err
    assert command("array", folder, HEAD.replace("[radio]", "delays = true\n[radio]") + text, *options) == 0
    assert "d_jupiter_mass" in eg.load(folder / "run").monitored


def test_each_table_adds_its_statistic_to_the_report(folder, capsys):
    text = (
        HEAD
        + RADIO
        + '[array]\norf = "HD"\ngamma = 4.33\nred_noise = 0\n[dropout]\ndraws = 200\n[free_spectrum]\n'
    )
    text += '[bayes_factor]\nnull = ["crn", "none"]\n[optimal_statistic]\ndraws = 20\nphase_shifts = 99\n'
    out, flags = folder / "run", ("-o", str(folder / "run"), "--ess", "100", "--seed", "1")
    assert command("array", folder, text, *flags) == 0
    page, kept = (out / "report.html").read_text(), eg.load(out).statistics
    names = [
        "Optimal statistic",
        "Free spectrum",
        *(f"Dropout factors of the {x}" for x in ("correlations", "common process")),
    ]
    assert all(f'<img alt="{name}"' in page for name in names) and (out / "free/ceffyl/density.npy").exists()
    factors = sorted(name for name in kept if name.startswith("Bayes"))
    over_crn, over_none, crn = (float(kept[name]["log_bayes_factor"]) for name in factors)
    assert over_none == pytest.approx(over_crn + crn) and crn > 3 and factors[0] in capsys.readouterr().out
    assert command("array", folder, text, *flags, "--resume") == 0
    assert eg.load(out).statistics[factors[0]]["log_bayes_factor"] == over_crn


def test_eptas_noise_model_can_be_written_down(data, tmp_path):
    psr = FeatherPulsar.read_feather(str(data / "epta-dr2/J0613-0200.feather"))
    text = f"""[compress]\nyears = 25\ncomponents = 3\n[[pulsar]]\nlabel = "a"
    feather = "{data}/epta-dr2/{psr.name}.feather"
    noise_dict = true\nhold = "all"\necorr = false\ndm_noise = true\ndm_units = "TempoNest"\nchromatic_noise = true
    dips = [[57000, 57100, 1]]
    [pulsar.held]\ndm_gp_gamma = 2.0
    """
    dip = {"t0": 57050.0, "log10_Amp": -5.5, "log10_tau": 2.0}
    text += "".join(f'"expd-1.0_57000_57100_{key}" = {value}\n' for key, value in dip.items())
    assert command("compress", tmp_path, text) == 0
    model = gp_signals.TimingModel() + blocks.white_noise_block(vary=False)
    model += deterministic_signals.Deterministic(chrom_exp_decay(idx=1, **dip))
    spectrum = utils.powerlaw(log10_A=parameter.Constant(), gamma=parameter.Constant())
    model += gp_signals.BasisGP(spectrum, gp_bases.createfourierdesignmatrix_dm_tn(nmodes=90), name="dm_gp")
    model += gp_signals.BasisGP(
        spectrum, gp_bases.createfourierdesignmatrix_chromatic(nmodes=57), name="cn_4.0_gp"
    )
    pta = eg.PTA([model(psr)])
    pta.set_default_params(psr.noisedict | {f"{psr.name}_dm_gp_gamma": 2.0})
    wanted, got = eg.compress(pta, 25 * constants.yr, 3), eg.FourierPulsar.load(tmp_path / "compressed/a.npz")
    np.testing.assert_allclose(np.c_[got.K, got.h], np.c_[wanted.K, wanted.h], rtol=1e-4)
    assert not got.provenance["notes"]


@pytest.mark.slow
def test_from_eptas_par_and_tim_files_and_a_spiders_photons_to_a_report(data, tmp_path):
    text = '[compress]\nyears = 25.5\n[radio]\nnoise_dict = "noise.json"\nhold = "all"\necorr = false\n'
    text += 'ephem = "DE440"\ndm_noise = true\ndm_units = "temponest"\nchromatic_noise = true\n[array]\ngamma = 4.333\n'
    noise, spider = {}, data / "B1957+20/B1957+20"
    for tim in sorted(data.glob("releases/epta-dr2/DR2full/*/*_all.tim")):
        name = tim.parent.name
        noise |= FeatherPulsar.read_feather(str(data / f"epta-dr2/{name}.feather")).noisedict
        text += f'[[pulsar]]\nlabel = "{name}"\npar = "{tim.parent / name}.par"\ntim = "{tim}"\n'
        text += "dips = [[57490, 57530, 1]]\n" * (name == "J1713+0747")
    text += f'[[pulsar]]\nlabel = "B1957+20"\nevents = "{spider}_GPTA_DR1_wcut.fits"\n'
    for key, suffix in (("par", "par"), ("template", "prof"), ("priors", "priors")):
        text += f'{key} = "{spider}_shoogle_input.{suffix}"\n'
    (tmp_path / "noise.json").write_text(json.dumps(noise))
    assert command("array", tmp_path, text, "-o", str(tmp_path / "run"), "--ess", "400", "--seed", "1") == 0
    run = eg.load(tmp_path / "run")
    assert run.converged and len(run.facts["pulsars"]) == 13 and (tmp_path / "run/report.html").exists()
    # Antoniadis et al. (2023) find -14.54 from all 25 pulsars.
    assert np.median(run.posterior["gw_log10_A"]) == pytest.approx(-14.54, abs=0.25)


def test_the_file_is_that_of_the_same_model_in_python(folder):
    assert command("compress", folder, HEAD + RADIO) == 0
    psr = FeatherPulsar.read_feather(str(folder / "one.feather"))
    model = gp_signals.TimingModel() + white_signals.MeasurementNoise(1.5)
    wanted, got = (
        eg.compress(eg.PTA([model(psr)]), 11 * constants.yr, 3),
        eg.FourierPulsar.load(folder / "compressed/one.npz"),
    )
    np.testing.assert_allclose(got.K, wanted.K, rtol=1e-6)
    np.testing.assert_allclose(got.h, wanted.h, rtol=1e-6)


def test_a_failure_spares_the_others_and_a_rerun_does_only_what_changed(folder, capsys):
    first = RADIO.replace("noise_dict = false", 'noise_dict = "noise.json"')
    assert command("compress", folder, HEAD + first + '[[pulsar]]\nlabel = "lost"\nfeather = "no"') == 1
    out, err = capsys.readouterr()
    assert "one: compressed" in out and "has no entry for two" in err and "no is not a file" in err
    assert "2 of 3 pulsars failed (lost, two)" in err
    for change, more, expected in (
        (lambda: None, (), ("unchanged", "compressed")),
        (
            lambda: (folder / "noise.json").write_text('{"one_L_efac": 1, "one_L_log10_t2equad": -9}'),
            (),
            ("compressed", "unchanged"),
        ),
        (lambda: None, ("--overwrite",), ("compressed", "compressed")),
    ):
        change()
        assert command("compress", folder, HEAD + RADIO, *more) == 0
        assert tuple(states(capsys).values()) == expected
    moved = folder.rename(folder.with_name("moved"))
    assert command("compress", moved, HEAD + RADIO + "reference = 2\n") == 0
    assert states(capsys) == {"one": "unchanged", "two": "compressed"}
    (moved / "one.feather").write_text("spoilt")
    assert command("array", moved, HEAD + RADIO + "reference = 2\n", "-o", str(moved / "run")) == 1
    assert "not an enterprise feather file" in capsys.readouterr().err and not (moved / "run").exists()


def test_a_doubtful_compression_stays_doubtful_on_a_rerun(folder, capsys):
    for _ in range(2):
        assert command("compress", folder, HEAD + RADIO + "ess = 5000\nmax_draws = 200\n", "--quiet") == 3
        assert capsys.readouterr().err.count("warning: two: the compression has not converged") == 1


def test_files_from_elsewhere_are_used_and_never_replaced(folder, capsys):
    (folder / "compressed").mkdir()
    eg.FourierPulsar("theirs", [0, 0, 1], 3e8, np.eye(2), np.ones(2)).save(folder / "compressed/one.npz")
    assert command("compress", folder, HEAD + RADIO) == 1
    assert "was not made by this command" in capsys.readouterr().err
    given = '[[pulsar]]\nlabel = "a"\ncompressed = "compressed/one.npz"\n'
    for more, message in (
        ("[array]\ncomponents = 2", "its pulsars hold 1"),
        (given.replace('"a"', '"b"'), "here, with same_as"),
        ('[[pulsar]]\nlabel = "b"\ncompressed = "compressed/two.npz"', "one Tspan"),
    ):
        assert command("array", folder, given + more, "-o", str(folder / "run")) == 2
        assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("years = = 1", "not valid TOML"),
        ("version = 2", "upgrade"),
        (HEAD, "lists no pulsar"),
        (RADIO, "set years"),
        (HEAD + '[pulsar]\nlabel = "a"', "[[pulsar]]"),
        (HEAD.replace("11", "true") + RADIO, "years must be a positive number"),
        (HEAD + RADIO + "dm_nose = 3", "did you mean dm_noise?"),
        (HEAD + RADIO + "opv = 3", "pulsar two (radio): opv is not a key"),
        (HEAD + RADIO + 'white = "t"', 'one of "gaussian"'),
        (HEAD + RADIO + "orders = [3]", 'goes with white = "hermite"'),
        (HEAD + RADIO + 'hold = "all"', "needs a noise_dict"),
        (HEAD + RADIO + 'ephem = "DE421"', "read already"),
        (HEAD + RADIO + 'par = "a.par"', "par + tim; feather"),
        (HEAD + RADIO + 'same_as = "three"', "same_as must be the label"),
        (HEAD + RADIO + '[[pulsar]]\nfeather = "a"', "pulsar 3 has no label"),
        (HEAD + RADIO.replace('"two"', '"ONE"'), "two pulsars labelled"),
        (HEAD + RADIO.replace('"two"', '"a/b"'), "letters, digits"),
        (HEAD + RADIO + '[[pulsar]]\nlabel = "a"\ncompressed = "compressed/one.npz"', "is an input"),
        (HEAD + RADIO + '[array]\nspectrum = "free"\ngamma = 4', "no gamma"),
        (HEAD + RADIO + "chromatic_index = 3", "goes with chromatic_noise"),
        (HEAD + RADIO + '[bayes_factor]\nnull = "HD"', "give another null"),
        (HEAD + RADIO + "[optimal_statistic]\nphase_shift = 9", "did you mean phase_shifts?"),
    ],
)
def test_a_bad_file_is_named_with_its_cure(tmp_path, capsys, text, message):
    assert command("compress", tmp_path, text) == 2
    error = capsys.readouterr().err
    assert "array.toml" in error and message in error


@pytest.mark.parametrize("full", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_mpi_ranks_write_the_same_files_as_local_processes(folder, full):
    mpiexec = Path(sys.executable).with_name("mpiexec")
    pytest.importorskip("mpi4py")
    if not mpiexec.exists():
        pytest.skip("needs the mpich wheel")
    (folder / "array.toml").write_text(HEAD + RADIO + PHOTONS * full)
    twin = shutil.copytree(folder, folder.with_name("twin"))
    assert main(["compress", str(folder / "array.toml"), "--workers", "2" if full else "1"]) == 0
    launch = [mpiexec, "-n", "2", mpiexec.with_name("enterprise-gamma"), "compress", "array.toml"]
    done = subprocess.run(launch, cwd=twin, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    local, ranks = (
        {path.name: path.read_bytes() for path in own.glob("compressed/*")} for own in (folder, twin)
    )
    assert len(local) == done.stdout.count(": compressed") == 2 + 2 * full
    assert local == ranks

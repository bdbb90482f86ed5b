import copy
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from enterprise.signals import signal_base
from enterprise_extensions.hypermodel import HyperModel
from la_forge.core import Core
from PTMCMCSampler.PTMCMCSampler import PTSampler

import enterprise_gamma as eg
from enterprise_gamma.ptmcmc.sampler import AnyScaleSampler
from enterprise_gamma.results import export
from tests import small_models as models
from tests.fourier import mocks
from tests.small_models import QUICK, assert_same_posterior

pytestmark = pytest.mark.filterwarnings("ignore:.*NOT CONVERGED")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    stock = export.write_all
    monkeypatch.setattr(export, "write_all", lambda run, figures: stock(run, False))


def sampled(pta, directory, iterations=200, thin=10, **options):
    sampler = eg.setup_sampler(pta, directory, **{"seed": 1} | options)
    return sampler.sample(eg.initial_point(pta), iterations, thin=thin)


def tempered(root, *arguments):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not mpiexec:
        pytest.skip("needs mpiexec")
    command = [mpiexec, "-n", "2", sys.executable, "-m", "tests.ptmcmc.tempered", *map(str, arguments)]
    subprocess.run(command, cwd=root, check=True, timeout=3000, stdin=subprocess.DEVNULL)
    directory = arguments[1]
    (hot,) = (np.loadtxt(path) for path in directory.glob("chain_*.txt") if path.name != "chain_1.0.txt")
    cold = np.loadtxt(directory / "chain_1.0.txt")
    assert len(cold) == arguments[2] // 10 + 1 and hot[:, -3].mean() < cold[:, -3].mean()
    print(f"swaps accepted: {cold[-1, -1]:.2f}")
    return eg.load(directory), hot


@pytest.mark.parametrize("model", [models.photons, models.outliers, models.hermite])
def test_our_jumps_are_always_accepted_when_cold(tmp_path, model):
    pta = model()
    sampler = eg.setup_sampler(pta, tmp_path, seed=1)
    run = sampler.sample(eg.initial_point(pta), 500, thin=1)
    ours = {name: counts for name, counts in sampler.jumpDict.items() if name.startswith("eg_")}
    assert isinstance(sampler, PTSampler) and len(ours) >= 2
    assert all(0 < tried == accepted for tried, accepted in ours.values())
    assert sum(counts[1] for name, counts in sampler.jumpDict.items() if name.startswith("covariance")) > 5
    assert sampler.jumpDict["draw_from_prior"][0] > 0 and list(run.posterior) == pta.param_names
    assert run.log_likelihood[0, -1] == pytest.approx(pta.get_lnlikelihood(run.draws[0, -1, :-2]), abs=0.05)
    assert np.array_equal(Core(chaindir=str(tmp_path)).get_param(pta.param_names[0]), run.draws[0, :, 0])
    assert run.arrays and not any("starting point" in notice for notice in run.notices)


@pytest.fixture(scope="module")
def photon_reference(tmp_path_factory):
    return eg.sample(models.photons(), tmp_path_factory.mktemp("photons"), 400, **QUICK)


def test_both_samplers_agree(tmp_path, photon_reference):
    run = sampled(models.photons(), tmp_path, 8000, thin=5)
    assert_same_posterior(photon_reference, run)
    assert run.parfile.exists() and len(run.phases) == 600


def test_a_hot_chain_keeps_the_pulse_and_the_cold_one_is_right(tmp_path, photon_reference, pytestconfig):
    """The hot chain walks down to the floor at random, which takes up to 1,500 iterations at this temperature."""
    run, hot = tempered(pytestconfig.rootpath, "photons", tmp_path, 6000, 100)
    assert_same_posterior(photon_reference, run)
    assert 0.2 < hot[:, -3].min() / run.log_likelihood.mean() < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("model", "iterations"), [("j1526", 50_000), ("j1643", 16_000)])
def test_real_pulsars_agree(tmp_path, data, model, iterations, pytestconfig):
    pta = getattr(models, model)(data)
    reference = eg.sample(pta, tmp_path / "eg", 1000, **QUICK)
    for run in (
        sampled(pta, tmp_path / "pt", iterations),
        tempered(pytestconfig.rootpath, model, tmp_path / "mpi", iterations, 0, data)[0],
    ):
        assert_same_posterior(reference, run)
        if model == "j1643":
            difference = np.abs(run.outliers["probability"] - reference.outliers["probability"]).max()
            print(f"outlier probabilities differ by at most {difference:.3f}")
            assert difference < 0.05


def test_a_jump_that_rests_on_one_toa_is_walled_in_and_reported(tmp_path):
    psr = copy.copy(models.radio_pulsar())
    psr.Mmat, psr.fitpars = np.column_stack([psr.Mmat, np.arange(80) == 40]), [*psr.fitpars, "JUMP1"]
    pta = eg.PTA([(models.radio_signals() + eg.OutlierMixture())(psr)])
    sampler, place = (
        eg.setup_sampler(pta, tmp_path, seed=1),
        pta.param_names.index(f"{psr.name}_timing_JUMP1"),
    )
    draws = np.array(sampler.sample(eg.initial_point(pta), 200, thin=4).draws)
    assert sampler._target.problems(draws) == []
    draws[0, :, place] = 1.5 * sampler._target._walls[0].near
    assert "rests on so few TOAs" in sampler._target.problems(draws)[0]
    far = draws[0, -1, :-2]
    assert np.isfinite(sampler.logl(far))
    far[place] = 1.0
    assert np.isfinite(pta.get_lnlikelihood(far)) and sampler.logl(far) == -np.inf


def test_the_stock_jumps_and_the_chain_file_keep_tiny_parameters(tmp_path):
    scales = np.array([1.0, 1e-27, 1e-10])
    correlation = 0.8 * np.ones((3, 3)) + 0.2 * np.eye(3)
    precision = np.linalg.inv(correlation)
    functions = (lambda x: -(x / scales) @ precision @ (x / scales) / 2), (lambda x: 0.0)
    sampler = AnyScaleSampler(3, *functions, np.diag(scales**2), outDir=str(tmp_path), seed=1, verbose=False)
    sampler.sample(scales, 8000, thin=2)
    assert np.cov((np.loadtxt(tmp_path / "chain_1.txt")[:, :3] / scales).T) == pytest.approx(
        correlation, abs=0.2
    )
    assert all(accepted > 0.15 * tried for tried, accepted in sampler.jumpDict.values())


def gaussian_array():
    return mocks.array(mocks.red(), mocks.common(None))


@pytest.mark.parametrize("model", [models.photons, gaussian_array])
def test_a_seed_fixes_the_chain_and_a_killed_one_resumes(tmp_path, model):
    state = np.random.get_state()[1].copy()
    first, second = (sampled(model(), tmp_path / name, 250) for name in "ab")
    assert np.array_equal(first.draws, second.draws) and np.array_equal(np.random.get_state()[1], state)
    path = tmp_path / "a" / "chain_1.txt"
    before = np.loadtxt(path)
    path.write_bytes(path.read_bytes()[:-40])
    assert np.array_equal(eg.load(tmp_path / "a", burn=0).draws[0], before[:-1, :-2])
    sampled(model(), tmp_path / "a", 500, resume=True, seed=None)
    after = np.loadtxt(path)
    assert len(after) == 51 and np.array_equal(after[:25], before[:25])
    assert len(np.unique(after[25:, -3])) > 10


def test_a_chain_is_replaced_only_when_asked(tmp_path):
    pta = models.radio()
    sampler = eg.setup_sampler(pta, tmp_path, seed=1)
    sampler.sample(eg.initial_point(pta), 200)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for call, message in (
        (lambda: sampler.sample(eg.initial_point(pta), 200), "already holds a chain"),
        (lambda: eg.setup_sampler(pta, tmp_path), "already holds a run"),
        (lambda: eg.setup_sampler(models.radio(most_efac=4.0), tmp_path, resume=True), "prior of .*efac"),
        (lambda: eg.setup_sampler(models.radio(seed=2), tmp_path, resume=True), "data of"),
        (lambda: eg.sample(pta, tmp_path, resume=True), "sampler"),
    ):
        with pytest.raises(eg.RunError, match=message):
            call()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    eg.sample(pta, tmp_path, 10, overwrite=True, **QUICK)
    assert not list(tmp_path.glob("*jump*"))


def test_a_change_that_only_the_likelihood_shows_is_not_resumed(tmp_path):
    sampled(mocks.array(mocks.common("hd", gamma_val=4.0)), tmp_path)
    with pytest.raises(eg.RunError, match="cannot be resumed"):
        sampled(
            mocks.array(mocks.common("monopole", gamma_val=4.0, components=1)), tmp_path, 400, resume=True
        )
    assert len(np.loadtxt(tmp_path / "chain_1.txt")) == 21


def test_a_start_off_the_pulse_is_mended_and_bad_arguments_are_refused(tmp_path):
    pta = models.photons()
    sampler = eg.setup_sampler(signal_base.PTA(pta._signalcollections), tmp_path, seed=1)
    start = eg.initial_point(pta)
    for point, options in (
        (start[1:], {}),
        (start, {"hotChain": True}),
        (start, {"Tmin": 2}),
        (start, {"thin": 7}),
    ):
        with pytest.raises(eg.InputError):
            sampler.sample(point, 100, **options)
    start[[name.endswith("_F0") for name in pta.param_names]] += 1e-6
    run = sampler.sample(start, 100)
    assert any("starting point" in notice for notice in run.notices) and run.log_likelihood.min() > 100


def test_models_that_cannot_be_sampled_are_refused(tmp_path):
    two = models.outliers("A") + models.outliers("B")
    assert np.isfinite(two.get_lnlikelihood(eg.initial_point(two)))
    for pta in (two, HyperModel({0: models.radio(), 1: models.outliers()}), "pta"):
        with pytest.raises(eg.ModelError):
            eg.setup_sampler(pta, tmp_path / "out")
    assert not (tmp_path / "out").exists()

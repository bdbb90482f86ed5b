import errno
import json
import multiprocessing
import os
import shutil
import subprocess
import sys
import threading
import tracemalloc

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma import files, notices
from enterprise_gamma.results.store import Store
from enterprise_gamma.sampler import chain, sampling
from enterprise_gamma.sampler.base import Products
from tests import small_models as models
from tests.fourier import mocks
from tests.small_models import QUICK

SMALL = QUICK | {"ess": 30}


@pytest.fixture
def done(tmp_path, finished_radio):
    return models.copy_of(finished_radio, tmp_path)


@pytest.fixture(scope="module")
def finished_radio(tmp_path_factory):
    return eg.sample(models.radio(), tmp_path_factory.mktemp("radio"), **SMALL)


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def test_a_run_records_how_it_was_made(tmp_path, monkeypatch):
    monkeypatch.setattr(models.radio_pulsar(None, seed=1), "checksums", {"my.tim": "abc"}, raising=False)
    run = eg.sample(models.radio(), tmp_path, **SMALL | {"seed": None, "chains": 1, "ess": 10})
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["inputs"] == {"my.tim": "abc"} and record["options"]["ess"] == 10
    assert record["versions"]["numpy"] == np.__version__ and record["status"] == "finished"
    again = eg.sample(
        models.radio(), tmp_path / "b", **SMALL | {"seed": record["seed"], "chains": 1, "ess": 10}
    )
    assert np.array_equal(again.draws, run.draws)


def test_two_workers_give_the_same_chains_and_notices(tmp_path, finished_radio, monkeypatch):
    stock = chain.PulsarChain.warm_up
    monkeypatch.setattr(
        chain.PulsarChain, "warm_up", lambda self: (notices.notify("From afar."), stock(self))
    )
    monkeypatch.setattr(sampling, "usable_workers", lambda: 2)
    run = eg.sample(models.radio(), tmp_path, **SMALL | {"workers": 2})
    assert np.array_equal(run.draws, finished_radio.draws) and "From afar." in run.notices
    assert not multiprocessing.active_children()


def test_a_finished_run_is_extended(done, capsys):
    before = np.array(done.draws)
    assert np.array_equal(eg.sample(models.radio(), done.directory, resume=True, **SMALL).draws, before)
    run = eg.sample(models.radio(), done.directory, 200, resume=True, workers=1, figures=False)
    assert run.converged and min(run.ess.values()) >= 200 > min(done.ess.values())
    assert np.array_equal(run.draws[:, : before.shape[1]], before) and np.array_equal(done.draws, before)
    bar = capsys.readouterr().err
    assert "/200, R-hat" in bar and "100%" in bar and "<00:" in bar


@pytest.mark.parametrize(
    ("model", "options", "named"),
    [
        ({"most_efac": 4.0}, {}, r"prior of \S+_efac \(was \S+pmin=0.3, pmax=3.0\), is .*pmax=4.0"),
        ({"seed": 2}, {}, "arrival times"),
        ({"psd": "spectrum"}, {}, "red_noise"),
        ({}, {"seed": 2}, r"seed \(was 1, is 2\)"),
        ({}, {"chains": 3}, "number of chains"),
    ],
)
def test_another_model_is_not_resumed(done, model, options, named):
    before = contents(done.directory)
    with pytest.raises(eg.RunError, match=f"cannot be resumed.*{named}"):
        eg.sample(models.radio(**model), done.directory, resume=True, **SMALL | options)
    assert contents(done.directory) == before


def test_a_run_of_the_first_release_says_why_its_files_differ(done, tmp_path):
    record = shutil.copytree(done.directory, tmp_path / "run") / "run.json"
    manifest = json.loads(record.read_text())
    manifest["versions"]["enterprise_gamma"] = "0.1.0"
    manifest["identity"] |= {label: "other" for label in manifest["identity"] if "residuals" in label}
    record.write_text(json.dumps(manifest))
    with pytest.raises(eg.RunError, match=r"residuals.*now read differently.*tempo2"):
        eg.sample(models.radio(), record.parent, resume=True, **SMALL)
    assert eg.load(record.parent).converged == done.converged


def test_another_array_is_not_resumed(tmp_path):
    smalls, options = mocks.standard()[1], SMALL | {"ess": 5, "chains": 1}
    eg.sample(mocks.array(mocks.common(None, gamma_val=4.0), smalls=smalls[:2]), tmp_path, **options)
    other = mocks.compressed(mocks.mock_array(2, seed=1))
    for pta, named in (
        (mocks.array(mocks.common(None, gamma_val=4.0), smalls=smalls[:3]), "pulsars"),
        (mocks.array(mocks.common(None, gamma_val=4.0), smalls=[smalls[0], other[1]]), r"data of J0001\+00"),
        (mocks.array(mocks.common(None, gamma_val=3.0), smalls=smalls[:2]), "gw_gamma"),
        (mocks.array(mocks.common("hd", gamma_val=4.0), smalls=smalls[:2]), "signal"),
    ):
        with pytest.raises(eg.RunError, match=f"cannot be resumed.*{named}"):
            eg.sample(pta, tmp_path, resume=True, **options)


def test_a_run_is_replaced_only_when_asked(done):
    (done.directory / "notes.txt").write_text("mine")
    before, old = contents(done.directory), np.array(done.draws)
    with pytest.raises(eg.RunError, match="already holds a run"):
        eg.sample(models.radio(), done.directory, **SMALL)
    assert contents(done.directory) == before
    run = eg.sample(models.radio(), done.directory, overwrite=True, **SMALL | {"seed": 2, "chains": 1})
    assert run.manifest["seed"] == 2 and (done.directory / "notes.txt").read_text() == "mine"
    assert np.array_equal(done.draws, old)


def test_a_second_writer_is_refused(tmp_path):
    def write():
        try:
            eg.sample(models.radio(), tmp_path, overwrite=True, **SMALL)
        except eg.RunError as error:
            (tmp_path / "refusal").write_text(str(error))

    context = multiprocessing.get_context("fork")
    held = context.Event()
    process = context.Process(target=lambda: (held.wait(), write()))
    process.start()
    with Store(tmp_path):
        thread = threading.Thread(target=write)
        thread.start()
        thread.join()
        assert "Another run is writing" in (tmp_path / "refusal").read_text()
        (tmp_path / "refusal").unlink()
        held.set()
        process.join()
        assert "Another run is writing" in (tmp_path / "refusal").read_text()


def test_a_full_disk_keeps_what_was_saved(tmp_path, finished_radio, monkeypatch):
    stock = os.fsync

    def fsync(descriptor):
        if (tmp_path / "draws.f64").exists() and (tmp_path / "draws.f64").stat().st_size > 4000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        stock(descriptor)

    with monkeypatch.context() as patch, pytest.raises(eg.RunError, match=r"No space left.*resume=True"):
        patch.setattr(os, "fsync", fsync)
        eg.sample(models.radio(), tmp_path, **SMALL)
    kept = eg.load(tmp_path)
    assert not kept.converged and np.array_equal(kept.draws, finished_radio.draws[:, :10])
    run = eg.sample(models.radio(), tmp_path, resume=True, **SMALL)
    assert np.array_equal(run.draws, finished_radio.draws)


def test_a_dead_worker_keeps_what_was_saved(tmp_path, finished_radio, monkeypatch):
    stock, steps = chain.PulsarChain.step, iter(range(10**6))
    with monkeypatch.context() as patch, pytest.raises(eg.RunError, match="worker process died"):
        patch.setattr(sampling, "usable_workers", lambda: 2)
        patch.setattr(
            chain.PulsarChain, "step", lambda self: stock(self) if next(steps) < 10 else os._exit(1)
        )
        eg.sample(models.radio(), tmp_path, **SMALL | {"workers": 2})
    assert eg.load(tmp_path).manifest["status"] == "failed" and eg.load(tmp_path).draws.shape[1] == 10
    run = eg.sample(models.radio(), tmp_path, resume=True, **SMALL)
    assert np.array_equal(run.draws, finished_radio.draws)


def test_a_run_that_has_not_converged_says_so(done):
    with pytest.warns(eg.ResultWarning, match="NOT CONVERGED"):
        run = eg.sample(models.radio(), done.directory, resume=True, **SMALL | {"ess": 1e5, "max_draws": 120})
    assert not run.converged and "NOT converged" in repr(run)
    assert (run.directory / "summary.txt").read_text().startswith("NOT TO BE TRUSTED")
    with pytest.warns(eg.ResultWarning, match="not to be trusted"):
        run.upper_limit(run.monitored[0])


class Noise:
    """A job whose draws are 300 independent numbers, of which one is monitored."""

    names = tuple(f"x{n}" for n in range(300))
    monitored = ("x0",)
    identity = prepare = save = staticmethod(lambda *_: {})
    warm_up = restore = staticmethod(lambda *_: None)
    products = staticmethod(lambda draws: Products())

    def chain(self, rng):
        self.step = lambda: rng.standard_normal(302)
        return self


def test_memory_does_not_grow_with_the_chain(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "job_of", lambda pta: Noise())
    peaks = []
    for ess in (4000, 16_000):
        tracemalloc.start()
        run = eg.sample(models.radio(), tmp_path, overwrite=True, **QUICK | {"ess": ess, "chains": 1})
        peaks.append((tracemalloc.get_traced_memory()[1], run.draws.nbytes))
        tracemalloc.stop()
    assert peaks[1][0] - peaks[0][0] < 0.1 * (peaks[1][1] - peaks[0][1])


@pytest.mark.parametrize(
    "options", [{"ess": 0}, {"ess": "many"}, {"seed": -1}, {"chains": 0}, {"workers": 1.5}, {"max_draws": 3}]
)
def test_bad_options_are_named(tmp_path, options):
    with pytest.raises(eg.InputError, match=next(iter(options))):
        eg.sample(models.radio(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


SCRIPT = """
import sys
sys.path.insert(0, {root!r})
import enterprise_gamma as eg
from tests import small_models
print("started")
run = eg.sample(small_models.radio(), {out!r}, ess=30, seed=1, workers=2, figures=False)
"""


def test_a_script_needs_no_main_guard(tmp_path, finished_radio, pytestconfig):
    script = tmp_path / "script.py"
    files.write_text(script, SCRIPT.format(root=str(pytestconfig.rootpath), out=str(tmp_path / "out")))
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert ended.stdout.count("started") == 1
    assert np.array_equal(eg.load(tmp_path / "out").draws, finished_radio.draws)


@pytest.mark.slow
def test_a_notebook_samples_and_shows_figures(tmp_path, finished_radio, pytestconfig):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    sources = SCRIPT.format(root=str(pytestconfig.rootpath), out=str(tmp_path)), "eg.figures.traces(run)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.execute(notebook, timeout=600)
    said = "".join(output.get("text", "") for output in notebook.cells[0].outputs)
    assert "R-hat" in said and "Warning" not in said and said.count("started") == 1
    assert "image/png" in notebook.cells[1].outputs[0]["data"]
    assert np.array_equal(eg.load(tmp_path).draws, finished_radio.draws)

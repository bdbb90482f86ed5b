import itertools
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma.results.store import Store

ROUNDS = np.arange(3 * 4 * 2 * 3.0).reshape(3, 4, 2, 3)


def write(directory, seed=1, inputs=(), texts=("postfit.par",), **options):
    """A run of three rounds, whose checkpoint is the count of rounds made."""
    with Store(directory, **options) as store:
        record = {
            "names": ["x"],
            "monitored": ["x"],
            "priors": [],
            "chains": 2,
            "identity": {},
            "notices": [],
        }
        store.begin(record | {"seed": seed, "inputs": dict.fromkeys(map(str, inputs), "")})
        saved = store.checkpoint()
        for n in range(int(saved["shared"]["made"]) if saved else 0, len(ROUNDS)):
            store.commit(seed * ROUNDS[n], {"shared": {"made": np.array(n + 1)}})
        store.write_products({"a": np.ones(1)}, dict.fromkeys(texts, f"seed {seed}"))
        store.end("finished", [], [], {})


class Killed(BaseException):
    pass


def test_a_kill_before_any_step_on_disk_leaves_the_old_run_or_part_of_the_new(tmp_path, monkeypatch):
    write(tmp_path / "old", seed=1)
    for fatal in itertools.count():
        directory, steps = shutil.copytree(tmp_path / "old", tmp_path / str(fatal)), itertools.count()

        def mortal(stock, fatal=fatal, steps=steps):
            def call(*args, **options):
                if next(steps) >= fatal:
                    raise Killed
                return stock(*args, **options)

            return call

        with monkeypatch.context() as patch:
            for owner, name in ((os, "fsync"), (Path, "replace"), (Path, "unlink")):
                patch.setattr(owner, name, mortal(getattr(owner, name)))
            try:
                write(directory, seed=2, overwrite=True)
                break
            except Killed:
                pass
        run = eg.load(directory)
        expected = np.concatenate(ROUNDS).swapaxes(0, 1)
        assert np.array_equal(run.draws, run.manifest["seed"] * expected[:, : run.draws.shape[1]])
        seed = 1 if run.converged and run.manifest["seed"] == 1 else 2
        write(directory, seed=seed, resume=True)
        assert np.array_equal(eg.load(directory).draws, seed * expected)
        assert (directory / "postfit.par").read_text() == f"seed {seed}"
        assert sorted(os.listdir(directory)) == sorted(os.listdir(tmp_path / "old"))
    assert fatal > 30


@pytest.mark.parametrize("name", ["template.txt", "postfit.par", "chain_1.txt", "summary.txt", "run.json"])
@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"resume": True}])
def test_files_that_are_not_ours_are_never_replaced(tmp_path, name, options):
    (tmp_path / name).write_text("mine")
    with pytest.raises(eg.RunError, match=name):
        write(tmp_path, **options)
    assert (tmp_path / name).read_text() == "mine"


def test_an_input_or_an_edited_result_is_never_replaced(tmp_path):
    write(tmp_path)
    with pytest.raises(eg.RunError, match=r"postfit\.par is an input"):
        write(tmp_path, inputs=[tmp_path / "postfit.par"], overwrite=True)
    (tmp_path / "postfit.par").write_text("edited")
    with pytest.raises(eg.RunError, match="was edited"):
        write(tmp_path, overwrite=True)
    assert (tmp_path / "postfit.par").read_text() == "edited" and eg.load(tmp_path).converged


def test_a_result_does_not_take_the_name_of_a_file_of_the_user(tmp_path):
    (tmp_path / "table.txt").write_text("mine")
    with pytest.raises(eg.RunError, match="your own file"):
        write(tmp_path, texts=["table.txt"])
    assert (tmp_path / "table.txt").read_text() == "mine" and eg.load(tmp_path).draws.shape[1] == 12


def test_overwriting_leaves_no_result_of_the_old_run(tmp_path):
    write(tmp_path)
    write(tmp_path, texts=(), overwrite=True)
    assert not (tmp_path / "postfit.par").exists()


def test_a_file_is_no_directory(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(eg.RunError, match="cannot be used as a run directory"):
        write(tmp_path / "file")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "upgrade enterprise_gamma"),
        ({"format": "other"}, "not the record"),
        ({"names": None}, "damaged"),
        ({"draws": 13}, "cut short"),
    ],
)
def test_a_bad_record_is_refused(tmp_path, change, message):
    write(tmp_path)
    path = tmp_path / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(eg.RunError, match=message):
        eg.load(tmp_path)


def test_a_damaged_checkpoint_is_refused(tmp_path):
    write(tmp_path)
    os.truncate(tmp_path / "checkpoint.npz", 100)
    with pytest.raises(eg.RunError, match=r"checkpoint\.npz is missing or damaged"):
        write(tmp_path, resume=True)

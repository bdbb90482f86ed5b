import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import loky
import pytest

from enterprise_gamma.errors import InputError, RunError
from enterprise_gamma.executors import Pool

SCRIPT = """
import os
from enterprise_gamma.executors import Pool

def work(x):
    return 6 // x, os.getpid()

for _ in range(2):
    found = sorted(Pool(workers=2).run(work, [1, 0, 3]), key=lambda outcome: outcome.index)
    print([outcome.error[:8] if outcome.error else outcome.value[0] for outcome in found])
    assert found[0].value[1] != os.getpid()
"""


def in_order(outcomes):
    return sorted(outcomes, key=lambda outcome: outcome.index)


@pytest.mark.parametrize("options", [{"workers": 1}, {"workers": 2}, {"executor": ThreadPoolExecutor(2)}])
def test_a_failed_task_spares_the_others(options):
    def work(x):
        if x < 0:
            raise InputError("Too\nsmall.")
        return 6 // x

    found = in_order(Pool(**options).run(work, [1, 0, -1, 3]))
    assert [outcome.value for outcome in found] == [6, None, None, 2]
    assert found[1].error.startswith("ZeroDivisionError") and "in work" in found[1].traceback
    assert found[2].error == "Too small."


def test_a_dead_worker_costs_only_its_task():
    found = in_order(Pool(workers=2).run(lambda x: os._exit(1) if x == 1 else x, range(6)))
    assert [outcome.value for outcome in found] == [0, None, 2, 3, 4, 5]
    assert "worker died" in found[1].error


def test_a_broken_executor_reports_every_task():
    with loky.ProcessPoolExecutor(1) as executor:
        for _ in range(2):
            found = list(Pool(executor).run(os._exit, [1, 1, 1]))
            assert len(found) == 3 and all("worker died" in outcome.error for outcome in found)


def test_results_come_as_they_finish_and_closing_stops_the_workers(tmp_path):
    def work(index):
        record = tmp_path / "pid"
        if index == 0:
            (tmp_path / "new").write_text(str(os.getpid()))
            (tmp_path / "new").rename(record)
            time.sleep(600)
        while not record.exists():
            time.sleep(0.01)
        return int(record.read_text())

    with closing(Pool(workers=2).run(work, [0, 1])) as outcomes:
        first = next(outcomes)
    assert first.index == 1
    with pytest.raises(ProcessLookupError):
        os.kill(first.value, 0)


def test_workers_have_one_blas_thread(monkeypatch):
    def threads(_):
        import numpy  # noqa: F401
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert next(Pool(workers=2).run(threads, [0])).value == {1}


def test_a_task_that_cannot_be_sent_fails_alone():
    found = in_order(Pool(workers=2).run(abs, [(x for x in ()), -2]))
    assert "pickle" in found[0].error and found[1].value == 2


@pytest.mark.parametrize("launch", ["plain", "mpiexec", "mpi4py.futures"])
def test_a_script_needs_no_main_guard(tmp_path, launch):
    command = [sys.executable, *["-m", launch] * (launch == "mpi4py.futures"), str(tmp_path / "script.py")]
    script = SCRIPT
    if launch != "plain":
        pytest.importorskip("mpi4py")
        mpiexec = Path(sys.executable).with_name("mpiexec")
        if not mpiexec.exists():
            pytest.skip("needs the mpich wheel")
        command = [mpiexec, "-n", "2", *command]
    if launch == "mpi4py.futures":  # That launcher imports the script on every rank, as its manual says.
        script = SCRIPT.replace("for _ in range(2):", "for _ in range(2 * (__name__ == '__main__')):")
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (0, "[6, 'ZeroDivi', 2]\n" * 2), done.stderr


def test_bad_options(monkeypatch):
    for options in ({"workers": 0}, {"executor": 4}, {"executor": ThreadPoolExecutor(1), "workers": 2}):
        with pytest.raises(InputError):
            Pool(**options)
    monkeypatch.setenv("PMI_SIZE", "4")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(RunError, match=r"enterprise_gamma\[mpi\]"):
        Pool()


@pytest.mark.parametrize(
    ("launcher", "ranks", "expected"),
    [
        ({}, 4, False),
        ({"PMIX_RANK": "0"}, 4, True),
        ({"PMIX_RANK": "0"}, 1, False),
        ({"PMIX_RANK": "0"}, None, False),
        ({"PMIX_RANK": "3"}, None, True),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "4"}, None, True),
        ({"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"}, None, False),
        ({"SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "4"}, None, False),
        ({"PMI_RANK": "0", "PMI_SIZE": "1"}, None, False),
        ({"PALS_RANKID": "0"}, 2, True),
        ({"MV2_COMM_WORLD_SIZE": "2"}, None, True),
    ],
)
def test_a_launcher_that_gives_only_a_rank_is_noticed(monkeypatch, launcher, ranks, expected):
    """``ranks`` is what mpi4py sees, or None if it is not installed."""
    mpi4py = ranks and SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(size=ranks)))
    monkeypatch.setitem(sys.modules, "mpi4py", mpi4py)
    monkeypatch.setattr("enterprise_gamma.executors._mpi_executor", lambda: "the other ranks")
    for name, value in launcher.items():
        monkeypatch.setenv(name, value)
    assert (Pool().executor is not None) == expected

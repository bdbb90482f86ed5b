"""Workers that are new interpreters, as on a Mac."""

import multiprocessing
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import enterprise_gamma as eg
from enterprise_gamma import notices
from enterprise_gamma.sampler import sampling, workers
from tests.fourier import mocks
from tests.fourier.delays import waves

SCRIPT = """
import multiprocessing, os, sys
import numpy as np
from enterprise.signals import gp_signals, parameter
import enterprise_gamma as eg
from enterprise_gamma.sampler import sampling

print("The script runs.", flush=True)
multiprocessing.set_start_method("spawn")
sampling.usable_workers = lambda: 2

@parameter.function
def spectrum(f, level=-12.0):
    open(f"process_{os.getpid()}", "w").close()
    return np.full(len(f), 10.0**level)

mock = eg.simulation.photon_pulsar(1, count=600)
own = gp_signals.FourierBasisGP(spectrum(level=parameter.Uniform(-14, -10)), components=2)
pta = eg.PTA([(gp_signals.TimingModel() + eg.PhotonProfile(mock.template) + own)(mock.psr)])
one, two = (eg.sample(pta, str(n), 20, 1, workers=n, progress=False, figures=False) for n in (1, 2))
assert np.array_equal(one.draws, two.draws)
"""


@pytest.fixture
def spawning(monkeypatch):
    monkeypatch.setattr(multiprocessing, "get_start_method", lambda allow_none=False: "spawn")
    monkeypatch.setattr(sampling, "usable_workers", lambda: 2)
    monkeypatch.setattr(workers, "usable_workers", lambda: 2)
    monkeypatch.delattr(os, "fork")


def test_a_script_with_no_guard_runs_once_and_gives_the_same_chains(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("The script runs.") == 1 and len([*tmp_path.glob("process_*")]) == 3


def test_an_array_gives_the_same_chains(spawning, tmp_path):
    smalls = waves.compressed(waves.pulsars(2, 30))
    pta = eg.PTA(mocks.array(mocks.red(), mocks.common(), waves.wave(), smalls=smalls).pulsarmodels)
    one, two = (
        eg.sample(pta, tmp_path / str(n), 20, 1, workers=n, progress=False, figures=False) for n in (1, 2)
    )
    assert np.array_equal(one.draws, two.draws) and two.notices == one.notices
    assert not multiprocessing.active_children()


def test_what_cannot_be_sent_runs_here_with_a_notice(spawning):
    lock = threading.Lock()
    with notices.collected() as said:
        assert workers.parallel_map(lambda n: (n, lock.locked(), os.getpid()), 2, 2, "") == [
            (n, False, os.getpid()) for n in (0, 1)
        ]
    assert "cannot be sent" in said[0]

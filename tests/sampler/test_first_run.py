"""The run that compiles the kernels."""

import os
import subprocess
import sys

SCRIPT = """
import sys
from enterprise.signals import gp_signals
import enterprise_gamma as eg

mock = eg.simulation.photon_pulsar(1, count=600)
pta = eg.PTA([(gp_signals.TimingModel() + eg.PhotonProfile(mock.template))(mock.psr)])
eg.sample(pta, sys.argv[1], 20, 1, workers=1, figures=False)
"""


def test_it_says_so_and_gives_the_draws_of_later_runs(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", SCRIPT, tmp_path / name],
            env=env,
            capture_output=True,
            text=True,
            check=True,
        )
        for name in "ab"
    )
    assert "compiling" in first.stderr and "compiling" not in second.stderr
    assert (tmp_path / "a" / "draws.f64").read_bytes() == (tmp_path / "b" / "draws.f64").read_bytes()

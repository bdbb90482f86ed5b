"""Wherever stock code works, it works the same after our import."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    def run(when):
        command = [sys.executable, Path(__file__).with_name("stock_session.py"), when]
        done = subprocess.run(command, cwd=tmp_path_factory.mktemp(when), capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "ResultWarning" not in done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return run("never"), run


@pytest.mark.parametrize("when", ["first", "last"])
def test_names_values_and_files_are_those_of_stock_code(session, when):
    stock, run = session
    ours = run(when)
    for key in stock:
        assert ours[key] == stock[key], key


def test_the_import_alone_mends_resuming_and_prior_jumps(tmp_path):
    script = """
import enterprise_gamma
from enterprise_extensions import sampler
from enterprise_gamma.compat import extensions, ptmcmc
assert not ptmcmc.refuses_to_resume(sampler.ptmcmc)
assert not extensions._fails(sampler, "draw_from_prior", TypeError)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

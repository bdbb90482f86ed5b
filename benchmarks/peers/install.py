"""The peers, from PyPI, in a virtual environment of their own."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
HOME = CHECKOUT / ".peers"
OUTLIERS_VERSION = "1.0.0"
_SHOOGLE_NEEDS = ("jax==0.9.0", "blackjax==1.3", "pint-pulsar", "scikit-learn", "tqdm", "emcee", "corner")
"""Later versions of blackjax break it."""


def shoogle_python() -> Path:
    """A Python that has shoogle. Its metadata asks for Python 3.12, but it runs on 3.11."""
    python = _python()
    if not any(HOME.glob("lib/*/site-packages/shoogle")):
        subprocess.run([python, "-m", "pip", "install", "--quiet", *_SHOOGLE_NEEDS], check=True)
        alone = ("--no-deps", "--ignore-requires-python", "shoogle-pulsar==0.1.0")
        subprocess.run([python, "-m", "pip", "install", "--quiet", *alone], check=True)
    return python


def outlier_gibbs_file() -> Path:
    """The Gibbs sampler of enterprise_outliers, which is one file of pure Python.

    The package cannot be built, as its source archive lacks the Cython files of its other sampler. So pip is
    asked to keep what it has unpacked, and the file is taken from there.
    """
    kept = HOME / "gibbs_outlier.py"
    if not kept.exists():
        wanted = f"enterprise-outliers=={OUTLIERS_VERSION}"
        command = [
            _python(),
            "-m",
            "pip",
            "download",
            "--no-deps",
            "--no-clean",
            "--no-build-isolation",
            wanted,
        ]
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"TMPDIR": folder}
            said = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
            found = next(Path(folder).rglob(kept.name), None)
            if found is None:
                raise RuntimeError(f"pip did not unpack {wanted}:\n{said.stderr}")
            shutil.copy(found, kept)
    return kept


def _python() -> Path:
    python = HOME / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", HOME], check=True)
    return python

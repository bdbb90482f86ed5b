import importlib
import subprocess
import sys

import pytest

from enterprise_gamma import ResultWarning
from enterprise_gamma.compat.hooks import after_import, redirect


def test_a_mend_runs_whether_the_import_comes_before_or_after(tmp_path, monkeypatch):
    (tmp_path / "hooked_library.py").write_text("value = 1")
    monkeypatch.syspath_prepend(tmp_path)
    seen = []
    after_import("hooked_library", lambda module: seen.append(("early", module.value)))
    assert not seen and "hooked_library" not in sys.modules
    module = importlib.import_module("hooked_library")
    after_import("hooked_library", lambda module: seen.append(("late", module.value)))
    assert seen == [("early", 1), ("late", 1)]
    assert module.__loader__.get_source("hooked_library") == "value = 1"


def test_installing_loads_no_library_yet_mends_those_imported_later():
    script = """
import sys
from enterprise_gamma.compat import cliques, extensions, forge
for module in (cliques, extensions, forge):
    module.install()
assert not {"matplotlib", "healpy", "sklearn", "enterprise", "la_forge"} & set(sys.modules)
import numpy as np
from la_forge.utils import getMax2d
getMax2d(*np.random.default_rng(0).normal(size=(2, 100)))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


def test_a_mend_that_fails_is_reported_and_the_library_still_loads(tmp_path, monkeypatch):
    (tmp_path / "changed_library.py").write_text("value = 1")
    monkeypatch.syspath_prepend(tmp_path)
    after_import("changed_library", lambda module: module.gone)
    with pytest.warns(ResultWarning, match="could not check or mend changed_library.*gone"):
        assert importlib.import_module("changed_library").value == 1


def test_a_redirected_name_changes_for_one_function_and_those_inside_it():
    module = {}
    exec("def one(x): return (lambda: abs(x))()\ndef two(x): return abs(x)", module)
    redirect(module["one"], "abs", str)
    assert (module["one"](-1), module["two"](-1)) == ("-1", 1) and "abs" not in module

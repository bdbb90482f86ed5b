import ast
from pathlib import Path

import pytest

import enterprise_gamma

ROOT = Path(enterprise_gamma.__file__).parent
BELOW = {"compat", "data", "densities"}
MAY_IMPORT = {
    "compat": set(),
    "data": {"compat"},
    "densities": set(),
    "signals": BELOW,
    "results": BELOW,
    "inference": BELOW | {"signals", "results"},
    "fourier": BELOW | {"signals", "results", "inference"},
    "simulation": BELOW | {"signals", "results", "inference", "fourier"},
    "cli": BELOW | {"signals", "results", "inference", "fourier", "simulation"},
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    barred = [f"enterprise_gamma.{other}" for other in set(MAY_IMPORT) - MAY_IMPORT[package] - {package}]
    barred += ["enterprise", "pint", "astropy"] * (package == "densities")
    wrong = [
        (path.name, name)
        for path in (ROOT / package).rglob("*.py")
        for name in imported(path)
        if any(f"{name}.".startswith(f"{prefix}.") for prefix in barred)
    ]
    assert wrong == []

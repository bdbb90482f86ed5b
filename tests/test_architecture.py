import ast
from pathlib import Path

import pytest

import enterprise_gamma

ROOT = Path(enterprise_gamma.__file__).parent
PACKAGES = {path.parent.name for path in ROOT.glob("*/__init__.py")}
MAY_IMPORT = {"compat": set(), "data": {"compat"}, "simulation": PACKAGES - {"cli"}}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    barred = [f"enterprise_gamma.{other}" for other in PACKAGES - MAY_IMPORT[package] - {package}]
    wrong = [
        (path.name, name)
        for path in (ROOT / package).rglob("*.py")
        for name in imported(path)
        if any(f"{name}.".startswith(f"{prefix}.") for prefix in barred)
    ]
    assert wrong == []

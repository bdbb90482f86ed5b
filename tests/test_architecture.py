"""The import contract of docs/architecture.md. Imports inside functions and those for typing count too."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import enterprise_gamma

ROOT = Path(enterprise_gamma.__file__).parent
LAYERS = [
    {"errors", "executors", "files", "jit", "notices", "registry", "types"},
    {"compat"},
    {"data"},
    {"model", "results"},
    {"sampler"},
    {"ptmcmc"},
    {"gaussian"},
    {"radio"},
    {"photons", "outliers", "hermite"},
    {"fourier"},
    {"correlated"},
    {"recipes", "simulation", "figures"},
    {"cli"},
]
"""A package imports only from earlier layers. So the core imports no density, and no density imports another."""
LEVEL = {name: level for level, layer in enumerate(LAYERS) for name in layer}
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text()
    )
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imported(tree):
    """Our modules that one imports."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    ours = {name.partition(".")[2] for name in names if name.startswith("enterprise_gamma.")} - {
        "__version__"
    }
    return {name if name in TREES else name.rpartition(".")[0] or name for name in ours}


GRAPH = {module: imported(tree) for module, tree in TREES.items()}


def package(module):
    return module.partition(".")[0]


def test_every_package_has_its_layer():
    assert {*map(package, TREES)} == {*LEVEL}


@pytest.mark.parametrize("name", sorted(LEVEL))
def test_imports_point_one_way(name):
    pairs = [(module, other) for module in GRAPH if package(module) == name for other in GRAPH[module]]
    allowed = {name} | LAYERS[0] | {other for other in LEVEL if LEVEL[other] < LEVEL[name]}
    assert [pair for pair in pairs if package(pair[1]) not in allowed] == []


def test_only_the_top_layers_use_the_public_names():
    for module, tree in TREES.items():
        plain = [
            alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names
        ]
        assert "enterprise_gamma" not in plain or package(module) in ("cli", "simulation"), module


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(GRAPH)


def test_a_class_name_has_one_meaning():
    nodes = (node for tree in TREES.values() for node in tree.body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_inspects_frames():
    for module, tree in TREES.items():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not used & {"currentframe", "_getframe", "f_back"}, module

"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import pymc_dgibbs

ROOT = Path(pymc_dgibbs.__file__).parent
BASE = {"compat", "limits", "stat_names"}
ALLOWED = {
    "graph": {"graph", *BASE},
    "flow": {"flow", "limits"},
    "conditionals": {"conditionals", "graph", "flow", *BASE},
    "diagnostics": {"diagnostics", "stat_names"},
}
KNOW_THE_STEP = {"comparison.py", "enumeration.py"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_from_below(layer):
    paths = [path for path in (ROOT / layer).rglob("*.py") if path.name not in KNOW_THE_STEP]
    used = {name[1] for path in paths for name in imports(path) if name[0] == "pymc_dgibbs"}
    assert layer in used
    assert used <= ALLOWED[layer]


def test_the_flow_knows_nothing_of_pymc():
    used = {name[0] for path in (ROOT / "flow").glob("*.py") for name in imports(path)}
    assert used.isdisjoint({"pymc", "pytensor"})

"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import pymc_dgibbs

ROOT = Path(pymc_dgibbs.__file__).parent
#: Each layer, or loose module, may import those before it.
LAYERS = [
    *(
        "limits",
        "stat_names",
        "compat",
        "options",
        "sample_arguments",
        "kernels",
        "tape",
        "graph",
        "target",
    ),
    *("moves", "sampling", "step", "registration", "diagnostics", "distributed", "__init__"),
]
KNOW_THE_STEP = {"comparison.py", "enumeration.py"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def used_by(paths):
    return {name[1] for path in paths for name in imports(path) if name[0] == "pymc_dgibbs"}


def test_every_module_has_its_place():
    assert {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")} == {
        *LAYERS
    }


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_below(layer):
    paths = [*ROOT.glob(f"{layer}.py"), *(ROOT / layer).rglob("*.py")]
    assert used_by(paths) <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_the_diagnostics_read_traces_alone():
    paths = [path for path in (ROOT / "diagnostics").glob("*.py") if path.name not in KNOW_THE_STEP]
    assert used_by(paths) <= {"diagnostics", "stat_names", "limits"}


@pytest.mark.parametrize("layer", ["kernels", "tape", "moves"])
def test_the_moves_know_nothing_of_pymc(layer):
    used = {name[0] for path in (ROOT / layer).rglob("*.py") for name in imports(path)}
    assert "numpy" in used
    assert used.isdisjoint({"pymc", "pytensor"})

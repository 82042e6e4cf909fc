"""Imports run one way."""

import ast
from graphlib import CycleError, TopologicalSorter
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
    *("moves", "sampling", "step", "registration", "diagnostics", "posterior"),
    *("distributed", "__init__"),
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


def import_order(root):
    """Sort a package's modules by their import statements, wherever those stand, or raise."""
    paths = {}
    for path in root.rglob("*.py"):
        parts = path.relative_to(root.parent).with_suffix("").parts
        paths[parts[:-1] if path.stem == "__init__" else parts] = path

    def module_of(name):
        return max((x for x in paths if x == tuple(name[: len(x)])), key=len)

    needs = {
        module: {module_of(name) for name in imports(path) if name[0] == root.name}
        for module, path in paths.items()
    }
    return [".".join(module) for module in TopologicalSorter(needs).static_order()]


def test_no_modules_import_each_other():
    order = import_order(ROOT)
    assert order.index("pymc_dgibbs.graph.disputes") < order.index("pymc_dgibbs.graph.lowering")


def test_a_cycle_through_annotations_is_found(tmp_path):
    (root := tmp_path / "package").mkdir()
    (root / "__init__.py").touch()
    (root / "one.py").write_text("from package import other")
    (root / "other.py").write_text("if TYPE_CHECKING:\n    from package.one import One")
    with pytest.raises(CycleError):
        import_order(root)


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

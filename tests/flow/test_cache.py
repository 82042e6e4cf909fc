"""A kernel is compiled again when any of its sources changes, and no cache stops a run."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import pymc_dgibbs

pytestmark = pytest.mark.skipif(
    bool(numba.config.BOUNDSCHECK or numba.config.DISABLE_JIT), reason="nothing is cached"
)

PLANTED = {
    "__init__.py": "",  # This spares each process the import of PyMC.
    "elsewhere/__init__.py": "",
    "numbers.py": "BASE = 1000",
    "tables.py": "import numpy as np\nSTEPS = np.array([100])",
    "pairs.py": "from typing import NamedTuple\nclass Pair(NamedTuple):\n    a: int\n    b: int",
    "plain.py": "def third():\n    return 30000",
    "kernels/machine.py": """
from numba import int64
from numba.extending import intrinsic
@intrinsic
def five(typing):
    return int64(), lambda context, *rest: context.get_constant(int64, 5)
""",
    "kernels/helper.py": """
from pymc_dgibbs import tables
from pymc_dgibbs.kernels.jit import inner
from pymc_dgibbs.kernels.machine import five
from pymc_dgibbs.numbers import BASE
from pymc_dgibbs.plain import third
compiled_third = inner(third)
@inner
def helper():
    return compiled_third() + BASE + tables.STEPS[0] + five() + 10
""",
    "elsewhere/planted.py": """
from pymc_dgibbs.kernels.helper import helper
from pymc_dgibbs.kernels.jit import kernel
@kernel
def planted(pair):
    return helper() + pair.a
""",
}
RUN = """
import logging
logging.basicConfig(level=logging.INFO)
from pymc_dgibbs.elsewhere.planted import planted
from pymc_dgibbs.pairs import Pair
print([planted(Pair(a=0, b=1)), len(planted.stats.cache_hits)])
"""
# A file, an edit, and what that adds to the result.
EDITS = [
    ("kernels/helper.py", "+ 10", "+ 20", 10),
    ("kernels/machine.py", "int64, 5", "int64, 7", 2),
    ("numbers.py", "1000", "2000", 1000),
    ("tables.py", "100", "300", 200),
    ("plain.py", "30000", "40000", 10000),
    ("pairs.py", "a: int\n    b: int", "b: int\n    a: int", 0),
    ("elsewhere/planted.py", "@kernel\ndef planted", "\n\n@kernel\ndef planted", 0),
]


@pytest.fixture
def package(tmp_path):
    """A copy of the package with one more kernel, which leans on many files."""
    root = tmp_path / "pymc_dgibbs"
    source = Path(pymc_dgibbs.__file__).parent
    shutil.copytree(source, root, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in PLANTED.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text)
    return root


def output(folder, program=RUN, **environment):
    fresh = {"PYTHONPATH": "", "NUMBA_CACHE_DIR": "", "PYTHONHASHSEED": "random"}
    command, env = [sys.executable, "-B", "-c", program], os.environ | fresh | environment
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=True)


def run(package, **environment):
    """Give the kernel's result in a new process, and 1 if its code came from the cache."""
    done = output(package.parent, **environment)
    result, hits = json.loads(done.stdout)
    assert ("is compiling its kernels" in done.stderr) == (not hits)
    return [result, hits]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.core
def test_every_change_to_a_kernel_is_seen_and_its_old_code_is_removed(package):
    expected = 31115
    assert run(package) == [expected, 0]
    for name, old, new, gain in EDITS:
        edit(package / name, old, new)
        expected += gain
        assert run(package) == [expected, 0], name
        assert len(list(package.rglob("*.nb[ci]"))) == 2, name


def test_the_same_sources_are_not_compiled_again(package):
    assert [run(package), run(package)] == [[31115, 0], [31115, 1]]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_empty_file_is_replaced(package, suffix):
    run(package)
    next(package.rglob(f"*.{suffix}")).write_bytes(b"")
    assert [run(package), run(package)] == [[31115, 0], [31115, 1]]


FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


def test_a_full_disk_costs_only_the_saving(package):
    done = output(package.parent, FULL_DISK + RUN)
    assert json.loads(done.stdout) == [31115, 0]
    assert "cannot save its kernels" in done.stderr


def test_without_a_folder_the_notices_are_shown(package):
    # Permissions do not stop root, so a plain file stands where each cache folder would go.
    for path in (package / "elsewhere" / "__pycache__", package.parent / "numba"):
        path.touch()
    done = output(package.parent, XDG_CACHE_HOME=str(package.parent))
    assert json.loads(done.stdout) == [31115, 0]
    assert "is compiling its kernels" in done.stderr
    assert "NUMBA_CACHE_DIR" in done.stderr
    remedy = {"XDG_CACHE_HOME": str(package.parent), "NUMBA_CACHE_DIR": str(package / "cache")}
    assert [run(package, **remedy), run(package, **remedy)] == [[31115, 0], [31115, 1]]


def test_a_change_inside_a_zip_is_seen(package, tmp_path_factory):
    away = tmp_path_factory.mktemp("away")
    for expected in (31115, 32115):
        archive = shutil.make_archive(away / "wheel", "zip", package.parent, package.name)
        os.utime(archive, (0, 0))
        assert run(away / "nothing", PYTHONPATH=archive, XDG_CACHE_HOME=str(away)) == [expected, 0]
        edit(package / "numbers.py", "BASE = ", "BASE = 1000 + ")

"""Interrupts, caches that are empty, shared or unwritable, and long runs."""

import gc
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import drive, sample

import pymc_dgibbs
from pymc_dgibbs import DGibbs

PROGRAM = """
import pymc as pm, pymc_dgibbs
with pm.Model() as model:
    a = pm.Bernoulli("a", 0.5, shape=2)
    pm.Potential("tie", a[0] * a[1])
    step, point = pymc_dgibbs.DGibbs(moves="flow", rng=1), model.initial_point()
print(pymc_dgibbs.__file__, [step.step(point)[1][0]["dgibbs_events"] for _ in range(20)])
"""


def start(folder, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(process):
    output, _ = process.communicate()
    assert process.returncode == 0
    return output


@pytest.fixture
def installed(tmp_path):
    """Give a folder with a copy of the package that has never been run."""
    package = Path(pymc_dgibbs.__file__).parent
    shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


@pytest.mark.long
def test_two_processes_fill_an_empty_cache_at_once(installed):
    first, second = map(finish, [start(installed), start(installed)])
    written = {path: path.stat().st_mtime_ns for path in installed.rglob("*.nbc")}
    assert any("run_spins" in path.name for path in written)
    assert first == second == finish(start(installed))
    assert written == {path: path.stat().st_mtime_ns for path in installed.rglob("*.nbc")}


@pytest.mark.core
def test_it_runs_where_no_cache_can_be_written(installed):
    # Permissions do not stop root, so a plain file stands where each cache folder would go.
    for package in installed.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (installed / "home").mkdir()
    (installed / "home" / "numba").touch()
    assert str(installed) in finish(start(installed, XDG_CACHE_HOME=installed / "home"))
    assert not list(installed.rglob("*.nbc"))


@pytest.mark.parametrize("called", [False, True], ids=["tables", "called"])
def test_ctrl_c_ends_an_endless_draw_and_keeps_the_draws_so_far(called):
    def lengthen(trace, draw):
        if len(trace) == 5:
            object.__setattr__(step._options, "events_per_draw", 10**15)
            threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()

    with pm.Model():
        bits = pm.Bernoulli("bits", 0.5, shape=20)
        pm.Potential("term", -pt.abs(bits.sum() - 5.0) if called else bits[1:] * bits[:-1])
        step = DGibbs(weighted=True, block_size=20)
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            idata = sample(step, draws=100, tune=0, chains=1, callback=lengthen)
        finally:
            signal.signal(signal.SIGINT, handler)
    assert idata.posterior["bits"].shape == (1, 5, 20)


@pytest.mark.long
def test_a_long_run_does_not_grow():
    with pm.Model() as model:
        bits = pm.Bernoulli("bits", 0.5, shape=20)
        pm.Poisson("count", 1 + pt.sort(bits).sum())
        step, point = DGibbs(), model.initial_point()
    drive(step, model, 100, tune=100)
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(2):
            for _ in range(1000):
                point, _ = step.step(point)
            sys._clear_type_cache()  # It is bounded, but takes thousands of draws to fill.
            gc.collect()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 8 * 1000

"""Measure a draw, and a sweep of local updates alone, beside an iteration of JAGS.

    python -m benchmarks.field_speed [--budget SECONDS] [MODEL ...]

Each field model has a process of its own. One before it fills the caches.
"""

import argparse
import contextlib
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import pymc as pm

from benchmarks import jags
from benchmarks.field_bugs import CASES
from benchmarks.field_models import MODELS
from benchmarks.processes import RESULTS, Store, in_a_process
from pymc_dgibbs import DGibbs

TUNE = DRAWS = 1000

#: Local updates tune for so many sweeps or CPU seconds, and they and JAGS are timed for so long.
LOCAL_TUNE, LOCAL_TUNE_S, TIMED_S = 100, 1.0, 3.0


class Enough(Exception):
    """Ends `pm.sample` from its callback."""


def cpu_seconds() -> float:
    """Count the compilers that PyTensor has started, too."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def default_chain(model: pm.Model, budget: float, note: Callable[[dict], None]) -> None:
    """Time the draws after the first, until `budget` is spent."""
    step, stamps = DGibbs("all", model=model), []

    def callback(trace, draw):
        stamps.append(cpu_seconds())
        if len(stamps) == TUNE + DRAWS or (len(stamps) > 1 and stamps[-1] - stamps[0] > budget):
            raise Enough

    settings = {"chains": 1, "cores": 1, "random_seed": 1, "quiet": True}
    with contextlib.suppress(Enough), model:
        pm.sample(DRAWS, tune=TUNE, step=step, callback=callback, **settings)
    each = 1e3 * (stamps[-1] - stamps[0]) / (len(stamps) - 1)
    note({"ms_per_draw": each, "draws": len(stamps), "is_cut_off": len(stamps) < TUNE + DRAWS})


def _sweeps(step: DGibbs, point: dict) -> Iterator[float]:
    """Yield the CPU time after each sweep."""
    while True:
        point, _ = step.step(point)
        yield time.process_time()


def ms_per_sweep(model: pm.Model, seconds: float) -> float:
    """Time local updates alone: the flow moves the labels that are held, and mends the start."""
    step = DGibbs("all", moves=["local", "flow"], model=model, rng=1)
    start, _ = step.step(model.initial_point(random_seed=1))
    if step._schedule.joint["local"].serves.all():
        step = DGibbs("all", moves="local", model=model, rng=1)
    sweeps = _sweeps(step, start)  # The first sweeps of tuning and after it include checks.
    began = next(sweeps)
    for _ in range(LOCAL_TUNE):
        if next(sweeps) - began > min(LOCAL_TUNE_S, seconds):
            break
    step.stop_tuning()
    began, count = next(sweeps), 1
    while (spent := next(sweeps) - began) * (count + 1) / count < seconds:
        count += 1
    return 1e3 * spent / count


def measure_here(name: str, budget: float, saved: Store) -> None:
    """Save each figure at once, so that it outlasts a later failure. No budget only warms up."""

    def note(figures: dict) -> None:
        saved.put(name, saved.entries.get(name, {}) | figures)

    model = MODELS[name]()
    default_chain(model, budget, note)
    note({"ms_per_sweep": ms_per_sweep(model, TIMED_S if budget else 0.0)})
    if budget:
        try:
            peer = jags.Jags(CASES[name](), modules=["glm"])
        except ModuleNotFoundError as error:
            note({"verdict": f"skipped: {error}"})
        else:
            note({"jags_ms": 1e3 * peer.seconds_per_iteration(TIMED_S)})


def _attempt(name: str, budget: float, options: argparse.Namespace) -> dict:
    """Run a process, and give its figures and why it ended early."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "figures.json")
        job = [name, f"--budget={budget}", f"--memory={options.memory}", f"--into={path}"]
        try:
            ending = in_a_process(["benchmarks.field_speed", *job], False, {}, options.timeout)
        except subprocess.TimeoutExpired:
            ending = {"verdict": f"out of time at {options.timeout:g} s"}
        except subprocess.CalledProcessError:
            ending = {"verdict": "failed"}
        return Store(path).entries.get(name, {}) | ending


def measure(name: str, options: argparse.Namespace) -> dict:
    warming = _attempt(name, 0.0, options)
    if "ms_per_draw" not in warming:
        return {"verdict": warming["verdict"]}
    return _attempt(name, options.budget, options)


def work(options: argparse.Namespace) -> None:
    """Be the process of one model, and end with the line that `in_a_process` reads."""
    resource.setrlimit(resource.RLIMIT_AS, (int(options.memory * 1e9),) * 2)
    try:
        measure_here(options.models[0], options.budget, Store(options.into))
    except MemoryError:
        print(f'\n{{"verdict": "out of memory at {options.memory:g} GB"}}')
    else:
        print("\n{}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.field_speed", description=__doc__)
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help=f"some of {', '.join(MODELS)} (all)")
    add("--budget", type=float, default=10, help="CPU seconds for the default chain's draws (10)")
    add("--timeout", type=float, default=300, help="seconds for a model's process (300)")
    add("--memory", type=float, default=8, help="GB of address space for that process (8)")
    add("--output", type=Path, default=RESULTS, help="a folder for the results of a trial run")
    add("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        return work(options)
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"there is no model {unknown[0]!r}; choose from {', '.join(MODELS)}")
    if not min(options.budget, options.timeout, options.memory) > 0:
        parser.error("--budget, --timeout and --memory must be positive")
    for name in options.models or MODELS:
        result = measure(name, options)
        Store(options.output / "field.json").put(name, result)
        print(name, result, flush=True)


if __name__ == "__main__":
    main()

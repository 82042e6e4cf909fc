"""Measure the CPU time from a finished model to the first draw of `DGibbs("all")`.

    python -m benchmarks.first_draw_speed [--timeout SECONDS] [MODEL ...]

Each figure has a process of its own, with an empty PyTensor cache. The field models and the scalar
chain have our kernels cached, and stand beside a step that does nothing and a trace that is not
compiled. The yardsticks have none cached, and stand beside PyMC's default.
"""

import argparse
import contextlib
import logging
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep

from benchmarks import field_models, yardsticks
from benchmarks.field_speed import Enough, cpu_seconds
from benchmarks.processes import RESULTS, Store, in_a_process
from pymc_dgibbs import DGibbs

#: A process that had to compile kernels which should be cached is run up to so many times.
ATTEMPTS = 4


def scalar_chain(steps: int = 700) -> pm.Model:
    """Write a hidden Markov chain of 2 states as a Python loop, with a variable for each step."""
    rng = np.random.default_rng(49)
    series = rng.normal(2.0 * (np.cumsum(rng.random(steps) < 0.1) % 2))
    with pm.Model() as model:
        rise, mu = pm.Beta("rise", 2, 2, shape=2), pm.Normal("mu", [0, 2], 1)
        z = [pm.Bernoulli("z_0", 0.5)]
        for t in range(1, steps):
            z.append(pm.Bernoulli(f"z_{t}", rise[z[-1]]))
        pm.Normal("y", mu[pm.math.stack(z)], 1, observed=series)
    return model


CACHED = field_models.MODELS | {"scalar_chain": scalar_chain}
COLD = {
    name: yardsticks.MODELS[name]
    for name in ("mixture", "hmm", "selection", "occupancy", "abundance")
}
MODELS = CACHED | COLD


class Idle(BlockedStep):
    """A step that has every variable and does nothing, so that only PyMC's own work is left."""

    def __init__(self, vars: list, model: pm.Model) -> None:
        self.vars = vars

    def step(self, point: dict) -> tuple[dict, list]:
        return point, []


STEPS = {
    "all": lambda model: DGibbs("all", model=model),
    "python": lambda model: DGibbs("all", model=model),
    "idle": lambda model: Idle(model.value_vars, model=model),
    "pymc": lambda model: None,
}


def measure_here(name: str, sampler: str, saved: Store) -> None:
    """Save each figure at once, so that it outlasts the end of the process's time."""

    def note(figures: dict) -> None:
        saved.put(name, saved.entries.get(name, {}) | figures)

    def watch(record: logging.LogRecord) -> bool:
        if "compiling its kernels" in record.getMessage():
            note({"compiles": True})
        return False

    def callback(trace, draw):
        note({"first_draw_s": cpu_seconds() - began})
        raise Enough

    logger = logging.getLogger("pymc.dgibbs")
    logger.setLevel(logging.INFO)
    logger.addFilter(watch)
    model = MODELS[name]()
    began = cpu_seconds()
    step = STEPS[sampler](model)
    note({"step_s": cpu_seconds() - began})
    if name in COLD or "compiles" not in saved.entries[name]:
        flags = {"linker": "py"} if sampler == "python" else {}
        with contextlib.suppress(Enough), model, pytensor.config.change_flags(**flags):
            pm.sample(step=step, callback=callback, chains=1, cores=1, random_seed=1, quiet=True)


def _attempt(name: str, sampler: str, timeout: float) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "figures.json")
        job = ["benchmarks.first_draw_speed", name, f"--sampler={sampler}", f"--into={path}"]
        caches = {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        if name in COLD:
            caches, timeout = caches | {"NUMBA_CACHE_DIR": folder}, 2 * timeout
        try:
            ending = in_a_process(job, False, caches, timeout)
        except subprocess.TimeoutExpired:
            ending = {"verdict": "out of time", "limit_s": timeout}
        except subprocess.CalledProcessError:
            ending = {"verdict": "failed"}
        return Store(path).entries.get(name, {}) | ending


def measure(name: str, sampler: str, timeout: float) -> dict:
    """Give the figures of the first process that found the caches as they should be."""
    for _ in range(ATTEMPTS):
        result = _attempt(name, sampler, timeout)
        if not result.pop("compiles", False) or name in COLD:
            return result
    return {"verdict": "kernels not cached"}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.first_draw_speed", description=__doc__
    )
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help=f"some of {', '.join(MODELS)} (all)")
    add("--timeout", type=float, default=60, help="seconds for a process, doubled if cold (60)")
    add("--output", type=Path, default=RESULTS, help="a folder for the results of a trial run")
    add("--sampler", help=argparse.SUPPRESS)
    add("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        measure_here(options.models[0], options.sampler, Store(options.into))
        return print("\n{}")
    if unknown := [name for name in options.models if name not in MODELS]:
        parser.error(f"there is no model {unknown[0]!r}; choose from {', '.join(MODELS)}")
    if not options.timeout > 0:
        parser.error("--timeout must be positive")
    for name in options.models or MODELS:
        part, results = "cold" if name in COLD else "cached", {}
        for sampler in ("all", "pymc") if name in COLD else ("idle", "python", "all"):
            if sampler == "all" and "limit_s" in results.get("idle", {}):
                # No step is sooner than one that does nothing.
                result = {key: results["idle"][key] for key in ("verdict", "limit_s")}
                result |= {key: x for key, x in results["python"].items() if key == "step_s"}
            else:
                result = results[sampler] = measure(name, sampler, options.timeout)
            Store(options.output / "first_draw.json").put(f"{part}/{name}/{sampler}", result)
            print(name, sampler, result, flush=True)


if __name__ == "__main__":
    main()

"""Samplers that run inside `pm.sample`, timed from its callback."""

import contextlib
import resource
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import CompoundStep

from benchmarks.verdict import Chain, spread


def peak_bytes() -> int:
    """Return the largest resident size of this process so far."""
    if (status := Path("/proc/self/status")).exists():  # `getrusage` counts the parent's too.
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def trace_bytes(trace) -> int:
    """Return the size of the draws and stats that a running chain has recorded."""
    arrays = [*trace.samples.values(), *(a for stats in trace._stats for a in stats.values())]
    return sum(array[: trace.draw_idx].nbytes for array in arrays)


class _Enough(Exception):
    """Ends `pm.sample` from its callback."""


class StepSampler:
    """`DGibbs` with some options, or None for PyMC's choice, beside what PyMC gives the rest.

    The steps are built as `pm.sample` builds them, but once, so that seeds share the compiling.
    """

    def __init__(self, model: pm.Model, options: dict | None, probe: str = "probe") -> None:
        from pymc_dgibbs import DGibbs

        self.model, self.probe = model, probe
        with model:
            ours = None if options is None else DGibbs(**options)
            given, chosen = assign_step_methods(model, ours)
            point = model.initial_point()
            steps = instantiate_steppers(
                model, steps=given, selected_steps=chosen, initial_point=point, compile_kwargs={}
            )
        self.step = CompoundStep(steps) if isinstance(steps, list) else steps
        self.untuned = self.step.sampling_state
        self.tune = getattr(self.step, "default_tune_steps", None) or 1000

    def sample_until(self, enough: Callable, draws: int, tune: int, seed: int = 0):
        """Run a chain until its draws' times are `enough`. Give its raw trace and those times."""
        traces, stamps = [], []

        def callback(trace, draw):
            stamps.append(perf_counter())
            if enough(stamps) or len(stamps) == tune + draws:
                traces.append(trace)
                raise _Enough

        self.step.sampling_state = self.untuned
        settings = {"chains": 1, "cores": 1, "random_seed": seed, "quiet": True}
        with contextlib.suppress(_Enough), self.model:
            pm.sample(draws, tune=tune, step=self.step, callback=callback, **settings)
        return traces[0], np.array(stamps) - stamps[0]

    def first_draw(self) -> None:
        self.sample_until(lambda stamps: True, 1, self.tune)

    def run(self, seed: int, draws: int, seconds: float) -> Chain:
        trace, times = self.sample_until(
            lambda at: at[-1] - at[0] > seconds, draws, self.tune, seed
        )

        def columns(name: str) -> np.ndarray:
            return trace.samples[name][: len(times)].reshape(len(times), -1)[self.tune :]

        real = [columns(rv.name) for rv in self.model.free_RVs if rv.dtype == "float64"]
        whole = [spread(columns(rv.name)) for rv in self.model.free_RVs if rv.dtype != "float64"]
        kept = np.hstack([columns(self.probe)[:, :1], *real, spread(np.hstack(whole))])
        return Chain(kept, times[self.tune :])

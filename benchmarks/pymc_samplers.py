"""Samplers that run inside `pm.sample`, timed from its callback."""

import contextlib
import resource
import sys
from collections.abc import Callable
from time import perf_counter

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import CompoundStep

from benchmarks.verdict import Chain

#: PyMC's default number of tuning draws, and the least that a slow sampler gets.
FULL_TUNE, LEAST_TUNE = 1000, 100

#: `pm.sample` reserves the whole trace at its start, so a run without a count needs bounds.
MOST_DRAWS, MOST_TRACE_BYTES = 400_000, 4e9


def peak_bytes() -> int:
    """Return the largest resident size of this process so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def trace_bytes(trace) -> int:
    """Return the size of the draws and stats that a running chain has recorded."""
    arrays = [*trace.samples.values(), *(a for stats in trace._stats for a in stats.values())]
    return sum(array[: trace.draw_idx].nbytes for array in arrays)


class _Enough(Exception):
    """Ends `pm.sample` from its callback."""


class StepSampler:
    """One discrete step, or None for PyMC's choice, beside whatever PyMC assigns to the rest.

    The steps are built as `pm.sample` builds them, but once, so that seeds share the compiling.
    """

    def __init__(self, model: pm.Model, make_step: Callable | None, var_names=None) -> None:
        self.model, self.var_names = model, var_names
        with model:
            given, chosen = assign_step_methods(model, make_step() if make_step else None)
            point = model.initial_point()
            steps = instantiate_steppers(
                model, steps=given, selected_steps=chosen, initial_point=point, compile_kwargs={}
            )
        self.step = CompoundStep(steps) if isinstance(steps, list) else steps
        self.untuned = self.step.sampling_state
        point_bytes = sum(value.nbytes for value in point.values())
        self.most_draws = min(MOST_DRAWS, int(MOST_TRACE_BYTES / point_bytes))
        self.tune = FULL_TUNE if make_step else None
        self.peak = None

    def sample_until(self, enough: Callable, tune: int, seed: int = 0):
        """Run one chain until `enough(trace, count)` is true, and return its raw trace."""
        traces = []

        def callback(trace, draw):
            count = draw.draw_idx + 1
            if enough(trace, count) or count == tune + self.most_draws:
                traces.append(trace)
                raise _Enough

        self.step.sampling_state = self.untuned
        with contextlib.suppress(_Enough):
            pm.sample(
                self.most_draws,
                tune=tune,
                step=self.step,
                model=self.model,
                var_names=self.var_names,
                chains=1,
                cores=1,
                random_seed=seed,
                callback=callback,
                quiet=True,
            )
        return traces[0]

    def first_draw(self) -> None:
        self.sample_until(lambda trace, count: True, tune=LEAST_TUNE)

    def _stamps(self, tune: int, seconds: float, seed: int):
        """Return the trace, and the times of the last tuning draw and of each later one."""
        stamps = []

        def enough(trace, count):
            if count >= tune:
                stamps.append(perf_counter())
            return len(stamps) > 8 and stamps[-1] - stamps[0] > seconds

        return self.sample_until(enough, tune, seed), stamps

    def run(self, seed: int, seconds: float) -> Chain:
        if self.tune is None:
            # PyMC's own steps can be too slow for a full tuning: they get half the budget again.
            per_draw = np.median(np.diff(self._stamps(5, 0.2, seed)[1]))
            self.tune = int(np.clip(seconds / 2 / per_draw, LEAST_TUNE, FULL_TUNE))
        trace, stamps = self._stamps(self.tune, seconds, seed)
        self.peak = self.peak or peak_bytes() - trace_bytes(trace)
        probe = trace.samples["probe"][self.tune : trace.draw_idx].copy()
        return Chain(probe, stamps[-1] - stamps[0], self.tune)


def default(model: pm.Model) -> StepSampler:
    return StepSampler(model, None)


def dgibbs(model: pm.Model, var_names=None) -> StepSampler:
    from pymc_dgibbs import DGibbs

    return StepSampler(model, DGibbs, var_names)


def local_gibbs(model: pm.Model) -> StepSampler:
    from benchmarks.local_gibbs import LocalGibbs

    return StepSampler(model, LocalGibbs)

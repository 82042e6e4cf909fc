"""Run DGibbs on a model of `bits`, and report as `benchmarks.paper_baselines` does for spins."""

import time

import numpy as np
import pymc as pm
from settings import QUIET, size

from benchmarks.paper_baselines import Runs
from pymc_dgibbs import DGibbs
from pymc_dgibbs.limits import SCOUTED_AT


def follow(step, model, starts, records, tune=0):
    """Follow one chain from each array of spins. The step needs `occupancy=True`.

    The first `tune` records are tuning draws. They count, so no sampler gets a free burn-in.
    """
    trace = pm.sample(
        records - tune,
        tune=tune,
        discard_tuned_samples=False,
        chains=len(starts),
        step=step,
        initvals=[{"bits": (start > 0).astype(int)} for start in starts],
        model=model,
        **QUIET,
    )

    def read(group, name):
        groups = [f"warmup_{group}", group] if tune else [group]
        parts = [trace[each][name].values for each in groups]
        return np.concatenate(parts, axis=1).reshape(len(starts), records, -1)

    times = read("sample_stats", "dgibbs_flow_time")
    shares = read("sample_stats", "dgibbs_occupancy_bits")[..., 1::2]
    return Runs(
        iterations=read("sample_stats", "dgibbs_events")[..., 0].cumsum(1),
        spins=2 * read("posterior", "bits").astype(np.int8) - 1,
        weights=read("sample_stats", "time_weight")[..., 0],
        means=2 * (times * shares).cumsum(1) / times.cumsum(1) - 1,
    )


def paper_step(model, every, speeds="primes"):
    """Make the paper's sampler: all bits flow together, and time weights the states."""
    count = model.initial_point()["bits"].size
    return DGibbs(
        weighted=True,
        speeds=speeds,
        block_size=count,
        events_per_draw=every,
        occupancy=True,
        model=model,
    )


def event_seconds(step, model, start, tune=0):
    """Measure the CPU time of one event, without compiling, tuning or storing a trace."""
    point = {**model.initial_point(), "bits": (start > 0).astype(int)}
    step.set_rng(np.random.default_rng(1))
    for _ in range(tune):
        point, _ = step.step(point)
    step.stop_tuning()
    flow_time = 0.0
    while flow_time <= SCOUTED_AT:  # A chain looks for other modes once, which is no event.
        point, (stats,) = step.step(point)
        flow_time += stats["dgibbs_flow_time"]
    began, events = time.process_time(), 0
    while time.process_time() - began < size(2.0, 0.2):
        point, (stats,) = step.step(point)
        events += stats["dgibbs_events"]
    return (time.process_time() - began) / events

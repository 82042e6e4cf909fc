"""Time block draws: a long chain against a sampler for that chain alone, and the planning.

    python -m benchmarks.block_speed

It reaches into the package, which is no example for users.
"""

import contextlib
import json
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks.yardsticks import ising
from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.base import DeclinedError, Sweep
from pymc_dgibbs.moves.block.move import BlockMove
from pymc_dgibbs.options import Options

RESULTS = Path(__file__).parent / "results" / "block.json"
MOVE = np.array([[0.9, 0.06, 0.04], [0.05, 0.9, 0.05], [0.03, 0.07, 0.9]])
MEANS = np.array([-2.0, 0.0, 2.0])


@numba.njit(error_model="numpy")
def forward_backward(move, emission, uniforms, filtered, path):
    """Filter forwards and draw backwards."""
    steps, states = emission.shape
    for t in range(steps):
        total = 0.0
        for k in range(states):
            prior = 0.0 if t else 1.0
            for last in range(states if t else 0):
                prior += filtered[t - 1, last] * move[last, k]
            filtered[t, k] = prior * emission[t, k]
            total += filtered[t, k]
        for k in range(states):
            filtered[t, k] /= total
    for t in range(steps - 1, -1, -1):
        total = 0.0
        for k in range(states):
            total += filtered[t, k] * (move[k, path[t + 1]] if t + 1 < steps else 1.0)
            filtered[t, k] = total
        value = 0
        for k in range(states - 1):
            value += filtered[t, k] <= uniforms[t] * total
        path[t] = value


def median_times(*functions: Callable[[], object], turns: int = 40) -> list[float]:
    """Let the functions take turns, and give each one's median CPU time."""
    times = np.empty((turns, len(functions)))
    for turn in range(turns):
        for number, function in enumerate(functions):
            began = time.process_time()
            function()
            times[turn, number] = time.process_time() - began
    return np.median(times[1:], axis=0).tolist()


def chain(steps: int) -> dict[str, float]:
    """Time a draw with all its messages passed anew, and measure the memory of its plan."""
    rng = np.random.default_rng(0)
    y = rng.normal(MEANS[np.cumsum(rng.random(steps) < 0.1) % 3])
    with pm.Model():
        z = pm.Categorical("z", np.ones(3) / 3, shape=steps)
        pm.Potential("chain", pt.as_tensor(np.log(MOVE))[z[:-1], z[1:]])
        pm.Normal("y", pt.as_tensor(MEANS)[z], 1, observed=y)
        schedule = DGibbs()._schedule
    tracemalloc.start()
    move = BlockMove(schedule.target, schedule.options, np.ones(steps, bool))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    state, sweep = move.init(rng), Sweep(rng, 1.0, np.zeros(0))

    def ours() -> None:
        schedule.target.version += 1
        move.step(state, sweep)

    emission = np.exp(-((y[:, None] - MEANS) ** 2) / 2)
    work = np.empty((steps, 3)), np.empty(steps, np.int64)
    block, alone = median_times(
        ours, lambda: forward_backward(MOVE, emission, rng.random(steps), *work)
    )
    return {"block_ms": 1e3 * block, "alone_ms": 1e3 * alone, "plan_mb": peak / 1e6}


def too_wide(side: int) -> float:
    """Time how long it takes to find that a square lattice cannot be eliminated."""
    schedule = DGibbs(model=ising(side=side), moves="flow")._schedule
    began = time.process_time()
    with contextlib.suppress(DeclinedError):
        assert not BlockMove(schedule.target, Options(), np.ones(side**2, bool)).settles.any()
    return time.process_time() - began


if __name__ == "__main__":
    results = {f"chain/{steps}": chain(steps) for steps in (100_000, 1_000_000)}
    results |= {f"lattice/{side}": {"seconds": too_wide(side)} for side in (28, 190, 1000)}
    RESULTS.write_text(json.dumps(results, indent=1) + "\n")
    print(RESULTS.read_text())

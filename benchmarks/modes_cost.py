"""Measure the share of a default chain that goes to the moves between modes, and to the scouts.

    python -m benchmarks.modes_cost

The ising yardstick is left out, as clusters are what samples it.
"""

import time
from unittest import mock

from benchmarks import yardsticks
from benchmarks.processes import RESULTS, Store
from benchmarks.pymc_samplers import StepSampler
from pymc_dgibbs.moves import Cluster, Peaks, Relabel, Tempering
from pymc_dgibbs.sampling.doubts import Doubts

TIMED = [
    *((move, name) for move in (Cluster, Relabel) for name in ("step", "adapt")),
    *((move, "leap") for move in (Peaks, Tempering)),
    (Doubts, "follow"),
]


class Stopwatch:
    """Adds up the time in some methods. A call within another counts once."""

    seconds, depth = 0.0, 0

    def around(self, method):
        def timed(*arguments):
            self.depth, began = self.depth + 1, time.perf_counter()
            result = method(*arguments)
            self.depth -= 1
            self.seconds += (time.perf_counter() - began) * (self.depth == 0)
            return result

        return timed


if __name__ == "__main__":
    saved, watch = Store(RESULTS / "modes.json"), Stopwatch()
    for owner, name in TIMED:
        mock.patch.object(owner, name, watch.around(getattr(owner, name))).start()
    for name, build in yardsticks.MODELS.items():
        if name != "ising":
            (sampler := StepSampler(build(), {})).sample_until(lambda stamps: False, 1, 200)
            watch.seconds = 0.0
            times = sampler.sample_until(lambda stamps: False, 1000, sampler.tune, seed=1)[1]
            saved.put(name, {"share": watch.seconds / float(times[-1])})
            print(name, saved.entries[name], flush=True)

"""Measure the default run of the field models, and lists of moves that were chosen by hand.

    python -m benchmarks.schedule_speed [MODEL[:MOVE,MOVE,...] ...]

A run is four chains of 1,000 + 1,000 draws, and is cut off after 150 CPU seconds.
"""

import sys
import time

import arviz as az
import numpy as np
import pymc as pm

from benchmarks.field_models import MODELS
from benchmarks.processes import RESULTS, Store
from pymc_dgibbs import DGibbs

BUDGET_S = 150

#: What is judged. None of it changes when labels are permuted.
JUDGED = {
    "topics": ["next_word"],
    "galaxies": ["alpha", "groups", "density"],
    "communities": ["within"],
    "states": ["levels"],
    "traps": ["detect", "sigma", "animals"],
    "genes": ["share", "width"],
    "shifts": ["often", "sigma", "levels"],
    "hoopoe": ["mean", "detect", "pairs"],
    "bats": ["survive", "detect", "ever"],
    "open_sites": ["first", "recruit", "survive", "detect"],
}

#: The best lists that were found for the models which converge.
BY_HAND = {
    "topics": ["conjugate,local,flow"],
    "galaxies": ["collapsed"],
    "traps": ["local"],
    "genes": ["conjugate,local"],
    "shifts": ["jump,collapsed"],
    "hoopoe": ["ridge,flow"],
    "bats": ["collapsed,block"],
    "open_sites": ["collapsed,block"],
}


def default_run(model: pm.Model, moves: str, judged: list[str]) -> dict:
    """Time all after the first draw. A run that is cut off says how far it came."""
    stamps = []

    def note(trace, draw):
        stamps.append(time.process_time())
        if stamps[-1] - stamps[0] > BUDGET_S:
            raise TimeoutError

    step = DGibbs("all", moves=moves if moves == "auto" else moves.split(","), model=model)
    settings = {"random_seed": 1, "quiet": True, "compute_convergence_checks": False}
    settings |= {"chains": 4, "cores": 1, "var_names": judged, "callback": note}
    try:
        trace = pm.sample(1000, tune=1000, step=step, model=model, **settings)
    except TimeoutError:
        return {"cpu_s": stamps[-1] - stamps[0], "draws": len(stamps)}
    series = np.dstack([trace.posterior[x].values.reshape(4, 1000, -1) for x in judged])
    series = series.transpose(2, 0, 1).astype(float)
    return {
        "cpu_s": stamps[-1] - stamps[0],
        "ess": min(float(az.ess(x, method="mean")) for x in series),
        "rhat": max(float(az.rhat(x)) for x in series),
    }


def main(jobs: list[str]) -> None:
    saved = Store(RESULTS / "schedule.json")
    for name, _, given in (job.partition(":") for job in jobs or JUDGED):
        for moves in [given] if given else ["auto", *BY_HAND.get(name, [])]:
            saved.put(f"{name}/{moves}", result := default_run(MODELS[name](), moves, JUDGED[name]))
            print(name, moves, result, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])

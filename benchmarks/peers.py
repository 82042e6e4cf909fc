"""nutpie, on a model whose latents are summed out by hand or by `pymc_extras.marginalize`."""

from time import perf_counter

import numpy as np
import pymc as pm

from benchmarks.verdict import Chain


class Nutpie:
    """Samples a model with nutpie's defaults, after `marginalize` if it has the labels `z`."""

    def __init__(self, model: pm.Model, probe: str = "probe") -> None:
        import nutpie

        settings = {}
        if "z" in model.named_vars:
            from pymc_extras import marginalize

            model.set_initval(model["z"], None)  # marginalize refuses a model with initial values
            # A jittered mixture can swap its labels.
            model, settings = marginalize(model, ["z"]), {"jitter_rvs": set()}
        self.compiled, self.sample = nutpie.compile_pymc_model(model, **settings), nutpie.sample
        self.names = [probe, *(rv.name for rv in model.free_RVs)]

    def first_draw(self) -> None:
        self.sample(self.compiled, draws=1, tune=10, chains=1, seed=1, progress_bar=False)

    def run(self, seed: int, draws: int, seconds: float) -> Chain:
        start = perf_counter()
        trace = self.sample(self.compiled, draws=draws, chains=1, seed=seed, progress_bar=False)
        elapsed = perf_counter() - start
        # nutpie does not time its draws, so the time is shared out by gradient evaluations.
        steps = [trace[f"{phase}sample_stats"]["n_steps"].values[0] for phase in ("warmup_", "")]
        times = np.concatenate(steps).cumsum() * elapsed / sum(x.sum() for x in steps)
        kept = np.hstack([trace["posterior"][n].values.reshape(draws, -1) for n in self.names])
        in_time = times[-draws:] <= seconds
        return Chain(kept[in_time], times[-draws:][in_time])

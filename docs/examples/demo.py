"""Date the fall in British coal-mining disasters, beside the exact answer. Run by `make demo`.

The counts in coal.csv are as given in pymc-examples (MIT licence).
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.figure import Figure
from scipy.special import gammaln, softmax

import pymc_dgibbs as dg

HERE = Path(__file__).parent
YEARS, COUNTS = pd.read_csv(HERE / "coal.csv")[["year", "count"]].to_numpy().T
RUN = {"chains": 4, "cores": 1, "random_seed": 1851, "quiet": True}


def exact_answer():
    """Return each switch year's probability and the posterior means, by summing over the years.

    Given the switch, an Exponential(1) rate has a Gamma(1 + disasters, 1 + years) posterior.
    """
    early = YEARS[:, None] >= YEARS
    periods = np.array([early, ~early])
    shape, rate = 1 + periods @ COUNTS, 1 + periods.sum(-1)
    law = softmax((gammaln(shape) - shape * np.log(rate)).sum(0))
    early_mean, late_mean = (shape / rate) @ law
    return law, pd.Series({"switch": law @ YEARS, "early": early_mean, "late": late_mean})


def change_point():
    with pm.Model() as model:
        switch = pm.DiscreteUniform("switch", YEARS.min(), YEARS.max())
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("disasters", pm.math.switch(switch >= YEARS, early, late), observed=COUNTS)
    return model


def alarm():
    """Five parts, of which a precise sensor says that one has failed. Vague ones hint at which."""
    with pm.Model(coords={"part": ["pump", "valve", "seal", "motor", "filter"]}) as model:
        failed = pm.Bernoulli("failed", 0.2, dims="part")
        pm.Normal("total", failed.sum(), 0.15, observed=1.0)
        pm.Normal("hints", failed, 0.7, observed=[0.9, 0.6, 0.1, 0.4, -0.2])
    return model


def main():
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)

    print("1. The coal-mining change point: DGibbs for the year, NUTS for the rates. Compiling...")
    with change_point():
        idata = pm.sample(step=dg.DGibbs(), **RUN)
    law, means = exact_answer()
    table = dg.summary(idata, round_to="none").assign(exact=means)
    print(table[["exact", "mean", "mcse_mean", "sd", "ess_bulk", "r_hat"]].round(3))
    dg.plot_marginals(idata, "switch", ax=left)
    left.plot(YEARS, law, "k.", label="exact")
    left.set(xlim=(1883.5, 1899.5), title="Last year of the early rate")
    left.legend()

    print("\n2. Which one of five parts failed? Weighted draws, summarised with their weights.")
    with alarm():
        weighted = pm.sample(
            4000, step=dg.DGibbs(weighted=True), compute_convergence_checks=False, **RUN
        )
    print(dg.summary(weighted).to_string())
    dg.plot_marginals(weighted, "failed", ax=middle)

    print("\n3. The same model, with DGibbs and with PyMC's own choice.")
    comparison = dg.compare_samplers(alarm(), progressbar=False, **RUN)
    columns = ["status", "sampling_s", "min_ess_per_s", "max_r_hat", "exact_error"]
    print(comparison.table[columns].round(3))
    dg.plot_comparison(comparison, ax=right)

    figure.savefig(HERE / "demo.png", dpi=120)
    print(f"\nThe figure is in {HERE / 'demo.png'}")


if __name__ == "__main__":
    main()

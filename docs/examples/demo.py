"""Two models beside their exact answers, under DGibbs and PyMC's default. Run by `make demo`.

The counts in coal.csv are as given in pymc-examples (MIT licence).
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.figure import Figure
from scipy.special import gammaln, softmax
from scipy.stats import multivariate_normal

import pymc_dgibbs as dg

HERE = Path(__file__).parent
YEARS, COUNTS = pd.read_csv(HERE / "coal.csv")[["year", "count"]].to_numpy().T
RUN = {"chains": 4, "cores": 1, "random_seed": 1851, "quiet": True}
RUN["compute_convergence_checks"] = False  # The exact answers are the check.

_rng = np.random.default_rng(2)
X = _rng.normal(size=(400, 5))
X[:, 1] = X[:, 0] + 0.02 * _rng.normal(size=400)
Y = _rng.normal(X @ [2.0, 0, -1, 0.22, 0])


def selection():
    """Which of five predictors matter? The first two are near copies, and the slab is vague."""
    with pm.Model() as model:
        keep, beta = pm.Bernoulli("keep", 0.3, shape=5), pm.Normal("beta", 0, 100, shape=5)
        pm.Normal("y", X @ (keep * beta), 1, observed=Y)
    return model


def exact_inclusion():
    """Return each predictor's probability of being kept, from the evidence of all 32 subsets."""
    subsets = np.array(list(np.ndindex(*[2] * 5)))
    covariances = (100**2 * (X * kept) @ X.T + np.eye(len(Y)) for kept in subsets)
    evidence = [multivariate_normal.logpdf(Y, cov=each) for each in covariances]
    return softmax(evidence + subsets.sum(1) * np.log(0.3 / 0.7)) @ subsets


def change_point():
    with pm.Model() as model:
        switch = pm.DiscreteUniform("switch", YEARS.min(), YEARS.max())
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("disasters", pm.math.switch(switch >= YEARS, early, late), observed=COUNTS)
    return model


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


def show_selection(axes):
    with selection():
        steps = {"DGibbs": dg.DGibbs("all"), "PyMC's default": None}
        traces = {name: pm.sample(step=step, **RUN) for name, step in steps.items()}
    table = pd.DataFrame({"exact": exact_inclusion()}).rename_axis("predictor")
    for ax, (name, trace) in zip(axes, traces.items(), strict=True):
        by_chain = trace.posterior["keep"].values.mean(1)
        table[name] = by_chain.mean(0)
        ax.bar(table.index, table["exact"], color="0.85", label="exact")
        ax.plot(table.index.values + np.c_[-0.24:0.25:0.16], by_chain, "ro", clip_on=False)
        ax.set(title=f"{name}: a dot per chain", xlabel="predictor", ylabel="probability kept")
    axes[0].legend(loc="upper left")
    print(table.round(3))


def show_change_point(ax):
    with change_point():
        idata = pm.sample(step=dg.DGibbs("all"), **RUN)
    law, means = exact_answer()
    table = dg.summary(idata, round_to="none").assign(exact=means)
    print(table[["exact", "mean", "mcse_mean", "sd", "ess_bulk", "r_hat"]].round(3))
    dg.plot_marginals(idata, "switch", ax=ax)
    ax.plot(YEARS, law, "k.", label="exact")
    ax.set(xlim=(1883.5, 1899.5), title="DGibbs: last year of the early rate")
    ax.legend()


def main():
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    *left, right = figure.subplots(1, 3)
    print("1. Variable selection: each predictor's probability. A first run compiles for a minute.")
    show_selection(left)
    print("\n2. The change point in British coal-mining disasters.")
    show_change_point(right)
    figure.savefig(HERE / "demo.png", dpi=120)
    print(f"\nThe figure is in {HERE / 'demo.png'}")


if __name__ == "__main__":
    main()

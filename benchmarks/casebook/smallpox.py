"""An epidemic: 30 cases of smallpox among 120 people in Abakaliki, Nigeria, in 1967.

Only the days of removal are known, as Bailey (1975) lists them. The model is the general
stochastic epidemic in days: a chain of binomials. It begins just after the first removal, with one
person infectious, and nobody is left so after the last.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

from benchmarks.answers import Answer, weighed
from benchmarks.twins import Twin

DAYS = [13, 20, 22, 25, 25, 25, 26, 30, 35, 38, 40, 40, 42, 42, 47]
DAYS += [50, 51, 55, 55, 56, 57, 58, 60, 60, 61, 66, 66, 71, 76]
REMOVED = np.bincount(DAYS)[1:]

#: The samplers that cannot run the twin.
UNFIT = ("nimble",)


def model() -> pm.Model:
    with pm.Model() as model:
        spread, removal = pm.Exponential("spread", 1), pm.Exponential("removal", 1)
        well, ill = 118, 1
        for day, removed in enumerate(REMOVED):
            infected = pm.Binomial(f"infected_{day}", well, 1 - pt.exp(-spread * ill / 120))
            pm.Binomial(f"removed_{day}", ill, 1 - pt.exp(-removal), observed=removed)
            well, ill = well - infected, ill + infected - removed
        pm.Potential("over", pt.switch(pt.eq(ill, 0), 0, -np.inf))
    return model


def twin() -> Twin:
    """Only `dsum` lets JAGS change counts whose total is known, and NIMBLE has no such sampler."""
    text = """
    spread ~ dexp(1); removal ~ dexp(1); well[1] <- 118; ill[1] <- 1
    for (t in 1:76) {
      infected[t] ~ dbin(1 - exp(-spread * ill[t] / 120), well[t])
      removed[t] ~ dbin(1 - exp(-removal), ill[t])
      well[t + 1] <- well[t] - infected[t]; ill[t + 1] <- max(0, ill[t] + infected[t] - removed[t])
    }
    """
    text += f"total ~ dsum({', '.join(f'infected[{t}]' for t in range(1, 77))})"
    infected = np.bincount(np.array(DAYS[1:]) - 11, minlength=76)
    start = {"infected": infected, "spread": 0.1, "removal": 0.1}
    return Twin(text, {"removed": REMOVED, "total": 28}, start)


def answer() -> dict[str, Answer]:
    """Sum over the number infected so far by the forward algorithm, on a grid of the two rates."""
    rates, total = np.linspace(0.004, 0.4, 100), np.arange(29)
    belief = np.zeros((100, 100, len(total)))
    belief[..., 0] = 1
    for gone, removed in zip(REMOVED.cumsum() - REMOVED, REMOVED, strict=True):
        ill = np.maximum(1 + total - gone, 0)
        risk = -np.expm1(-rates[:, None] * ill / 120)
        moves = stats.binom.pmf(total - total[:, None], 118 - total[:, None], risk[..., None])
        belief = (belief * stats.binom.pmf(removed, ill, -np.expm1(-rates[:, None]))) @ moves
    logs = np.log(belief[..., -1]) - rates[:, None] - rates
    return weighed(logs, spread=rates[:, None], removal=rates)

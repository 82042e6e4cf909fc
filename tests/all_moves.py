"""One model that calls on every move, for tests of what surrounds the draws."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_dgibbs.moves import MOVES

NAMES = [move.name for move in MOVES]

#: Other data, which changes the shape of a latent too.
CHANGE = {"y": [0.3, -1.0, 2.0, 1.0, 0.5], "total": 500, "effect": [-2.0, 1.0]}


def build():
    with pm.Model() as model:
        lean, y = pm.Normal("lean"), pm.Data("y", [1.0, 0.2, -0.5, 1.5])
        states = pm.Bernoulli("states", pm.Beta("often", 2, 2), shape=y.shape)
        pm.Potential("steps", pt.eq(states[1:], states[:-1]))
        pm.Normal("heard", lean * states, observed=y, shape=y.shape)

        terms = pm.Bernoulli("keep", 0.4, shape=2) * pm.Normal("beta", 0, 3, shape=2)
        pm.Normal("fit", terms.cumsum(), 0.3, observed=pm.Data("effect", [0.5, 2.0]))

        pm.Potential("few", -pt.abs(pm.Bernoulli("bits", 0.5, shape=18).sum() - 5.0))
        shares = pt.special.softmax(0.1 * lean * np.arange(4))
        pm.Multinomial("cells", pm.Data("total", 900), shares)
        pm.Mixture("far", [0.6, 0.4], pm.Poisson.dist([5.0, 3000]))

        field = pm.Bernoulli("field", 0.51, shape=24)
        one, other = np.triu_indices(24, 1)
        pm.Potential("ties", 0.1 * pt.eq(field[one], field[other]))
    return model

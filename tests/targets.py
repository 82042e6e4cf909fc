"""Small models whose joint law is known, one for each route through the flow."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from exact import enumerate_law


def from_table(log_table):
    """Make the model of scalars x0, x1, ... whose joint log density is this table."""
    with pm.Model() as model:
        xs = [
            pm.DiscreteUniform(f"x{j}", 0, k - 1, initval=0) for j, k in enumerate(log_table.shape)
        ]
        pm.Potential("table", pt.as_tensor(log_table)[tuple(xs)])
    return model


def lone():
    with pm.Model() as model:
        z = pm.Categorical("z", [0.2, 0.5, 0.3], shape=3)
        pm.Normal("y", pt.as_tensor([-1.0, 0.0, 2.0])[z], observed=[0.1, 1.0, -0.7])
    return model, {"z": range(3)}


def ring():
    with pm.Model() as model:
        s = 2 * pm.Bernoulli("x", [0.3, 0.5, 0.6, 0.5, 0.4]) - 1
        pm.Potential("coupling", 0.5 * (s * pt.roll(s, 1)).sum())
    return model, {"x": range(2)}


def mixed_sizes():
    table = np.random.default_rng(0).normal(size=(2, 3, 4))
    return from_table(table), {"x0": range(2), "x1": range(3), "x2": range(4)}


def constrained():
    with pm.Model() as model:
        a, b = pm.Bernoulli("a", 0.3), pm.Bernoulli("b", 0.4)
        either = pm.Bernoulli("either", 1.0 * (a | b))
        pm.Normal("y", either, observed=0.2)
    return model, {"a": range(2), "b": range(2), "either": range(2)}


def regression():
    """Its terms fit in tables, so a test that wants them called must forbid those."""
    rng = np.random.default_rng(1)
    design = rng.normal(size=(6, 4))
    with pm.Model() as model:
        keep = pm.Bernoulli("keep", 0.4, shape=4)
        pm.Normal("y", design @ keep, 1.5, observed=rng.normal(size=6))
        pm.Bernoulli("hit", logit_p=design[::-1] @ keep, observed=[0, 1, 1, 0, 1, 0])
        pm.Potential("not_three", pt.switch(pt.eq(keep.sum(), 3), -np.inf, 0.0))
    return model, {"keep": range(2)}


def with_law(target):
    """Give a target's model, its variables' names and their joint law."""
    model, values = target()
    return model, list(values), enumerate_law(model, values)

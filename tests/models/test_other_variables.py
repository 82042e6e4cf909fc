"""A variable that the step does not take never stops it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, drive
from models.densities import assert_proportional, log_densities, model_log_density

from pymc_dgibbs import DGibbs

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")

SHARES = np.array([[0.2, 0.3, 0.5], [0.5, 0.4, 0.1]])
CELLS = np.ma.masked_less([[2, 3, 5], [4, -1, -1]], 0)
ROWS = np.ma.masked_less([[2, 3, 5], [-1, -1, -1]], 0)


def counts(n, p, size):
    return pm.Multinomial.dist(n, p, size=size)


def shares(z):
    return pt.as_tensor(SHARES)[z]


OTHERS = {
    "missing cells": lambda z: pm.Multinomial("x", 10, shares(z), observed=CELLS),
    "missing rows": lambda z: pm.Multinomial("x", 10, shares(pt.stack([z, 0])), observed=ROWS),
    "missing cells, overdispersed": lambda z: pm.DirichletMultinomial(
        "x", 10, 5 * shares(z), observed=CELLS
    ),
    "a fixed sum": lambda z: pm.Multinomial("x", 10, shares(z)),
    "a mixture of fixed sums": lambda z: pm.Mixture(
        "x",
        pt.stack([0.2 + z / 2, 0.8 - z / 2]),
        pm.Multinomial.dist(10, SHARES),
        initval=[2, 3, 5],
    ),
    "a custom fixed sum": lambda z: pm.CustomDist(
        "x", 10, shares(z), dist=counts, signature="(),(k)->(k)"
    ),
    "a latent total": lambda z: pm.Multinomial("x", pm.Poisson("n", 10), shares(z)),
    "a latent length": lambda z: pm.Normal("x", z, shape=(pm.Poisson("n", 3),)),
    "a fractional limit": lambda z: pm.Censored("x", pm.Poisson.dist(2 + z), None, 4.5),
    "huge bounds": lambda z: pm.DiscreteUniform("x", z, pt.constant(2**60)),
}


@pytest.mark.parametrize("kind", OTHERS)
@pytest.mark.few(
    core=[
        "missing cells",
        "a mixture of fixed sums",
        "a latent length",
        "a fractional limit",
        "huge bounds",
    ]
)
def test_a_child_that_is_not_taken_is_a_plain_term(kind):
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.3)
        OTHERS[kind](z)
    start = model.initial_point()
    if kind.startswith("missing cells"):
        start["x_unobserved"] = np.array([2, 4])
    step = DGibbs([z], model=model, initial_point=start)
    states = [start | {"z": np.array(value)} for value in (0, 1)]
    assert_proportional(log_densities(step, states), list(map(model_log_density(model), states)))


@pytest.mark.parametrize("kind", OTHERS)
def test_an_unrelated_variable_is_ignored(kind):
    with pm.Model() as model:
        OTHERS[kind](pm.Bernoulli("other", 0.5))
        step = DGibbs([pm.Bernoulli("z", 0.3)])
    assert_law(as_rows(drive(step, model, 1000)[0], "z"), (np.c_[[0, 1]], np.array([0.7, 0.3])))


def test_an_unrelated_graph_is_not_evaluated():
    with pm.Model() as model:
        # PyTensor never computes this, as only its shape is used.
        unused = pt.as_tensor(np.arange(3.0))[pm.Data("rows", [0, 7])]
        pm.Normal("x", shape=unused.shape)
        step = DGibbs([pm.Bernoulli("z", 0.3)], initial_point={"x": np.zeros(2), "z": np.array(0)})
    draws, _ = drive(step, model, 1000, point={"x": np.zeros(2), "z": np.array(0)})
    assert_law(as_rows(draws, "z"), (np.c_[[0, 1]], np.array([0.7, 0.3])))


@pytest.mark.parametrize(
    "declare",
    [
        lambda n: pm.Multinomial("x", n, SHARES[0], observed=CELLS),
        lambda n: pm.Mixture("x", [0.5, 0.5], pm.Multinomial.dist(n, SHARES)),
        lambda n: pm.CustomDist(
            "x", SHARES[0], n, dist=lambda p, n, size: counts(n, p, size), signature="(k),()->(k)"
        ),
    ],
)
@pytest.mark.core
def test_a_fixed_sum_gets_a_warning_if_only_it_or_its_total_is_taken(declare):
    with pm.Model() as model:
        declare(n := pm.Poisson("n", 10))
        for taken in (n, model.free_RVs[-1]):
            with pytest.warns(UserWarning, match=r"'x(_unobserved)?' have a fixed sum"):
                DGibbs([taken])

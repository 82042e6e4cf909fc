"""The check at construction finds an error in any rule, and the step then samples rightly."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import scipy.special
from exact import as_rows, assert_law, drive, enumerate_law
from models.densities import methods

from pymc_dgibbs import DGibbs
from pymc_dgibbs.graph import scalars, split
from pymc_dgibbs.graph.rules import checks, indexing, linalg, reductions
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.arithmetic import FUNCTIONS

RNG = np.random.default_rng(0)
X, Y = RNG.normal(size=(30, 40)), RNG.normal(size=300)


def form(op, function):
    return lambda patch: patch.setitem(scalars.FORMS, op, function)


def wrapped(module, name, wrapper):
    def plant(patch):
        original = getattr(module, name)
        patch.setattr(module, name, lambda *arguments: wrapper(original, *arguments))

    return plant


def tanh_except(where):
    return form("Tanh", lambda x: np.tanh(x) + 0.01 * where(x))


def one_of_many_values():
    pm.Potential("term", pt.tanh(1.0 * pm.DiscreteUniform("z", 0, 499)))


def labels():
    z = pm.Categorical("z", np.ones(40) / 40, shape=300)
    pm.Normal("y", pt.tanh(1.0 * z), observed=Y)


def among_zeros():
    """Most states are impossible, which hides an error from a check that does not avoid them."""
    z = pm.DiscreteUniform("z", 0, 9, shape=200)
    pm.Potential("rising", pt.switch(z[1:] >= z[:-1], 0.0, -np.inf).sum())
    pm.Potential("term", pt.tanh(1.0 * z))


def with_a_parameter():
    pm.Normal("y", pt.tanh(pm.Normal("slope") * pm.Bernoulli("z", 0.5, shape=300)), observed=Y)


def running_sum():
    pm.Normal("y", pm.Bernoulli("z", 0.4, shape=4).cumsum(), observed=Y[:4])


def mixture():
    means = pm.Normal("means", shape=3)  # All three are alike at the start.
    pm.Normal("y", means[pm.Categorical("z", [0.2, 0.3, 0.5], shape=300)], observed=Y)


def invalid_scale():
    z = pm.DiscreteUniform("z", 0, 3, shape=50, initval=np.full(50, 3))
    pm.Potential("term", pm.distributions.dist_math.check_parameters(0.1 * z, z > 0))


def lattice():
    s = 2 * pm.Bernoulli("z", 0.5, shape=(8, 8)) - 1
    pm.Potential("term", 0.3 * (s[1:] * s[:-1]).mean())


def regression():
    pm.Bernoulli("y", logit_p=X @ pm.Bernoulli("z", 0.2, shape=40), observed=Y[:30] > 0)


def sparse_regression():
    pm.Normal("y", (X * (X > 1.5)) @ pm.Bernoulli("z", 0.5, shape=40), observed=Y[:30])


def counts():
    pm.Binomial("y", pm.Poisson("z", 8, shape=20), 0.4, observed=np.full(20, 3))


def reciprocal():
    pm.Potential("term", 3 * pt.reciprocal(pm.DiscreteUniform("z", 1, 4)))


def without_a_zero(entries, matrix):
    return tuple(part[1:] for part in entries(matrix))


PLANTED = {
    "at one value of 500": (one_of_many_values, tanh_except(lambda x: x == 317)),
    "at one label of 40": (labels, tanh_except(lambda x: x == 23)),
    "at one value, among zeros": (among_zeros, tanh_except(lambda x: x == 9)),
    "at one element": (labels, tanh_except(lambda x: (np.arange(300) == 211) * x)),
    "away from the start": (with_a_parameter, tanh_except(lambda x: x < -0.05)),
    "a possible value is ruled out": (labels, form("Tanh", lambda x: np.tanh(x) + np.log(x != 5))),
    "everything is ruled out": (labels, form("Tanh", lambda x: x + np.inf)),
    "NaN at one value": (labels, form("Tanh", lambda x: np.tanh(x) * (x - 5) / (x - 5))),
    "a check is dropped": (invalid_scale, wrapped(checks, "conjuncts", lambda *_: [])),
    "whole-number reciprocal": (reciprocal, form("Reciprocal", lambda x: 1 // x)),
    "in a window": (counts, form("GammaLn", lambda x: scipy.special.gammaln(x) * (x != 7))),
    "a scope is too narrow": (
        running_sum,
        wrapped(reductions, "_along", lambda f, x, *rest: replace(f(x, *rest), scope=x.scope)),
    ),
    "an index is off": (
        mixture,
        wrapped(indexing.Gather, "__call__", lambda f, self, x, i: f(self, x, i % 2)),
    ),
    "a weight is lost": (lattice, wrapped(split, "_times", lambda f, weight, _: f(weight, 1.0))),
    "a matrix entry is lost": (sparse_regression, wrapped(linalg, "_entries", without_a_zero)),
    "in a formula": (
        regression,
        lambda patch: patch.setitem(FUNCTIONS, "Softplus", lambda t, x: t.apply(ops.PEAK, x, 0.0)),
    ),
}


@pytest.mark.parametrize("error", PLANTED)
@pytest.mark.few(
    "away from the start",
    "everything is ruled out",
    "whole-number reciprocal",
    "in a formula",
    core=[
        "at one value of 500",
        "at one element",
        "a possible value is ruled out",
        "NaN at one value",
        "a check is dropped",
        "in a window",
        "a scope is too narrow",
        "a weight is lost",
    ],
)
def test_a_planted_error_is_caught(error, monkeypatch):
    build, plant = PLANTED[error]
    with pm.Model():
        build()
        assert "matched the model" in DGibbs().explain(details=True)
        plant(monkeypatch)
        with pytest.warns(UserWarning, match=r"\['z'\].* whole"):
            step = DGibbs()
    assert methods(step) == {"opaque"}


@pytest.mark.parametrize(
    ("error", "values"),
    [("a scope is too narrow", range(2)), ("whole-number reciprocal", range(1, 5))],
)
def test_the_whole_density_then_gives_the_right_law(error, values, monkeypatch):
    build, plant = PLANTED[error]
    plant(monkeypatch)
    with pm.Model() as model:
        build()
        with pytest.warns(UserWarning, match="do not match"):
            step = DGibbs()
    assert_law(as_rows(drive(step, model, 3000)[0], "z"), enumerate_law(model, {"z": values}))

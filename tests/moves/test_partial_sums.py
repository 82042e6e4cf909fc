"""Elements that one sum ties together are drawn exactly, however the terms treat that sum."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_law, assert_mean, drive, sample
from scipy import special, stats

from pymc_dgibbs import DGibbs

BITS = np.array(list(itertools.product([0, 1], repeat=18)))
CHANCES = np.linspace(0.2, 0.7, 18)
WEIGHTS = np.array([3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67])

#: A term of the bits, for PyTensor and for NumPy.
TERMS = {
    "knapsack": (
        lambda x: pt.switch(pt.eq(WEIGHTS @ x, 101), 0, -np.inf),
        np.where(BITS @ WEIGHTS == 101, 0, -np.inf),
    ),
    "few or many": (
        lambda x: pt.log(1.0 * (pt.eq(x.sum(), 1) | pt.eq(x.sum(), 16))),
        np.where(np.isin(BITS.sum(1), [1, 16]), 0, -np.inf),
    ),
    "spins, with a unit": (
        lambda x: 0.002 * (10 * x - 5).sum() ** 2,
        0.002 * (10 * BITS - 5).sum(1) ** 2,
    ),
    "scalars, some negative": (
        lambda x: 9 * pt.cos(sum((-1) ** i * (1 + i % 3) * x[i] for i in range(18))),
        9 * np.cos(BITS @ [(-1) ** i * (1 + i % 3) for i in range(18)]),
    ),
    "looked up": (
        lambda x: pt.constant(30.0 * (np.arange(19) % 9 == 0))[x.sum()],
        30.0 * (BITS.sum(1) % 9 == 0),
    ),
}


@pytest.mark.parametrize("name", TERMS)
def test_the_joint_law(name):
    term, logs = TERMS[name]
    with pm.Model() as model:
        pm.Potential("term", term(pm.Bernoulli("x", CHANCES)))
    step = DGibbs(model=model)
    assert "move sums: 18" in step.explain(details=True)
    x = drive(step, model, 4000, tune=5)[0]["x"]
    law = special.softmax(logs + stats.bernoulli.logpmf(BITS, CHANCES).sum(1))
    assert np.isfinite(logs[x @ 2 ** np.arange(18)[::-1]]).all()
    some = [0, 5, 9, 11]
    states, number = np.unique(BITS[:, some], axis=0, return_inverse=True)
    assert_law(x[:, some], (states, np.bincount(number.ravel(), law)))
    assert_mean(x[:, :12], law @ BITS[:, :12], least_ess=1500)


def test_rows_of_counts_far_in_their_tails():
    """Given its total, each row is hypergeometric. A total of 3 has a chance near exp(-2700)."""
    with pm.Model() as model:
        x = pm.Binomial("x", 5, 1 - 1e-6, shape=(8, 40))
        pm.Potential("totals", pt.switch(pt.eq(x.sum(1), 3 + 10 * np.arange(8)), 0, -np.inf))
    x = drive(DGibbs(model=model), model, 2000, tune=5)[0]["x"]
    laws = stats.hypergeom(200, 50, 3 + 10 * np.arange(8))
    part = x[..., 15:25].sum(2) - laws.mean()
    assert_mean(np.c_[part, part**2], [*np.zeros(8), *laws.var()], least_ess=800)


@pytest.mark.core
def test_two_sums_that_a_term_ties_keep_their_other_moves():
    with pm.Model() as model:
        a, b = pm.Bernoulli("a", 0.3, shape=20), pm.Bernoulli("b", 0.6, shape=20)
        pm.Potential("level", pt.switch(pt.eq(a.sum(), b.sum()), 0, -np.inf))
    total, k = drive(DGibbs(model=model), model, 2000)[0]["a"].sum(1), np.arange(21)
    law = special.softmax(stats.binom.logpmf(k, 20, 0.3) + stats.binom.logpmf(k, 20, 0.6))
    assert_mean(np.c_[total, total**2], [law @ k, law @ k**2], least_ess=300)


@pytest.mark.parametrize("variables", [None, "all"])
@pytest.mark.core
def test_parameters_in_the_prior_and_in_the_sum(variables):
    with pm.Model():
        x, shift = pm.Bernoulli("x", pm.Beta("p", 2, 2), shape=30), pm.Normal("shift", 0, 2)
        pm.Normal("y", shift + x.sum(), 1.5, observed=21)
        draws = sample(step := DGibbs(variables), 2000, chains=1).posterior
    assert "move sums" in step.explain(details=True)
    k, total = np.arange(31), draws["x"].values[0].sum(1)
    law = special.softmax(stats.betabinom.logpmf(k, 30, 2, 2) + stats.norm.logpdf(21, k, 2.5))
    series = np.c_[total, draws["p"][0] * total, draws["shift"][0] * total]
    assert_mean(series, law @ np.c_[k, k * (k + 2) / 34, k * (21 - k) * 0.64])


def test_weights_that_are_parameters_are_left_to_other_moves():
    """They start at a whole number."""
    with pm.Model():
        total = (pm.Bernoulli("x", 0.5, shape=20) * pm.Normal("w", 1)).sum()
        pm.Normal("y", total, observed=7)
        assert "No sums move" in DGibbs().explain(details=True)


def test_a_total_at_which_the_term_is_undefined_is_an_error():
    with pm.Model() as model:
        pm.Potential("root", pt.sqrt(pm.Bernoulli("x", 0.5, shape=20).sum() - 9.0))
    with pytest.raises(ValueError, match=r"NaN.*root"):
        drive(DGibbs(model=model), model, 50)

"""One model, typed in different ways, has the same conditionals and the same kind of evaluation."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
import scipy.sparse
from exact import drive, sample
from models.densities import exact_step, is_tabulated
from scipy import stats
from scipy.special import logit

from pymc_dgibbs import DGibbs

N = 24  # More than a table could hold, if a spelling tied all elements together.
HERE, NEXT = np.arange(N), np.roll(np.arange(N), -1)
UPPER = np.eye(N)[NEXT]
ADJACENCY = UPPER + UPPER.T
RING = {
    "slices": lambda s: 0.4 * ((s[1:] * s[:-1]).sum() + s[0] * s[-1]),
    "roll": lambda s: 0.4 * (s * pt.roll(s, 1)).sum(),
    "not summed": lambda s: 0.4 * s * pt.roll(s, 1),
    "mean": lambda s: 0.4 * N * (s * pt.roll(s, 1)).mean(),
    "dot": lambda s: 0.4 * pm.math.dot(s, pt.roll(s, 1)),
    "edge list": lambda s: (0.4 * s[HERE] * s[NEXT]).sum(),
    "equality": lambda s: 0.8 * pt.eq(s[HERE], s[NEXT]).sum(),
    "differences": lambda s: -0.2 * (pt.diff(pt.concatenate([s, s[:1]])) ** 2).sum(),
    "adjacency": lambda s: 0.2 * s @ ADJACENCY @ s,
    "adjacency as data": lambda s: 0.2 * pm.math.dot(s, pm.math.dot(pm.Data("A", ADJACENCY), s)),
    "outer product": lambda s: 0.2 * (ADJACENCY * pt.outer(s, s)).sum(),
    "broadcast": lambda s: 0.4 * (UPPER * s[:, None] * s[None, :]).sum(1).sum(),
    "einsum": lambda s: 0.4 * pt.einsum("i,ij,j->", s, UPPER, s),
    "sparse": lambda s: (
        0.2 * (s * pytensor.sparse.dot(scipy.sparse.csr_matrix(ADJACENCY), 1.0 * s)).sum()
    ),
    "neighbour sums": lambda s: 0.2 * (s * (pt.roll(s, 1) + pt.roll(s, -1))).sum(),
    "python loop": lambda s: sum(0.4 * s[i] * s[j] for i, j in zip(HERE, NEXT, strict=True)),
}


@pytest.mark.parametrize("spelling", RING)
def test_ring_of_spins(spelling):
    with pm.Model() as model:
        pm.Potential("coupling", RING[spelling](2 * pm.Bernoulli("x", 0.5, shape=N) - 1))

    def reference(point):
        return 0.8 * (point["x"] == point["x"][NEXT]).sum()

    assert is_tabulated(exact_step(model, reference=reference, tolerance=1e-6), 2)


Y = np.random.default_rng(0).normal(size=(N, 3))
SITE = HERE.repeat(3)


def labels(**settings):
    return pm.Bernoulli("z", shape=N, **(settings or {"p": 0.3}))


def wide(means, data=Y):
    pm.Normal("y", means[:, None], 1, observed=data)


def long(means, data=None):
    pm.Normal("y", means, 1, observed=Y.ravel() if data is None else data)


def summed_logp(mu):
    pm.Potential("y", pm.logp(pm.Normal.dist(mu[labels()][:, None], 1), Y).sum())


def picked_logp(mu):
    each = pm.logp(pm.Normal.dist(mu, 1), Y[..., None]).sum(1)
    pm.Potential("y", each[HERE, labels()])


MIXTURE = {
    "indexing": lambda mu: wide(mu[labels()]),
    "logit_p": lambda mu: wide(mu[labels(logit_p=logit(0.3))]),
    "Categorical": lambda mu: wide(mu[pm.Categorical("z", [0.7, 0.3], shape=N)]),
    "Binomial": lambda mu: wide(mu[pm.Binomial("z", 1, 0.3, shape=N)]),
    "switch": lambda mu: wide(pm.math.switch(labels(), mu[1], mu[0])),
    "arithmetic": lambda mu: wide(mu[0] + (mu[1] - mu[0]) * labels()),
    "take": lambda mu: wide(pt.take(mu, labels())),
    "choose": lambda mu: wide(pt.choose(labels(), mu)),
    "identity matrix": lambda mu: wide(pt.eye(2)[labels()] @ mu),
    "to_one_hot": lambda mu: wide(pt.extra_ops.to_one_hot(labels(), 2) @ mu),
    "comparison": lambda mu: wide((pt.eq(labels()[:, None], np.arange(2)) * mu).sum(1)),
    "Deterministic": lambda mu: wide(pm.Deterministic("means", mu[labels()])),
    "z[site]": lambda mu: long(mu[labels()[SITE]]),
    "mu[z][site]": lambda mu: long(mu[labels()][SITE]),
    "repeat": lambda mu: long(pt.repeat(mu[labels()], 3)),
    "design matrix": lambda mu: long(np.eye(N)[SITE] @ mu[labels()]),
    "lists": lambda mu: long(mu[labels()[SITE.tolist()]], Y.ravel().tolist()),
    "pandas": lambda mu: long(mu[labels()[pd.Series(SITE)]], pd.Series(Y.ravel())),
    "masked array": lambda mu: wide(mu[labels()], np.ma.masked_invalid(Y)),
    "pm.Data": lambda mu: long(mu[labels()[pm.Data("site", SITE)]], pm.Data("data", Y.ravel())),
    "summed logp": summed_logp,
    "picked logp": picked_logp,
}


def mixture_reference(point):
    z = point["z"]
    return stats.norm.logpdf(Y, point["mu"][z, None]).sum() + stats.bernoulli.logpmf(z, 0.3).sum()


@pytest.mark.parametrize("spelling", MIXTURE)
def test_mixture(spelling):
    with pm.Model() as model:
        MIXTURE[spelling](pm.Normal("mu", [-1, 1], 1))
    assert is_tabulated(exact_step(model, reference=mixture_reference), 1)


def test_float32():
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        wide(pm.Normal("mu", [-1, 1], 1)[labels()])
        assert is_tabulated(exact_step(model, reference=mixture_reference, tolerance=1e-5), 1)


def test_a_loop_of_scalars():
    with pm.Model() as model:
        mu = pm.Normal("mu", [-1, 1], 1)
        wide(mu[pt.stack([pm.Bernoulli(f"z{i}", 0.3) for i in HERE])])

    def reference(point):
        return mixture_reference(point | {"z": np.array([point[f"z{i}"] for i in HERE])})

    assert is_tabulated(exact_step(model, reference=reference), 1)


@pytest.mark.parametrize("shape", [(1,), (1, 1), (0,), (2, 0)])
@pytest.mark.parametrize("declare", [pm.Bernoulli, pm.Poisson])
def test_variables_of_size_one_and_zero(shape, declare):
    with pm.Model() as model:
        z, other = declare("z", 0.3, shape=shape), pm.Bernoulli("other", 0.4)
        pm.Normal("y", z.sum() + other, 1, observed=1.5)
        pm.Normal("each", z, 1, observed=np.ones(shape))
    draws, _ = drive(exact_step(model, {"z": range(2)}), model, 20, tune=20)
    assert draws["z"].shape == (20, *shape)


def test_nested_names_and_dims_reach_the_trace():
    with pm.Model("outer", coords={"site": list("abc")}) as model:
        with pm.Model("inner"):
            z = pm.Bernoulli("z", 0.3, dims="site")
        pm.Normal("y", z, 1, observed=Y[0], dims="site")
    exact_step(model)
    trace = sample(DGibbs(model=model), 10, tune=5, model=model)
    assert trace.posterior["outer::inner::z"].site.values.tolist() == list("abc")

"""Terms that are wide, opaque, multivariate or far in the tails."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
import scipy.sparse
from exact import as_rows, assert_law, drive, enumerate_law
from models.densities import exact_step, is_tabulated, methods
from pytensor.compile.ops import wrap_py
from pytensor.scan import until
from scipy.special import log_expit, log_softmax

RNG = np.random.default_rng(0)
P = 24
X = RNG.normal(size=(30, P)) / 3
THIN = RNG.normal(size=(30, P)) * (RNG.random((30, P)) < 0.1)
THIN[0] = X[0]
OUTCOMES = RNG.integers(2, size=30)
PREDICTOR = {"table over 1", "linear predictor"}

PRODUCTS = {
    "@": lambda w: X @ w,
    "dot": lambda w: pm.math.dot(X, w),
    "from the right": lambda w: w @ X.T,
    "sum": lambda w: (X * w).sum(1),
    "data": lambda w: pm.Data("X", X) @ w,
    "zeros": lambda w: THIN @ w,
    "sparse": lambda w: pytensor.sparse.dot(scipy.sparse.csr_matrix(THIN), w),
    "structured": lambda w: pytensor.sparse.structured_dot(
        scipy.sparse.csc_matrix(THIN), w[:, None]
    )[:, 0],
    "two parts": lambda w: X[:, :20] @ w[:20] + X[:, 4:] @ (2 * w[4:]),
}


def weights(shape=P):
    return pm.Bernoulli("keep", 0.4, shape=shape) * pm.Normal("beta", 0.5, shape=shape)


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.few("@", "sum", "data", "sparse")
def test_normal_predictor_is_in_closed_form(product):
    with pm.Model() as model:
        mean = pm.Normal("a") + PRODUCTS[product](weights())
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=OUTCOMES)
    step = exact_step(model)
    assert methods(step) == PREDICTOR
    assert "quadratic" in step.explain(details=True)


LIKELIHOODS = {
    "Bernoulli": lambda f: pm.Bernoulli("y", logit_p=f(weights()), observed=OUTCOMES),
    "Poisson": lambda f: pm.Poisson("y", pt.exp(f(weights()) - 1), observed=OUTCOMES),
    "softmax": lambda f: pm.Categorical("y", logit_p=f(weights((P, 3))), observed=OUTCOMES),
}


@pytest.mark.parametrize(
    ("likelihood", "product"),
    [(name, product) for name in LIKELIHOODS for product in ("@", "sparse")],
)
def test_predictor_under_other_likelihoods(likelihood, product):
    with pm.Model() as model:
        LIKELIHOODS[likelihood](PRODUCTS[product])
    assert methods(exact_step(model)) == PREDICTOR


@pytest.mark.core
def test_functions_of_sums():
    with pm.Model() as model:
        z, labels = pm.Bernoulli("z", 0.5, shape=P), pm.Categorical("c", [0.2, 0.3, 0.5], shape=P)
        pm.Binomial("seen", z.sum(), pm.Beta("p", 2, 2), observed=10)
        pm.Potential("size", -pt.abs(z.mean() - 0.3))
        pm.Potential("lookup", pt.as_tensor(RNG.normal(size=P + 1))[z.sum()])
        pm.Potential("urn", pt.gammaln(pt.zeros(3)[labels].inc(1) + 0.5).sum())
    assert methods(exact_step(model)) == PREDICTOR


def test_one_tensor_in_two_potentials_counts_twice():
    with pm.Model() as model:
        bonus = 0.7 * pm.Bernoulli("z", 0.5, shape=2)
        pm.Potential("first", bonus)
        pm.Potential("second", bonus)
    exact_step(model)


def test_a_sum_inside_a_sum_needs_no_predictor():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=P)
        pm.Potential("prior", -pm.HalfNormal("cost") * z.sum() + (X @ z).mean())
    assert is_tabulated(exact_step(model), 1)


@wrap_py(itypes=[pt.lvector], otypes=[pt.dscalar])
def longest_run(z):
    assert set(z) <= {0, 1}
    return np.array(max(map(len, "".join(map(str, z)).split("0"))), float)


def scanned(z):
    levels = pytensor.scan(
        lambda bit, level: (0.6 * level + bit, until(level > 99)),
        sequences=z,
        outputs_info=pt.zeros((), "float64"),
        return_updates=False,
    )
    return -((levels - 1) ** 2).sum()


@pytest.mark.parametrize(("term", "cause"), [(scanned, "Scan"), (longest_run, "longest_run")])
@pytest.mark.few(core=["scanned-Scan"])
def test_opaque_terms_are_right_and_name_their_op(term, cause):
    with pm.Model() as model:
        pm.Potential("term", term(pm.Bernoulli("z", 0.4, shape=4)))
    step = exact_step(model)
    assert "opaque" in methods(step)
    assert cause in step.explain(details=True)
    assert_law(drive(step, model, 3000)[0]["z"], enumerate_law(model, {"z": range(2)}))


@pytest.mark.long
def test_solve():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.4, shape=P)
        matrix = X.T @ X + pt.diag(1.0 + z)
        pm.Potential("term", pt.linalg.solve(matrix, X[0]) @ X[1])
    assert "opaque" in methods(exact_step(model))


@pytest.mark.parametrize(
    "declare",
    [
        lambda w: pm.Normal("y", w.cumsum(), 1, observed=X[0]),
        lambda w: pm.MvNormal("y", w, cov=X.T @ X + pm.HalfNormal("s") * np.eye(P), observed=X[0]),
    ],
    ids=["level shifts", "correlated noise"],
)
def test_other_linear_maps_are_in_closed_form(declare):
    with pm.Model() as model:
        declare(weights())
    step = exact_step(model)
    assert methods(step) == PREDICTOR
    assert "quadratic" in step.explain(details=True)


def test_a_constraint_on_all_elements_is_local():
    with pm.Model() as model:
        z = pm.Categorical("z", np.ones(40) / 40, shape=P)
        pm.Potential("differ", pt.switch(pt.neq(z[1:], z[:-1]).all(), 0, -np.inf))
    assert is_tabulated(exact_step(model), 2)


def lkj(name):
    return pm.LKJCholeskyCov(name, n=2, eta=2, sd_dist=pm.Exponential.dist(1))[0]


COVARIANCES = np.array([[[1, 0.3], [0.3, 2]], [[0.5, -0.2], [-0.2, 1]], np.eye(2)])
SPREADS = {
    "shared": lambda z: {"chol": lkj("L")},
    "cov": lambda z: {"cov": (pm.HalfNormal("s") * COVARIANCES)[z]},
    "chol": lambda z: {"chol": pt.stack([lkj(f"L{k}") for k in range(3)])[z]},
}


@pytest.mark.parametrize("spread", SPREADS)
@pytest.mark.few(core=["chol"])
def test_multivariate_normal_mixture(spread):
    with pm.Model() as model:
        z = pm.Categorical("z", pm.Dirichlet("w", np.ones(3)), shape=30)
        pm.MvNormal("y", pm.Normal("mu", shape=(3, 2))[z], observed=X[:, :2], **SPREADS[spread](z))
    assert is_tabulated(exact_step(model), 1)


LINKS = RNG.integers(2, size=(P, P))
ONE, OTHER = np.triu_indices(P, 1)
BLOCKS = {
    "grid": lambda b, z: (b[z[:, None], z[None, :]], LINKS),
    "rows, then columns": lambda b, z: (b[z][:, z], LINKS),
    "pairs": lambda b, z: (b[z[ONE], z[OTHER]], LINKS[ONE, OTHER]),
    "one-hot": lambda b, z: (pt.eye(3)[z] @ b @ pt.eye(3)[z].T, LINKS),
    "same or not": lambda b, z: (pt.switch(pt.eq(z[:, None], z), b[0, 0], b[0, 1]), LINKS),
}


@pytest.mark.parametrize("spelling", BLOCKS)
def test_stochastic_block_model(spelling):
    with pm.Model() as model:
        z = pm.Categorical("z", [0.2, 0.3, 0.5], shape=P)
        p, links = BLOCKS[spelling](pm.Beta("b", 2, 2, shape=(3, 3)), z)
        pm.Bernoulli("links", p, observed=links)
    assert is_tabulated(exact_step(model), 2)


SOURCES = {
    "data": lambda value: pm.Data("logit", value),
    "parameter": lambda value: value + 1e-12 * pm.Normal("noise"),
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("size", [50.0, 800.0])
@pytest.mark.few(core=["800.0-parameter"])
def test_extreme_logits_of_a_prior(source, size):
    """The data pulls as hard as the prior, so a probability that is rounded to 0 would show."""
    logits = np.array([size, -size])
    with pm.Model() as model:
        x = SOURCES[source](logits)
        z, k = pm.Bernoulli("z", logit_p=x), pm.Categorical("k", logit_p=x)
        n = pm.Binomial("n", 2, logit_p=x[0] / 2)  # PyMC 5 tests for 1 - p == 0.
        pm.Potential("pull", 2 * size * k - z @ logits - size * n)

    def reference(point):
        z, k, n = point["z"], point["k"], point["n"]
        pull = 2 * size * k - z @ logits - size * n
        binomial = np.log([1, 2, 1])[n] + n * log_expit(size / 2) + (2 - n) * log_expit(-size / 2)
        return log_expit((2 * z - 1) * logits).sum() + log_softmax(logits)[k] + binomial + pull

    exact_step(model, reference=reference)


@pytest.mark.parametrize("size", [50.0, 800.0])
@pytest.mark.parametrize(
    "probability",
    [
        lambda x, z: pm.math.invlogit(x[z]),
        lambda x, z: pm.math.invlogit(x)[z],
        lambda x, z: 1 / (1 + pt.exp(-x[z])),
        lambda x, z: pt.exp(x[z]) / (1 + pt.exp(x[z])),
    ],
    ids=["invlogit", "indexed after", "reciprocal", "ratio"],
)
@pytest.mark.few("reciprocal-50.0", "ratio-800.0", core=["indexed after-800.0"])
def test_extreme_logits_of_a_likelihood(probability, size):
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=2)
        pm.Bernoulli("y", probability(pm.Data("x", [size, size + 1]), z), observed=[0, 1])
    step = exact_step(model, reference=lambda point: -1.0 * point["z"][0])
    states = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    law = np.exp(-states[:, 0]) / np.exp(-states[:, 0]).sum()
    assert_law(as_rows(drive(step, model, 1000)[0], "z"), (states, law))

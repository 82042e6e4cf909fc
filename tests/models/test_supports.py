"""Each family of distributions: its bounds hold all its values, and its conditionals are right."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, assert_mean, drive, enumerate_law, sample
from models.densities import exact_step, is_tabulated

from pymc_dgibbs import DGibbs

# PyMC 5 warns about its own Truncated.
pytestmark = pytest.mark.filterwarnings("ignore:Scan return signature:DeprecationWarning")

THIRDS = [0.2, 0.3, 0.5]


def poisson_logp(value, rate):
    return pt.switch(value >= 0, value * pt.log(rate) - rate - pt.gammaln(value + 1), -np.inf)


def rate():
    return pm.Gamma("rate", 6, 2)


def share():
    return pm.Beta("share", 3, 4)


FAMILIES = {
    "Bernoulli": (lambda: pm.Bernoulli("z", share()), "0 to 1, enumerated"),
    "Categorical": (lambda: pm.Categorical("z", pm.Dirichlet("w", np.ones(4))), "0 to 3, enum"),
    "Categorical with a zero": (lambda: pm.Categorical("z", [0.4, 0, 0.6]), "0 to 2, enum"),
    "DiscreteUniform": (lambda: pm.DiscreteUniform("z", -2, 4), "-2 to 4, enum"),
    "Binomial": (lambda: pm.Binomial("z", 7, share()), "0 to 7, enum"),
    "BetaBinomial": (lambda: pm.BetaBinomial("z", n=6, alpha=rate(), beta=2), "0 to 6, enum"),
    "HyperGeometric": (lambda: pm.HyperGeometric("z", N=12, k=8, n=6), "0 to 6, enum"),
    "OrderedLogistic": (
        lambda: pm.OrderedLogistic("z", eta=rate(), cutpoints=[1, 2.5, 4]),
        "0 to 3, enum",
    ),
    "OrderedProbit": (lambda: pm.OrderedProbit("z", eta=rate(), cutpoints=[2, 4]), "0 to 2, enum"),
    "Poisson": (lambda: pm.Poisson("z", rate()), "0 to inf"),
    "NegativeBinomial": (lambda: pm.NegativeBinomial("z", mu=rate(), alpha=2), "0 to inf"),
    "Geometric": (lambda: pm.Geometric("z", share()), "1 to inf"),
    "DiscreteWeibull": (lambda: pm.DiscreteWeibull("z", q=share(), beta=0.7), "0 to inf"),
    "ZeroInflatedPoisson": (lambda: pm.ZeroInflatedPoisson("z", share(), rate()), "0 to inf"),
    "ZeroInflatedBinomial": (lambda: pm.ZeroInflatedBinomial("z", 0.6, 5, share()), "0 to 5, enum"),
    "ZeroInflatedNegativeBinomial": (
        lambda: pm.ZeroInflatedNegativeBinomial("z", psi=0.6, mu=rate(), alpha=2),
        "0 to inf",
    ),
    "HurdlePoisson": (lambda: pm.HurdlePoisson("z", share(), 3.0), "0 to inf"),
    "truncated Poisson": (lambda: pm.Truncated("z", pm.Poisson.dist(rate()), 2, 9), "2 to 9, enum"),
    "truncated below": (lambda: pm.Truncated("z", pm.Poisson.dist(3), lower=1), "1 to inf"),
    "truncated Geometric": (
        lambda: pm.Truncated("z", pm.Geometric.dist(share()), 2, 6),
        "2 to 6, enum",
    ),
    "censored": (lambda: pm.Censored("z", pm.Poisson.dist(rate()), 1, 5), "1 to 5, enum"),
    "censored above": (lambda: pm.Censored("z", pm.Poisson.dist(3), None, 5), "0 to 5, enum"),
    "Mixture": (
        lambda: pm.Mixture("z", [0.3, 0.7], [pm.DiscreteUniform.dist(-2, 0), pm.Poisson.dist(5)]),
        "-2 to inf",
    ),
    "Mixture of one family": (
        lambda: pm.Mixture("z", pm.Dirichlet("w", np.ones(2)), pm.Binomial.dist([3, 8], 0.4)),
        "0 to 8, enum",
    ),
    "CustomDist with logp": (
        lambda: pm.CustomDist("z", rate(), logp=poisson_logp, dtype="int64"),
        "-inf to inf",
    ),
    "CustomDist with dist": (
        lambda: pm.CustomDist("z", rate(), dist=lambda mu, size: pm.Poisson.dist(mu, size=size)),
        "0 to inf",
    ),
    "CustomDist with a shifted dist": (
        lambda: pm.CustomDist("z", share(), dist=lambda p, size: pm.Binomial.dist(4, p) - 2),
        "-2 to 2, enum",
    ),
    "CustomDist with a clipped dist": (
        lambda: pm.CustomDist(
            "z", rate(), dist=lambda mu, size: pm.Censored.dist(pm.Poisson.dist(mu), 1, 4)
        ),
        "1 to 4, enum",
    ),
    "CustomDist with dist and logp": (
        lambda: pm.CustomDist(
            "z", rate(), dist=lambda mu, size: pm.Binomial.dist(2, 0.5), logp=poisson_logp
        ),
        "-inf to inf",
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.few(
    "Bernoulli",
    "HyperGeometric",
    "HurdlePoisson",
    "CustomDist with dist",
    core=[
        "censored",
        "Categorical with a zero",
        "DiscreteUniform",
        "OrderedLogistic",
        "Geometric",
        "ZeroInflatedBinomial",
        "truncated Poisson",
        "Mixture",
        "CustomDist with logp",
        "CustomDist with a shifted dist",
        "CustomDist with a clipped dist",
    ],
)
def test_family(family):
    declare, support = FAMILIES[family]
    with pm.Model() as model:
        pm.Normal("y", declare(), 2, observed=1.3)
        step = DGibbs()  # This takes the transform off a truncated Geometric.
    assert f"support: {support}" in step.explain(details=True)
    assert is_tabulated(exact_step(model, {"z": range(-3, 20)}), 1)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: pm.Bernoulli("z", 0.2, dtype="bool", shape=2),
        lambda: pm.CustomDist(
            "z", logp=lambda v: pt.log(pt.switch(~v, 0.8, 0.2)), dtype="bool", shape=2
        ),
    ],
)
def test_booleans(declare):
    with pm.Model() as model:
        z = declare()
        pm.Potential("tie", 1.5 * (z[0] & ~z[1]))
        step = DGibbs()
        assert "0 to 1, enumerated" in step.explain(details=True)
        assert sample(step, 20).posterior["z"].dtype == bool
    draws, _ = drive(step, model, 3000)
    assert draws["z"].dtype == bool
    weights = np.array([0.64, 0.16, 0.16 * np.exp(1.5), 0.04])
    states = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    assert_law(as_rows(draws, "z"), (states, weights / weights.sum()))


@pytest.mark.parametrize(
    ("dtype", "end", "support"),
    [
        ("int8", 127, "-128 to 127"),
        ("uint8", 255, "0 to 255"),
        ("int16", -32768, "-32768 to 32767"),
        ("uint16", 65535, "0 to 65535"),
        ("uint32", 0, "0 to inf"),
        ("uint64", 0, "0 to inf"),
    ],
)
def test_a_value_stays_within_its_dtype(dtype, end, support):
    with pm.Model() as model:
        start = np.array(end, dtype)
        pm.CustomDist(
            "z", logp=lambda v: -abs(v.astype("float64") - end), dtype=dtype, initval=start
        )
        step = DGibbs()
    assert f"support: {support}," in step.explain(details=True)
    draws = drive(step, model, 3000)[0]["z"]
    assert draws.dtype == dtype
    assert_mean(np.abs(draws.astype(float) - end), 1 / np.expm1(1), largest_error=0.06)


def test_a_dist_that_joins_draws_spans_their_supports():
    def dist(size):
        return pt.concatenate([pm.Binomial.dist(3, 0.4, shape=1), pm.DiscreteUniform.dist(-1, [1])])

    with pm.Model() as model:
        pm.CustomDist("z", dist=dist, signature="->(k)")
    assert "-1 to 3, enumerated" in exact_step(model, {"z": range(-2, 5)}, most=49).explain(
        details=True
    )


def test_bounds_differ_by_element():
    with pm.Model() as model:
        z = pm.DiscreteUniform("z", [0, -3, 5], [1, 0, 5])
        pm.Normal("y", z.sum(), 2, observed=2.0)
    draws, _ = drive(exact_step(model), model, 3000)
    assert_law(as_rows(draws, "z"), enumerate_law(model, {"z": range(-3, 6)}))


@pytest.mark.parametrize(
    ("child", "support"),
    [
        (lambda n: pm.Binomial("k", n, 0.6), "0 to 4"),
        (lambda n: pm.DiscreteUniform("k", 0, n), "0 to 4"),
        (lambda n: pm.DiscreteUniform("k", n - 2, 2 * n), "-1 to 8"),
        (lambda n: pm.DiscreteUniform("k", -n, 3 - n // 2), "-4 to inf"),
        (lambda n: pm.Truncated("k", pm.Poisson.dist(2), upper=n), "0 to 4"),
    ],
)
def test_bounds_that_depend_on_a_discrete_variable(child, support):
    with pm.Model() as model:
        pm.Normal("y", child(pm.DiscreteUniform("n", 1, 4)), 2, observed=2.5)
    values = {"n": range(1, 5), "k": range(-5, 10)}
    step = exact_step(model, values, most=60)
    assert f"support: {support}" in step.explain(details=True).partition("k: shape")[2]
    assert_law(as_rows(drive(step, model, 4000)[0], "nk"), enumerate_law(model, values))


def test_bounds_that_depend_on_a_count_without_bound():
    with pm.Model() as model:
        pm.Binomial("k", pm.Poisson("n", 5), 0.4)
    draws, _ = drive(DGibbs(model=model), model, 3000)
    rest = draws["n"] - draws["k"]  # Thinning leaves two independent Poissons.
    assert_mean(np.c_[draws["k"], rest, draws["k"] * rest], [2, 3, 6], largest_error=0.4)


def test_bounds_that_depend_on_a_continuous_variable():
    with pm.Model() as model:
        pm.Normal("y", pm.DiscreteUniform("k", 0, 3 * rate()), 1, observed=2)
    exact_step(model, {"k": range(-1, 20)})


def test_a_discrete_bound_on_a_continuous_variable_keeps_its_jacobian():
    with pm.Model() as model:
        pm.Normal("y", pm.Uniform("x", 0, pm.DiscreteUniform("k", 1, 5)), 1, observed=2)
    exact_step(model)


@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize(
    "declare",
    [
        lambda data: pm.Bernoulli("z", [0.2, 0.4, 0.6, 0.7], observed=data),
        lambda data: pm.Binomial("z", [2, 3, 2, 5], share(), observed=data),
        lambda data: pm.Poisson("z", rate(), observed=data),
        lambda data: pm.ZeroInflatedPoisson("z", 0.6, rate(), observed=data),
        lambda data: pm.Truncated("z", pm.Poisson.dist(rate()), upper=4, observed=data),
    ],
    ids=["Bernoulli", "Binomial", "Poisson", "inflated", "truncated"],
)
@pytest.mark.few(core=["Binomial", "truncated"])
def test_imputed_data(declare):
    with pm.Model() as model:
        z = declare(np.ma.masked_less([1, -1, 0, -1], 0))
        pm.Normal("y", z * pm.Normal("slope", 1), 1, observed=[0.2, 1.4, 0.3, 2.0])
    assert is_tabulated(exact_step(model, {"z_unobserved": range(-1, 7)}, most=64), 1)


def test_named_dimensions():
    import pymc.dims as pmd

    with pm.Model(coords={"item": range(5), "kind": range(3)}) as model:
        weights = pmd.Dirichlet("w", pmd.as_xtensor(np.ones(3), dims=["kind"]), core_dims="kind")
        z = pmd.Categorical("z", p=weights, core_dims="kind", dims="item")
        means = pmd.Normal("mu", dims="kind")
        data = pmd.as_xtensor(np.linspace(-1, 1, 5), dims=["item"])
        pmd.Normal("y", means.isel(kind=z), 1, observed=data)
    step = exact_step(model)
    assert "0 to 2, enumerated" in step.explain(details=True)
    assert is_tabulated(step, 1)


@pytest.mark.parametrize(("lags", "shape"), [(1, (30,)), (1, (3, 10)), (2, (30,))])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # From importing pymc-extras.
def test_markov_chain_is_local(lags, shape):
    from pymc_extras.distributions import DiscreteMarkovChain

    with pm.Model() as model:
        moves = pm.Dirichlet("P", np.ones((3,) * (lags + 1)))
        first = pm.Categorical.dist(THIRDS)
        settings = {"n_lags": lags, "shape": shape, "initval": np.zeros(shape, int)}
        z = DiscreteMarkovChain("z", P=moves, init_dist=first, **settings)
        pm.Normal("y", pm.Normal("mu", shape=3)[z], 1, observed=np.ones(shape))
    step = exact_step(model)
    assert "0 to 2, enumerated" in step.explain(details=True)
    assert is_tabulated(step, lags + 1)


@pytest.mark.parametrize(
    "declare",
    [
        lambda: pm.Multinomial("parts", pm.Binomial("total", 5, 0.5), [0.2, 0.8]),
        lambda: pm.Multinomial("parts", [5, 2], THIRDS),
        lambda: pm.DirichletMultinomial("parts", 5, np.ones(3)),
        lambda: pm.Mixture("parts", [0.5, 0.5], pm.Multinomial.dist(5, [THIRDS, THIRDS[::-1]])),
        lambda: pm.CustomDist(
            "parts", 5, dist=lambda n, size: pm.Multinomial.dist(n, THIRDS), signature="()->(k)"
        ),
    ],
)
def test_the_cells_of_a_fixed_sum_reach_its_total(declare):
    with pm.Model():
        declare()
        assert "0 to 5, enumerated" in DGibbs().explain(details=True).partition("parts: shape")[2]


def test_an_observed_multinomial_is_a_plain_term():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=2)
        table = pm.Dirichlet("table", np.ones((2, 3)))
        pm.Multinomial("y", 4, table[z], observed=[[1, 1, 2], [4, 0, 0]])
    assert is_tabulated(exact_step(model), 1)


def test_censoring_between_whole_numbers_is_refused():
    with pm.Model():
        pm.Censored("z", pm.Poisson.dist(3), None, 4.5)
        with pytest.raises(ValueError, match=r"'z'.*whole"):
            DGibbs()

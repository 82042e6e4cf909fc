"""Every distribution of PyMC, with a latent integer in each parameter, gives the compiled density.

A parameter is listed with its value at k = 0. A whole number grows by the latent k and stays an
integer, a fraction shrinks with it, a function takes it, and a tuple holds a fixed value.
"""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from differential.routes import assert_routes_match

from pymc_dgibbs import DGibbs

#: PyMC's own code for some distributions warns.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(Wishart|infer_shape|Scan return signature|(batched_dot|trace) is deprecated)"
)

START = {"a": np.array(0), "b": np.array(0)}
REAL, POSITIVE, SHARE, COUNT = [-0.4, 0.1, 2.5], [0.3, 1.0, 2.5], [0.2, 0.5, 0.9], [0, 1, 3]
PAIRS, PATH = [[0.3, -1.0], [1.2, 0.4], [0.1, 0.2]], [0.2, -0.3, 0.9, 0.4]
LINKS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])


def shares(k):
    return (np.array([1, 2, 3]) + k) / (6 + 3 * k)


def matrix(k):
    return np.array([[2, 1], [1, 2]]) + k * np.eye(2, dtype=int)


def triangle(k):
    return np.array([[2, 0], [1, 2]]) + k * np.eye(2, dtype=int)


def vector(k):
    return np.array([1, 2]) + k


def normal(k):
    return pm.Normal.dist(k, 1 + k)


def pair(k):
    return pm.MvNormal.dist(vector(k), matrix(k))


def spreads(base, *names):
    return [base | {name: 1} for name in names]


def matrices(base, *names):
    return [base | {name: triangle if "chol" in name else matrix} for name in names]


def drift(x, rate):
    return -rate * x, 1.0


GAMMAS = [{"alpha": 1, "beta": 2}, {"mu": 2, "sigma": 1}]
NEGATIVE_BINOMIALS = [{"mu": 2, "alpha": 1}, {"p": 0.6, "n": 2}]
STEPS = {"steps": (3,)}

#: The observed values, and each way to give the parameters.
CASES = {
    "AR": (PATH, {"rho": lambda k: vector(k) / 9, "sigma": 1, "init_dist": normal, "steps": (2,)}),
    "AsymmetricLaplace": (REAL, {"kappa": 1, "mu": 0, "b": 1}, {"q": 0.6, "mu": 0, "b": 1}),
    "Bernoulli": ([0, 1, 1], {"p": 0.6}, {"logit_p": -1}),
    "Beta": (SHARE, GAMMAS[0], {"mu": 0.6, "sigma": 0.2}, {"mu": 0.6, "nu": 2}),
    "BetaBinomial": (COUNT, {"alpha": 1, "beta": 2, "n": 3}),
    "Binomial": (COUNT, {"n": 3, "p": 0.6}, {"n": 3, "logit_p": -1}),
    "CAR": (REAL, {"mu": lambda k: np.arange(3) + k, "W": (LINKS,), "alpha": 0.6, "tau": 1}),
    # PyTensor 2 types the softmax of integers as integers, and PyMC 5 then has no density.
    "Categorical": ([0, 2, 1], {"p": shares}, {"logit_p": lambda k: np.arange(3.0) * k}),
    "Cauchy": (REAL, {"alpha": 0, "beta": 1}),
    "Censored": ([-1.0, 0.5, 3.0], {"dist": normal, "lower": -3, "upper": 3}),
    "ChiSquared": (POSITIVE, {"nu": 1}),
    "CustomDist": (
        REAL,
        {"": 1, "dist": (lambda scale, size: pm.Laplace.dist(0, scale, size=size),)},
    ),
    "DiracDelta": ([1], {"c": lambda k: k % 2 * 0 + 1 + (k > 1)}),
    "Dirichlet": ([0.3, 0.7], {"a": vector}),
    "DirichletMultinomial": ([1, 3], {"n": lambda k: 4 + (k > 1), "a": vector}),
    "DiscreteUniform": (COUNT, {"lower": -2, "upper": 3}),
    "DiscreteWeibull": (COUNT, {"q": 0.9, "beta": 1}),
    "EulerMaruyama": (
        PATH,
        {"dt": (0.5,), "sde_fn": (drift,), "sde_pars": lambda k: [k], "init_dist": normal} | STEPS,
    ),
    "ExGaussian": (REAL, {"mu": 0, "sigma": 1, "nu": 1}),
    "Exponential": (POSITIVE, {"lam": 1}, {"scale": 1}),
    "GARCH11": (PATH, {"omega": 1, "alpha_1": 0.3, "beta_1": 0.4, "initial_vol": 1} | STEPS),
    "Gamma": (POSITIVE, *GAMMAS),
    "GaussianRandomWalk": (PATH, {"mu": 0, "sigma": 1, "init_dist": normal} | STEPS),
    "Geometric": ([1, 2, 5], {"p": 0.6}),
    "Gumbel": (REAL, {"mu": 0, "beta": 1}),
    "HalfCauchy": (POSITIVE, {"beta": 1}),
    "HalfNormal": (POSITIVE, *spreads({}, "sigma", "tau")),
    "HalfStudentT": (POSITIVE, *spreads({"nu": 1}, "sigma", "lam")),
    "HurdleGamma": ([0.0, 1.0, 2.5], *({"psi": 0.6} | given for given in GAMMAS)),
    "HurdleLogNormal": ([0.0, 1.0, 2.5], *spreads({"psi": 0.6, "mu": 0}, "sigma", "tau")),
    "HurdleNegativeBinomial": (COUNT, *({"psi": 0.6} | given for given in NEGATIVE_BINOMIALS)),
    "HurdlePoisson": (COUNT, {"psi": 0.6, "mu": 1}),
    "HyperGeometric": (COUNT, {"N": 12, "k": 3, "n": 4}),
    "ICAR": ([-0.4, 0.1, 0.3], {"W": (LINKS,), "sigma": 1, "zero_sum_stdev": 1}),
    "InverseGamma": (POSITIVE, *GAMMAS),
    "KroneckerNormal": (
        PATH,
        {"mu": lambda k: np.arange(4) + k, "covs": lambda k: [matrix(k), matrix(1)], "sigma": 1},
    ),
    "Kumaraswamy": (SHARE, {"a": 1, "b": 2}),
    "Laplace": (REAL, {"mu": 0, "b": 1}),
    "LogNormal": (POSITIVE, *spreads({"mu": 0}, "sigma", "tau")),
    "Logistic": (REAL, {"mu": 0, "s": 1}),
    "LogitNormal": (SHARE, *spreads({"mu": 0}, "sigma", "tau")),
    "MatrixNormal": (
        PAIRS[:2],
        {"mu": matrix, "rowcov": matrix, "colcov": matrix},
        {"mu": matrix, "rowchol": triangle, "colchol": triangle},
    ),
    "Mixture": (COUNT, {"w": shares, "comp_dists": lambda k: pm.Poisson.dist(np.arange(1, 4) + k)}),
    "Moyal": (REAL, {"mu": 0, "sigma": 1}),
    "Multinomial": ([1, 0, 3], {"n": lambda k: 4 + (k > 1), "p": shares}),
    "MvGaussianRandomWalk": (
        PAIRS,
        {"mu": vector, "cov": matrix, "init_dist": pair, "steps": (2,)},
    ),
    "MvNormal": (PAIRS, *matrices({"mu": vector}, "cov", "tau", "chol")),
    "MvStudentT": (PAIRS, *matrices({"nu": 2, "mu": vector}, "scale", "tau", "chol")),
    "MvStudentTRandomWalk": (
        PAIRS,
        {"nu": 2, "mu": vector, "scale": matrix, "init_dist": pair, "steps": (2,)},
    ),
    "NegativeBinomial": (COUNT, *NEGATIVE_BINOMIALS),
    "Normal": (REAL, *spreads({"mu": 0}, "sigma", "tau")),
    "NormalMixture": (
        REAL,
        *spreads({"w": shares, "mu": lambda k: np.arange(3) * k}, "sigma", "tau"),
    ),
    "OrderedLogistic": ([0, 2, 1], {"eta": 0, "cutpoints": vector}),
    "OrderedMultinomial": ([1, 0, 3], {"eta": 0, "cutpoints": vector, "n": (4,)}),
    "OrderedProbit": ([0, 2, 1], {"eta": 0, "cutpoints": vector, "sigma": 1}),
    "Pareto": ([3.5, 4.0], {"alpha": 1, "m": 1}),
    "Poisson": (COUNT, {"mu": 1}),
    "RandomWalk": (PATH, {"init_dist": normal, "innovation_dist": normal} | STEPS),
    "Rice": (POSITIVE, {"nu": 1, "sigma": 1}, {"b": 1, "sigma": 1}),
    "SkewNormal": (REAL, *spreads({"alpha": -1, "mu": 0}, "sigma", "tau")),
    "SkewStudentT": (REAL, *spreads({"a": 1, "b": 2, "mu": 0}, "sigma", "lam")),
    "StickBreakingWeights": ([0.2, 0.3, 0.5], {"alpha": 1, "K": (2,)}),
    "StudentT": (REAL, *spreads({"nu": 1, "mu": 0}, "sigma", "lam")),
    "Triangular": (REAL, {"lower": -3, "upper": 3, "c": 0}),
    "Truncated": (
        [2, 3, 4],
        {"dist": lambda k: pm.Poisson.dist(1 + k), "lower": 0, "upper": 4},
        {"dist": lambda k: pm.Binomial.dist(8 + k, 0.4), "lower": 0, "upper": 4},
    ),
    "TruncatedNormal": (REAL, *spreads({"mu": 0, "lower": -3, "upper": 3}, "sigma", "tau")),
    "Uniform": (REAL, {"lower": -3, "upper": 3}),
    "VonMises": (REAL, {"mu": 0, "kappa": 1}),
    "Wald": ([2.5, 4.0], {"mu": 1, "lam": 1, "alpha": 0}, {"mu": 1, "phi": 1}),
    "Weibull": (POSITIVE, {"alpha": 1, "beta": 2}),
    "Wishart": ([[2.0, 0.3], [0.3, 1.0]], {"nu": 3, "V": matrix}),
    "ZeroInflatedBinomial": (COUNT, {"psi": 0.6, "n": 3, "p": 0.6}),
    "ZeroInflatedNegativeBinomial": (COUNT, *({"psi": 0.6} | x for x in NEGATIVE_BINOMIALS)),
    "ZeroInflatedPoisson": (COUNT, {"psi": 0.6, "mu": 1}),
    "ZeroSumNormal": ([-0.4, 0.1, 0.3], {"sigma": 1, "support_shape": ((3,),)}),
}

LEFT_OUT = {
    "is a base class or another name": "Continuous Discrete Distribution DensityDist Lognormal",
    "takes no parameter that can be latent": "Flat HalfFlat Interpolated LKJCholeskyCov LKJCorr",
    "has a random log density, which is refused": "Simulator",
    "needs a package of its own": "PolyaGamma",
}

#: With no continuous parameter these may branch at a tie, or meet the pole of a gamma function.
DISPUTED = {"Beta", "Censored", "ExGaussian", "OrderedProbit", "Truncated"}


def at(given, k):
    if isinstance(given, tuple):
        return given[0]
    if callable(given):
        return given(k)
    return given + k if isinstance(given, int) else given / (1 + k)


def add_terms(name, label, given, latents):
    """Add the distribution twice: observed, and inside `pm.logp`."""
    family, observed = getattr(pm, name), np.array(CASES[name][0])
    named = {key: at(given[key], latents.get(key, 0)) for key in given}
    first = [named.pop("")] if "" in named else []
    family(label, *first, **named, observed=observed)
    # For a derived distribution pm.logp would clone the latents, so they are replaced first.
    (inner,) = pm.modelcontext(None).replace_rvs_by_values([family.dist(*first, **named)])
    pm.Potential(f"{label} inside", 0.7 * pm.logp(inner, pt.as_tensor(observed)))


def two_bits():
    return pm.Bernoulli("a", 0.4), pm.Bernoulli("b", 0.3)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.few(core=["AsymmetricLaplace", "Exponential"])
def test_all_parameters_are_latent(name):
    """Compiling is the cost, so one term has them all. Neighbours differ, so no errors cancel."""
    with pm.Model() as model:
        a, b = two_bits()
        for number, given in enumerate(CASES[name][1:]):
            latents = dict(zip(given, itertools.cycle([a + b, a + a * b, b + a * b])))
            add_terms(name, f"y{number}", given, latents)
    steps = assert_routes_match(model, START, 1e-7)
    assert name in DISPUTED or "as PyMC compiles it" not in steps["table"].explain(details=True)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.few("Binomial", "GaussianRandomWalk", "Mixture", "MvNormal", core=["Beta", "Censored"])
def test_one_parameter_is_latent_beside_constants(name):
    """The step's own check is the judge here, as it compiles nothing unless it finds a gap."""
    with pm.Model() as model:
        a, b = two_bits()
        for number, given in enumerate(CASES[name][1:]):
            for key in (key for key in given if not isinstance(given[key], tuple)):
                add_terms(name, f"{key} {number}", given, {key: a + b})
    explanation = DGibbs(model=model, initial_point=START).explain(details=True)
    assert "matched the model" in explanation
    assert name in DISPUTED or "as PyMC compiles it" not in explanation


def test_every_distribution_is_listed():
    names = {name for name in pm.distributions.__all__ if hasattr(getattr(pm, name, None), "dist")}
    assert names == {*CASES, *" ".join(LEFT_OUT.values()).split()}

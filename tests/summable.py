"""Small models whose latents can be enumerated. Each gives the values of those that are summed."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms

Y = np.array([-1.2, 0.4, 2.1])
BITS = {"z": range(2)}


def transformed(name):
    """Make a model in which a variable with one kind of transform bears on three labels."""
    ordered = {"transform": transforms.ordered, "initval": [-1.0, 0.5, 1.0]}
    x = {
        "none": lambda: pm.StudentT("x", 4, shape=3),
        "log": lambda: pm.Gamma("x", 2, 1, shape=3),
        "logodds": lambda: pm.Beta("x", 2, 3, shape=3),
        "interval": lambda: pm.Uniform("x", -1, 3, shape=3),
        "half interval": lambda: pm.TruncatedNormal("x", 0, 1, lower=-0.5, shape=3),
        "moving interval": lambda: pm.Uniform("x", 0, pm.HalfNormal("top"), shape=3),
        "simplex": lambda: pm.Dirichlet("x", [1, 2, 3]),
        "ordered": lambda: pm.Normal("x", shape=3, **ordered),
        "chain": lambda: pm.LogNormal(
            "x",
            shape=3,
            default_transform=transforms.Chain([transforms.log, transforms.ordered]),
            initval=[0.5, 1, 2],
        ),
        "zero sum": lambda: pm.ZeroSumNormal("x", shape=3),
        "circular": lambda: pm.VonMises("x", 0, 2, shape=3),
        "log_exp_m1": lambda: pm.HalfNormal("x", shape=3, default_transform=transforms.log_exp_m1),
        "cholesky": lambda: pm.LKJCholeskyCov(
            "x", n=2, eta=2, sd_dist=pm.Exponential.dist(1), compute_corr=False
        ),
        "correlation": lambda: pm.LKJCorr("x", n=3, eta=2).ravel()[-3:],
    }[name]()
    pm.Normal("y", x * pm.Bernoulli("z", 0.3, shape=3), observed=Y)
    return BITS


TRANSFORMS = [
    *("none", "log", "logodds", "interval", "half interval", "moving interval", "simplex"),
    *("ordered", "chain", "zero sum", "circular", "log_exp_m1", "cholesky", "correlation"),
]


def mixture():
    z = pm.Categorical("z", pm.Dirichlet("w", np.ones(3)), shape=3)
    pm.Normal("y", pm.Normal("mu", shape=3)[z], pm.HalfNormal("sd", shape=3)[z], observed=Y)
    return {"z": range(3)}


def equal_sites():
    z = pm.Bernoulli("z", pm.Uniform("share"), shape=5)
    seen = [[0, 1], [1, 0], [0, 0], [0, 0], [0, 0]]
    pm.Bernoulli("seen", z[:, None] * pm.Beta("detect", 2, 2), observed=seen)
    return BITS


def equal_chains():
    """The first two animals are alike, and the last has their tables in another order."""
    survive, detect, alive = pm.Uniform("survive"), pm.Uniform("detect"), 1
    for year, row in enumerate([[0, 0, 1], [1, 1, 0]]):
        alive = pm.Bernoulli(f"alive_{year}", survive * alive, shape=3)
        pm.Bernoulli(f"seen_{year}", detect * alive, observed=row)
    return {"alive_0": range(2), "alive_1": range(2)}


def hidden_chain():
    z = pm.Categorical("z", [0.2, 0.3, 0.5], shape=4)
    pm.Potential("chain", pt.log(pm.Dirichlet("move", np.ones((3, 3)))[z[:-1], z[1:]]).sum())
    pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=3)[z], observed=[0, 3, 1, 5])
    return {"z": range(3)}


def scanned_chain():
    def chain(stay, size):
        def step(last, stay):
            new = pm.Bernoulli.dist(pt.switch(last, stay, 0.2))
            return new, pm.pytensorf.collect_default_updates([new])

        first = [pt.zeros((), "int64")]
        return pytensor.scan(step, outputs_info=first, non_sequences=[stay], n_steps=3)[0]

    z = pm.CustomDist("z", pm.Beta("stay", 3, 2), dist=chain, dtype="int64")
    pm.Normal("y", pm.Normal("shift") * z, observed=Y)
    return BITS


def steep_ring():
    """Its messages underflow, so they are passed as logarithms."""
    z = pm.Bernoulli("z", 0.5, shape=5)
    pm.Potential("ring", (700 + pm.Normal("tie")) * pt.neq(z, pt.roll(z, 1)))
    pm.Normal("y", z[:3] * pm.Normal("shift"), observed=Y)
    return BITS


def lattice():
    s = 2 * pm.Bernoulli("z", 0.5, shape=(2, 3)) - 1
    energy = (s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum()
    pm.Potential("energy", pm.Normal("coupling") * (energy + 3) - pm.HalfNormal("cost") ** 2)
    return BITS


def change_point():
    early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
    rate = pt.switch(pm.DiscreteUniform("z", 0, 6) > np.arange(6), early, late)
    pm.Poisson("y", rate, observed=[4, 5, 3, 0, 1, 0])
    return {"z": range(7)}


def unequal_supports():
    z = pm.Binomial("z", [1, 3, 2], pm.Beta("p", 2, 2))
    pm.NegativeBinomial("y", mu=z + 0.5, alpha=pm.Gamma("alpha", 3, 1), observed=[0, 4, 1])
    return {"z": range(4)}


def regression():
    x = np.array([[1, 0.3], [1, -1.0], [1, 2.0]])
    z = pm.Bernoulli("z", logit_p=x @ pm.Normal("beta", shape=2))
    mean = pm.Deterministic("mean", pt.tanh(z * pm.Laplace("size", 0, 1)))
    pm.StudentT("y", nu=pm.Gamma("nu", 4, 1), mu=mean, observed=Y)
    return BITS


def softmax_and_probit():
    z = pm.Categorical("z", logit_p=pm.Normal("logit", shape=(3, 3)))
    pm.Bernoulli("y", pm.math.invprobit(pm.Normal("a") + z), observed=[0, 1, 1])
    pm.OrderedLogistic("rank", z * pm.Normal("b"), [-1.0, 1.0], observed=[0, 2, 1])
    return {"z": range(3)}


def correlated_components():
    chol, *_ = pm.LKJCholeskyCov("chol", n=2, eta=2, sd_dist=pm.HalfNormal.dist())
    centres = pm.Normal("centres", shape=(2, 2))[pm.Bernoulli("z", 0.4, shape=3)]
    pm.MvNormal("y", centres, chol=chol, observed=np.c_[Y, Y[::-1]])
    return BITS


def summed_by_pymc():
    z = pm.Bernoulli("z", 0.4, shape=3)
    pm.ZeroInflatedPoisson(
        "y", pm.Beta("psi", 2, 2), pt.exp(pm.Normal("a") * z), observed=[0, 0, 3]
    )
    pm.NormalMixture("other", [0.3, 0.7], pm.Normal("mu", shape=2), 1, observed=Y)
    return BITS


def random_walk():
    level = pm.Normal("steps", shape=3).cumsum() * pm.Beta("fade", 2, 2, shape=3).cumprod()
    pm.Normal("y", level * pm.Bernoulli("z", 0.5, shape=3), observed=Y)
    pm.Potential("order", pt.switch(level[0] < 5, 0, -np.inf))
    return BITS


def imputed():
    x = pm.Bernoulli("x", pm.Beta("p", 2, 2), observed=np.ma.masked_equal([1, 9, 9], 9))
    pm.Normal("y", pm.Normal("slope") * x, observed=Y)
    return {"x_unobserved": range(2)}


def held_beside_summed():
    """The indicators share a wide term, so they are held, and they pick a parameter."""
    keep, mu = pm.Bernoulli("keep", 0.5, shape=18), pm.Normal("mu", shape=2)
    pm.Normal("total", keep @ pm.Normal("beta", shape=18), observed=1.0)
    pm.Normal("y", mu[keep[:3]] + pm.Bernoulli("z", 0.3, shape=3), observed=Y)
    return BITS


def foreign_parameters():
    """PyTensor has to differentiate the sorting, but the labels are summed all the same."""
    mu = pt.sort(pm.Normal("mu", [0.0, 0.5]))
    pm.Normal("y", mu[pm.Bernoulli("z", 0.5, shape=3)], observed=Y)
    return BITS


def foreign_latents():
    pm.Normal("y", pt.sort(pm.Normal("mu", Y) + pm.Bernoulli("held", 0.5, shape=3)), observed=Y)
    pm.Normal("other", pm.Normal("a") * pm.Bernoulli("z", 0.5, shape=3), observed=Y)
    return BITS


def count_in_a_cell():
    n = pm.Poisson("z", pm.Gamma("rate", 2, 1), initval=3)
    pm.Binomial("y", n, pm.Uniform("detect"), observed=[2, 0, 1])
    return {"z": range(16)}


MODELS = [
    *(mixture, equal_sites, equal_chains, hidden_chain, scanned_chain, steep_ring, lattice),
    *(change_point, unequal_supports, regression, softmax_and_probit, correlated_components),
    *(summed_by_pymc, random_walk, imputed, held_beside_summed, foreign_parameters),
    *(foreign_latents, count_in_a_cell),
]

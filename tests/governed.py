"""Models in which a discrete value governs parameters, with answers that need no sampler.

A builder makes its model in the present context, and gives the names of the discrete variables,
their joint states with log probabilities, and for one parameter its mean at each state.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats


class Answer(NamedTuple):
    names: list[str]
    states: np.ndarray
    logs: np.ndarray
    parameter: str
    means: np.ndarray


def bits(count):
    return np.array(list(itertools.product([0, 1], repeat=count)))


def design(rows, columns, seed, shift=0.0):
    """The first two columns are near copies."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, columns))
    X[:, 1] = X[:, 0] + 0.05 * rng.normal(size=rows)
    return X + shift, rng.normal(size=rows)


def regress(X, y, scales, sigmas, log_prior=0.0):
    """Integrate Normal coefficients and a grid of noise levels out. Gives their means too."""
    values, vectors = np.linalg.eigh((X * scales**2) @ X.T)
    variances, rotated = values + np.c_[sigmas] ** 2, y @ vectors
    logs = log_prior - 0.5 * (np.log(variances) + rotated**2 / variances).sum(1)
    means = scales**2 * (X.T @ vectors @ (special.softmax(logs) @ (rotated / variances)))
    return special.logsumexp(logs), means


def regressions(names, states, log_priors, fits):
    logs, means = zip(*fits, strict=True)
    return Answer(names, states, log_priors + np.array(logs), "beta", np.array(means)[:, 0])


SIGMAS = np.linspace(0.3, 3, 300)
HALF_NORMAL = -(SIGMAS**2) / 8


def multiplied():
    """The predictors are far from centred, so the intercept has to move with them."""
    X, noise = design(80, 5, 1, shift=6.0)
    y = 1.5 * X[:, 0] + 0.4 * X[:, 2] + noise
    keep, beta = pm.Bernoulli("keep", 0.4, shape=5), pm.Normal("beta", 0, 4, shape=5)
    mu = pm.Normal("base", 0, 10) + (X * keep) @ beta
    pm.Normal("y", mu, pm.HalfNormal("sigma", 2), observed=y)
    fits = (
        regress(np.c_[X, np.ones(80)], y, np.r_[4.0 * k, 10], SIGMAS, HALF_NORMAL) for k in bits(5)
    )
    return regressions(["keep"], bits(5), stats.bernoulli.logpmf(bits(5), 0.4).sum(1), fits)


def switched():
    """A scalar each, which drops its predictor, in units of thousands."""
    X, noise = design(60, 4, 2)
    y, mu = 1e3 * (X[:, 1] - 0.4 * X[:, 3] + noise), 0.0
    for j in range(4):
        beta = pm.Normal(f"beta{j or ''}", 0, 5e3)
        mu += pt.switch(pm.Bernoulli(f"drop{j}", 0.5), 0, beta * X[:, j])
    pm.Normal("y", mu, 1e3, observed=y)
    fits = (regress(X, y, 5e3 * (1 - k), [1e3]) for k in bits(4))
    return regressions([f"drop{j}" for j in range(4)], bits(4), 0.0, fits)


def grouped():
    X, noise = design(70, 7, 3)
    group = np.array([0, 1, 0, 1, 2, 2, 2])
    y = X[:, 0] + 0.4 * X[:, 4:].sum(1) + noise
    keep, beta = pm.Bernoulli("keep", 0.5, shape=3), pm.Normal("beta", 0, 2, shape=7)
    pm.Normal("y", pm.math.dot(X, beta * keep[group]), pm.HalfNormal("sigma", 2), observed=y)
    fits = (regress(X, y, 2.0 * k[group], SIGMAS, HALF_NORMAL) for k in bits(3))
    return regressions(["keep"], bits(3), 0.0, fits)


def narrow_or_wide(centred=True):
    X, noise = design(60, 4, 4)
    y = 1.2 * X[:, 0] + 0.45 * X[:, 2] + noise
    scale = pt.switch(pm.Bernoulli("wide", pm.Beta("share", 2, 2), shape=4), 3.0, 0.03)
    beta = pm.Normal("beta", 0, scale) if centred else pm.Normal("raw", shape=4) * scale
    pm.Normal("y", X @ (beta if centred else pm.Deterministic("beta", beta)), 1, observed=y)
    fits = (regress(X, y, np.where(k, 3.0, 0.03), [1.0]) for k in bits(4))
    wide = bits(4).sum(1)
    return regressions(["wide"], bits(4), special.betaln(2 + wide, 6 - wide), fits)


def scaled_narrow_or_wide():
    return narrow_or_wide(centred=False)


def three_widths():
    X, noise = design(50, 3, 5)
    y, widths = X[:, 0] + 0.3 * X[:, 2] + noise, np.array([0.0, 0.2, 2.0])
    kind = pm.Categorical("kind", [0.5, 0.3, 0.2], shape=3)
    beta = pm.Deterministic("beta", pm.Normal("raw", shape=3) * pt.constant(widths)[kind])
    pm.Normal("y", X @ beta, 1, observed=y)
    states = np.array(list(itertools.product(range(3), repeat=3)))
    fits = (regress(X, y, widths[k], [1.0]) for k in states)
    return regressions(["kind"], states, np.log([0.5, 0.3, 0.2])[states].sum(1), fits)


def unknown_slab(centred=True):
    """The prior's scale is a parameter, which the coefficients that are left out would pin."""
    X, noise = design(50, 6, 6)
    y, taus = 2 * X[:, 0] - X[:, 2] + noise, np.exp(np.linspace(-3.5, 4, 60))
    scale = pm.LogNormal("tau", 0, 1)
    beta = pm.Normal("beta", 0, scale, shape=6) if centred else scale * pm.Normal("raw", shape=6)
    pm.Normal("y", X @ (pm.Bernoulli("keep", 0.3, shape=6) * beta), 1, observed=y)
    logs = [[regress(X, y, tau * k, [1.0])[0] for tau in taus] for k in bits(6)]
    logs += stats.bernoulli.logpmf(bits(6), 0.3).sum(1)[:, None] - np.log(taus) ** 2 / 2
    means = special.softmax(logs, 1) @ taus
    return Answer(["keep"], bits(6), special.logsumexp(logs, 1), "tau", means)


def unknown_factor():
    """The same, with the scale as a factor of the coefficients."""
    return unknown_slab(centred=False)


def own_data():
    """Each effect has its own counts, so no coefficient is correlated with another."""
    counts = np.array([[9, 12, 11, 10], [17, 15, 14, 18], [4, 6, 7, 5]])
    effect = pm.Bernoulli("differs", 0.5, shape=3) * pm.Normal("beta", 0, 3, shape=3)
    pm.Poisson("counts", 10 * pt.exp(effect)[:, None], observed=counts)
    grid = np.linspace(-3, 3, 2001)
    logs = stats.poisson.logpmf(counts[:, :, None], 10 * np.exp(grid)).sum(1)
    logs = logs - logs[:, 1000:1001] + stats.norm.logpdf(grid, 0, 3) + np.log(0.003)
    means = bits(3)[:, 0] * (special.softmax(logs[0]) @ grid)
    return Answer(["differs"], bits(3), bits(3) @ special.logsumexp(logs, 1), "beta", means)


def on_a_grid(slab, grid, log_slab, likelihood, log_likelihood):
    """Two near copies under any slab and likelihood."""
    X, noise = design(100, 2, 7)
    beta = slab("beta", shape=2)
    y = likelihood(X @ (pm.Bernoulli("keep", [0.5, 0.4]) * beta), X[:, 0], noise)
    pairs = np.stack(np.meshgrid(grid, grid, indexing="ij"), -1).reshape(-1, 2)
    prior = special.log_softmax(log_slab(pairs).sum(1))
    logs = np.array([prior + log_likelihood(y, (pairs * k) @ X.T).sum(1) for k in bits(2)])
    means = special.softmax(logs, 1) @ pairs[:, 0]
    logs = special.logsumexp(logs, 1) + stats.bernoulli.logpmf(bits(2), [0.5, 0.4]).sum(1)
    return Answer(["keep"], bits(2), logs, "beta", means)


def logistic():
    def observe(eta, x, noise):
        pm.Bernoulli("y", logit_p=eta, observed=(y := 1.2 * x + 1.7 * noise > 0))
        return y

    return on_a_grid(
        lambda name, shape: pm.Laplace(name, 0, 1.5, shape=shape),
        np.linspace(-16, 16, 321),
        lambda beta: -np.abs(beta) / 1.5,
        observe,
        lambda y, eta: y * eta - np.logaddexp(0, eta),
    )


def positive():
    """The coefficients are transformed, so they have no zero."""

    def observe(eta, x, noise):
        pm.StudentT("y", 5, mu=eta, sigma=1, observed=(y := x + noise))
        return y

    return on_a_grid(
        lambda name, shape: pm.Gamma(name, 3, 1, shape=shape),
        np.arange(0.025, 16, 0.05),
        lambda beta: 2 * np.log(beta) - beta,
        observe,
        lambda y, eta: -3 * np.log1p((y - eta) ** 2 / 5),
    )


def order():
    x, noise = np.linspace(0, 1, 60), design(60, 2, 8)[1]
    X, y = x[:, None] ** np.arange(6), 1 + 5 * np.sin(2.2 * x) + 0.5 * noise
    beta = pm.Normal("beta", 0, 10, shape=6) * (np.arange(6) <= pm.DiscreteUniform("degree", 0, 5))
    pm.Normal("y", X @ beta, pm.HalfNormal("sigma", 2), observed=y)
    fits = (regress(X, y, 10.0 * (np.arange(6) <= k), SIGMAS, HALF_NORMAL) for k in range(6))
    return regressions(["degree"], np.c_[:6], 0.0, fits)


def three_laws():
    """Each law has a parameter of its own, under a vague prior."""
    y, grid = np.random.default_rng(9).weibull(1.5, 25) * 40, np.linspace(-14, 14, 14001)
    scales = [pm.LogNormal(f"scale{n}", 0, 3) for n in range(3)]
    laws = [
        pm.Gamma.dist(2, 1 / scales[0]),
        pm.HalfNormal.dist(scales[1]),
        pm.Weibull.dist(1.5, scales[2]),
    ]
    logs = pt.stack([pm.logp(law, y).sum() for law in laws])
    pm.Potential("y", logs[pm.Categorical("law", [0.3, 0.6, 0.1])])
    laws = stats.gamma(2), stats.halfnorm, stats.weibull_min(1.5)
    logs = np.array([law.logpdf(y[:, None] / np.exp(grid)).sum(0) for law in laws])
    logs += np.log([[0.3], [0.6], [0.1]]) - 25 * grid - grid**2 / 18
    means = np.array([special.softmax(logs[0]) @ grid, 0, 0])
    pm.Deterministic("log_scale", pt.log(scales[0]))
    return Answer(["law"], np.c_[:3], special.logsumexp(logs, 1), "log_scale", means)


def two_places(length=90):
    """The rate rises and falls, so a single change is at either end of the middle part."""
    part = np.random.default_rng(10).poisson(np.repeat([3, 12], [length // 3, length // 6]))
    y, cuts = np.r_[part, part[::-1]], np.arange(1, length)
    rates = pm.Exponential("rates", 0.1, shape=2)
    cut = pm.DiscreteUniform("cut", 1, length - 1)
    pm.Poisson("y", rates[(np.arange(length) >= cut).astype(int)], observed=y)
    shapes = 1 + np.array([y.cumsum()[:-1], y.sum() - y.cumsum()[:-1]])
    times = 0.1 + np.array([cuts, length - cuts])
    logs = (special.gammaln(shapes) - shapes * np.log(times)).sum(0)
    return Answer(["cut"], np.c_[cuts], logs, "rates", shapes[0] / times[0])


def two_places_in_a_long_series():
    """The place is too long a range to enumerate."""
    return two_places(1200)


def two_changes():
    y = np.repeat([0.0, 2, 0, 2], 6) + 0.5 * design(24, 2, 11)[1]
    first, second = pm.DiscreteUniform("first", 1, 23), pm.DiscreteUniform("second", 1, 23)
    pm.Potential("in_order", pt.switch(first < second, 0, -np.inf))
    beta, t = pm.Normal("beta", 0, 3, shape=3), np.arange(24)
    mu = pt.switch(t < first, beta[0], pt.switch(t < second, beta[1], beta[2]))
    pm.Normal("y", mu, 0.7, observed=y)
    states = np.array(list(itertools.combinations(range(1, 24), 2)))
    parts = (np.eye(3)[np.searchsorted(k, t, side="right")] for k in states)
    fits = (regress(X, y, np.full(3, 3.0), [0.7]) for X in parts)
    return regressions(["first", "second"], states, 0.0, fits)


def segments():
    """The lengths have a fixed sum, so no one of them can change alone."""
    y = np.repeat([0.0, 2, 0, 2], 4) + 0.5 * design(16, 2, 12)[1]
    lengths = pm.DirichletMultinomial("lengths", 16, np.ones(3))
    part = (np.arange(16)[:, None] >= lengths.cumsum()[:-1]).sum(1)
    pm.Normal("y", pm.Normal("beta", 0, 3, shape=3)[part], 0.7, observed=y)
    states = np.array([k for k in itertools.product(range(17), repeat=3) if sum(k) == 16])
    fits = (regress(np.eye(3).repeat(k, 0), y, np.full(3, 3.0), [0.7]) for k in states)
    return regressions(["lengths"], states, 0.0, fits)


GATED = [
    *(multiplied, switched, grouped, narrow_or_wide, scaled_narrow_or_wide, three_widths),
    *(unknown_slab, unknown_factor, own_data, logistic),
]
CHOSEN = [
    positive,
    order,
    three_laws,
    two_places,
    two_places_in_a_long_series,
    two_changes,
    segments,
]

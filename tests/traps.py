"""Small models that invite a wrong answer or a refusal. Each gives its exact posterior means."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

LINE = np.linspace(-8, 8, 16001)

# The density is right only after PyTensor's stabilising rewrites, or has NaN on the way.


def skewed_outlier():
    y, k = np.r_[stats.skewnorm.ppf(np.linspace(0.01, 0.99, 200), 6, 20, 8), -1.0], np.arange(26)
    pm.SkewNormal("y", mu=pm.DiscreteUniform("k", 0, 25), sigma=8, alpha=6, observed=y)
    return {"k": special.softmax(stats.skewnorm.logpdf(y[:, None], 6, k, 8).sum(0)) @ k}


def undetected_crowd():
    pm.Bernoulli("seen", 1 - pt.exp(-0.9 * pm.Poisson("n", 140, initval=20)), observed=0)
    return {"n": 140 * np.exp(-0.9)}


def wall_of_nan():
    x = pm.Normal("x")
    pm.Normal("y", pm.Bernoulli("z", 0.5) * x, 1e3, observed=0.0)
    pm.Potential("wall", pt.switch(pt.isnan(pt.log(x + 0.5)), -np.inf, 0))
    return {"x": stats.truncnorm(-0.5, np.inf).mean()}


def root_behind_a_switch():
    x = pm.Normal("x")
    root = pt.sqrt(pt.switch(x < 0.4, 0.4 - x, 0))
    pm.Normal("y", pm.Bernoulli("z", 0.5) + root, observed=0.3)
    seen = sum(stats.norm.pdf(0.3, z + np.sqrt((0.4 - LINE).clip(0))) for z in (0, 1))
    return {"x": np.average(LINE, weights=seen * stats.norm.pdf(LINE))}


# Something holds at the initial point only.


def widening_band():
    width, total = pm.Gamma("width", 2, 2.5), pm.Poisson("n", 3, shape=4).sum()
    pm.Uniform("y", total - width, total + width, observed=12)
    gap = abs(np.arange(70) - 12)
    weights = stats.poisson.pmf(np.arange(70), 12) * np.exp(-2.5 * gap)
    return {"width": np.average(gap, weights=weights) + 1 / 2.5}


def cell_that_opens():
    rates = pt.stack([0.1 * pm.Normal("a") ** 2, 10, 10, 10])
    pm.Deterministic("first", pm.Multinomial("n", 800, rates / rates.sum())[0])
    return {"first": 800 * np.average(LINE**2 / (300 + LINE**2), weights=stats.norm.pdf(LINE))}


def band_that_narrows():
    """It is wide at the start, and several observations share its sum."""
    width, rates = pm.Uniform("width", 0, 200), np.array([5, 10, 20, 40, 80])
    total = pm.Poisson("n", rates).sum()
    pm.Uniform("y", total - width, total + width, observed=150 + np.linspace(-0.3, 0.3, 20))
    return {"n": 150 * rates / rates.sum()}


def noise_that_vanishes():
    rates = np.array([5, 10, 20, 40, 80])
    total, seen = pm.Poisson("n", rates).sum(), 140 + np.linspace(-0.1, 0.1, 30)
    pm.Normal("y", total, pm.LogNormal("sigma", 0, 2), observed=seen)
    return {"n": 140 * rates / rates.sum()}


def start_behind_a_wall():
    """No latent is possible at the parameter's own start."""
    x, k = pm.Normal("x"), pm.Bernoulli("k", 0.5)
    pm.Uniform("y", x + k, x + k + 4, observed=-0.5)
    masses = [stats.norm.cdf(-0.5 - n) - stats.norm.cdf(-4.5 - n) for n in (0, 1)]
    return {"k": masses[1] / sum(masses)}


def start_below_a_stair():
    """The same, where the parameter has no gradient."""
    top = pt.clip(pt.floor(pm.Normal("x", 0, 2)), 0, 3).astype("int64")
    pm.Binomial("y", pm.DiscreteUniform("k", 0, top), 0.5, observed=2)
    tops = np.array([stats.norm.cdf(1.5) - stats.norm.cdf(1), stats.norm.sf(1.5)]) / [3, 4]
    masses = np.array([tops.sum(), tops[1]]) * stats.binom.pmf(2, [2, 3], 0.5)
    return {"k": np.average([2, 3], weights=masses)}


# A possible model that could be refused, slowed or warned of.


def sum_counted_twice():
    y, n = np.array([6, 8, 5]), np.arange(90)
    pm.Binomial("y", pm.Poisson("a", 6) + pm.Poisson("b", 3), 0.6, observed=y)
    weights = stats.poisson.pmf(n, 9) * stats.binom.pmf(y[:, None], n, 0.6).prod(0)
    return {"a": 6 / 9 * np.average(n, weights=weights)}


def survivors_and_recruits(y=((5, 7), (6, 4))):
    """The open population of Dail and Madsen (2011)."""
    y, k, sizes = np.array(y), np.arange(60), [pm.Poisson("first", 9)]
    for year in range(1, len(y)):
        sizes.append(pm.Binomial(f"stayed{year}", sizes[-1], 0.6) + pm.Poisson(f"came{year}", 3))
    pm.Binomial("y", pt.stack(sizes)[:, None], 0.5, observed=y)
    step = stats.binom.pmf(k, k[:, None], 0.6) @ stats.poisson.pmf(k - k[:, None], 3)
    seen, later = stats.binom.pmf(y[..., None], k, 0.5).prod(1), np.ones(len(k))
    for year in seen[:0:-1]:
        later = step @ (later * year)
    return {"first": np.average(k, weights=later * seen[0] * stats.poisson.pmf(k, 9))}


def one_count_a_year():
    return survivors_and_recruits([[5], [6], [3]])


def counts_of_unlike_ranges():
    run, n = pm.NegativeBinomial("run", mu=220, alpha=2), np.arange(110, 3000)
    pm.Binomial("trapped", run, 0.6, observed=110)
    alive = pt.stack([pm.Binomial("marked", 110, 0.9), pm.Binomial("plain", run - 110, 0.9)])
    pm.Binomial("found", alive, 0.1, observed=[11, 7])
    weights = stats.nbinom.pmf(n, 2, 2 / 222) * stats.binom.pmf(110, n, 0.6)
    return {"run": np.average(n, weights=weights * stats.binom.pmf(7, n - 110, 0.09))}


def modes_of_a_weighted_sum():
    """No one bit tells the modes apart."""

    def energy(u, module):
        return module.logaddexp(2 - 2 * (u - 10) ** 2, -1.5 - 2 * (u - 22.5) ** 2)

    u, k = pm.Bernoulli("z", 0.5, shape=30) @ np.tile([1, 1.43], 15), np.arange(16)
    pm.Potential("energy", energy(u, pt))
    pm.Deterministic("high", (u > 16).astype(int))
    u, ways = k[:, None] + 1.43 * k, special.comb(15, k)
    return {"high": np.average(u > 16, weights=np.outer(ways, ways) * np.exp(energy(u, np)))}


# A choice that the parameters hold fast.


def rounded_total():
    """The total cannot change without the cells, nor they without it."""
    total = pt.round(pm.Normal("size", 40, 6)).astype("int64")
    pm.Binomial("y", pm.Multinomial("cells", total, [0.2, 0.3, 0.5])[2], 0.5, observed=15)
    k = np.arange(100)
    prior = stats.norm.cdf(k + 0.5, 40, 6) - stats.norm.cdf(k - 0.5, 40, 6)
    share = np.average(k - 15, weights=prior * stats.binom.pmf(15, k, 0.25)) / 0.75
    return {"cells": share * np.array([0.2, 0.3, 0.25]) + [0, 0, 15]}


def signs():
    """Each bit is the sign of a real number, and a term over all of them prevents a sum."""
    z = pm.Bernoulli("z", 0.5, shape=20)
    pm.Potential("sign", pt.switch(pt.eq(z, pm.Normal("x", 0.3, shape=20) > 0), 0, -np.inf))
    pm.Normal("y", z @ np.linspace(0.9, 1.1, 20), 1e3, observed=10.0)
    return {"z": np.full(20, stats.norm.cdf(0.3))}


def pooled_or_not():
    y = np.resize([1, 3, 4, 5, 5, 6, 7, 9, 2, 8, 6, 4, 5, 3, 7, 8, 2], 80)
    odds = special.betaln(y + 1, 11 - y).sum() - special.betaln(y.sum() + 1, (10 - y).sum() + 1)
    own = pm.Bernoulli("own", special.expit(-odds))
    rates = pt.switch(own, pm.Beta("each", 1, 1, shape=80), pm.Beta("shared", 1, 1))
    pm.Binomial("y", 10, rates, observed=y)
    return {"own": 0.5}


def numbered_levels():
    """A new cut renumbers all later levels."""
    y, cut = np.array([0.2, 1.6, 6, -4]), pm.Bernoulli("cut", 0.3, shape=3)
    levels = pm.Normal("level", 0, 3, shape=4)[pt.concatenate([[0], cut.cumsum()])]
    pm.Normal("y", levels, 0.5, observed=y)
    states, logs = np.array(list(itertools.product(range(2), repeat=3))), []
    for state in states:
        part = np.r_[0, state.cumsum()]
        spread = 9 * (part[:, None] == part) + 0.25 * np.eye(4)
        logs.append(stats.multivariate_normal.logpdf(y, cov=spread) + state.sum() * np.log(3 / 7))
    return {"cut": (special.softmax(logs) @ states).round(6)}  # No run sees the last 1e-7.

"""Models under constraints, spelled in many ways. Each gives its variables' possible values."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt

RNG = np.random.default_rng(0)
SHARES, TILTS = np.array([0.2, 0.3, 0.5]), RNG.normal(size=(6, 6))


def wall(condition, depth=-np.inf):
    pm.Potential("wall", pt.switch(condition, 0, depth))


def batched():
    pm.Binomial("seen", pm.Multinomial("x", [2, 3], SHARES), 0.4, observed=[[0, 1, 0], [1, 0, 0]])
    return {"x": range(4)}


def overdispersed():
    pm.DirichletMultinomial("x", 5, [0.5, 1, 2, 1])
    return {"x": range(6)}


def structural_zero():
    pm.Multinomial("x", 4, [0.3, 0.0, 0.2, 0.5])
    return {"x": range(5)}


def latent_total():
    pm.Multinomial("x", pm.Binomial("n", 5, 0.6), SHARES)
    return {"n": range(6), "x": range(6)}


def mixed():
    pm.Mixture("x", [0.4, 0.6], pm.Multinomial.dist(5, [SHARES, SHARES[::-1]]))
    return {"x": range(6)}


def segments():
    lengths = pm.Multinomial("x", 7, SHARES)
    part = (np.arange(7)[:, None] >= lengths.cumsum()[:-1]).sum(1)
    pm.Normal("y", pt.constant([0.0, 1.5, -1])[part], observed=[0, 0.4, 1, 2, 0.2, -1, -1])
    return {"x": range(8)}


def k_of_n():
    x = pm.Bernoulli("x", [0.1, 0.3, 0.5, 0.7, 0.6, 0.2, 0.4])
    pm.Potential("wall", pt.log(1.0 * pt.eq(x.sum(), 3)))
    return {"x": range(2)}


def scalars():
    wall(pt.eq(9 - pm.Poisson("a", 2) - pm.Poisson("b", 3), 2 * pm.Geometric("c", 0.4)))
    return dict.fromkeys("abc", range(10))


def precise():
    pm.Normal("total", pm.Poisson("x", [1, 2, 3]).sum(), 0.01, observed=7)
    return {"x": range(9)}


def steep():
    x = pm.Binomial("x", 3, [0.2, 0.5, 0.6, 0.3])
    pm.Potential("misfit", -1e6 * pt.abs(np.array([[1, 1, 0, 1], [0, 1, 1, 1]]) @ x - [5, 6]).sum())
    return {"x": range(4)}


def bounded():
    x = pm.Binomial("x", 4, [0.9, 0.8, 0.95, 0.9])
    pm.Potential("wall", pt.switch((x.sum() > 6) | (x.sum() < 5), -np.inf, 0))
    return {"x": range(5)}


def margins():
    x = pm.Poisson("x", np.exp(TILTS[:2, :3]))
    wall(pt.all(pt.eq(x.sum(1), [3, 4])) & pt.all(pt.eq(x.sum(0), [2, 2, 3])))
    return {"x": range(4)}


def traffic():
    routes = np.array([[1, 1, 0, 1, 0], [0, 1, 1, 1, 0], [0, 0, 1, 1, 2]])
    wall(pt.eq(pt.abs(routes @ pm.Poisson("x", [2, 1, 2, 1, 1]) - [4, 3, 4]).sum(), 0), -1e10)
    return {"x": range(5)}


def links(count=4, values=4):
    return pm.Categorical("x", logit_p=TILTS[:count, :values])


def counted_links():
    wall(pt.eq(pt.eq(links()[:, None], np.arange(4)).sum(0), 1).all())
    return {"x": range(4)}


def links_with_spare_values():
    pm.Potential("wall", pt.switch(pt.bincount(links(3, 5), minlength=5) > 1, -np.inf, 0))
    return {"x": range(5)}


def links_that_differ_in_pairs():
    x, (one, other) = links(), np.triu_indices(4, 1)
    wall(pt.neq(x[one], x[other]))
    return {"x": range(4)}


def sorted_links():
    wall(pt.eq(pt.sort(links()), np.arange(4)).all())
    return {"x": range(4)}


def ranks():
    x = pm.DiscreteUniform("x", 1, 4, shape=4)
    wall(pt.eq(x[:, None], x).sum() <= 4)
    pm.Bernoulli("won", logit_p=x[[0, 1, 2, 0]] - x[[1, 2, 3, 3]], observed=[1, 0, 1, 1])
    return {"x": range(1, 5)}


def ring_of_links():
    """Its two matchings differ by a cycle of all five."""
    x = pm.Categorical("x", 0.55 * np.eye(5) + 0.45 * np.roll(np.eye(5), 1, 1))
    wall(pt.eq(pt.extra_ops.to_one_hot(x, 5).sum(0), 1))
    return {"x": range(5)}


def class_sizes():
    wall(pt.eq(pt.eq(links(5, 3), 0).sum(), 2))
    return {"x": range(3)}


def random_system(seed):
    """Give a matrix, its sums, each count's bound and chance, and the states. A bound may be 0."""
    for rng in map(np.random.default_rng, itertools.count(1000 * seed)):
        matrix = rng.choice([0, 1, 2, -1, 3][: 2 + seed % 4], (rng.integers(1, 4), 6))
        most = rng.choice([0, 1, 2, 3], 6, p=[0.15, 0.35, 0.25, 0.25])
        points = np.array(list(itertools.product(*(range(n + 1) for n in most))))
        sums = matrix @ points[rng.integers(len(points))]
        states = points[(points @ matrix.T == sums).all(1)]
        if 3 <= len(states) <= 40 and (matrix != 0).sum(1).min() > 1:
            return matrix, sums, most, rng.uniform(0.35, 0.65, 6), states
    return None


MODELS = [
    *(batched, overdispersed, structural_zero, latent_total, mixed, segments, k_of_n, scalars),
    *(precise, steep, bounded, margins, traffic, counted_links, links_with_spare_values),
    *(links_that_differ_in_pairs, sorted_links, ranks, ring_of_links, class_sizes),
]

"""Five kinds of model, each with its units enumerated in SciPy at any parameters."""

import itertools
from typing import NamedTuple

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy import special, stats


class Unit(NamedTuple):
    """All states of a unit as rows, their log priors, and a column for each observation."""

    states: np.ndarray
    prior: np.ndarray
    logs: np.ndarray

    @property
    def joint(self):
        return self.prior + self.logs.sum(1)


class Case(NamedTuple):
    """`units` takes the parameters, and `states` a draw of the latents, as a list by unit."""

    model: pm.Model
    parameters: dict
    units: object
    states: object


def trace_of(posterior, **groups):
    """Make a trace from arrays by chain and draw, or from datasets."""
    groups = {"posterior": posterior, **groups}
    for name, group in groups.items():
        if isinstance(group, dict):
            dims = {k: [f"{k}_dim_{n}" for n in range(np.ndim(x) - 2)] for k, x in group.items()}
            data = xr.Dataset({k: (["chain", "draw", *dims[k]], x) for k, x in group.items()})
            groups[name] = data.assign_coords({d: np.arange(n) for d, n in data.sizes.items()})
    is_old = az.__version__.startswith("0.")
    return az.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)


def at(parameters, place):
    return {name: x[place] for name, x in parameters.items()}


def paths(values, length):
    return np.array(list(itertools.product(range(values), repeat=length)))


SHAPE = 2, 3


def mixture():
    rng = np.random.default_rng(0)
    y = rng.normal(np.tile([-2, 0, 3], 3), 1)
    with pm.Model(coords={"case": list("abcdefghi"), "kind": range(3)}) as model:
        w, mu = pm.Dirichlet("w", np.ones(3), dims="kind"), pm.Normal("mu", 0, 3, dims="kind")
        z, sd = pm.Categorical("z", w, dims="case"), pm.HalfNormal("sd", initval=1.0)
        pm.Normal("y", mu[z], sd, observed=y, dims="case")

    def units(w, mu, sd):
        return [Unit(paths(3, 1), np.log(w), stats.norm.logpdf(x, mu, sd)[:, None]) for x in y]

    parameters = {"w": rng.dirichlet([3] * 3, SHAPE), "mu": rng.normal(0, 2, (*SHAPE, 3))}
    parameters["sd"] = rng.uniform(0.7, 2, SHAPE)
    return Case(model, parameters, units, lambda x: list(x["z"][:, None]))


def ragged_occupancy():
    """A long table in no order, and a second observed variable for some of the sites."""
    rng = np.random.default_rng(1)
    site, heard_at = np.array([2, 0, 2, 1, 3, 0, 2, 4, 3]), np.array([4, 1])
    seen, heard = np.array([1, 0, 0, 0, 1, 0, 1, 0, 1]), np.array([2, 0])
    with pm.Model(coords={"site": ["fen", "moor", "wood", "dune", "bog"]}) as model:
        psi, p = pm.Uniform("psi"), pm.Beta("p", 1, 1)
        z = pm.Bernoulli("z", psi, dims="site")
        pm.Bernoulli("seen", z[site] * p, observed=seen)
        pm.Poisson("heard", 0.1 + 2 * z[heard_at], observed=heard)

    def units(psi, p):
        z = paths(2, 1)
        for i in (2, 0, 1, 3, 4):
            sights = stats.bernoulli.logpmf(seen[site == i], z * p)
            calls = stats.poisson.logpmf(heard[heard_at == i], 0.1 + 2 * z)
            yield Unit(z, np.log([1 - psi, psi]), np.c_[sights, calls])

    parameters = {name: rng.uniform(0.2, 0.9, SHAPE) for name in ("psi", "p")}
    return Case(model, parameters, units, lambda x: list(x["z"][[2, 0, 1, 3, 4], None]))


def n_mixture():
    rng, y = np.random.default_rng(2), np.array([[3, 5, 4], [0, 0, 0], [41, 37, 45], [1, 0, 2]])
    with pm.Model() as model:
        rate, p = pm.Gamma("rate", 2, 0.1), pm.Uniform("p")
        pm.Binomial("y", pm.Poisson("n", rate, shape=4)[:, None], p, observed=y)

    def units(rate, p):
        n = np.arange(600)[:, None]
        return [
            Unit(n, stats.poisson.logpmf(n[:, 0], rate), stats.binom.logpmf(x, n, p)) for x in y
        ]

    parameters = {"rate": rng.uniform(3, 90, SHAPE), "p": rng.uniform(0.1, 0.9, SHAPE)}
    return Case(model, parameters, units, lambda x: list(x["n"][:, None]))


def hmm():
    """The chain is a Potential. A count above 0 rules the first state out."""
    rng, y = np.random.default_rng(3), np.array([0, 4, 0, 1, 6, 0])
    with pm.Model() as model:
        move, rate = pm.Dirichlet("move", np.ones((3, 3))), pm.Gamma("rate", 2, 1, shape=2)
        z = pm.Categorical("z", np.ones(3) / 3, shape=6)
        pm.Potential("chain", pt.log(move[z[:-1], z[1:]]).sum())
        pm.Poisson("y", pt.concatenate([[0], rate])[z], observed=y)

    def units(move, rate):
        z = paths(3, 6)
        prior = np.log(move[z[:, :-1], z[:, 1:]]).sum(1) - np.log(3)
        return [Unit(z, prior, stats.poisson.logpmf(y, np.r_[0, rate][z]))]

    parameters = {"move": rng.dirichlet([2] * 3, (*SHAPE, 3)), "rate": rng.gamma(4, 1, (*SHAPE, 2))}
    return Case(model, parameters, units, lambda x: [x["z"]])


def staggered_multistate():
    """Two sites and death. An animal waits at the site of its first capture until that year."""
    rng, first = np.random.default_rng(4), np.array([0, 0, 1, 2, 1])
    y = np.array([[0, 2, 1, 2], [1, 2, 2, 2], [2, 0, 0, 1], [2, 2, 1, 2], [2, 1, 2, 0]])
    home = y[np.arange(5), first]
    with pm.Model(coords={"animal": [11, 12, 13, 14, 15]}) as model:
        phi, go, p = pm.Uniform("phi"), pm.Uniform("go"), pm.Uniform("p", shape=2)
        stay, leave = phi * (1 - go), phi * go
        move = pt.stacklists([[stay, leave, 1 - phi], [leave, stay, 1 - phi], [0.0, 0.0, 1.0]])
        see = pt.stacklists([[p[0], 0.0, 1 - p[0]], [0.0, p[1], 1 - p[1]], [0.0, 0.0, 1.0]])
        z = home
        for t in range(1, 4):
            is_out = (first < t)[:, None]
            z = pm.Categorical(f"z_{t}", pt.switch(is_out, move[z], np.eye(3)[home]), dims="animal")
            chances = pt.switch(is_out, see[z], np.eye(3)[y[:, t]])
            pm.Categorical(f"y_{t}", chances, observed=y[:, t], dims="animal")

    def units(phi, go, p):
        move = np.diag([0, 0, 1.0])
        move[:2] = np.c_[phi * np.array([[1 - go, go], [go, 1 - go]]), [1 - phi] * 2]
        see = np.c_[np.diag([*p, 0])[:, :2], 1 - np.r_[p, 0]]
        for row, start, site in zip(y, first, home, strict=True):
            z = np.c_[np.full((3 ** (3 - start), start + 1), site), paths(3, 3 - start)]
            prior = special.xlogy(1, move[z[:, start:-1], z[:, start + 1 :]]).sum(1)
            yield Unit(z[:, 1:], prior, special.xlogy(1, see[z, row])[:, start + 1 :])

    parameters = {name: rng.uniform(0.2, 0.9, SHAPE) for name in ("phi", "go")}
    parameters["p"] = rng.uniform(0.2, 0.9, (*SHAPE, 2))
    return Case(model, parameters, units, lambda x: list(np.c_[x["z_1"], x["z_2"], x["z_3"]]))


CASES = [mixture, ragged_occupancy, n_mixture, hmm, staggered_multistate]


def unit_logs(case, place):
    return [special.logsumexp(unit.joint) for unit in case.units(**at(case.parameters, place))]

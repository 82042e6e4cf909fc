"""Type a model twice at once: in PyMC, and in SciPy on a grid that has an axis for each unknown."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

AXES, CELLS = 14, 3_000_000

#: The quadrature's cells for each parameter. Only the first is fine enough for a wall.
FINENESS = (300, 40)

LAWS = {
    "Bernoulli": lambda p: stats.bernoulli(p),
    "Beta": lambda alpha, beta: stats.beta(alpha, beta),
    "BetaBinomial": lambda n, alpha, beta: stats.betabinom(n, alpha, beta),
    "Binomial": lambda n, p: stats.binom(n, p),
    "DiscreteUniform": lambda lower, upper: stats.randint(lower, upper + 1),
    "Gamma": lambda alpha, beta: stats.gamma(alpha, scale=1 / beta),
    "Geometric": lambda p: stats.geom(p),
    "Gumbel": lambda mu, beta: stats.gumbel_r(mu, beta),
    "LogNormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "NegativeBinomial": lambda mu, alpha: stats.nbinom(alpha, alpha / (alpha + mu)),
    "Normal": lambda mu, sigma: stats.norm(mu, sigma),
    "Pareto": lambda alpha, m: stats.pareto(alpha, scale=m),
    "Poisson": lambda mu: stats.poisson(mu),
    "SkewNormal": lambda mu, sigma, alpha: stats.skewnorm(alpha, mu, sigma),
    "StudentT": lambda nu, mu, sigma: stats.t(nu, mu, sigma),
    "Uniform": lambda lower, upper: stats.uniform(lower, upper - lower),
}


class UnfitError(Exception):
    """The grid cannot hold this model."""


class Both(NamedTuple):
    """A scalar or a vector of the model, and its values on the grid, along a last axis."""

    tensor: Any
    grid: np.ndarray

    @property
    def size(self):
        return self.grid.shape[-1]

    def total(self):
        return Both(self.tensor.sum(), self.grid.sum(-1, keepdims=True))

    def pick(self, at):
        return Both(self.tensor[at], self.grid[..., np.atleast_1d(at)])


def tensor_of(x):
    return x.tensor if isinstance(x, Both) else x


def grid_of(x):
    return x.grid if isinstance(x, Both) else x


def both(function, *operands):
    """Apply a function, which is first given the module to use, to both forms."""
    tensors = (pt.as_tensor(tensor_of(x)) for x in operands)
    grid = np.array(function(np, *map(grid_of, operands)), ndmin=AXES + 1)
    return Both(function(pt, *tensors), grid)


def stacked(parts):
    grids = np.broadcast_arrays(*(x.grid for x in parts))
    return Both(pt.stack([x.tensor for x in parts]), np.concatenate(grids, -1))


class Axis(NamedTuple):
    """An unknown's values, the upper edges of their cells, and whether the list is cut short."""

    values: np.ndarray
    edges: np.ndarray
    is_cut: bool


class Grid:
    """The model in the context, and its joint law. The unknown of axis n is recorded as `x{n}`."""

    def __init__(self, rng):
        self.rng, self.axes, self.parameters = rng, [], 0
        self.log = np.zeros((1,) * AXES)
        self._numbers = itertools.count()

    def name(self, stem):
        return f"{stem.lower()}{next(self._numbers)}"

    def unknown(self, tensor, values, edges=None, is_cut=False):
        """Give a scalar an axis."""
        values, number = np.asarray(values), len(self.axes)
        self.axes.append(Axis(values, values + 0.5 if edges is None else edges, is_cut))
        if number == AXES or np.prod([len(axis.values) for axis in self.axes]) > CELLS:
            raise UnfitError
        pm.Deterministic(f"x{number}", tensor)
        return Both(tensor, values.reshape((1,) * number + (-1,) + (1,) * (AXES - number)))

    def weigh(self, logs):
        self.log = self.log + np.where(np.isnan(logs), -np.inf, logs).sum(-1)

    def parameter(self, family, **given):
        """Add a continuous unknown, whose cells are evenly spaced in the prior's normal scores."""
        law, count = LAWS[family](**given), FINENESS[self.parameters]
        shares = special.ndtr(np.linspace(-5, 5, 2 * count + 1))
        variable = getattr(pm, family)(self.name(family), **given)
        x = self.unknown(variable, law.ppf(shares[1::2]), law.ppf(shares[2::2]), True)
        self.weigh(np.log(np.diff(shares[::2])).reshape(x.grid.shape))
        self.parameters += 1
        return x

    def _variable(self, family, given, **options):
        tensors = {key: tensor_of(x) for key, x in given.items()}
        return getattr(pm, family)(self.name(family), **tensors, **options)

    def _weigh_by(self, family, given, values):
        law = LAWS[family](**{key: grid_of(x) for key, x in given.items()})
        self.weigh((law.logpmf if hasattr(law.dist, "logpmf") else law.logpdf)(values))

    def elements(self, variable, values, size, is_cut=False):
        """Give each element of a vector an axis."""
        parts = [self.unknown(variable[n], values, is_cut=is_cut) for n in range(size)]
        return Both(variable, stacked(parts).grid)

    def latent(self, family, values, size=None, **given):
        """Add a discrete scalar or vector. A support without end is listed as far as it matters."""
        variable = self._variable(family, given, shape=size)
        is_cut = family in ("Poisson", "NegativeBinomial", "Geometric")
        if size:
            x = self.elements(variable, values, size, is_cut)
        else:
            x = self.unknown(variable, values, is_cut=is_cut)
        self._weigh_by(family, given, x.grid)
        return x

    def imputed(self, family, values, data, **given):
        """Add a vector of data in which each -1 is missing."""
        variable = self._variable(family, given, observed=np.ma.masked_less(data, 0))
        parts = [
            self.unknown(variable[n], values, is_cut=family == "Poisson")
            if datum < 0
            else Both(variable[n], np.full((1,) * (AXES + 1), datum))
            for n, datum in enumerate(data)
        ]
        x = Both(variable, stacked(parts).grid)
        self._weigh_by(family, given, x.grid)
        return x

    def law(self):
        if not np.isfinite(self.log.max()):
            raise UnfitError
        return special.softmax(self.log)

    def truth(self, *quantities):
        """Give their values at a state that is drawn from the law so far."""
        law = self.law()
        cell = np.unravel_index(self.rng.choice(law.size, p=law.ravel()), law.shape)
        return [
            x.grid[tuple(np.minimum(cell, np.array(x.grid.shape[:-1]) - 1))]
            if isinstance(x, Both)
            else x
            for x in quantities
        ]

    def observe(self, family, size, shift=0, **given):
        """Add data that are simulated from the model, and then shifted."""
        true = dict(zip(given, self.truth(*given.values()), strict=True))
        data = LAWS[family](**true).rvs(size, random_state=self.rng) + shift
        self._variable(family, given, observed=data)
        self._weigh_by(family, given, data)

    def potential(self, logs):
        pm.Potential(self.name("potential"), logs.tensor)
        self.weigh(logs.grid)

    def events(self):
        """List events with their probabilities: that one unknown, or two, are below some edges."""
        law, found, halves = self.law(), {}, {}

        def margin(*kept):
            return law.sum(tuple(n for n in range(AXES) if n not in kept))

        for n, axis in enumerate(self.axes):
            below = margin(n).cumsum()
            ends = margin(n)[[-1] if axis.values.dtype.kind == "i" else [0, -1]]
            is_coarse = n < self.parameters and margin(n).max() > 0.5
            if is_coarse or (axis.is_cut and ends.max() > 2e-4):
                raise UnfitError
            for share in (0.05, 0.95, 0.5):
                halves[n] = at = np.abs(below - share).argmin()
                found[((n, axis.edges[at]),)] = below[at]
        for m, n in itertools.combinations(halves, 2):
            event = (m, self.axes[m].edges[halves[m]]), (n, self.axes[n].edges[halves[n]])
            found[event] = margin(m, n)[: halves[m] + 1, : halves[n] + 1].sum()
        if sum(0.05 < p < 0.95 for p in found.values()) < 2:
            raise UnfitError
        return found

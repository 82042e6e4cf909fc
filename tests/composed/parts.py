"""Compose small models from the features that the step supports, each typed in several ways."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from composed.grid import Both, Grid, UnfitError, both, grid_of, stacked, tensor_of
from pymc.pytensorf import collect_default_updates
from scipy import special, stats

PRIORS = [
    ("Normal", {"mu": 0.0, "sigma": 1.0}, lambda m, x: x),
    ("StudentT", {"nu": 30.0, "mu": 0.0, "sigma": 1.0}, lambda m, x: x),
    ("Gamma", {"alpha": 4.0, "beta": 4.0}, lambda m, x: 2 * m.log(x)),
    ("LogNormal", {"mu": 0.0, "sigma": 0.5}, lambda m, x: 2 * m.log(x)),
    ("Beta", {"alpha": 3.0, "beta": 3.0}, lambda m, x: m.log(x / (1 - x))),
    ("Uniform", {"lower": -2.0, "upper": 2.0}, lambda m, x: x),
]


class Composition(Grid):
    """A grid with some parameters, which the parts use in place of constants."""

    def __init__(self, rng, parameters):
        super().__init__(rng)
        priors = [self.any_of(PRIORS) for _ in range(parameters)]
        self.reals = [both(real, self.parameter(name, **given)) for name, given, real in priors]

    def any_of(self, options):
        return options[self.rng.integers(len(options))]

    def real(self, for_a_wall=False):
        """Give something of about unit size."""
        if self.reals and (for_a_wall or self.rng.random() < 0.75):
            return self.reals[0] if for_a_wall else self.any_of(self.reals)
        return np.round(self.rng.uniform(0.3, 1.2) * self.any_of([-1, 1]), 2)

    def positive(self, scale=1.0, **kind):
        return both(lambda m, x: scale * m.exp(0.4 * x), self.real(**kind))

    def share(self):
        return both(lambda m, x: 1 / (1 + m.exp(-0.7 * x)), self.real())


# Each of these adds latents, and gives a vector of whole numbers that are not negative.


def bits(c):
    return c.latent("Bernoulli", range(2), int(c.rng.integers(2, 7)), p=c.share())


def counts(c):
    """They are small, or need windows with a stride."""
    size = int(c.rng.integers(1, 3))
    return c.any_of(
        [
            lambda: c.latent("Poisson", range(20), size, mu=c.positive(2.5)),
            lambda: c.latent("Poisson", range(300), 1, mu=c.positive(40.0)),
            lambda: c.latent("NegativeBinomial", range(40), size, mu=c.positive(3.0), alpha=4.0),
            lambda: c.latent("Geometric", range(1, 60), size, p=c.share()),
            lambda: c.latent("BetaBinomial", range(8), size, n=7, alpha=c.positive(), beta=1.5),
        ]
    )()


def chain(c):
    """Survivors and recruits in a loop, or a Markov chain in a loop or a scan."""
    stay, kind = c.share(), c.rng.integers(3)
    if kind == 0:
        first = c.latent("Poisson", range(16), mu=3.0)
        stayed = c.latent("Binomial", range(16), n=first, p=stay)
        came = c.latent("Poisson", range(10), mu=1.2)
        return stacked([first, both(lambda m, a, b: a + b, stayed, came)])
    states = [c.latent("Bernoulli", range(2), p=0.5)]

    def chance(m, last, stay):
        return last * stay + (1 - last) * 0.2

    if kind == 1:
        for _ in range(4):
            states.append(c.latent("Bernoulli", range(2), p=both(chance, states[-1], stay)))
        return stacked(states)

    def step(last, stay):
        state = pm.Bernoulli.dist(chance(pt, last, stay))
        return state, collect_default_updates([state])

    def path(first, stay, size):
        return pytensor.scan(step, outputs_info=[first], non_sequences=[stay], n_steps=4)[0]

    given = states[0].tensor, stay.tensor
    later = c.elements(pm.CustomDist(c.name("path"), *given, dist=path), range(2), 4)
    whole = stacked([*states, *map(later.pick, range(4))])
    c.weigh(stats.bernoulli.logpmf(later.grid, chance(np, whole.grid[..., :-1], stay.grid)))
    return whole


def cells(c):
    """A fixed total, with a cell that may be empty at the start."""
    total, lean = int(c.rng.integers(4, 12)), c.real()
    last = c.any_of([lambda m, x: m.exp(x), lambda m, x: 0.5 * x**2])
    weights = both(lambda m, x, at: m.where(at, last(m, x), 1.0), lean, np.arange(3) == 2)
    shares = both(lambda m, w, total: w / total, weights, weights.total())
    variable = pm.Multinomial(c.name("cells"), total, shares.tensor)
    a, b = (c.unknown(variable[n], range(total + 1)) for n in (0, 2))
    n = stacked([a, Both(variable[1], (total - a.grid - b.grid).clip(0)), b]).grid
    c.weigh(special.xlogy(n, shares.grid) - special.gammaln(n + 1))
    c.weigh(np.where(a.grid + b.grid <= total, 0, -np.inf))
    return Both(variable, n)


def crowd(c):
    """Too many bits to enumerate. Only the counts of two groups matter."""
    sizes, share = c.rng.integers(9, 14, 2), c.share()
    z = pm.Bernoulli(c.name("crowd"), share.tensor, shape=int(sizes.sum()))
    groups = z[: sizes[0]], z[sizes[0] :]
    sums = stacked([c.unknown(x.sum(), range(n + 1)) for x, n in zip(groups, sizes, strict=True)])
    c.weigh(stats.binom.logpmf(sums.grid, sizes, share.grid))
    return sums


def missing_data(c):
    if c.rng.random() < 0.5:
        return c.imputed("Bernoulli", range(2), np.array([1, -1, 0, -1, -1]), p=c.share())
    return c.imputed("Poisson", range(16), np.array([2, -1, 0, -1]), mu=c.positive(2.0))


def nested_supports(c):
    """A parameter sets the support of one latent, and that sets the support of the next."""
    top = both(
        lambda m, x: m.minimum(m.floor(x), 7).astype("int64"), c.positive(3.0, for_a_wall=True)
    )
    outer = c.latent("DiscreteUniform", range(8), lower=0, upper=top)
    return stacked([outer, c.latent("Binomial", range(8), n=outer, p=c.share())])


# Each of these adds a term over such a vector.


def gates(c, z):
    gated = c.any_of([lambda m, z, b: (z > 0) * b, lambda m, z, b: m.where(z > 1, b, 0.0)])
    effects = both(gated, z, c.real())
    mean = both(lambda m, x: 1.5 * x, effects if c.rng.random() < 0.5 else effects.total())
    c.observe("Normal", z.size, mu=mean, sigma=c.positive(0.7))


def thinning(c, z):
    """Repeated counts of the elements, or of their sum."""
    if c.rng.random() < 0.5:
        c.observe("Binomial", 3, n=z.total(), p=c.share())
    else:
        c.observe("Binomial", 2 * z.size, n=z.pick(np.tile(range(z.size), 2)), p=c.share())


def sums(c, z):
    weights = c.any_of([np.ones(z.size, int), c.rng.uniform(0.5, 1.5, z.size).round(2)])
    total = Both(pt.dot(weights, z.tensor), z.grid @ weights[:, None])
    c.any_of(
        [
            lambda: c.observe("Normal", 2, mu=total, sigma=c.positive(c.any_of([0.5, 2.0]))),
            lambda: c.observe("Poisson", 2, mu=both(lambda m, a, b: a * b, total, c.positive())),
            lambda: c.observe("StudentT", 1, nu=3.0, mu=total, sigma=1.0),
        ]
    )()


def walls(c, z):
    """A sum is fixed or bounded, or two elements are in order."""
    total = z.total() if c.rng.random() < 0.7 else both(_less, z.pick(0), z.pick(-1))
    relation = c.any_of([_equal, lambda m, a, b: a <= b, lambda m, a, b: abs(a - b) < 2])
    _forbid(c, both(relation, total, int(c.truth(total)[0][0])))


def moving_walls(c, z):
    """A parameter sets a bound on a sum, or the support of the data."""
    total, width = z.total(), c.positive(1.3, for_a_wall=True)
    edges = both(_less, total, width), both(lambda m, a, b: a + b, total, width)
    if (kind := c.rng.integers(3)) == 0:
        c.observe("Uniform", 1, lower=edges[0], upper=edges[1])
    elif kind == 1:
        c.observe("Pareto", 1, alpha=3.0, m=edges[1])
    else:
        _forbid(c, both(lambda m, a, b: a <= b, edges[0], float(c.truth(edges[0])[0][0]) + 0.4))


def tails(c, z):
    """Data that a density which is not stabilised would call impossible."""
    total = z.total()
    if (kind := c.rng.integers(4)) == 0:
        c.observe("SkewNormal", 3, np.array([0, 0, -22.0]), mu=total, sigma=10.0, alpha=5.0)
    elif kind == 1:
        rate = both(lambda m, n, r: 45 + 0.3 * n * r, total, c.positive())
        pm.Bernoulli(c.name("seen"), 1 - pt.exp(-rate.tensor), observed=0)
        c.weigh(-rate.grid)
    elif kind == 2:
        logit = both(lambda m, n, x: 60 + 0.3 * n + x, total, c.real())
        pm.Bernoulli(c.name("failed"), pm.math.sigmoid(logit.tensor), observed=0)
        c.weigh(special.log_expit(-logit.grid))
    else:
        mean = both(lambda m, n, x: 0.02 * (n + x), total, c.real())
        pm.Censored(c.name("late"), pm.Normal.dist(mean.tensor), None, 15.0, observed=15.0)
        c.weigh(special.log_ndtr(mean.grid - 15))


def lookups(c, z):
    """The latents choose among means."""
    label, step = both(lambda m, z: z % 3, z), c.real()
    table = pt.stack([0.0, tensor_of(step), 2.0])[label.tensor]
    means = np.where(label.grid == 1, grid_of(step), label.grid)
    if c.rng.random() < 0.5:
        c.observe("Normal", z.size, mu=Both(table, means), sigma=c.positive())
    else:
        c.observe("Gumbel", z.size, mu=Both(table, means), beta=1.5)


def ties(c, z):
    others = z.pick(np.roll(range(z.size), 1))
    gaps = both(lambda m, a, b: m.minimum(abs(a - b), 2), z, others)
    c.potential(both(lambda m, gaps, x: -m.tanh(x) * gaps, gaps, c.real()))


def _less(m, a, b):
    return a - b


def _equal(m, a, b):
    return pt.eq(a, b) if m is pt else a == b


def _forbid(c, is_allowed):
    spellings = [lambda m, x: m.where(x, 0.0, -np.inf), lambda m, x: m.log(x * 1.0)]
    c.potential(both(c.any_of(spellings), is_allowed))


#: Their lengths are coprime, so the first 56 seeds have every pair, and the first 8 every part.
LATENTS = [bits, counts, chain, cells, crowd, missing_data, nested_supports]
TERMS = [gates, thinning, sums, walls, moving_walls, tails, lookups, ties]


def compose(seed):
    """Give a model, and events of its `x0, x1...` with their posterior probabilities."""
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, attempt])
        try:
            with pm.Model() as model, np.errstate(all="ignore"):
                c = Composition(rng, rng.choice(3, p=[0.15, 0.55, 0.3]))
                z = LATENTS[seed % len(LATENTS)](c)
                if rng.random() < 0.4:
                    parts = z, c.any_of(LATENTS)(c)
                    grids = stacked([x.pick(n) for x in parts for n in range(x.size)]).grid
                    z = Both(pt.concatenate([x.tensor for x in parts]), grids)
                TERMS[seed % len(TERMS)](c, z)
                for _ in range(rng.integers(3)):
                    c.any_of(TERMS)(c, z)
                return model, c.events()
        except UnfitError:
            continue

"""Chains typed with `scan`: their supports are read, and their steps are tabulated."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, assert_mean, drive, enumerate_law
from models.densities import exact_step, is_tabulated, methods
from pymc.pytensorf import collect_default_updates
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.graph import loops
from pymc_dgibbs.target import recorded

pytestmark = [
    pytest.mark.filterwarnings("ignore:Scan return signature:DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:.*(updates|RNG|rng).*:DeprecationWarning"),
    pytest.mark.filterwarnings("ignore:.*(updates|RNG|rng).*:FutureWarning"),
]

MOVE = np.array([[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.3, 0.2, 0.5]])
CUBE = np.random.default_rng(0).dirichlet(np.ones(3), (3, 3))
X = np.array([0.3, -1.2, 0.8, 2.0])
ZERO = np.int64(0)


def chain(advance, first, *fixed, sequences=(), lags=1, steps=4, start=0, **settings):
    """Declare 's', whose step is `advance(*sequences, *earlier states, *fixed)`."""

    def step(*inputs):
        state = advance(*inputs)
        return state, collect_default_updates([state], inputs=inputs)

    def dist(first, *rest):
        taps = {"initial": first, "taps": list(range(-lags, 0))} if lags > 1 else first
        given = list(rest[: len(sequences)]), [taps if lags else None], rest[len(sequences) : -1]
        return pytensor.scan(step, *given[:2], list(given[2]), n_steps=steps)[0]

    inputs = [pt.as_tensor(x) for x in (first, *sequences, *fixed)]
    shape = (steps, *inputs[0].type.shape[lags > 1 :])
    cores = [f"({','.join(f'a{n}{k}' for k in range(x.ndim))})" for n, x in enumerate(inputs)]
    signature = f"{','.join(cores)}->({','.join('tn'[: len(shape)])})"
    if "observed" not in settings:
        settings.setdefault("initval", np.full(shape, start))
    return pm.CustomDist("s", *inputs, dist=dist, signature=signature, **settings)


def categorical(last, move):
    return pm.Categorical.dist(move[last])


def moves(*shape):
    return pm.Dirichlet("move", np.ones((*shape, 3)))


CHAINS = {
    "fixed moves": (lambda: chain(categorical, ZERO, MOVE), "0 to 2", 2),
    "sampled moves": (lambda: chain(categorical, ZERO, moves(3)), "0 to 2", 2),
    "moves by column": (
        lambda: chain(lambda last, m: pm.Categorical.dist(m[:, last]), ZERO, moves(3).T),
        "0 to 2",
        2,
    ),
    "logits": (
        lambda: chain(
            lambda last, a: pm.Categorical.dist(logit_p=a[last]), ZERO, pm.Normal("a", shape=(3, 3))
        ),
        "0 to 2",
        2,
    ),
    "second order": (
        lambda: chain(lambda a, b, m: pm.Categorical.dist(m[a, b]), [0, 1], moves(3, 3), lags=2),
        "0 to 2",
        3,
    ),
    "second order, one index at a time": (
        lambda: chain(lambda a, b, m: pm.Categorical.dist(m[a][b]), [0, 1], CUBE, lags=2),
        "0 to 2",
        3,
    ),
    "long": (lambda: chain(categorical, ZERO, moves(3), steps=30), "0 to 2", 2),
    "long, second order, by logits": (
        lambda: chain(
            lambda a, b, m: pm.Categorical.dist(logit_p=40 * m[a, b] - X[:3]),
            [0, 1],
            pm.Normal("m", shape=(3, 3, 3)),
            lags=2,
            steps=30,
        ),
        "0 to 2",
        3,
    ),
    "long and several": (lambda: chain(categorical, [0, 2, 1], moves(3), steps=9), "0 to 2", 2),
    "several chains": (lambda: chain(categorical, [0, 2, 1], moves(3), steps=3), "0 to 2", 2),
    "several chains, by column": (
        lambda: chain(lambda last, m: pm.Categorical.dist(m[:, last].T), [0, 2], MOVE.T),
        "0 to 2",
        2,
    ),
    "moves for each chain": (
        lambda: chain(lambda last, m: pm.Categorical.dist(m[pt.arange(3), last]), [0, 2, 1], CUBE),
        "0 to 2",
        2,
    ),
    "moves for each step": (
        lambda: chain(lambda m, last: categorical(last, m), ZERO, sequences=[moves(4, 3)]),
        "0 to 2",
        2,
    ),
    "covariates": (
        lambda: chain(
            lambda x, last, b: pm.Bernoulli.dist(logit_p=b[0] * x + b[1] * last),
            ZERO,
            pm.Normal("b", 1, shape=2),
            sequences=[X],
        ),
        "0 to 1",
        2,
    ),
    "free first state": (
        lambda: chain(categorical, pm.Categorical("first", MOVE[0]), MOVE),
        "0 to 2",
        2,
    ),
    "switch": (
        lambda: chain(lambda last: pm.Bernoulli.dist(pt.switch(last, 0.8, 0.3)), ZERO),
        "0 to 1",
        2,
    ),
    "stacked probabilities": (
        lambda: chain(
            lambda last, p: pm.Categorical.dist(pt.stack([p[last], 1 - p[last]])),
            ZERO,
            pm.Beta("p", 2, 2, shape=2),
        ),
        "0 to 1",
        2,
    ),
    "sticky": (
        lambda: chain(lambda last: pm.Categorical.dist(pt.full(3, 0.125)[last].set(0.75)), ZERO),
        "0 to 2",
        2,
    ),
    "one-hot product": (
        lambda: chain(
            lambda last, m: pm.Categorical.dist(pt.eq(pt.arange(3), last) @ m), ZERO, MOVE
        ),
        "0 to 2",
        2,
    ),
    "Binomial": (
        lambda: chain(lambda last: pm.Binomial.dist(4, (last + 1) / 6), ZERO),
        "0 to 4",
        2,
    ),
    "survivors": (
        lambda: chain(lambda last, p: pm.Binomial.dist(last, p), np.int64(2), pm.Beta("p", 2, 2)),
        "0 to 2",
        2,
    ),
    "growing": (
        lambda: chain(lambda last: pm.DiscreteUniform.dist(0, last + 1), ZERO),
        "0 to inf",
        2,
    ),
    "counts": (lambda: chain(lambda last: pm.Poisson.dist(1 + last / 2), ZERO), "0 to inf", 2),
    "no memory": (
        lambda: chain(lambda x: pm.Bernoulli.dist(logit_p=x), ZERO, sequences=[X], lags=0),
        "0 to 1",
        1,
    ),
}


@pytest.mark.parametrize("kind", CHAINS)
@pytest.mark.few(
    "fixed moves",
    core=[
        "long",
        "sampled moves",
        "logits",
        "second order",
        "several chains",
        "moves for each step",
        "free first state",
        "switch",
        "one-hot product",
        "survivors",
        "counts",
    ],
)
def test_a_chain_is_tabulated(kind):
    declare, support, width = CHAINS[kind]
    with pm.Model() as model:
        pm.Potential("y", -0.3 * (declare() - 1.2) ** 2)
    narrow = {"survivors": range(3), "growing": range(2), "counts": range(5)}
    most = 81 if kind == "survivors" else 24
    step = exact_step(model, {"s": narrow.get(kind)}, most=most)
    assert f"support: {support}," in step.explain(details=True).partition("s: shape")[2]
    assert is_tabulated(step, width)


def test_a_row_that_is_no_distribution_cannot_be_left():
    move = MOVE * [[1], [1], [0.5]]
    with pm.Model() as model:
        chain(categorical, ZERO, move)

    def reference(point):
        before = np.r_[0, point["s"][:-1]]
        return -np.inf if (before == 2).any() else np.log(move[before, point["s"]]).sum()

    assert is_tabulated(exact_step(model, most=81, reference=reference), 2)


@pytest.mark.parametrize("pace", [lambda: 1, lambda: pm.Normal("pace", 1)])
@pytest.mark.core
def test_a_chain_that_carries_a_clock_is_tabulated(pace):
    def advance(last, clock, pace):
        state = pm.Bernoulli.dist(logit_p=pt.sin(clock) + last)
        return (state, clock + pace), collect_default_updates([state])

    def dist(pace, size):
        return pytensor.scan(advance, None, [ZERO, np.float64(0.5)], pace, n_steps=4)[0][0]

    with pm.Model() as model:
        pm.CustomDist("s", pace(), dist=dist, signature="()->(t)", initval=np.zeros(4, int))
    assert is_tabulated(exact_step(model), 2)


def test_a_chain_that_carries_its_generator_is_tabulated():
    def advance(last, rng, move):
        next_rng, state = pm.Categorical.dist(move[last], rng=rng).owner.outputs
        return state, next_rng

    def dist(move, size):
        first = [ZERO, pytensor.shared(np.random.default_rng(0))]
        return pytensor.scan(advance, None, first, move, n_steps=4, return_updates=False)[0]

    with pm.Model() as model:
        pm.CustomDist("s", MOVE, dist=dist, signature="(k,k)->(t)", initval=np.zeros(4, int))
    step = exact_step(model)
    assert "0 to 2, enumerated" in step.explain(details=True)
    assert is_tabulated(step, 2)


def test_a_hidden_chain_has_its_joint_law():
    y = np.array([0.4, 1.3, 1.9, 0.2])
    with pm.Model() as model:
        pm.Normal("y", chain(categorical, ZERO, MOVE), 0.9, observed=y)
    paths = np.array(list(itertools.product(range(3), repeat=4)))
    before = np.c_[np.zeros(len(paths), int), paths[:, :-1]]
    log = (np.log(MOVE[before, paths]) + stats.norm.logpdf(y, paths, 0.9)).sum(1)
    draws, _ = drive(DGibbs(model=model), model, 8000)
    assert_law(as_rows(draws, "s"), (paths, special.softmax(log)))


def test_a_chain_with_sampled_moves_needs_no_larger_arrays_than_a_potential(monkeypatch):
    monkeypatch.setattr(recorded, "MAX_RECORDED_FILL", 0)

    def work(declare):
        with pm.Model() as model:
            declare(pm.Dirichlet("move", np.ones((10, 10))))
        batches = DGibbs(model=model)._schedule.target._filler._by_parameter
        return max(batch.evaluation.stages.second.largest for batch in batches)

    def potential(move):
        s = pm.DiscreteUniform("s", 0, 9, shape=200)
        pm.Potential("chain", pt.log(move)[s[:-1], s[1:]])

    assert work(lambda move: chain(categorical, ZERO, move, steps=200)) <= work(potential) + 1


@pytest.mark.core
def test_an_observed_scan_under_latent_regimes():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.4, shape=4)
        chain(
            lambda z, last, rho: pm.Normal.dist(rho[z] * last, 1 + z),
            np.float64(0.5),
            pm.Normal("rho", [0.2, 0.9]),
            sequences=[z],
            observed=X,
        )
    assert is_tabulated(exact_step(model), 1)


@pytest.mark.core
def test_a_latent_that_chooses_the_moves():
    with pm.Model() as model:
        chain(categorical, ZERO, pt.as_tensor(CUBE)[pm.Categorical("k", MOVE[2])], steps=3)
    values = {"k": range(3), "s": range(3)}
    draws, _ = drive(exact_step(model), model, 8000)
    assert_law(as_rows(draws, "ks"), enumerate_law(model, values))


STEPS = {
    "slices": lambda z, a: a[1:, z, ::-1].sum(0) @ X[:3],
    "indices apart": lambda z, a: (a[[0, 2], :, pt.stack([z, 1 - z])] * MOVE[:2]).sum(),
    "indices behind a slice": lambda z, a: (a[:, [0, 2], pt.stack([z, -1])] * MOVE[:, :2]).sum(),
    "a mask": lambda z, a: a[z][X[:3] > 0, 1] @ X[:2],
    "adding": lambda z, a: (a[0][z, 1:].inc(X[:2]) ** 2).sum(),
    "a fixed write": lambda z, a: (a[0][1:, 0].set(z) * MOVE).sum(),
    "joining": lambda z, a: pt.concatenate([a[z, 0], [0.5]]) @ X,
    "broadcasting": lambda z, a: (pt.full((2, 3), z) * MOVE[1:]).sum(),
    "reshaping": lambda z, a: a[z].ravel()[4],
}


@pytest.mark.parametrize("kind", STEPS)
@pytest.mark.few(core=["indices apart", "a fixed write", "reshaping"])
def test_a_map_over_latents_is_tabulated(kind):
    with pm.Model() as model:
        z, a = pm.Bernoulli("z", 0.4, shape=3), pm.Normal("a", shape=(3, 3, 3))
        pm.Potential("terms", pytensor.scan(STEPS[kind], z, None, a)[0])
    assert is_tabulated(exact_step(model), 1)


@pytest.mark.parametrize(("most", "method"), [(1000, "table over 4"), (1, "opaque")])
@pytest.mark.core
def test_a_scan_with_a_memory_is_written_out_unless_it_is_too_long(most, method, monkeypatch):
    monkeypatch.setattr(loops, "MAX_WRITTEN_OUT", most)
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.4, shape=4)
        pm.Normal("y", pytensor.scan(lambda z, x: 0.5 * x + z, z, np.float64(0))[0], 1, observed=X)
    assert method in methods(exact_step(model))


@pytest.mark.parametrize(
    "loop",
    [
        lambda z: pytensor.scan(lambda z: pt.as_tensor(X)[: z + 1].sum(), z),
        lambda z: pytensor.scan(lambda z: pt.sort(z * X)[1], z),
    ],
    ids=["a varying shape", "a sort"],
)
@pytest.mark.few(core=["a sort"])
def test_any_other_scan_is_opaque_and_exact(loop):
    with pm.Model() as model:
        pm.Normal("y", loop(pm.Bernoulli("z", 0.4, shape=4))[0], 1, observed=X)
    assert "opaque" in methods(exact_step(model))


@pytest.mark.long
def test_an_index_out_of_range_in_a_step_is_refused():
    with pm.Model():
        chain(categorical, ZERO, MOVE[:2])
        with pytest.raises(ValueError, match=r"out of range.*'s'"):
            DGibbs()


@pytest.mark.long
def test_steps_with_a_fixed_sum_keep_it():
    with pm.Model() as model:
        chain(lambda last: pm.Multinomial.dist(2, (last + 1) / 4), [1, 1], start=1)
    first = drive(DGibbs(model=model), model, 1500)[0]["s"][:, :2, 0]
    assert_mean(np.c_[first, first.prod(1)], [1, 1, 1.25])


def test_a_logp_of_the_users_own_may_reach_past_the_draws():
    def logp(value, *_):
        return pt.switch((value >= -1) & (value <= 3), -0.2 * value, -np.inf).sum()

    with pm.Model() as model:
        chain(categorical, ZERO, MOVE, steps=2, logp=logp)
    draws, _ = drive(DGibbs(model=model), model, 4000)
    assert_law(as_rows(draws, "s"), enumerate_law(model, {"s": range(-1, 4)}))

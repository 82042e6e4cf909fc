"""Blocks against exact answers: random networks, chains in each spelling, and starts."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, assert_mean, drive, enumerate_law, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp, softmax

from pymc_dgibbs import DGibbs, marginals
from pymc_dgibbs.moves.block import move as block

MOVE = np.array([[0.98, 0.015, 0.005], [0.01, 0.98, 0.01], [0.0, 0.03, 0.97]])
Y = np.random.default_rng(0).normal(np.repeat([0, 1, 2, 1], 6), 1.5)


def shares(step, model, name, point=None):
    return step.step(point or model.initial_point())[1][0][f"dgibbs_occupancy_{name}"][0]


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1.0, 30.0, 2000.0]))
def test_the_marginals_of_a_random_network_are_exact(seed, scale):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, 7)
    states = np.array(list(itertools.product(*map(range, sizes))))
    log, possible = np.zeros(len(states)), states[rng.integers(len(states))]
    with pm.Model() as model:
        x = pm.DiscreteUniform("x", 0, sizes - 1)
        for number in range(rng.integers(1, 9)):
            scope = rng.permutation(7)[: rng.integers(1, 4)]
            table = np.where(
                rng.random(sizes[scope]) < 0.25, -np.inf, rng.normal(0, scale, sizes[scope])
            )
            table[tuple(possible[scope])] = 0.0
            pm.Potential(f"f{number}", pt.constant(table)[tuple(x[j] for j in scope)])
            log += table[tuple(states[:, scope].T)]
        step = DGibbs(moves="block", occupancy=True, rng=seed)
    exact = np.einsum("s,sjk->jk", softmax(log), states[..., None] == np.arange(sizes.max()))
    np.testing.assert_allclose(shares(step, model, "x"), exact, atol=1e-6)


def smoothed(log_emission, move, first):
    """Give a hidden chain's marginals, and those of its consecutive pairs."""
    with np.errstate(divide="ignore"):
        log_move, forward = np.log(move), [np.log(first) + log_emission[0]]
    backward = [np.zeros(len(move))]
    for row, mirrored in zip(log_emission[1:], log_emission[:0:-1], strict=True):
        forward.append(logsumexp(forward[-1][:, None] + log_move, axis=0) + row)
        backward.insert(0, logsumexp(log_move + mirrored + backward[0], axis=1))
    forward, backward = np.array(forward), np.array(backward)
    pairs = forward[:-1, :, None] + log_move + (log_emission + backward)[1:, None]
    return softmax(forward + backward, axis=1), softmax(pairs, axis=(1, 2))


def as_a_vector():
    z = pm.Categorical("z", np.ones(3) / 3, shape=len(Y))
    pm.Potential("chain", pt.log(pt.constant(MOVE)[pt.concatenate([[1], z[:-1]]), z]))
    return z


def step_by_step():
    z = [pt.constant(1)]
    for t in range(len(Y)):
        z.append(pm.Categorical(f"z{t}", pt.constant(MOVE)[z[-1]]))
    return pt.stack(z[1:])


def as_a_markov_chain():
    from pymc_extras.distributions import DiscreteMarkovChain

    first, start = pm.Categorical.dist(MOVE[1]), np.ones(len(Y), int)
    return DiscreteMarkovChain("z", P=MOVE, init_dist=first, shape=len(Y), initval=start)


def with_scan():
    def advance(last, move):
        state = pm.Categorical.dist(move[last])
        return state, pm.pytensorf.collect_default_updates([state])

    def chain(move, size):
        return pytensor.scan(advance, None, [pt.ones((), "int64")], [move], n_steps=len(Y))[0]

    return pm.CustomDist(
        "z", MOVE, dist=chain, signature="(k,k)->(t)", initval=np.ones(len(Y), int)
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("spelling", [as_a_vector, step_by_step, as_a_markov_chain, with_scan])
@pytest.mark.core
def test_a_sticky_chain_is_drawn_whole_in_any_spelling(spelling):
    with pm.Model() as model:
        pm.Normal("y", spelling(), 1.5, observed=Y)
        step = DGibbs()
    assert "move flow" not in step.explain(details=True)
    z = as_rows(drive(step, model, 3000, tune=10)[0], step.var_names)
    single, pairs = smoothed(stats.norm.logpdf(Y[:, None], np.arange(3), 1.5), MOVE, MOVE[1])
    assert_mean(z, single @ np.arange(3), least_ess=1200)
    assert_mean((z[:, 1:] != z[:, :-1]).sum(1), (pairs * (1 - np.eye(3))).sum(), least_ess=1200)


def test_a_state_that_underflows_and_later_prevails():
    """The chain can only move on, and the early data speak against staying by 5,000 nats."""
    move = np.array([[0.9, 0.1], [0.0, 1.0]])
    emission = np.repeat([[-100.0, 0.0], [0.0, -100.0], [0.0, 0.0]], [50, 51, 4], axis=0)
    with pm.Model() as model, np.errstate(divide="ignore"):
        z = pm.Bernoulli("z", 0.5, shape=len(emission))
        pm.Potential("chain", pt.constant(np.log(move))[z[:-1], z[1:]])
        pm.Potential("data", pt.constant(emission)[np.arange(len(emission)), z])
        step = DGibbs(occupancy=True)
    exact = smoothed(emission, move, [0.5, 0.5])[0]
    assert exact[0, 0] > 0.99
    np.testing.assert_allclose(shares(step, model, "z"), exact, atol=1e-6)


def test_marginals_are_exact_also_for_what_is_never_drawn():
    with pm.Model():
        cause = pm.Bernoulli("cause", 1e-17)
        pm.Bernoulli("effect", pt.switch(cause, 0.9, 1e-19))
        table = marginals(sample(DGibbs(occupancy=True), 100, tune=10), "effect").sel(value=1)
    assert table.attrs["estimator"] == "occupancy"
    assert table["probability"] == pytest.approx(0.9e-17 + 1e-19, rel=1e-5, abs=0)
    assert 0 <= table["mcse"] < 1e-22


@pytest.mark.long
def test_marginals_beside_nuts():
    with pm.Model():
        z = pm.Bernoulli("z", 0.5, shape=3)
        pm.Potential("tie", 3.0 * pt.eq(z[1:], z[:-1]))
        pm.Normal("y", pm.Normal("shift", 1, 1) * z, observed=[1.5, 0.2, 1.0])
        table = marginals(sample(DGibbs(occupancy=True), 1000), "z").sel(value=1)
    states = np.array(list(itertools.product(range(2), repeat=3)))
    log = [
        stats.multivariate_normal(s, np.eye(3) + np.outer(s, s)).logpdf([1.5, 0.2, 1])
        for s in states
    ]
    exact = softmax(log + 3.0 * (states[:, 1:] == states[:, :-1]).sum(1)) @ states
    assert np.all(abs(table["probability"] - exact) < 5 * table["mcse"])
    assert np.all(table["mcse"] < 0.02)


@pytest.mark.long
def test_a_block_beside_elements_that_flow():
    with pm.Model() as model:
        a, b = pm.Bernoulli("a", 0.4, shape=3), pm.Bernoulli("b", 0.6, shape=3)
        pm.Potential("opaque", 0.8 * pt.sort(a * np.arange(1, 4))[1])
        pm.Potential("ties", 1.5 * pt.eq(b[1:], b[:-1]).sum() + 1.2 * pt.eq(a, b).sum())
        step = DGibbs(occupancy=True)
    assert "no block move, as a term is too wide" in step.explain(details=True)
    law = enumerate_law(model, {"a": range(2), "b": range(2)})
    values = drive(step, model, 8000)[0]
    assert_law(as_rows(values, "ab"), law)
    seen = [
        shares(step, model, "b", {"a": a, "b": b})[:, 1]
        for a, b in zip(*values.values(), strict=True)
    ]
    assert_mean(seen, law[1] @ law[0][:, 3:])


def test_messages_are_kept_until_a_parameter_changes(monkeypatch):
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=5)
        pm.Potential("tie", pm.Normal("strength") * pt.eq(z[1:], z[:-1]))
        step, point = DGibbs([z]), model.initial_point()
    passes, eliminate = [], block.eliminate
    monkeypatch.setattr(block, "eliminate", lambda *given: passes.append(eliminate(*given)))
    for strength in (0.1, 0.1, 0.1, 0.7, 0.7):
        point, (found,) = step.step(point | {"strength": np.array(strength)})
    assert len(passes) == 2
    assert found["dgibbs_block_size"] == 5


def lattice(side, coupling):
    with pm.Model() as model:
        s = 2 * pm.Bernoulli("x", 0.5, shape=(side, side)) - 1
        pm.Potential("ties", coupling * ((s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum()))
    return model


@pytest.mark.parametrize(
    ("side", "coupling", "least", "most"),
    [(10, 0.4, 100, 100), (30, 0.4, 0, 0), (30, 2.0, 450, 899)],
)
def test_a_wide_lattice_gets_subsets_only_if_its_ties_are_strong(side, coupling, least, most):
    model = lattice(side, coupling)
    step = DGibbs(model=model, rng=0)
    sizes = [step.step(model.initial_point())[1][0]["dgibbs_block_size"] for _ in range(20)]
    assert least <= min(sizes) <= max(sizes) <= most
    assert (len(set(sizes)) > 1) == (least < most)


def test_narrow_and_wide_components_in_one_model():
    with lattice(30, 0.4) as model:
        z = pm.Bernoulli("z", 0.5, shape=(40, 5))
        pm.Potential("rows", 30.0 * pt.eq(z[:, 1:], z[:, :-1]))
        step = DGibbs()
    assert "200 drawn exactly" in step.explain(details=True)
    assert_mean(drive(step, model, 1000, tune=10)[0]["z"][:, :, 0], 0.5, least_ess=300)


def test_a_block_repairs_a_start_that_no_local_change_can():
    with pm.Model() as model:
        x = pm.DiscreteUniform("x", 0, 6, shape=600)
        pm.Potential("counts_on", pt.switch(pt.eq(x[1:], (x[:-1] + 1) % 7), 0.0, -np.inf))
        pm.Potential("ends", pt.switch(pt.eq(x[-1], 2), 0.0, -np.inf))
    x = drive(DGibbs(model=model), model, 1, tune=0)[0]["x"][0]
    np.testing.assert_array_equal(x, (np.arange(600) - 599 + 2) % 7)


def test_a_block_proves_that_no_state_is_possible():
    with pm.Model() as model:
        pm.Bernoulli("fine", 0.5, shape=2)
        x = pm.Bernoulli("x", 0.5, shape=5)
        pm.Potential("odd_ring", pt.switch(pt.eq(x, pt.roll(x, 1)), -np.inf, 0.0))
    with pytest.raises(
        ValueError, match=r"No joint value of x\[0\], .* has a positive probability"
    ):
        drive(DGibbs(model=model), model, 1)

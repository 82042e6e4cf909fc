"""Groups, speeds and sums, seen from inside."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, flow_step

from pymc_dgibbs.moves.flow.speeds import prime_speeds


def groups_of(step, count=200):
    rng, flow = np.random.default_rng(0), step._schedule.moves["flow"]
    for _ in range(count):
        order, bounds = flow.grouping.draw(rng, step._chain.state.moves["flow"].couplings)
        yield [set(block.tolist()) for block in np.split(order, bounds[1:-1])]


def test_prime_speeds_are_roots_of_primes_in_one_octave():
    speeds = prime_speeds(1000)
    assert speeds[:4] == pytest.approx(np.sqrt([2, 3, 5, 7]) / 4)
    assert speeds[-1] == pytest.approx(np.sqrt(7919) / 256)
    assert speeds.max() < 2 * speeds.min()


def test_tiles_hold_every_coordinate_once_and_their_borders_move():
    with pm.Model() as model:
        s = pm.Bernoulli("x", 0.5, shape=(6, 6))
        pm.Potential("coupling", (s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum())
        step = flow_step(block_size=8)
    drive(step, model, 1, tune=0)
    met = np.zeros((36, 36), bool)
    for blocks in groups_of(step):
        assert sorted(j for block in blocks for j in block) == list(range(36))
        assert max(map(len, blocks)) == 8
        for block in blocks:
            met[np.ix_(list(block), list(block))] = True
    assert np.diag(met, 6).all()
    assert np.diag(met, 1)[np.arange(35) % 6 < 5].all()


def test_tuning_pairs_up_near_copies_and_leaves_no_pair_apart():
    rng = np.random.default_rng(0)
    design = 0.1 * rng.normal(size=(50, 20))
    design[:, 3] = design[:, 17] = rng.normal(size=50)
    with pm.Model() as model:
        keep = pm.Bernoulli("keep", 0.5, shape=20)
        pm.Normal("y", design @ keep, observed=design[:, 3] + rng.normal(size=50))
        step = flow_step()
    keep = drive(step, model, 500)[0]["keep"]
    met = np.zeros((20, 20))
    for blocks in groups_of(step, 1000):
        for block in blocks:
            met[np.ix_(list(block), list(block))] += 1
    assert met[3, 17] > 700
    assert met.min() > 0
    assert (np.diff(keep[:, 3]) != 0).mean() > 0.2


def test_sums_do_not_drift():
    rng = np.random.default_rng(1)
    design = np.exp(3 * rng.normal(size=(5, 30)))
    with pm.Model() as model:
        keep = pm.Bernoulli("keep", 0.5, shape=30)
        pm.Potential("mild", pt.tanh(design @ keep / design.sum(1)))
        step = flow_step(duration=50)
    values, _ = drive(step, model, 40, tune=0)
    assert step._schedule.target.term_arrays.sums.total == pytest.approx(
        design @ values["keep"][-1], rel=1e-12
    )


def test_a_rate_that_loses_all_its_parts_is_exactly_zero():
    rates = np.random.default_rng(2).uniform(0.01, 0.3, 20)
    with pm.Model() as model:
        on = pm.Bernoulli("on", 0.05, shape=20)
        pm.Poisson("y", on @ rates, observed=0)
    none_on = drive(flow_step(model=model), model, 4000)[0]["on"].sum(1) == 0
    exact = np.prod(0.95 / (0.95 + 0.05 * np.exp(-rates)))
    assert_mean(none_on, exact, largest_error=0.012)


def test_a_loop_of_scalars_is_refilled_in_a_few_evaluations():
    y = np.random.default_rng(3).normal(size=(12, 2))
    with pm.Model():
        move, mu = pm.Dirichlet("move", np.ones((2, 2))), pm.Normal("mu", shape=(2, 2))
        z = pm.Bernoulli("start", 0.5)
        for t in range(12):
            z = pm.Categorical(f"z{t}", move[z])
            pm.Normal(f"y{t}", mu[z, t % 2], 1 + t, observed=y[t, : 1 + t // 10])
        target = flow_step()._schedule.target  # The check would warn of a wrong table.
    assert len(target._filler._by_parameter) <= 6

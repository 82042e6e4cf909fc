"""Tuning makes a move seldom if others do its job for less, and the law stays as it is."""

import re

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.jump.move import Jump
from pymc_dgibbs.sampling import schedule
from pymc_dgibbs.sampling.ledger import Account, Ledger, Readings


def rates_of(works, jumps, free=("dear", "cheap"), reserve=(), waiting=()):
    """Balance two variables of variance 1, given each move's work and its squared changes."""
    accounts = {name: Account(1.0, 20, np.array(x, float)) for name, x in jumps.items()}
    ledger = Ledger(accounts, watched=20, variance=np.ones(2))
    ledger.balance(works, free, reserve, [slice(0, 1), slice(1, 2)], waiting)
    return {name: account.rate for name, account in accounts.items()}


WORKS = {"dear": 1e9, "cheap": 1e6}


def test_an_outdone_move_keeps_a_share_of_the_work():
    rates = rates_of(WORKS, {"dear": [2, 2], "cheap": [0.5, 0.5]})
    assert rates == pytest.approx({"dear": 0.15 * 1e6 / 1e9, "cheap": 1}, rel=1e-4)


def test_a_move_that_alone_changes_a_variable_is_always_made():
    assert rates_of(WORKS, {"dear": [2, 0.01], "cheap": [0.5, 0]}) == {"dear": 1, "cheap": 1}


def test_a_move_that_is_not_free_is_always_made():
    assert rates_of(WORKS, {"dear": [2, 2], "cheap": [1, 1]}, free=["cheap"])["dear"] == 1


def test_the_reserve_makes_up_for_its_slowest_variable():
    rates = rates_of(WORKS, {"dear": [2, 2], "cheap": [0.5, 0.1]}, reserve=["cheap"])
    assert rates == pytest.approx({"dear": 0.15 * 1e7 / 1e9, "cheap": 10}, rel=1e-4)


HEARD = np.random.default_rng(0).normal(np.arange(300) % 2 * 3, 1)


def heavy_tails():
    """Many independent elements with tails and walls, for which a trajectory is long."""
    with pm.Model() as model:
        share = pm.Beta("share", 1, 1)
        on = pm.Bernoulli("on", share, shape=len(HEARD))
        pm.Normal("y", 3 * on, 1, observed=HEARD)
        pm.Potential("wall", -pt.exp(30 * pm.Cauchy("wide", -1, 1, shape=len(HEARD))))
    return model


@pytest.fixture
def all_are_dear(monkeypatch):
    monkeypatch.setattr(schedule, "DEAR", 0)


def shares(step):
    return {name: int(x) for x, name in re.findall(r"(\d+)% (\w+)", step.explain(details=True))}


@pytest.mark.usefixtures("all_are_dear")
def test_local_updates_take_over_from_long_trajectories():
    step = DGibbs("all", model=(model := heavy_tails()))
    assert shares(step) == {"collapsed": 100}
    assert "local move waits in reserve" in step.explain(details=True)
    draws, _ = drive(step, model, 1500)
    assert 5 <= shares(step)["collapsed"] <= 20
    assert shares(step)["local"] >= 65
    grid = np.linspace(0.2, 0.8, 601)[:, None]
    parts = grid * stats.norm.pdf(HEARD, 3), (1 - grid) * stats.norm.pdf(HEARD)
    weight, share = special.softmax(np.log(sum(parts)).sum(1)), grid[:, 0]
    on = (parts[0] / sum(parts)).mean(1)
    drawn = special.expit(draws["share_logodds__"]), draws["on"].mean(1)
    series = np.c_[*drawn, (drawn[0] - 0.5) * (drawn[1] - 0.5)]
    assert_mean(series, weight @ np.c_[share, on, (share - 0.5) * (on - 0.5)], least_ess=300)


@pytest.mark.usefixtures("all_are_dear")
def test_rates_follow_the_seed_and_stats_say_which_draws_had_a_trajectory():
    with heavy_tails():
        step = DGibbs("all")
        one, again = (sample(step, 60, tune=130, chains=1) for _ in range(2))
    assert one.posterior.equals(again.posterior)
    stats = one.sample_stats
    assert (stats["n_steps"] == 0).any()
    assert (np.isnan(stats["energy"]) == (stats["n_steps"] == 0)).all()
    assert np.isfinite(stats["lp"]).all()


@pytest.mark.usefixtures("all_are_dear")
def test_moves_that_are_listed_are_made_in_every_draw():
    with heavy_tails():
        trace = sample(DGibbs("all", moves=["collapsed", "local", "flow"]), 20, tune=100, chains=1)
    assert (trace.sample_stats["n_steps"] > 0).all()


@pytest.mark.usefixtures("all_are_dear")
@pytest.mark.parametrize("gap", [0.0, 60.0])
def test_a_dear_jump_is_made_seldom_unless_its_choice_stands_still(gap, monkeypatch):
    monkeypatch.setattr(Jump, "work", lambda *_: 1e12)
    with pm.Model() as model:
        pm.Normal("size", (kind := pm.Bernoulli("kind", 0.5)) / 2)
        pm.Potential("odds", gap * kind)
    drive(step := DGibbs("all", model=model), model, 1)
    state = step._chain.state
    assert (state.ledger.accounts["jump"].rate == 1) == bool(gap)
    assert step._schedule.freed(state).all() == bool(gap)


def test_a_cheap_model_never_plans_the_reserve():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") + pm.Bernoulli("z", 0.5), observed=1.0)
    drive(step := DGibbs("all", model=model), model, 10)
    assert not step._schedule.joint["local"]._plans
    assert "_plan" not in vars(step._schedule.joint["conjugate"])


def test_a_move_that_waits_is_outdone_unless_it_does_best_by_some_variable():
    works, jumps = {"dear": 2e6, "cheap": 1e6}, {"dear": [1.6, 1.6], "cheap": [0.9, 0.9]}
    assert rates_of(works, jumps)["dear"] == 1
    assert rates_of(works, jumps, waiting=["dear"])["dear"] == pytest.approx(0.075, rel=1e-4)
    assert rates_of(works, jumps | {"cheap": [2, 0.7]}, waiting=["dear"])["dear"] == 1
    slow = jumps | {"cheap": [2, 0.3]}
    assert rates_of(works | {"dear": 2e7}, slow, waiting=["dear"])["dear"] == 1


def test_a_move_is_outdone_if_the_rest_do_enough_and_are_more_efficient_alone():
    works, jumps = {"dear": 2e6, "cheap": 1e6}, {"dear": [2, 2], "cheap": [1.5, 1.5]}
    assert rates_of(works, jumps) == pytest.approx({"dear": 0.075, "cheap": 1}, rel=1e-4)
    assert rates_of(works, jumps | {"cheap": [1.5, 0.9]})["dear"] == 1


def test_readings_tell_slow_variables_from_others():
    rng, readings = np.random.default_rng(0), Readings()
    variables = [slice(0, 1), slice(1, 6), slice(6, 11), slice(11, 11)]
    for walk in rng.normal(size=(40, 5)).cumsum(0):
        readings.take(np.r_[7, walk, rng.normal(size=5)])
    assert readings.slow(variables) == variables[:2]
    assert readings.has_slow_element()

"""Joint laws match enumeration on every route, and broken samplers do not."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import targets
from exact import as_rows, assert_law, assert_mean, drive, flow_step
from scipy.special import expit, softmax

KINDS = {
    "clock": {},
    "short clock": {"duration": 0.4},
    "long clock": {"duration": 2.5},
    "clock, tiles of 2": {"block_size": 2},
    "clock, one by one": {"block_size": 1},
    "event": {"weighted": True},
    "every 2nd event": {"weighted": True, "events_per_draw": 2},
    "every 4th event": {"weighted": True, "events_per_draw": 4},
    "event, random": {"weighted": True, "speeds": "random", "block_size": 2},
}


def check(target, draws=6000, **options):
    model, names, law = targets.with_law(target)
    step = flow_step(model=model, **options)
    values, weights = drive(step, model, draws * (3 if options.get("weighted") else 1))
    assert_law(as_rows(values, names), law, weights)
    return step


@pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("target", [targets.lone, targets.ring, targets.mixed_sizes])
@pytest.mark.few(
    "lone-short clock",
    "lone-every 2nd event",
    "ring-clock",
    "ring-long clock",
    "ring-event",
    "ring-every 4th event",
    "mixed_sizes-clock, tiles of 2",
    "mixed_sizes-clock, one by one",
    "mixed_sizes-event, random",
)
def test_tables(target, options):
    check(target, **options)


@pytest.mark.parametrize("kind", ["clock", "event", "every 2nd event"])
def test_hard_constraints(kind):
    check(targets.constrained, **KINDS[kind])


@pytest.mark.usefixtures("no_joint_tables")
@pytest.mark.parametrize(
    "options", [{}, {"block_size": 1}, {"block_size": 4}, {"weighted": True}], ids=str
)
@pytest.mark.few("{'block_size': 1}", "{'block_size': 4}")
def test_called_terms(options):
    if options.get("block_size") == 1:  # Single flips cannot get past the constraint.
        check(targets.ring, **options)
    else:
        assert "linear predictor" in check(targets.regression, **options).explain(details=True)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.few("False", core=["True"])
def test_a_hub_and_its_many_neighbours(weighted):
    count = 40
    with pm.Model() as model:
        hub = pm.Categorical("hub", [0.2, 0.3, 0.5])
        p = np.array([0.45, 0.5, 0.6])
        pm.Bernoulli("leaf", pt.as_tensor(p)[hub], shape=count)
        step = flow_step(weighted=weighted, events_per_draw=30 if weighted else 1)
    assert "1 in small groups" in step.explain(details=True)
    values, weights = drive(step, model, 8000)
    is_at = values["hub"][:, None] == np.arange(3)
    assert_mean(is_at, [0.2, 0.3, 0.5], weights, largest_error=0.03)
    assert_mean(is_at * values["leaf"].mean(1, keepdims=True), p * [0.2, 0.3, 0.5], weights)


def test_a_chain_longer_than_a_tile():
    with pm.Model() as model:
        s = 2 * pm.Bernoulli("x", 0.5, shape=2500) - 1
        pm.Potential("coupling", 0.6 * (s[1:] * s[:-1]).sum())
    s = 2 * drive(flow_step(model=model), model, 800, tune=50)[0]["x"] - 1
    for lag in (1, 2, 5):
        products = (s[:, lag:] * s[:, :-lag]).mean(1)
        assert_mean(products, np.tanh(0.6) ** lag, largest_error=0.002)


def test_event_draws_without_their_weights_fail():
    model, names, law = targets.with_law(targets.ring)
    values, _ = drive(flow_step(model=model, weighted=True), model, 18000)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_law(as_rows(values, names), law)


def test_keeping_exactly_every_fourth_event_fails():
    model, names, law = targets.with_law(targets.ring)
    values, weights = drive(flow_step(model=model, weighted=True), model, 18000)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_law(as_rows(values, names)[::4], law, weights[::4])


def test_right_marginals_with_the_wrong_joint_law_fail():
    model, names, law = targets.with_law(targets.ring)
    rows = as_rows(drive(flow_step(model=model), model, 6000)[0], names)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_law(np.random.default_rng(0).permuted(rows, axis=0), law)


def largest_correlation(**options):
    p = expit(np.random.default_rng(0).normal(0, 0.3, 500))
    with pm.Model() as model:
        pm.Bernoulli("bits", p)
    bits = drive(flow_step(model=model, **options), model, 1000, tune=0)[0]["bits"]
    return np.abs(np.corrcoef(bits.T) - np.eye(500)).max()


def test_independent_bits_show_no_false_correlation():
    # Successive draws alternate, so a correlation's standard error is about 1.8 / sqrt(1000).
    assert largest_correlation() < 0.33


def test_fixed_speeds_do_show_it():
    assert largest_correlation(speeds="primes") > 0.6


def test_a_one_hot_vector_mixes_through_impossible_states():
    logits = np.linspace(-1, 1, 24)
    with pm.Model() as model:
        bits = pm.Bernoulli("bits", logit_p=logits, initval=np.zeros(24, int))
        pm.Potential("one_hot", pt.switch(pt.eq(bits.sum(), 1), 0.0, -np.inf))
    rows = drive(flow_step(model=model), model, 6000)[0]["bits"]
    assert_law(rows, (np.eye(24, dtype=int), softmax(logits)))

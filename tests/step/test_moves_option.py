"""Choosing moves, and what `explain` and the errors say about the choice."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample

from pymc_dgibbs import DGibbs
from pymc_dgibbs.sampling.verification.check import Check, Verdict


@pytest.fixture
def tied():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=4)
        pm.Potential("tie", 1.0 * pt.eq(z[1:], z[:-1]))
    return model


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["block"]),
        ({"duration": 2.0, "occupancy": True, "block_size": "auto"}, ["block"]),
        ({"moves": "flow"}, ["flow"]),
        ({"moves": ["flow", "block"]}, ["flow", "block"]),
        ({"weighted": True}, ["flow"]),
        ({"speeds": "random"}, ["flow"]),
        ({"block_size": 2}, ["flow"]),
        ({"block_size": 2, "moves": "auto"}, ["block"]),
        ({"without": "block"}, ["flow"]),
        ({"without": ["jump", "flow"], "moves": "auto"}, ["block"]),
        ({"without": []}, ["block"]),
        ({"without": "jump", "weighted": True}, ["flow"]),
    ],
    ids=str,
)
def test_the_moves_that_are_made(tied, options, expected):
    with tied:
        step = DGibbs(**options)
        stats = sample(step, 20, tune=0, chains=1).sample_stats
    assert [
        name for name in ("flow", "block") if f"  move {name}:" in step.explain(details=True)
    ] == expected
    assert (
        stats["dgibbs_block_size"] == 4 * options.get("duration", 1) * ("block" in expected)
    ).all()
    assert stats["dgibbs_events"].sum() > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": "blocks"}, r"no 'blocks'.*'block', .*'flow'\]"),
        ({"moves": ["auto", "flow"]}, "no 'auto'"),
        ({"moves": []}, "moves must be"),
        ({"moves": 3}, "moves must be"),
        ({"moves": "block", "weighted": True}, "must include 'flow'"),
        ({"without": "jumps"}, r"without has no 'jumps'.*'jump', .*'flow'\]"),
        ({"without": 3}, "without must be"),
        ({"without": ["jump", None]}, "without must be"),
        ({"without": "block", "moves": ["block", "flow"]}, "'block' is both in moves and in"),
        ({"without": "jump", "moves": ["block", "flow"]}, "Drop without, or use moves='auto'"),
        ({"without": "flow", "weighted": True}, "flow time.*Drop 'flow' from without"),
        ({"without": "flow", "weighted": True, "moves": "auto"}, "flow time.*Drop 'flow'"),
        ({"without": "flow", "block_size": 2}, "flow alone.*Drop 'flow' from without"),
        # Clusters, relabelling and tempering all apply here, but any of them may rest.
        ({"without": ["block", "flow"]}, r"every value of z\[0\].*Drop 'flow' from without"),
    ],
)
def test_bad_moves_are_refused(tied, options, message):
    with pytest.raises(ValueError, match=message):
        DGibbs(model=tied, **options)


def test_a_move_that_cannot_apply_says_why():
    with pm.Model():
        pm.Poisson("y", 1 + pm.Bernoulli("bits", 0.5, shape=30).sum(), observed=4)
        assert "No block move, as a term is too wide for a table" in DGibbs().explain(details=True)
        with pytest.raises(ValueError, match=r"'block' cannot apply to \['bits'\]: a term is too"):
            DGibbs(moves=["block", "flow"])


def test_moves_that_would_leave_a_variable_frozen_are_refused(tied):
    with tied:
        pm.Poisson("y", 1 + pm.Bernoulli("bits", 0.5, shape=30).sum(), observed=4)
        with pytest.raises(ValueError, match=r"None of the moves changes bits\[0\].*Add 'flow'"):
            DGibbs(moves=["block"])


@pytest.fixture
def shifted():
    """A bit whose posterior mean is `SHIFTED`, beside a parameter."""
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu") + 2 * pm.Bernoulli("z", 0.5), observed=2.0)
    return model


SHIFTED = 1 / (1 + np.exp(-1))


def test_switching_off_a_move_that_does_not_apply_changes_no_draw(tied):
    steps = [DGibbs(model=tied, without=without) for without in (None, "jump")]
    assert "No jump move, as it is switched off." in steps[1].explain(details=True)
    np.testing.assert_array_equal(*(drive(step, tied, 50)[0]["z"] for step in steps))


def test_the_other_moves_stay_automatic(tied):
    assert "if dispersed starts disagree" in DGibbs(model=tied, without="block").explain(
        details=True
    )


@pytest.mark.parametrize("without", ["collapsed", "flow"])
def test_the_whole_model_is_sampled_without_a_move(shifted, without):
    step = DGibbs("all", model=shifted, without=without)
    assert f"No {without} move, as it is switched off." in step.explain(details=True)
    assert ("moved by their gradient" in step.explain(details=True)) == (without != "collapsed")
    draws, _ = drive(step, shifted, 3000)
    assert_mean(draws["z"], SHIFTED)
    assert_mean(draws["mu"], 1 - SHIFTED)


def test_the_occupancy_of_summed_latents_needs_the_flow(shifted):
    with pytest.raises(ValueError, match=r"of z, or to count its occupancy. Drop 'flow'"):
        DGibbs("all", model=shifted, without="flow", occupancy=True)


def test_a_fixed_sum_warns_if_its_exchange_is_off():
    with pm.Model():
        pm.Multinomial("cells", 200, np.full(6, 1 / 6))
        with pytest.warns(UserWarning, match="fixed sum.*Drop 'exchange' from without"):
            DGibbs(without="exchange")


def test_the_whole_density_brings_back_only_the_flow(tied, monkeypatch):
    monkeypatch.setattr(Check, "before_sampling", lambda *_: Verdict.MISMATCH)
    with pytest.warns(UserWarning, match="log density whole"):
        step = DGibbs(model=tied, without=["relabel", "flow"])
    assert "No relabel move, as it is switched off." in step.explain(details=True)
    assert "  move flow:" in step.explain(details=True)
    assert "so the model's log density is called whole" in step.explain()
    assert "matched the model's log density" not in step.explain()
    assert_mean(drive(step, tied, 1000)[0]["z"], 0.5)

"""Choosing moves, and what `explain` and the errors say about the choice."""

import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import sample

from pymc_dgibbs import DGibbs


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
    ],
    ids=str,
)
def test_the_moves_that_are_made(tied, options, expected):
    with tied:
        step = DGibbs(**options)
        stats = sample(step, 20, tune=0, chains=1).sample_stats
    assert [name for name in ("flow", "block") if f"  move {name}:" in step.explain()] == expected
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
    ],
)
def test_bad_moves_are_refused(tied, options, message):
    with pytest.raises(ValueError, match=message):
        DGibbs(model=tied, **options)


def test_a_move_that_cannot_apply_says_why():
    with pm.Model():
        pm.Poisson("y", 1 + pm.Bernoulli("bits", 0.5, shape=30).sum(), observed=4)
        assert "No block move, as a term is too wide for a table" in DGibbs().explain()
        with pytest.raises(ValueError, match=r"'block' cannot apply to \['bits'\]: a term is too"):
            DGibbs(moves=["block", "flow"])


def test_moves_that_would_leave_a_variable_frozen_are_refused(tied):
    with tied:
        pm.Poisson("y", 1 + pm.Bernoulli("bits", 0.5, shape=30).sum(), observed=4)
        with pytest.raises(ValueError, match=r"None of the moves changes bits\[0\].*Add 'flow'"):
            DGibbs(moves=["block"])

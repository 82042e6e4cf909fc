"""Every move, alone and in the schedule, keeps the target's law and reaches it. A twin does not.

The moves of parameters and coordinates together are in `test_every_joint_move.py`.
"""

from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import targets
from exact import as_rows, assert_law, drive

from pymc_dgibbs import DGibbs, limits
from pymc_dgibbs.moves import MOVES, cluster
from pymc_dgibbs.moves.base import JointMove
from pymc_dgibbs.moves.block import move as block
from pymc_dgibbs.moves.flow.move import Flow
from pymc_dgibbs.sampling.verification.check import Check, Verdict
from pymc_dgibbs.target.target import Target

#: These need the flow beside them, or apply to fields alone.
FOR_FIELDS = ["cluster", "relabel"]
NAMES = [m.name for m in MOVES if not issubclass(m, JointMove) and m.name not in FOR_FIELDS]


def wide():
    """With the limits of the fixture below, its blocks are subsets."""
    weights = np.triu(np.random.default_rng(3).normal(0, 1.3, (6, 6)), 1)
    with pm.Model() as model:
        x = pm.Bernoulli("x", 0.4, shape=6)
        pm.Potential("pairs", x[:, None] * x * weights)
    return model, {"x": range(2)}


def counts():
    """Its supports are covered by windows."""
    with pm.Model() as model:
        n = pm.Poisson("n", 1.5)
        pm.Potential("tie", -0.5 * pt.abs(n - 2 * pm.Bernoulli("on", 0.4)))
    return model, {"n": range(16), "on": range(2)}


TARGETS = [targets.lone, targets.ring, targets.mixed_sizes, targets.constrained, wide, counts]
with_law = cache(targets.with_law)


def potts():
    """Its ties attract and repel, one has a zero, and its labellings differ a little."""
    with pm.Model() as model:
        x = pm.Categorical("x", [0.3, 0.45, 0.25], shape=4)
        pm.Potential("ties", pt.eq(x, pt.roll(x, 1)) * np.array([1.5, 1.0, -0.8, 2.0]))
        pm.Potential(
            "uneven", pt.constant([[0, 0.5, -np.inf], [0.2, 0, 1], [-1, 0, 0]])[x[0], x[2]]
        )
    return model, {"x": range(3)}


def prepared(target, moves, patch):
    if target is wide:
        patch.setattr(limits, "MAX_BUCKET", 8)
    model, names, law = with_law(target)
    step = DGibbs(model=model, moves=moves, rng=0)
    assert ("subsets" in step.explain(details=True)) == (
        target is wide and "block" in step._schedule.moves
    )
    return step, model, names, law


def assert_reached(target, moves, patch):
    step, model, names, law = prepared(target, moves, patch)
    assert_law(as_rows(drive(step, model, 6000)[0], names), law)


def assert_kept(target, moves, patch, moved=0.3):
    """Make one draw, as a new chain, from each of many states that follow the law."""
    step, model, names, law = prepared(target, moves, patch)
    rng, schedule, start = np.random.default_rng(0), step._schedule, model.initial_point()
    before, after = rng.choice(law[0], 5000, p=law[1]), []
    assert list(schedule.coordinates.variables) == names
    for row in before:
        point = schedule.coordinates.write(start, row.astype(float))
        after.append(schedule.clock_draw(schedule.init(rng, start), rng, point, False).values)
    assert (before != after).any(axis=1).mean() > moved, "the move does next to nothing"
    assert_law(np.array(after, int), law)


@pytest.mark.parametrize("moves", [*NAMES, "auto", NAMES], ids=str)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("check", [assert_kept, assert_reached])
@pytest.mark.few(
    "assert_kept-lone-block",
    "assert_kept-lone-flow",
    "assert_kept-ring-block",
    "assert_kept-ring-flow",
    "assert_kept-mixed_sizes-block",
    "assert_kept-mixed_sizes-flow",
    "assert_kept-constrained-block",
    "assert_kept-constrained-flow",
    "assert_kept-wide-block",
    "assert_kept-wide-flow",
    "assert_kept-counts-block",
    "assert_kept-counts-flow",
    "assert_reached-ring-auto",
    "assert_reached-constrained-auto",
    "assert_reached-wide-auto",
    "assert_reached-counts-auto",
    "assert_reached-mixed_sizes-['block', 'flow']",
)
def test_the_law(check, target, moves, monkeypatch):
    check(target, moves, monkeypatch)


def lopsided_messages(patch):
    eliminate = block.eliminate

    def lopsided(tables, *rest):
        eliminate(tables._replace(weight=tables.weight**1.4), *rest)

    patch.setattr(block, "eliminate", lopsided)


def forgotten_distances(patch):
    step = Flow.step

    def forgetful(self, state, sweep):
        state.distance[:] = 1.0
        return step(self, state, sweep)

    patch.setattr(Flow, "step", forgetful)


TWINS = {"block": lopsided_messages, "flow": forgotten_distances}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("check", [assert_kept, assert_reached])
def test_a_broken_twin_fails(check, name, monkeypatch):
    TWINS[name](monkeypatch)
    with pytest.raises(AssertionError, match="the law is off"):
        check(targets.ring, name, monkeypatch)


@pytest.mark.parametrize("moves", ["cluster", ["relabel", "flow"], [*FOR_FIELDS, "flow"]], ids=str)
@pytest.mark.parametrize("target", [targets.ring, wide, potts])
@pytest.mark.parametrize("check", [assert_kept, assert_reached])
@pytest.mark.few(
    "assert_kept-ring-cluster",
    "assert_reached-wide-cluster",
    "assert_reached-potts-['cluster', 'relabel', 'flow']",
)
def test_the_law_of_a_field(check, target, moves, monkeypatch):
    check(target, moves, monkeypatch)


@pytest.mark.parametrize("name", FOR_FIELDS)
def test_a_move_of_fields_alone(name, monkeypatch):
    assert_kept(potts, name, monkeypatch, moved=0.1)
    monkeypatch.setattr(next(m for m in MOVES if m.name == name), "step", lambda *_: {})
    with pytest.raises(AssertionError, match="next to nothing"):
        assert_kept(potts, name, monkeypatch, moved=0.1)


def clusters_without_a_field(patch):
    def blind(field, log, start, *rest):
        return flip(field, np.where(np.arange(len(log)) < start[-1], 0, log), start, *rest)

    flip = cluster._flip
    patch.setattr(cluster, "_flip", blind)


def careless_relabelling(patch):
    log_density = Target.log_density
    patch.setattr(Target, "log_density", lambda self: 1e-3 * log_density(self))
    patch.setattr(Check, "before_sampling", lambda *_: Verdict.MATCH)


@pytest.mark.parametrize(
    ("name", "twin"),
    list(zip(FOR_FIELDS, [clusters_without_a_field, careless_relabelling], strict=True)),
)
def test_a_broken_twin_fails_on_a_field(name, twin, monkeypatch):
    twin(monkeypatch)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_kept(potts, name, monkeypatch)


def test_a_subset_that_ignores_its_border_fails(monkeypatch):
    lay_out = block.lay_out

    def without_border(*given):
        buckets, border = lay_out(*given)
        return buckets, border._replace(strides=0 * border.strides)

    monkeypatch.setattr(block, "lay_out", without_border)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_kept(wide, "block", monkeypatch)


@pytest.mark.parametrize("target", [targets.ring, targets.constrained])
def test_event_draws_between_other_moves(target):
    model, names, law = with_law(target)
    step = DGibbs(model=model, moves="auto", weighted=True)
    values, weights = drive(step, model, 18000)
    assert "move block" in step.explain(details=True)
    assert_law(as_rows(values, names), law, weights)


@pytest.mark.parametrize("target", TARGETS[:4])
def test_the_target_gives_log_ratios_and_commits_them(target):
    model, _, (states, probabilities) = with_law(target)
    posterior = DGibbs(model=model)._schedule.target
    first, *others = np.flatnonzero(probabilities)
    posterior.load(model.initial_point(), posterior.coordinates.lattice, states[first])
    for other in others:
        changed = np.flatnonzero(states[other] != posterior.index)
        ratio = posterior.log_ratio(changed, states[other][changed])
        assert ratio == pytest.approx(np.log(probabilities[other] / probabilities[first]), abs=1e-6)
        posterior.commit(changed, states[other][changed])
        first = other

"""Every joint move keeps the law of parameters and latents together, and a twin does not.

The models have no data, so their forward draws are exact.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves import MOVES, peaks
from pymc_dgibbs.moves.base import JointMove, Leap
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.conjugate import regrouping, transition
from pymc_dgibbs.moves.conjugate.integral import Integral
from pymc_dgibbs.moves.exchange import move as exchange
from pymc_dgibbs.moves.jump import gated
from pymc_dgibbs.moves.local import sweeps
from pymc_dgibbs.moves.partial_sums import move as partial_sums
from pymc_dgibbs.moves.tempering import move as tempering

NAMES = [move.name for move in MOVES if issubclass(move, JointMove)]


def tied_labels():
    lean = pm.Normal("lean")
    first = pm.Bernoulli("first", logit_p=2 * lean, shape=2)
    pm.Bernoulli("second", logit_p=lean + 2 * first - 1)


def gates_and_a_choice():
    beta = pm.Normal("beta", 0, pt.switch(pm.Bernoulli("wide", 0.4, shape=2), 3.0, 0.03))
    pm.StudentT("effect", 8, mu=np.array([[1, 0.9], [0.5, -1]]) @ beta, sigma=0.3)
    pm.Normal("size", pm.DiscreteUniform("kind", 0, 9), 0.15)


def fixed_sum():
    cells = pm.Multinomial(
        "cells", 900, pt.special.softmax(0.01 * pm.Normal("lean") * np.arange(4))
    )
    pm.Bernoulli("many", logit_p=(cells[0] - 225) / 20)


def colder_tables(patch):
    def colder(tables, *rest):
        steps(tables._replace(log=3 * tables.log), *rest)

    steps = exchange.exchange
    patch.setattr(exchange, "exchange", colder)


def far_counts():
    rates = pt.exp(0.2 * pm.Normal("lean")) * np.array([5.0, 3000])
    pm.Mixture("n", [0.8, 0.2], pm.Poisson.dist(rates), shape=2)


def unweighted_proposals(patch):
    patch.setattr(peaks.Modes, "chance", lambda self, values: 1.0 + (values > 500) * -0.999)


def dense_labels():
    """A wide term keeps them from being summed out."""
    bits = pm.Bernoulli("bits", logit_p=1 + pm.Normal("lean"), shape=17)
    pm.Bernoulli("most", logit_p=bits.sum() - 12)


def weighted_labels():
    """Nor are their partial sums whole. Any draw of the parameter is a fair reference."""
    bits = pm.Bernoulli("bits", logit_p=1 + 0.5 * pm.Normal("lean"), shape=17)
    pm.Bernoulli("most", logit_p=bits @ np.linspace(0.9, 1.1, 17) - 12)


def trade_without_a_ratio(patch):
    """The ladder's state is taken though it belongs to the reference's parameters."""
    log = tempering.Tempering._log
    patch.setattr(tempering.Tempering, "_log", lambda *given: 0 * log(*given))


def stale_messages(patch):
    forward, passed = partial_sums.forward, []
    patch.setattr(partial_sums, "forward", lambda *given: passed or passed.append(forward(*given)))


def no_proposal_ratio(patch):
    walk = gated.walk
    patch.setattr(gated, "walk", lambda *given: 1e-9 * walk(*given))


def stale_latents(patch):
    """The latents are drawn at other parameters than those that the trajectory ended at."""
    draw = SummedDensity.draw

    def stale(self, rng):
        self.at(np.zeros(1))
        return draw(self, rng)

    patch.setattr(SummedDensity, "draw", stale)


def linked_parameters():
    pair = pm.Normal("pair", pm.Normal("lean"), 0.5, shape=2)
    pm.Bernoulli("sign", logit_p=2 * pair)


def one_colour(patch):
    """Parameters that share a term are judged at once."""

    def together(dependents, colouring, *rest):
        ends = colouring.colour_start[[0, -1]]
        sweep(dependents, colouring._replace(colours=1, colour_start=ends), *rest)

    sweep = sweeps._sweep
    patch.setattr(sweeps, "_sweep", together)


def labels_of_vague_means():
    means, label = pm.Normal("means", pm.Logistic("lean"), 5, shape=2), pm.Bernoulli("label", 0.4)
    pm.Logistic("echo", pm.Normal("heard", means[label], 1))


def skipped_redraw(patch):
    """The labels move under the integral, but the parameters stay, and nothing judges that."""
    patch.setattr(Integral, "draw", lambda *_: None)
    patch.setattr(transition, "accepts", lambda ratio, noise: ratio > -np.inf)


#: Each move's model, and its broken twin.
CASES = {
    "jump": (gates_and_a_choice, no_proposal_ratio),
    "exchange": (fixed_sum, colder_tables),
    "sums": (dense_labels, stale_messages),
    "peaks": (far_counts, unweighted_proposals),
    "tempering": (weighted_labels, trade_without_a_ratio),
    "collapsed": (tied_labels, stale_latents),
    "conjugate": (labels_of_vague_means, skipped_redraw),
    "local": (linked_parameters, one_colour),
}


def tuned(name, moves):
    with pm.Model() as model:
        CASES[name][0]()
    step, point = DGibbs("all", model=model, moves=moves, rng=0), model.initial_point()
    assert f"move {name}:" in step.explain(details=True) or name in step._schedule.reserve
    for _ in range(300):
        point, _ = step.step(point)
    step.stop_tuning()
    return model, step


def by_itself(name):
    """Tune beside the gradient sampler and the flow, and give a draw that is the move's alone."""
    model, step = tuned(name, ["collapsed", name, "flow"])
    move, c = step._schedule.joint[name], step._schedule.coordinates

    def draw(point):
        leap = move.leap(step._chain.state.moves[name], step.rng, Leap(point, c.read(point)), False)
        return c.write(leap.point, leap.values)

    return model, draw


def assert_kept(model, draw, count=4000):
    """Make one draw from each of many exact states."""
    names = [rv.name for rv in model.free_RVs]
    exact = pm.draw(model.free_RVs, count, random_seed=1)
    starts = [dict(zip(names, state, strict=True)) for state in zip(*exact, strict=True)]
    before, after = (
        np.array([[np.ravel(point[n])[:2].mean() for n in names] for point in points])
        for points in (starts, list(map(draw, starts)))
    )
    assert (before != after).any(1).mean() > 0.1, "the move does next to nothing"

    def moments(x):
        x = (x - before.mean(0)) / before.std(0)
        pairs = np.triu_indices(len(names))
        return np.c_[x, x[:, pairs[0]] * x[:, pairs[1]], (x - x[:, :1])[:, 1:]]

    assert_mean(moments(after) - moments(before), 0, least_ess=count / 4)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.core
def test_the_move_alone_keeps_the_law_and_its_broken_twin_does_not(name, monkeypatch):
    model, draw = by_itself(name)
    assert_kept(model, draw)
    CASES[name][1](monkeypatch)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_kept(model, draw)


def groups_of_vague_means():
    label = pm.Categorical("label", [0.6, 0.3, 0.1], shape=5)
    pm.Normal("heard", pm.Normal("means", 0, 1.5, shape=3)[label], 1)


@pytest.mark.core
def test_regroupings_alone_keep_the_law_and_not_without_their_proposal_ratio(monkeypatch):
    monkeypatch.setitem(CASES, "conjugate", (groups_of_vague_means, None))
    model, draw = by_itself("conjugate")
    monkeypatch.setattr(transition.Transition, "_swept", lambda self, now, rng: now)
    monkeypatch.setattr(
        transition.Transition, "_tries", lambda self, _: [0.5, 3] * bool(self._pools)
    )
    assert_kept(model, draw, 2500)
    allocate = regrouping.allocate
    monkeypatch.setattr(regrouping, "allocate", lambda *given: 0 * allocate(*given))
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_kept(model, draw, 2500)


def test_a_move_that_does_nothing_fails(monkeypatch):
    monkeypatch.setattr(exchange, "exchange", lambda *_: None)
    with pytest.raises(AssertionError, match="next to nothing"):
        assert_kept(*by_itself("exchange"), count=100)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.few(core=["exchange"])
def test_the_whole_schedule_keeps_the_law(name):
    model, step = tuned(name, "auto")
    assert_kept(model, lambda point: step.step(point)[0])

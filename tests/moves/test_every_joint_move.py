"""Every joint move keeps the law of parameters and latents together, and a twin does not.

The models have no data, so their forward draws are exact.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves import MOVES, peaks, ridge
from pymc_dgibbs.moves.base import JointMove
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.exchange import move as exchange
from pymc_dgibbs.moves.jump import gated
from pymc_dgibbs.moves.partial_sums import move as partial_sums
from pymc_dgibbs.moves.tempering import move as tempering

NAMES = [move.name for move in MOVES if issubclass(move, JointMove)]


def tied_labels():
    lean = pm.Normal("lean")
    first = pm.Bernoulli("first", logit_p=2 * lean, shape=2)
    pm.Bernoulli("second", logit_p=lean + 2 * first - 1)


def held_counts():
    n = pm.Poisson("n", 10 * pt.exp(0.4 * pm.Normal("lean")), shape=17)
    pm.Potential("wide", pt.switch(n.sum() < 10_000, 0, -np.inf))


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
    """Nor are their partial sums whole numbers."""
    bits = pm.Bernoulli("bits", logit_p=1 + pm.Normal("lean"), shape=17)
    pm.Bernoulli("most", logit_p=bits @ np.linspace(0.9, 1.1, 17) - 12)


def ladder_that_stays_warm(patch):
    scan = tempering.scan

    def warm(tables, terms, ladder, *rest):
        scan(tables, terms, ladder._replace(betas=ladder.betas / 2), *rest)

    patch.setattr(tempering, "scan", warm)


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
    patch.setattr("pymc_dgibbs.sampling.sampler.SummedCheck._agrees", lambda *_: True)


def lopsided_rounding(patch):
    patch.setattr(ridge, "_rounded", lambda shifts, rng: np.floor(shifts))


#: Each move's model, and its broken twin.
CASES = {
    "jump": (gates_and_a_choice, no_proposal_ratio),
    "exchange": (fixed_sum, colder_tables),
    "sums": (dense_labels, stale_messages),
    "peaks": (far_counts, unweighted_proposals),
    "tempering": (weighted_labels, ladder_that_stays_warm),
    "collapsed": (tied_labels, stale_latents),
    "ridge": (held_counts, lopsided_rounding),
}


def by_itself(name):
    """The gradient sampler and the flow serve what the move leaves."""
    return ["collapsed", name, "flow"]


def assert_kept(name, moves):
    """Let a tuned chain make one draw from each of many exact states."""
    with pm.Model() as model:
        CASES[name][0]()
    # A whole unit of flow would draw loosely tied labels afresh, and so hide a wrong ladder.
    duration = 0.3 if name == "tempering" else 1.0
    step = DGibbs("all", model=model, moves=moves, duration=duration, rng=0)
    point = model.initial_point()
    assert f"move {name}:" in step.explain()
    for _ in range(300):
        point, _ = step.step(point)
    step.stop_tuning()
    names = [rv.name for rv in model.free_RVs]
    exact = pm.draw(model.free_RVs, 4000, random_seed=1)
    starts = [dict(zip(names, state, strict=True)) for state in zip(*exact, strict=True)]
    ends = [step.step(start)[0] for start in starts]
    before, after = (
        np.array([[np.ravel(point[n])[:2].mean() for n in names] for point in points])
        for points in (starts, ends)
    )
    assert ((before != after).mean(0) > 0.1).all()

    def moments(x):
        x = (x - before.mean(0)) / before.std(0)
        pairs = np.triu_indices(len(names))
        return np.c_[x, x[:, pairs[0]] * x[:, pairs[1]], (x - x[:, :1])[:, 1:]]

    assert_mean(moments(after) - moments(before), 0, least_ess=1000)


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.few(1, core=6)
def test_the_law(name, alone):
    assert_kept(name, "auto" if not alone else by_itself(name))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.few(0, core=3)
def test_a_broken_twin_fails(name, monkeypatch):
    CASES[name][1](monkeypatch)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_kept(name, by_itself(name))

"""Trades, merges and splits give the joint law of the labels with no sweep at all."""

import itertools

import numpy as np
import pymc as pm
import pytest
from exact import assert_law
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.base import Leap
from pymc_dgibbs.moves.conjugate import regrouping
from pymc_dgibbs.moves.conjugate.transition import Transition

STATES = np.array(list(itertools.product(range(3), repeat=3)))
PICKS = STATES[..., None] == np.arange(3)
COUNTS = PICKS.sum(1)


def sticks():
    """A trade takes the precisions along, which are held while the means are integrated out."""
    y, z = (
        np.array([-2.0, -1.6, 2]),
        pm.Categorical("z", pm.StickBreakingWeights("w", 1, 2), shape=3),
    )
    pm.Normal(
        "y", pm.Normal("mu", 0, 2, shape=3)[z], tau=pm.Gamma("tau", 2, 1, shape=3)[z], observed=y
    )
    taus = np.linspace(0.01, 14, 700)

    def evidence(own):
        logs = [stats.multivariate_normal(cov=4 + np.eye(len(own)) / t).logpdf(own) for t in taus]
        return special.logsumexp(logs, b=stats.gamma.pdf(taus, 2) * 0.02)

    groups = {
        x: evidence(y[[*x]]) if any(x) else 0 for x in itertools.product([False, True], repeat=3)
    }
    logs = [sum(groups[tuple(group)] for group in state.T) for state in PICKS]
    return logs + special.betaln(1 + COUNTS, 4 - COUNTS.cumsum(1))[:, :2].sum(1)


def network():
    """The labels are tied in pairs."""
    (a, b), y = np.nonzero(1 - np.eye(3)), np.array([5, 0, 4, 1, 0, 3])
    z = pm.Categorical("z", pm.Dirichlet("share", np.array([2.0, 1, 0.5])), shape=3)
    pm.Binomial("y", 5, pm.Uniform("link", shape=(3, 3))[z[a], z[b]], observed=y)
    hits, misses = (np.einsum("e,sek,sel->skl", x, PICKS[:, a], PICKS[:, b]) for x in (y, 5 - y))
    shares = special.gammaln(COUNTS + np.array([2, 1, 0.5])).sum(1)
    return special.betaln(1 + hits, 1 + misses).sum((1, 2)) + shares


def assert_right(build, monkeypatch):
    monkeypatch.setattr(Transition, "_swept", lambda self, now, rng: now)
    monkeypatch.setattr(Transition, "_tries", lambda *_: [0.5, 2])
    with pm.Model() as model:
        logs = build()
    schedule = DGibbs("all", model=model)._schedule
    move, rng, point = schedule.joint["conjugate"], np.random.default_rng(0), model.initial_point()
    state, leaps = move.init(rng), [Leap(point, schedule.coordinates.read(point))]
    for turn in range(3100):
        leaps.append(move.leap(state, rng, leaps[-1], turn < 100))
    assert_law(np.array([leap.values for leap in leaps[100:]]), (STATES, special.softmax(logs)))
    return move._plan.turns[0]._pools[0]


@pytest.mark.parametrize("build", [sticks, network])
@pytest.mark.few("network", core=("sticks",))
def test_the_joint_law(build, monkeypatch):
    assert assert_right(build, monkeypatch).own.shape == (3, int(build is sticks))


@pytest.mark.core
def test_it_fails_without_the_proposal_ratio(monkeypatch):
    allocate = regrouping.allocate
    monkeypatch.setattr(regrouping, "allocate", lambda *given: 0 * allocate(*given))
    with pytest.raises(AssertionError, match="the law is off"):
        assert_right(network, monkeypatch)

"""`pm.sample` warns once of a chain that is stuck, and never of a healthy one."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import sample

from pymc_dgibbs import DGibbs

RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(60, 20)), RNG.normal(size=60)


def doubts(caplog, build, moves=None, **settings):
    caplog.clear()
    with pm.Model():
        build()
        sample(DGibbs(moves=moves), 20, **{"tune": 400, "chains": 3} | settings)
    return [record.getMessage() for record in caplog.records if "stuck" in record.getMessage()]


def lattice(coupling, field=0.0, side=24):
    s = 2 * pm.Bernoulli("x", 0.5, shape=(side, side), initval=np.ones((side, side), int)) - 1
    ties = (s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum()
    pm.Potential("energy", coupling * ties + field * s.sum())


def cold_lattice():
    lattice(0.7, side=12)


def clique_among_noise(field=0.0):
    pm.Bernoulli("noise", 0.5, shape=500)
    x = pm.Bernoulli("x", 0.5, shape=5, initval=np.ones(5, int))
    pm.Potential("tie", 20.0 * pt.eq(x[:, None], x).sum() + field * x.sum())


def far_counts():
    pm.Mixture("x", [0.6, 0.4], pm.Poisson.dist([30.0, 90_000.0]), initval=30)


def model_choice():
    x, y = pm.Bernoulli("x", 0.5), 40 + NOISE
    logs = [
        pm.logp(family.dist(pm.Normal(f"m{n}", 0, 100), pm.LogNormal(f"s{n}", 0, 2)), y).sum()
        for n, family in enumerate([pm.Normal, pm.Logistic])
    ]
    pm.Potential("y", pt.switch(x, *logs))


@pytest.mark.parametrize("build", [cold_lattice, clique_among_noise, far_counts, model_choice])
@pytest.mark.few("model_choice", core=["cold_lattice"])
def test_a_stuck_run_warns_once_with_the_variable_and_a_remedy(caplog, build):
    (message,) = doubts(caplog, build, "flow")
    assert "stuck in 'x'" in message
    assert ("pseudo-prior" if build is model_choice else "Try moves='auto'") in message


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.few(core=["spawn"])
def test_chains_in_other_processes_warn_once_for_each_run(caplog, start):
    for _ in range(1 + (start == "fork")):
        assert len(doubts(caplog, clique_among_noise, "flow", cores=2, mp_ctx=start)) == 1


def certain_elements():
    z = pm.Bernoulli("z", 0.5, shape=6)
    pm.Bernoulli("seen", z * pm.Beta("detect", 2, 2), observed=[1, 1, 0, 0, 1, 0])
    label = pm.Bernoulli("label", 0.5, shape=60)
    means = pm.Normal("means", [-20, 20], 2)
    pm.Normal("y", means[label], pm.HalfNormal("sigma"), observed=20 * np.sign(X[:, 0]) + NOISE)


def clear_regression():
    keep = pm.Bernoulli("keep", 0.3, shape=20)
    pm.Normal("y", 0.5 * X @ keep, observed=0.5 * X[:, :4].sum(1) + NOISE)


def counts():
    n = pm.Poisson("n", pm.Gamma("rate", 20, 1), shape=5)
    pm.Binomial("seen", n, 0.5, observed=[8, 12, 9, 14, 10])


@pytest.mark.parametrize(
    ("build", "moves"),
    [
        (lambda: lattice(0.4), None),
        (lambda: lattice(0.7, field=0.3), None),
        (clique_among_noise, None),
        (lambda: clique_among_noise(field=5.0), "flow"),
        (certain_elements, None),
        (clear_regression, None),
        (counts, None),
    ],
    ids=["warm", "tilted", "clique", "tilted clique", "certain", "clear", "counts"],
)
@pytest.mark.few("clear", core=["certain", "tilted clique"])
def test_a_healthy_run_gets_no_warning(caplog, build, moves):
    assert doubts(caplog, build, moves) == []


@pytest.mark.core
def test_scouts_leave_the_draws_as_they_are(monkeypatch):
    with pm.Model():
        counts()
        scouted = sample(DGibbs(), 30, tune=60, chains=1).posterior
        monkeypatch.setattr("pymc_dgibbs.limits.SCOUTED_AT", 1000)
        assert sample(DGibbs(), 30, tune=60, chains=1).posterior.equals(scouted)

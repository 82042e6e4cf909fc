"""Each family's integral equals quadrature, and conjugacy is found whatever the spelling."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean
from pytensor.graph.replace import vectorize_graph
from scipy import special

from pymc_dgibbs import DGibbs
from pymc_dgibbs.kernels.random import seeded
from pymc_dgibbs.moves.conjugate.families import GAMMA, NORMAL, SHARE, Blocks, Family, Member, draw
from pymc_dgibbs.moves.conjugate.sweeps import tally

Y = np.array([0.4, 2.1, 1.3])


def planned(model):
    step = DGibbs("all", model=model)
    return step, step._schedule.joint["conjugate"]._plan


def labels():
    return pm.Bernoulli("z", 0.3, shape=3)


def simplex(z):
    pm.Multinomial("y", 4, x := pm.Dirichlet("x", [1.0, 2, 3]), observed=[1, 0, 3])
    pm.Potential("more", pt.log(x)[z + 1])


#: One conjugate variable `x`, whose unconstrained value has one or two elements.
SPELLINGS = {
    "uniform": lambda z: pm.Binomial("y", 3, z * pm.Uniform("x"), observed=[0, 2, 0]),
    "switch": lambda z: pm.Geometric(
        "y", pt.switch(z, pm.Beta("x", 2, 3), 0.5), observed=[1, 4, 2]
    ),
    "rate": lambda z: pm.Poisson("y", pm.Gamma("x", 2, 1, shape=2)[z] * Y, observed=[1, 0, 5]),
    "precision": lambda z: pm.Normal("y", z, tau=pm.Exponential("x"), observed=Y),
    "variance": lambda z: pm.Normal("y", z, pm.InverseGamma("x", 3, 2) ** 0.5, observed=Y),
    "mean": lambda z: pm.Normal("y", 1 + z * pm.Normal("x", 1, 2), 0.7, observed=Y),
    "logs": lambda z: pm.LogNormal("y", pt.log(pm.LogNormal("x", shape=2))[z], observed=Y),
    "simplex": simplex,
    "sticks": lambda z: pm.Potential(
        "y", pt.log(pt.cumprod(1 - pm.Beta("x", 1.5, 2, shape=2)))[z].sum()
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.few("uniform", "simplex", core=("rate", "variance", "mean", "sticks"))
def test_the_integral_over_each_state_of_the_labels_equals_quadrature(name):
    with pm.Model() as model:
        SPELLINGS[name](labels())
    (density, (turn,), reasons), x = planned(model)[1], model.rvs_to_values[model["x"]]
    assert not reasons
    shape, line = model.initial_point()[x.name].shape, np.linspace(-14, 14, 281)
    grid = np.stack(np.meshgrid(*[line] * int(np.prod(shape))), -1).reshape(-1, *shape)
    states = np.array([[0, 1, 0], [1, 1, 0], [1, 1, 1]])
    z, all_x = model.rvs_to_values[model["z"]], pt.constant(grid)
    logp = vectorize_graph(model.logp(), {x: all_x})
    exact = [special.logsumexp(logp.eval({z: s}, mode="FAST_COMPILE")) for s in states]
    linear = turn.integral.fit(np.zeros(int(np.prod(shape))))
    ours = [sum(tally(linear, turn.integral.cells, density.uses(s))) for s in states]
    np.testing.assert_allclose(np.diff(ours), np.diff(exact), atol=1e-5)


@pytest.mark.parametrize(
    ("family", "natural", "means"),
    [
        (Family("", NORMAL, 2.0), [[3.0, 4.0]], [[0.75, -(0.75**2 + 0.25) / 2]]),
        *(
            (Family("", GAMMA, -2), [[a, 3.0]], [[special.digamma(a) - np.log(3), -a / 3]])
            for a in (0.01, 1.0, 40.0)
        ),
        (
            Family("", SHARE, 1.0, 2),
            [[0.002, 0], [1, 0], [4, 0], [5.002, 0]],
            np.c_[special.digamma([0.002, 1, 4, 5.002]) - special.digamma(5.002), np.zeros(4)],
        ),
    ],
)
def test_draws_have_the_right_statistics_also_for_a_tiny_shape(family, natural, means):
    drawn = np.zeros(40_000 * family.width)
    blocks = Blocks.of([Member("x", slice(0, len(drawn)), family)])
    draw(blocks, np.tile(natural, (40_000, 1)), drawn, seeded(np.random.default_rng(0)))
    marks = blocks.is_statistic[: len(natural)]
    series = blocks.statistics(drawn).reshape(40_000, -1, 2)[:, marks]
    assert_mean(series, np.array(means)[marks], least_ess=10_000)


def ordered(z):
    x = pm.Normal("x", shape=2, initval=[-0.2, 0.2])
    pm.Potential("order", pt.switch(x[0] < x[1], 0, -np.inf))
    return x[z]


@pytest.mark.parametrize(
    ("mean", "reason"),
    [
        (ordered, "a bound or an order confines it"),
        (lambda z: z * pm.TruncatedNormal("x", lower=-1, upper=2), "of no conjugate form"),
        (lambda z: z * (x := pm.Normal("x")) + x**2, "of no conjugate form"),
        (lambda z: pm.Normal("x", shape=2).cumsum()[z], "of no conjugate form"),
    ],
    ids=["ordered", "truncated", "twice", "tied"],
)
def test_what_is_not_conjugate_is_left_alone_with_the_reason(mean, reason):
    with pm.Model() as model:
        pm.Normal("y", mean(labels()), observed=Y)
    step, plan = planned(model)
    assert not plan.turns
    assert any(
        reason in x for x in step.explain(details=True).splitlines() if "not integrated out" in x
    )
    with pytest.raises(ValueError, match=f"'conjugate' cannot apply.*{reason}"):
        DGibbs("all", model=model, moves=["conjugate", "local", "flow"])


def test_a_mean_and_its_precision_take_turns():
    with pm.Model() as model:
        z = pm.Categorical("z", pm.Dirichlet("share", np.ones(2)), shape=3)
        mu, tau = pm.Normal("mu", shape=2), pm.Gamma("tau", 2, 1, shape=2)
        pm.Normal("y", mu[z], tau=tau[z], observed=Y)
    sets = [{x.family.name for x in turn.integral.members} for turn in planned(model)[1].turns]
    assert [len(x) for x in sets] == [2, 2]
    assert {"Normal", "Gamma"} == sets[0] ^ sets[1]


def test_planning_gives_up_at_the_limit_of_its_tape(monkeypatch):
    with pm.Model() as model:
        y = np.linspace(0, 1, 900)
        pm.Normal("y", pm.Bernoulli("z", 0.5, shape=900) * pm.Normal("x"), observed=y)
    step = DGibbs("all", model=model)
    monkeypatch.setattr("pymc_dgibbs.tape.rows.MAX_PLATED_TAPE", 1024)
    assert not step._schedule.joint["conjugate"]._plan.turns
    assert "x is not integrated out, as the log density has too many distinct" in step.explain(
        details=True
    )

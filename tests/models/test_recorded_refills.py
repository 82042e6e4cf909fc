"""Tables, addends and held latents that a tape computes give the model's own density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from models.densities import exact_step, model_log_density

from pymc_dgibbs import DGibbs
from pymc_dgibbs.target import recorded

RNG = np.random.default_rng(0)


def network():
    """Many elements read the same few parameters."""
    z, link = pm.Categorical("z", [0.2, 0.3, 0.5], shape=6), pm.Beta("link", 1, 1, shape=(3, 3))
    a, b = np.triu_indices(6, 1)
    pm.Bernoulli("y", link[z[a], z[b]], observed=RNG.random(15) < 0.4)


def windows_beside_a_long_support():
    """They share a table, in which some values are impossible. The visits are summed first."""
    n, k = pm.Poisson("n", 8, shape=2), pm.DiscreteUniform("k", 0, 24, shape=2)
    pm.Binomial("y", n + k, pm.Uniform("p"), observed=RNG.integers(3, 9, (20, 2)))


def addends():
    n, k = pm.Poisson("n", 8, shape=20), pm.DiscreteUniform("k", 0, 24)
    total = pt.sqrt(n * pm.HalfNormal("size")).sum() + pt.round(k * pm.HalfNormal("share"))
    pm.StudentT("y", 4, mu=total, sigma=5, observed=50)


def loop(years=12):
    n, rate = pm.Poisson("n", 8), pm.Gamma("rate", 20, 20)
    for year in range(years):
        n = pm.Poisson(f"n_{year}", rate * n + pm.Poisson(f"come_{year}", 2) + 0.5)
        pm.Binomial(f"y_{year}", n, 0.3, observed=1)


def counts_of(model):
    return {rv.name: range(1, 40) for rv in model.free_RVs if rv.name[0] in "nc"}


@pytest.mark.parametrize("build", [network, windows_beside_a_long_support, addends])
def test_the_conditionals_are_the_models(build, monkeypatch):
    monkeypatch.setattr(recorded, "LEAST_RECORDED_FILL", 0)
    with pm.Model() as model:
        build()
    target = exact_step(model, counts_of(model), most=60)._schedule.target
    assert (target._terms._addends if build is addends else target._filler)._recorded


def test_a_loop_is_recorded_and_a_small_model_is_not():
    with pm.Model() as model:
        loop(5)
    assert exact_step(model, counts_of(model), most=6)._schedule.target._filler._recorded
    with pm.Model():
        network()
        assert not DGibbs(moves="flow")._schedule.target._filler._recorded


def test_the_tape_computes_what_held_latents_give():
    with pm.Model() as model:
        addends()
    step, point = DGibbs("all", model=model), model.initial_point()
    move, c = step._schedule.joint["collapsed"], step._schedule.coordinates
    for _ in range(3):
        point = c.write(point, RNG.integers(0, 25, c.count).astype(float))
        density, _ = move.load(move.init(RNG), point, c.read(point))
        ours = density.at(move.parameters.read(point))
        assert ours == pytest.approx(model_log_density(model)(point), rel=1e-9)
    assert {x.var.name for given in density._given._given for x in given.slots} == {*c.variables}

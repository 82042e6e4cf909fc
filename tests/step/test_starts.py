"""Chains start apart, unless the user has chosen a start."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import sample
from pymc.sampling import mcmc

import pymc_dgibbs
from pymc_dgibbs import DGibbs


def frozen(initval=None):
    """Make a model whose two cliques keep to the mode that they first fall into."""
    with pm.Model() as model:
        for name in "ab":
            x = pm.Bernoulli(name, 0.5, shape=4, initval=initval if name == "a" else None)
            pm.Potential(f"{name}_tie", 200.0 * pt.eq(x[:, None], x).sum())
    return model


def modes(model, name, **settings):
    with model:
        idata = sample(DGibbs(moves="flow"), 12, **{"chains": 12, "tune": 5} | settings)
    return set(idata.posterior[name].values.ravel().tolist())


def test_chains_start_apart():
    assert modes(frozen(), "a") == {0, 1}


def test_an_initval_stands_and_the_other_variables_are_dispersed():
    model = frozen(np.ones(4, int))
    assert (modes(model, "a"), modes(model, "b")) == ({1}, {0, 1})


def test_initvals_stand():
    model, settings = frozen(), {"initvals": {"a": np.zeros(4, int)}}
    assert model.initial_point()["a"].all()
    assert (modes(model, "a", **settings), modes(model, "b", **settings)) == ({0}, {0, 1})


def test_without_tuning_a_chain_follows_the_path_from_its_start():
    assert modes(frozen(), "a", tune=0) == {1}


def test_a_start_that_cannot_be_dispersed_stays():
    with pm.Model():
        x = pm.Bernoulli("x", 0.5, shape=300)
        pm.Potential("nearly_all", pt.switch(x.sum() >= 299, 0.0, -np.inf))
        x = sample(DGibbs(), 20, tune=2).posterior["x"]
    assert set(x.sum("x_dim_0").values.ravel()) <= {299, 300}


@pytest.fixture
def registered():
    original = mcmc.instantiate_steppers
    pymc_dgibbs.register()
    pymc_dgibbs.register()
    yield
    pymc_dgibbs.unregister()
    assert mcmc.instantiate_steppers is original


@pytest.mark.usefixtures("registered")
@pytest.mark.parametrize("tune", [0, 20])
def test_once_registered_an_impossible_start_is_repaired_before_nuts(tune):
    with pm.Model() as model:
        n = pm.Poisson("n", pm.Gamma("rate", 2, 1), shape=3)
        pm.Binomial("seen", n, 0.5, observed=[9, 4, 12])
        assert np.isneginf(model.point_logps()["seen"])
        n = sample(draws=10, tune=tune).posterior["n"]
    assert (n >= [9, 4, 12]).all()


@pytest.mark.usefixtures("registered")
def test_once_registered_initvals_stand():
    with frozen():
        start, options = {"a": np.zeros(4, int)}, {"moves": "flow"}
        draws = sample(draws=12, tune=5, chains=12, initvals=start, dgibbs=options).posterior
    assert (set(draws["a"].values.ravel()), set(draws["b"].values.ravel())) == ({0}, {0, 1})

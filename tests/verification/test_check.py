"""When the check runs, what it says if it cannot compare, and that it raises no false alarm."""

import ast
import inspect

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from models.densities import methods

from pymc_dgibbs import DGibbs
from pymc_dgibbs.graph import scalars
from pymc_dgibbs.sampling.verification import check, reference


def test_the_reference_shares_no_code_with_the_package():
    tree = ast.parse(inspect.getsource(reference))
    modules = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    modules += [
        a.name for node in ast.walk(tree) if isinstance(node, ast.Import) for a in node.names
    ]
    assert "pytensor.graph.basic" in modules
    assert not [name for name in modules if name.startswith("pymc_dgibbs")]


@pytest.fixture
def wrong_far_away(monkeypatch):
    """Give a model whose conditionals are wrong only where its posterior is."""
    monkeypatch.setitem(scalars.FORMS, "Tanh", lambda x: np.tanh(x) * np.where(x > 9, 3, 1))
    with pm.Model() as model:
        level = pm.Normal("level", 20, 1, initval=0)
        pm.Potential("term", pt.tanh(level * pm.Bernoulli("z", 0.5)))
    return model


@pytest.mark.parametrize("tune", [100, 700])
def test_an_error_where_the_posterior_is_ends_with_tuning(wrong_far_away, tune):
    with wrong_far_away:
        step = DGibbs(wrong_far_away["z"])
        assert "matched the model" in step.explain(details=True)
        with pytest.warns(UserWarning, match="do not match"):
            idata = sample(step, 1500, tune=tune, chains=1)
    assert_mean(idata.posterior["z"].values.ravel(), np.e / (1 + np.e))


def test_conditionals_that_the_collapsed_move_makes_needless_do_no_harm(wrong_far_away):
    with wrong_far_away:
        idata = sample(DGibbs(), 1500, chains=1)
    assert_mean(idata.posterior["z"].values.ravel(), np.e / (1 + np.e))


def test_a_long_tuning_is_checked_before_its_end(wrong_far_away):
    step, point = (
        DGibbs(wrong_far_away["z"], model=wrong_far_away),
        {"level": np.array(20.0), "z": np.array(0)},
    )
    with pytest.warns(UserWarning, match="do not match"):
        assert [step.step(point) for _ in range(600)]
    assert step.tune
    assert methods(step) == {"opaque"}


def test_a_fallback_in_one_chain_does_not_change_the_draws_of_the_next(wrong_far_away):
    with wrong_far_away:
        step = DGibbs(wrong_far_away["z"])
        with pytest.warns(UserWarning, match="do not match"):
            first, second = (sample(step, 50, tune=50, chains=1).posterior["z"] for _ in range(2))
    assert (first == second).all()


@pytest.fixture
def impossible_start():
    with pm.Model() as model:
        top = pm.Normal("top", 6, 1, initval=0)
        pm.Uniform("y", 0, top + pt.tanh(1.0 * pm.Bernoulli("z", 0.5)), observed=4.0)
    return model


def test_an_impossible_start_puts_the_check_off_and_says_so(impossible_start):
    step = DGibbs(model=impossible_start)
    assert "checked at the first draw" in step.explain(details=True)
    step.step({"top": np.array(5.0), "z": np.array(0)})
    assert "matched the model" in step.explain(details=True)


def test_a_check_that_was_put_off_can_fail(impossible_start, monkeypatch):
    monkeypatch.setitem(scalars.FORMS, "Tanh", np.sin)
    step = DGibbs(model=impossible_start)
    with pytest.warns(UserWarning, match="do not match"):
        step.step({"top": np.array(5.0), "z": np.array(0)})


def test_if_nothing_can_be_compared_the_step_says_so_and_is_right(monkeypatch):
    monkeypatch.setattr(reference.Reference, "read", lambda *_: reference.Reading(np.nan))
    monkeypatch.setattr(check.Check, "_compiled", lambda *_: np.nan)
    with pm.Model() as model:
        pm.Bernoulli("z", 0.3)
        step = DGibbs()
    with pytest.warns(UserWarning, match="cannot be compared"):
        draws, _ = drive(step, model, 2000)
    assert methods(step) == {"opaque"}
    assert_mean(draws["z"], 0.3)


def large_count():
    pm.Binomial("y", pm.Poisson("n", 1e6), pm.Beta("p", 40, 60), observed=400_000)


def long_mixture():
    z = pm.Categorical("z", pm.Dirichlet("w", np.ones(3)), shape=5000)
    y = np.random.default_rng(0).normal(1000, 3, 5000)
    pm.Normal("y", pm.Normal("mu", [997, 1000, 1003])[z], pm.HalfNormal("sigma"), observed=y)


def selection(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 30)).astype("float32")
    eta = X @ (pm.Bernoulli("z", 0.2, shape=30) * pm.Normal("beta", shape=30)).astype("float32")
    if family is pm.Normal:
        pm.Normal("y", 100 + eta, observed=100 + X[:, 0] + rng.normal(size=200))
    else:
        pm.Bernoulli("y", logit_p=eta, observed=X[:, 0] > rng.logistic(size=200))


@pytest.mark.parametrize(
    "build", [large_count, long_mixture, lambda: selection(pm.Normal), lambda: selection(None)]
)
def test_single_precision_raises_no_false_alarm(build):
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        build()
        step = DGibbs()
        drive(step, model, 5, tune=5)
    assert "opaque" not in methods(step)


def test_an_ordinary_model_is_checked_without_compiling(monkeypatch):
    compiled = []
    monkeypatch.setattr(check.Check, "_compiled", compiled.append)
    with pm.Model() as model:
        long_mixture()
        pm.Binomial("seen", pm.Poisson("n", 50), pm.Beta("p", 4, 6), observed=20)
        step = DGibbs()
    drive(step, model, 5, tune=5)
    assert "matched the model" in step.explain(details=True)
    assert not compiled

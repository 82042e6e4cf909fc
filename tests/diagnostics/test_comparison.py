import logging

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pymc.step_methods import STEP_METHODS

import pymc_dgibbs
from pymc_dgibbs.diagnostics import compare_samplers
from pymc_dgibbs.diagnostics.enumeration import exact_moments
from pymc_dgibbs.step import DGibbs

SHORT = {"draws": 500, "tune": 50, "chains": 2, "random_seed": 0, "progressbar": False}


@pytest.fixture
def tied():
    with pm.Model() as model:
        a, b = pm.Bernoulli("a", 0.7), pm.Bernoulli("b", 0.5)
        pm.Potential("tie", -40.0 * pm.math.neq(a, b))
        pm.Deterministic("both", a + b)
    return model


@pytest.fixture
def registered():
    before = list(STEP_METHODS)
    pymc_dgibbs.register()
    yield
    pymc_dgibbs.unregister()
    assert before == STEP_METHODS


@pytest.mark.usefixtures("registered")
def test_a_stuck_sampler_gets_no_credit(tied):
    result = compare_samplers(tied, **SHORT)
    ours, theirs = result.table.loc["DGibbs"], result.table.loc["PyMC"]
    assert_allclose(result.exact[["a", "b", "both"]], [0.7, 0.7, 1.4])
    assert (ours["status"], theirs["status"]) == ("ok", "stuck")
    assert 0 < ours["min_ess_per_s"] <= ours["median_ess_per_s"]
    assert np.isnan(theirs["min_ess_per_s"])
    assert ours["exact_z"] < 4 < ours["disagreement_z"]
    assert theirs["never_moved"] == 3
    assert (result.table[["setup_s", "sampling_s"]] > 0).all(axis=None)
    assert result.traces["PyMC"]["posterior"].sizes["draw"] == 500
    assert "PyMC: no element moved" in repr(result)


def test_a_sampler_that_raises_gets_a_row(tied, caplog):
    def broken():
        raise RuntimeError("out of order")

    samplers = {"broken": broken, "events": lambda: DGibbs(weighted=True)}
    with tied, caplog.at_level(logging.INFO, logger="pymc"):
        result = compare_samplers(
            samplers=samplers, var_names="a", **(SHORT | {"progressbar": True})
        )
    assert list(result.table["status"]) == ["failed", "ok"]
    assert result.table["reason"]["broken"] == "RuntimeError: out of order"
    assert list(result.traces) == ["events"]
    assert "events (2 of 2)" in caplog.text
    assert list(compare_samplers(tied, {"broken": broken}).table["status"]) == ["failed"]


def test_a_model_without_an_exact_answer():
    with pm.Model() as model:
        pm.Normal("x", pm.Bernoulli("z", 0.3), 2)
    samplers = {
        "DGibbs": lambda: [DGibbs(), pm.Slice([model["x"]])],
        "Gibbs": lambda: [pm.BinaryGibbsMetropolis([model["z"]]), pm.Slice([model["x"]])],
    }
    result = compare_samplers(model, samplers, **SHORT)
    assert result.exact is None
    assert list(result.table["status"]) == ["ok", "ok"]
    assert "exact_error" not in result.table


def test_enumeration_gives_exact_moments_or_nothing():
    with pm.Model() as model:
        n = pm.Binomial("n", [3, 5], 0.2)
        pm.Deterministic("total", n.sum() + pm.DiscreteUniform("u", -1, 1))
    moments = exact_moments(model, ["n", "total"])
    assert_allclose(moments["n"], [[0.6, 1.0], np.sqrt([0.48, 0.8])])
    assert_allclose(moments["total"], [1.6, np.sqrt(1.28 + 2 / 3)])
    for family, shape in (pm.Poisson, ()), (pm.Bernoulli, 17):
        with pm.Model() as model:
            family("x", 0.5, shape=shape)
        assert exact_moments(model, ["x"]) is None


def test_bad_arguments_are_refused_before_sampling(tied):
    with pytest.raises(TypeError, match="'mine' must be a function"):
        compare_samplers(tied, {"mine": "DGibbs"})
    with pytest.raises(TypeError, match="must map at least one name"):
        compare_samplers(tied, [DGibbs])
    with pytest.raises(TypeError, match="sets 'step' itself"):
        compare_samplers(tied, step=None)
    with pytest.raises(KeyError, match="No variable matches 'c'"):
        compare_samplers(tied, var_names="c")

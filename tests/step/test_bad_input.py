"""Bad input gets an error that names the variable or option, the cause and the remedy."""

import logging

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive

from pymc_dgibbs import DGibbs


@pytest.fixture(scope="module")
def model():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=2)
        pm.Deterministic("twice", 2 * z)
        pm.Poisson("y", 1 + z, observed=[1, 2])
    return model


@pytest.mark.parametrize(
    "options",
    [
        {"weighted": "yes"},
        {"occupancy": 1},
        *({"duration": value} for value in (0, -1.0, np.nan, np.inf, "1", True)),
        *({"events_per_draw": value, "weighted": True} for value in (0, 1.5, None)),
        {"events_per_draw": 3},
        *({"block_size": value} for value in (0, 2.5, "big", None)),
        *({"speeds": value} for value in ("fast", [1.0], [1, 0], [1, -1], [1, np.nan], object())),
    ],
    ids=lambda options: str(options)[:30],
)
def test_bad_options(model, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        DGibbs(model=model, **options)


@pytest.mark.parametrize("speeds", ["equal", [1.0, 2.0]])
def test_periodic_speeds_get_a_warning(model, speeds, caplog):
    with caplog.at_level(logging.WARNING, "pymc"):
        DGibbs(model=model, speeds=speeds)
    assert "periodic" in caplog.text


@pytest.mark.parametrize(
    ("name", "message"), [("y", "'y' is observed"), ("twice", "'twice' is not a free variable")]
)
def test_variables_that_are_not_free(model, name, message):
    with pytest.raises(ValueError, match=message):
        DGibbs([model[name]], model=model)


def test_a_name_in_place_of_a_variable(model):
    with pytest.raises(ValueError, match="must hold variables"):
        DGibbs(["z"], model=model)


def test_no_discrete_variable():
    with pm.Model(), pytest.raises(ValueError, match="no discrete free variable"):
        pm.Normal("x"), DGibbs()


def test_event_draws_beside_another_step():
    with pm.Model(), pytest.raises(ValueError, match=r"own every free variable, but \['x'\]"):
        pm.Bernoulli("z", logit_p=pm.Normal("x")), DGibbs(weighted=True)


@pytest.mark.parametrize(
    "term",
    [
        lambda z: pt.sqrt(z[1] - 0.5),
        lambda z: pt.sqrt(0.5 - z[1]),
        lambda z: 1 / (z[0] * z[1]),
        lambda z: pt.sqrt(z.sum() - 9.5),
        lambda z: pt.sqrt(z.sum() - 25),
        lambda z: -((z.sum() - pt.sqrt(-1.0)) ** 2),
    ],
    ids=["at zero", "at one", "infinite", "a low sum", "any sum", "a square"],
)
@pytest.mark.few("at one", "a low sum", "a square")
def test_nan_in_the_log_density(term):
    with pm.Model() as model:
        pm.Potential("bad", term(pm.Bernoulli("z", 0.5, shape=20)))
    with pytest.raises(ValueError, match=r"NaN.*'z' \(z, bad\)"):
        drive(DGibbs(model=model), model, 100)


def test_nan_in_states_that_are_impossible_anyway_is_no_error():
    with pm.Model() as model:
        n = pm.DiscreteUniform("n", 0, 3)
        k = pm.DiscreteUniform("k", 0, n)
        pm.Potential("gap", 0 * pt.sqrt(n - k))
    assert_mean(drive(DGibbs(model=model), model, 3000)[0]["k"], 0.75, largest_error=0.05)


@pytest.mark.parametrize(("family", "variables"), [("Normal", None), ("Poisson", "all")])
@pytest.mark.few("Normal-None", core=["Poisson-all"])
def test_nan_in_a_covariate_is_named(family, variables):
    with pm.Model() as model:
        age = pm.Data("age", [0.5, 0.0, 1.0])
        mean = pt.exp(pm.Normal("slope") * age + pm.Bernoulli("z", 0.5, shape=3))
        pm.Normal("other", pm.Bernoulli("w", 0.5), observed=[1, 0, 2], shape=age.shape)
        getattr(pm, family)("y", mean, observed=[1, 0, 2])
        pm.set_data({"age": [0.5, np.nan, 1.0]})
    with pytest.raises(ValueError, match=r"'age', which 'y' depends on, has NaN at index \[1\]"):
        drive(DGibbs(variables, model=model), model, 1)


@pytest.mark.core
def test_nan_in_an_array_without_a_name_is_placed():
    with pm.Model() as model:
        pm.Potential("bad", pm.Bernoulli("z", 0.5, shape=3) * np.array([0, 1, np.nan]))
    with pytest.raises(ValueError, match=r"which 'bad' depends on, has NaN at index \[2\]"):
        drive(DGibbs(model=model), model, 1)


def test_nan_in_a_loop_over_the_data_is_named():
    with pm.Model() as model:
        slope = pm.Normal("slope")
        for n, age in enumerate([0.5, np.nan]):
            pm.Bernoulli(f"y{n}", pm.Bernoulli(f"z{n}", logit_p=slope * age) / 2, observed=1)
    with pytest.raises(ValueError, match="A number, which 'z1' depends on, has NaN"):
        drive(DGibbs(model=model), model, 1)


def test_nan_that_rules_out_one_value_warns_unless_it_is_masked():
    age = pt.as_tensor([0.5, np.nan, 1.0], name="age")

    def step(covariate):
        with pm.Model():
            rate = pt.switch(pm.Bernoulli("z", 0.5, shape=3), pt.exp(covariate), 1.0)
            pm.Poisson("y", rate, observed=[1, 0, 2])
            return DGibbs()

    with pytest.warns(UserWarning, match=r"'age', .* NaN at index \[1\], and so rules out"):
        step(age)
    step(pt.switch(pt.isnan(age), 0, age))


def test_a_start_that_was_not_found_is_not_called_impossible():
    with pm.Model() as model:
        n = pm.Poisson("n", 3)
        pm.Potential("needle", pt.switch(pt.eq(n * n, 987_654**2), 0, -np.inf))
    with pytest.raises(ValueError, match=r"though there may be one. Give \['n'\] an initval"):
        drive(DGibbs(model=model), model, 1)

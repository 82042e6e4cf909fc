"""Dtypes, overflow and ties follow the density that PyMC compiles on this back end."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_law, sample
from models.densities import exact_step, is_tabulated, methods
from scipy.special import softmax

from pymc_dgibbs import DGibbs

FLAGS = np.array([True, True, False])
MASKS = np.array([2**60 + 1, 2**60 + 2, 3] * 3 + [1])

#: Functions of three digits, each of which the compiler must be asked about.
DISPUTED = {
    "added comparisons": lambda z: (z > 2) + (z > 6),
    "added flags of data": lambda z: z * (pm.Data("one", FLAGS) + pm.Data("other", FLAGS[::-1])),
    "a running sum of flags": lambda z: (z > 4).cumsum(),
    "a product of flag matrices": lambda z: (z > 4) @ np.ones((3, 3), bool),
    "narrow overflow": lambda z: pt.tanh((z.astype("int8") + np.int8(122)) * 0.01),
    "a narrowing cast": lambda z: (z * 60).astype("uint8") / 100,
    "unsigned difference": lambda z: (z.astype("uint8") - np.uint8(4)) / 100,
    "wide masks": lambda z: pt.constant(MASKS)[z] & 3,
    "a tie in tenths": lambda z: z / 10 > 0.3,
    "a tie at zero": lambda z: z / 10 - 0.7 > 0,
    "a tie in a mean": lambda z: pt.ge(z.mean(), 7 / 3),
    "a tie in a floor": lambda z: pt.floor(pt.sqrt(z / 10) ** 2 * 10),
    "a tie in a quotient": lambda z: z // np.float64(0.1) % 2,
    "a trigamma below zero": lambda z: pt.tri_gamma(z - 4.5),
    "single precision": lambda z: pt.eq((z / 10).astype("float32"), np.float32(0.7)),
}

#: These look like the others, but every back end gives the same.
SETTLED = {
    "reciprocal": lambda z: pt.reciprocal(z + 1),
    "reciprocal of narrow integers": lambda z: pt.reciprocal(z.astype("int8") + 1),
    "spins from flags": lambda z: 2 * (z > 4) - 1,
    "halves": lambda z: pt.floor(z / 2),
    "a stored tie": lambda z: pt.constant(np.arange(10) / 10)[z] > 0.3,
    "rounding to single precision": lambda z: (z + 1e8).astype("float32") - np.float64(1e8),
    "a threshold out of reach": lambda z: z * (z / 10 < 1.7),
    "the sign of a difference": lambda z: pt.sign(pt.constant(np.arange(10) / 10)[z] - 0.3),
    "a tie that data masks": lambda z: pt.switch((pt.as_tensor(FLAGS) > 1) & (z / 10 > 0.3), 0, z),
    "whole powers": lambda z: 2**z / 100,
}


def model_of(function):
    with pm.Model() as model:
        z = pm.DiscreteUniform("z", 0, 9, shape=3)
        pm.Normal("y", function(z), 2.0, observed=[0.3, 1.9, 1.2])
    return model


@pytest.mark.parametrize("case", DISPUTED | SETTLED)
@pytest.mark.few(
    "added comparisons", "narrow overflow", "a tie in tenths", "halves", "a tie that data masks"
)
def test_the_conditionals_are_the_compiled_density(case):
    model = model_of((DISPUTED | SETTLED)[case])
    step = exact_step(model, most=200, reference=model.compile_logp())
    assert ("as PyMC compiles it" in step.explain(details=True)) == (case in DISPUTED)
    assert all(method.startswith("table") for method in methods(step))


def test_a_compiled_term_keeps_its_tables_at_any_size():
    with pm.Model() as model:
        z = pm.Categorical("z", [0.2, 0.3, 0.5], shape=2000)
        level = pm.Normal("level") * ((z > 0) + (z > 1))
        pm.Normal("y", level, pm.HalfNormal("sigma"), observed=np.linspace(0, 2, 2000))
    assert is_tabulated(exact_step(model, reference=model.compile_logp()), 1)


def test_an_invalid_parameter_of_one_element_leaves_the_others_their_values():
    with pm.Model() as model:
        z = pm.DiscreteUniform("z", 0, 2, shape=3, initval=[2, 2, 2])
        pm.Normal("y", (z > 0) + (z > 1), z - np.array([0, -1, 1]), observed=[0.3, 1.9, 1.2])
    exact_step(model, most=27, reference=model.compile_logp())


@pytest.mark.core
def test_a_wide_compiled_term_is_called():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.3, shape=30, initval=np.arange(30) < 9)
        pm.Potential("many", 2.0 * (z.mean() > 0.3))
    step = exact_step(model, most=100, reference=model.compile_logp())
    assert "many: opaque, as PyMC compiles it, because of a tie" in step.explain(details=True)


def test_a_threshold_on_measurements_stays_a_linear_predictor():
    X = np.random.default_rng(0).normal(size=(50, 30))
    with pm.Model() as model:
        fires = X @ pm.Bernoulli("z", 0.3, shape=30) > 0.5
        pm.Bernoulli("y", 0.1 + 0.8 * fires, observed=X[:, 0] > 0)
    assert "linear predictor" in methods(exact_step(model))


def test_a_division_by_a_value_that_is_ruled_out():
    with pm.Model() as model:
        z = pm.Categorical("z", [0, 0.3, 0.3, 0.4], initval=1)
        pm.Normal("y", 7 // z, observed=3.0)
    log = np.log([0.3, 0.3, 0.4]) - (np.array([7, 3, 2]) - 3) ** 2 / 2
    with model:
        draws = sample(DGibbs(), 2000).posterior["z"].values.reshape(-1, 1)
    assert_law(draws, (np.arange(1, 4)[:, None], softmax(log)))


@pytest.mark.parametrize("start", ["fork", "spawn"])
@pytest.mark.core
def test_a_compiled_term_samples_in_other_processes(start):
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=2)
        pm.Normal("y", pt.eq(z[0], 1) + pt.eq(z[1], 1), 0.8, observed=2.0)
        idata = sample(DGibbs(), 1500, cores=2, mp_ctx=start)
    states, log = np.array(list(itertools.product(range(2), repeat=2))), model.compile_logp()
    law = softmax([log({"z": state}) for state in states])
    assert_law(idata.posterior["z"].values.reshape(-1, 2), (states, law))


@pytest.mark.core
def test_an_opaque_term_in_single_precision():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.5, shape=3)
        pm.Bernoulli("y", pt.switch(pt.sort(z), 0.75, 0.25), observed=[0, 1, 1])
    assert "opaque" in methods(exact_step(model, reference=model.compile_logp(), tolerance=1e-6))


@pytest.mark.core
def test_an_opaque_term_with_sums_of_integers(no_joint_tables):
    with pm.Model() as model:
        ordered = pt.sort(pm.DiscreteUniform("k", 0, 2, shape=3))
        pm.Potential("scaled", -0.6 * abs(ordered - np.array([1, 0, 2])))
        pm.Potential("mean", pt.sin(0.7 * ordered.sum(dtype="float64", acc_dtype="float64")))
    assert "opaque" in exact_step(model).explain(details=True)

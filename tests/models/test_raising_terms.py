"""A term that raises gives the right law if another rules the value out, and else a named error."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, drive
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy.special import softmax

from pymc_dgibbs import DGibbs


class Python(Op):
    def __init__(self, function):
        self.function = function

    def make_node(self, x):
        return Apply(self, [pt.as_tensor(x)], [pt.dscalar()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.array(self.function(inputs[0]), float)


def log_of_positive(k):
    return Python(lambda k: math.log(k))(k)


def assert_law_is_proportional_to_k(step, model):
    values = np.arange(1, 4)
    assert_law(
        as_rows(drive(step, model, 2000)[0], "k"), (values[:, None], softmax(np.log(values)))
    )


def test_a_table_rules_the_value_out():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", -2, 3, initval=1)
        pm.Potential("term", log_of_positive(k))
        pm.Potential("positive", pt.switch(k > 0, 0, -np.inf))
    assert_law_is_proportional_to_k(DGibbs(model=model), model)


@pytest.mark.parametrize("start", [1, -1])
@pytest.mark.core
def test_another_opaque_term_rules_the_value_out(start):
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", -2, 3, initval=start)
        pm.Potential("term", log_of_positive(k))
        pm.Potential("positive", Python(lambda k: 0 if k > 0 else -np.inf)(k))
    with pytest.warns(UserWarning, match="which other terms may rule out"):
        step = DGibbs(model=model)
    assert_law_is_proportional_to_k(step, model)


@pytest.mark.parametrize("size", [1, 30_000])
@pytest.mark.few("1", core=["30000"])
def test_nothing_rules_the_value_out(size):
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 0, 3, shape=size, initval=np.ones(size, int))
        pm.Potential("term", log_of_positive(k.min()))
    with pytest.raises(
        ValueError, match=r"'k' \(.*term.*\) raises ValueError.*return -inf"
    ) as caught:
        DGibbs(model=model)
    assert "math domain" in str(caught.value.__cause__)


@pytest.mark.filterwarnings("ignore:.*which other terms may rule out")
def test_a_value_that_is_met_late_is_named_too():
    with pm.Model() as model:
        k = pm.Poisson("k", 300, initval=1)
        pm.Potential("term", Python(lambda k: ([0.0] * 200)[k])(k))
    step = DGibbs(model=model)
    with pytest.raises(ValueError, match=r"'k'.* raises IndexError"):
        drive(step, model, 2000, tune=500)

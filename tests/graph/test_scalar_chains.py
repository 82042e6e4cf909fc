"""The parts of a chain of latents are PyMC's, and need no guard where no index strays."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from pymc_dgibbs.graph.density import Density, Owned, parts_of
from pymc_dgibbs.sampling.verification.reference import Reference


def test_each_part_is_that_of_pymc():
    with pm.Model() as model:
        p = pm.Beta("p", 2, 2, shape=2)
        a = pm.Bernoulli("a", 0.3)
        b = pm.Categorical("b", pt.stack([p[a], 1 - p[a]]))
        width = pm.Uniform("width", 0, 1 + b)
        count = pm.Poisson("count", width + a)
        spread = pm.Truncated("spread", pm.Normal.dist(count), lower=b)
        pm.CustomDist("shifted", count, dist=lambda x, size: x + pm.Normal.dist(size=size))
        pair = pm.Binomial("pair", 3 + a + b, 0.4, shape=2)
        pm.Poisson("later", 1 + pair * count + (pair + a).sum() + width)
        pm.Mixture("either", [0.5, 0.5], pm.Poisson.dist(1 + pair + b))
        pm.Potential("tie", -1.0 * pt.eq(a, b))
        pm.Normal("y", count, spread, observed=[0.3, 2.0])
        pm.Bernoulli("seen", p[b], observed=1)
    inputs, rng = {var.name: var for var in model.value_vars}, np.random.default_rng(0)
    for ours, theirs in zip(parts_of(model).values(), model.logp(sum=False), strict=True):
        for _ in range(8):
            point = {
                name: rng.uniform(0, 2, var.type.shape).astype(var.dtype)
                for name, var in inputs.items()
            }
            expected = Reference(inputs, [theirs]).read(point).log
            assert np.isfinite(expected)
            assert Reference(inputs, [ours]).read(point).log == pytest.approx(expected)


def test_a_subclass_keeps_its_own_density():
    class Flat(pm.Model):
        def logp(self, *args, **kwargs):
            return [pt.constant(7.0)]

    with Flat() as model:
        pm.Bernoulli("z", 0.3)
    assert parts_of(model)["z"].data == 7


@pytest.mark.parametrize(("low", "high", "guards"), [(-3, 2, 0), (-4, 2, 1), (0, 3, 1)])
def test_only_an_index_that_can_stray_is_guarded(low, high, guards):
    with pm.Model() as model:
        z = pm.DiscreteUniform("z", low, high)
        pm.Potential("read", pt.constant([0.1, 0.5, 0.2])[z])
    density = Density.of(model, model.value_vars)
    _, terms = density.lower({"z": np.array(0)}, {"z": Owned(0, (low, high))})
    assert sum(term.is_guard for term in terms) == guards

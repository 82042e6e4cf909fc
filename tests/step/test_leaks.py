"""Nothing of one draw, or of PyMC's buffers, shows in a later one."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed.move import Collapsed


def rewarded_ones():
    """All ones has a probability of a half, as the mean of exp(h) is 1."""
    with pm.Model() as model:
        bits, h = pm.Bernoulli("bits", 0.5, shape=11), pm.Normal("h", -2, 2)
        pm.Potential("reward", pm.Deterministic("ones", bits.prod()) * (np.log(2047) + h))
    return model


@pytest.mark.core
def test_tempering_is_right_in_other_processes():
    with rewarded_ones():
        ones = sample(DGibbs(moves=["tempering", "flow"]), 3000, cores=2).posterior["ones"]
    assert_mean(ones.values.ravel(), 0.5)


@pytest.mark.parametrize("moves", [["tempering", "flow"], ["jump", "flow"]], ids=lambda m: m[0])
def test_a_point_may_be_overwritten_in_place(moves):
    """PyMC's workers do so."""
    with pm.Model() as model:
        bits, h = pm.Bernoulli("bits", 0.5, shape=11), pm.Normal("h", shape=2)
        pm.Potential("reward", bits.prod() * (7 + h[0]))
        # The jump fits a value when it is first proposed, at the stair's value in its reference.
        level = pm.DiscreteUniform("choice", 0, 300) / 100 + pt.floor(pm.Normal("stair")) / 10
        pm.Normal("y", level + h[1], 0.3, observed=[0.5, 0.8])

    def path(is_in_place):
        step, rng = DGibbs(model=model, moves=moves, rng=0), np.random.default_rng(0)
        point, found, reals = model.initial_point(), [], ("h", "stair")
        for _ in range(60):
            moved = step.step(point)[0]
            found.append(np.concatenate([moved[name] for name in point], axis=None))
            point = point if is_in_place else {name: x.copy() for name, x in point.items()}
            for name in point:
                point[name][...] = moved[name] + (rng.normal(0, 0.3) if name in reals else 0)
        return found

    np.testing.assert_array_equal(path(True), path(False))


def test_lp_is_that_of_the_draw():
    """The bits are too wide to sum out, so it is the model's whole log density."""
    with pm.Model() as model:
        bits = pm.Bernoulli("bits", logit_p=pm.Normal("lean"), shape=20)
        pm.Normal("y", bits @ np.linspace(0.5, 1.5, 20), observed=9.0)
        trace = sample(DGibbs("all"), 30, tune=30, chains=1)
    logp, draws = model.compile_logp(mode="FAST_COMPILE"), trace.posterior.isel(chain=0)
    points = [{name: draws[name].values[n] for name in ("lean", "bits")} for n in range(30)]
    np.testing.assert_allclose(trace.sample_stats["lp"][0], list(map(logp, points)), rtol=1e-6)


def test_parameters_are_not_restarted_after_tuning(monkeypatch):
    """A state at which a move cannot begin is left as it is, since a new start changes the law."""
    with pm.Model() as model:
        pm.Normal("y", pm.Bernoulli("z", 0.5) + pm.Normal("x"), observed=0.3)
    step = DGibbs("all", model=model, moves=["collapsed", "flow"])
    drive(step, model, 1, tune=20)
    start = Collapsed._start

    def only_elsewhere(self, density, point, values):
        return None if point["x"] == 0.25 else start(self, density, point, values)

    monkeypatch.setattr(Collapsed, "_start", only_elsewhere)
    assert step.step({"z": np.array(0), "x": np.array(0.25)})[0]["x"] == 0.25

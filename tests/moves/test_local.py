"""Local updates of the parameters sample rightly, on the tape and off it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.sampling.verification.check import Check, Verdict

Y = np.array([2.5, 0.3, -0.2, 3.1, 1.2])


def sparse_effects():
    """The latents are summed out, and the effects share a colour."""
    on = pm.Bernoulli("on", 0.4, shape=5)
    effect = pm.Normal("effect", pm.Normal("centre"), 1, shape=5)
    pm.Normal("y", on * effect, 1, observed=Y)


def tied_effects():
    """A term that is always 0 ties the latents, so they are held."""
    sparse_effects()
    on = pm.modelcontext(None)["on"]
    pm.Potential("tie", pt.switch(on[1:] + on[:-1] < pm.Data("most", 3), 0, -np.inf))


def sorted_effects():
    """PyTensor has to compute a term."""
    sparse_effects()
    effect = pm.modelcontext(None)["effect"]
    pm.Potential("nothing", (pt.sort(effect) ** 2).sum() - (effect**2).sum())


def exact_means():
    """Of the centre, the first two bits, the first effect, and two products."""
    centre = np.linspace(-7, 7, 701)[:, None]
    parts = 0.4 * stats.norm.pdf(Y, centre, 2**0.5), 0.6 * stats.norm.pdf(Y)
    on, c = parts[0] / (parts[0] + parts[1]), centre[:, 0]
    weight = special.softmax(np.log(parts[0] + parts[1]).sum(1) - c**2 / 2)
    second = c + on[:, 1] * (Y[1] - c) / 2
    return weight @ np.c_[c, on[:, :2], second, c * on[:, 1], on[:, 1] * (c + Y[1]) / 2]


def assert_right(build, draws=12_000, **options):
    with pm.Model() as model:
        build()
    step = DGibbs("all", model=model, **options)
    x, _ = drive(step, model, draws)
    c, on, effect = x["centre"], x["on"], x["effect"][:, 1]
    assert_mean(np.c_[c, on[:, :2], effect, c * on[:, 1], on[:, 1] * effect], exact_means())
    return step


@pytest.mark.parametrize("build", [sparse_effects, tied_effects, sorted_effects])
@pytest.mark.few("sparse_effects", "tied_effects", core=["sorted_effects"])
def test_it_converges(build):
    step = assert_right(build, moves=["local", "flow"])
    density = step._schedule.joint["local"]._plans[False].sweeper.density
    assert density.is_taped == (build is not sorted_effects)
    assert density.summed.all() == (build is not tied_effects)
    assert "moved element by element" in step.explain()


@pytest.mark.core
def test_it_moves_the_parameters_of_the_whole_density(monkeypatch):
    monkeypatch.setattr(Check, "before_sampling", lambda *_: Verdict.MISMATCH)
    with pytest.warns(UserWarning, match="log density whole"):
        assert_right(sparse_effects, 6000, without="collapsed")


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_it_finds_the_scale_and_keeps_to_a_wall(scale):
    with pm.Model() as model:
        x = pm.Normal("x", 0, scale, shape=2, initval=[scale, scale])
        pm.Potential("wall", pt.switch(x > 0, 0, -np.inf))
    draws, _ = drive(DGibbs("all", model=model, moves="local"), model, 3000)
    assert_mean(draws["x"] / scale, np.sqrt(2 / np.pi), least_ess=200)

"""Local updates of the parameters sample rightly, on the tape and off it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves import fits
from pymc_dgibbs.moves.local import move as local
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
@pytest.mark.few("sparse_effects", core=["tied_effects", "sorted_effects"])
def test_it_converges(build):
    step = assert_right(build, moves=["local", "flow"])
    density = step._schedule.joint["local"]._plans[False].sweeper.density
    assert density.is_taped == (build is not sorted_effects)
    assert density.summed.all() == (build is not tied_effects)
    assert "moved element by element" in step.explain(details=True)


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


def survivors_and_recruits():
    rate = pm.Gamma("rate", 6, 2)
    first = pm.Poisson("first", rate)
    left = pm.Binomial("left", first, 0.6)
    pm.Binomial("seen", left + pm.Poisson("new", 1.5, initval=2), 0.5, observed=2)


def assert_counts_right():
    with pm.Model() as model:
        survivors_and_recruits()
    step = DGibbs("all", model=model, moves="local")
    x, _ = drive(step, model, 20_000)
    x["rate"] = np.exp(x["rate_log__"])
    first, left, new = np.indices((40, 40, 25)).reshape(3, -1)
    weight = stats.nbinom.pmf(first, 6, 2 / 3) * stats.binom.pmf(left, first, 0.6)
    weight *= stats.poisson.pmf(new, 1.5) * stats.binom.pmf(2, left + new, 0.5)
    rate = (6 + first) / 3
    exact = np.c_[rate, first, left * new, new == 0, rate * left].T @ weight / weight.sum()
    rate, first, left, new = (x[name] for name in ("rate", "first", "left", "new"))
    assert_mean(np.c_[rate, first, left * new, new == 0, rate * left], exact)


def test_it_steps_counts_by_itself_and_only_symmetric_rounding_is_right(monkeypatch):
    assert_counts_right()
    monkeypatch.setattr(local, "_rounded", np.floor)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_counts_right()


def assert_joint_fit_right():
    """A mean and a precision both reach all the data."""
    with pm.Model() as model:
        precision = pm.Gamma("precision", 2, 2)
        pm.Normal("y", pm.Normal("mean", 0, tau=precision), tau=precision, observed=Y)
    x, _ = drive(step := DGibbs("all", model=model, moves="local"), model, 6000, tune=500)
    centre, precision = Y.sum() / 6, np.exp(x["precision_log__"])
    exact = [4.5 / (2 + (Y @ Y - 6 * centre**2) / 2), 1 / 6]
    assert_mean(np.c_[precision, precision * (x["mean"] - centre) ** 2], exact, least_ess=1000)
    assert step._chain.state.moves["local"].joint.is_better


def assert_marginal_fits_right():
    """Each rate has a count of its own."""
    counts = np.array([0, 3, 9])
    with pm.Model() as model:
        pm.Poisson("counts", pm.Gamma("rate", 2, 1, shape=3), observed=counts)
    x, _ = drive(step := DGibbs("all", model=model, moves="local"), model, 6000, tune=500)
    assert_mean(np.exp(2 * x["rate_log__"]), (2 + counts) * (3 + counts) / 4, least_ess=1000)
    steps, fresh = step._chain.state.moves["local"].marginals.jumps
    assert (fresh > steps).all()


def test_a_joint_fit_is_right_only_with_its_density_in_the_ratio(monkeypatch):
    assert_joint_fit_right()
    monkeypatch.setattr(fits.JointFit, "log", lambda _, rows: np.zeros(len(rows)))
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_joint_fit_right()


def test_marginal_fits_are_right_only_with_their_density_in_the_ratio(monkeypatch):
    assert_marginal_fits_right()
    monkeypatch.setattr(fits, "_log_logistic", np.zeros_like)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_marginal_fits_right()

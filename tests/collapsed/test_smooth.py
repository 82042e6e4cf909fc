"""Counts that move smoothly keep their law at the bounds too, and not without the correction."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.base import Leap
from pymc_dgibbs.moves.collapsed import adaptation, counts, smooth


def never_summed(*latents):
    total = sum(pt.sum(x) for x in latents)
    pm.Potential("wide", pt.switch(total < 10**6, 0, -np.inf))


def often_none():
    n = pm.Poisson("n", pt.exp(pm.Normal("lean")) * np.r_[np.full(10, 0.6), 30])
    never_summed(n)
    return lambda x: [x["lean"], (x["n"] == 0).sum(), x["n"][1] * x["lean"]]


def often_all_of_a_known_number():
    left = pm.Binomial("left", 600, pt.sigmoid(6.5 + pm.Normal("lean")), shape=5)
    never_summed(left, pm.Poisson("others", 50))
    return lambda x: [x["lean"], x["left"][0] == 600, (600 - x["left"][1]) * x["lean"]]


def often_all_survive():
    n = pm.Poisson("n", 40 * pt.exp(0.3 * pm.Normal("lean")), shape=3)
    never_summed(n, pm.Binomial("left", n, 0.96))
    return lambda x: [x["lean"], x["left"][0] == x["n"][0], x["n"][1] - x["left"][1]]


def rounded_parameter():
    n = pm.Poisson("n", 6 * pt.floor(pm.Uniform("size", 3, 6, default_transform=None)), shape=6)
    pm.Normal("lean")
    never_summed(n)
    return lambda x: [x["size"], x["size"] % 1, x["n"].mean() - 6 * np.floor(x["size"])]


def fixed_total():
    cells = pm.Multinomial("cells", 300, pt.special.softmax(pm.Normal("lean") * np.arange(4)))
    never_summed(cells)
    return lambda x: [x["lean"], x["cells"][0] == 0, x["cells"][3] == 0, x["cells"].sum() == 300]


def assert_kept(build, count=5000):
    """Make one leap from each of many exact states."""
    with pm.Model() as model:
        statistics = build()
    step = DGibbs("all", model=model, without="jump")
    drive(step, model, 1, tune=300)
    move, state = step._schedule.joint["collapsed"], step._chain.state.moves["collapsed"]
    c, names, changes, moved = move.target.coordinates, [rv.name for rv in model.free_RVs], [], 0
    for values in zip(
        *pm.draw(model.free_RVs, count, random_seed=1, mode="FAST_COMPILE"), strict=True
    ):
        point = dict(zip(names, values, strict=True))
        leap = move.leap(state, step.rng, Leap(point, c.read(point)), False)
        after = statistics(c.write(leap.point, leap.values))
        changes.append(np.array(after, float) - statistics(point))
        moved += (leap.values != c.read(point))[c.whole].mean()
    assert moved > 0.2 * count, "the counts hardly move"
    assert_mean(changes, 0, least_ess=count / 4)


@pytest.fixture
def lowest_border(monkeypatch):
    monkeypatch.setattr(counts, "_FAILING", 0)
    monkeypatch.setattr(counts, "_LOWEST", 0)


BOUNDED = [often_none, often_all_of_a_known_number, rounded_parameter]


@pytest.mark.parametrize("build", [*BOUNDED, often_all_survive, fixed_total])
@pytest.mark.few(core=[x.__name__ for x in (*BOUNDED, often_all_survive, fixed_total)])
def test_the_law_is_kept(build, lowest_border):
    assert_kept(build)


@pytest.mark.parametrize("build", [often_none, often_all_survive])
@pytest.mark.few(core=["often_all_survive"])
def test_it_is_kept_by_the_steps_that_suit_a_funnel(build, lowest_border, monkeypatch):
    asked = []
    monkeypatch.setattr(
        adaptation.Adaptation, "effort_in_a_funnel", lambda _, work: asked.append(work) or 2
    )
    assert_kept(build)
    assert len(asked) > 4000


@pytest.mark.parametrize("build", BOUNDED)
@pytest.mark.few(core=["often_none", "often_all_of_a_known_number"])
def test_it_is_not_without_the_correction(build, lowest_border, monkeypatch):
    monkeypatch.setattr(smooth, "accepts", lambda *_: True)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_kept(build, 15_000)


def test_fractions_follow_their_own_density():
    is_bounded, slopes = np.array([1, 1, 1, 0], np.int8), np.array([-4.0, 2, 0, -1])
    lines = smooth.Lines(
        np.arange(5), np.arange(4), np.ones(4), np.zeros(4), is_bounded, np.full(4, 0.8)
    )
    law = smooth.Fractions(lines, smooth.Location(np.array([0.0, 3, 0, 0]), 0.0, slopes))
    rng, grid = np.random.default_rng(0), np.linspace(-0.8, 0.5, 2601)
    tilts = slopes * np.maximum(grid[:, None], [0, -1, 0, -1])
    tilts[grid < -0.5, 1::2] = -np.inf
    assert_mean([law.draw(rng) for _ in range(4000)], grid @ special.softmax(tilts, 0))
    expected = tilts[900].sum() - np.log(1.3 * np.exp(tilts).mean(0)).sum()
    assert law.log(np.full(4, grid[900])) == pytest.approx(expected, abs=4e-3)


@pytest.mark.core
def test_counts_of_0_to_3_beside_counts_in_the_thousands():
    """Those who are not seen are Poisson, given the rates, so the answer is a quadrature."""
    sizes, seen = np.array([3000, 0.7] * 10), np.array([1500, 0] * 10)
    with pm.Model() as model:
        n = pm.Poisson("n", pm.Gamma("rate", 20, 20) * sizes)
        pm.Binomial("seen", n, pm.Beta("detect", 20, 20), observed=seen)
        never_summed(n)
    rate, detect = np.linspace(0.4, 2, 4000)[:, None], np.linspace(0.2, 0.85, 2000)
    log = stats.gamma.logpdf(rate, 20, scale=1 / 20) + stats.beta.logpdf(detect, 20, 20)
    log += seen.sum() * np.log(rate * detect) - sizes.sum() * rate * detect
    unseen = (special.softmax(log) * rate * (1 - detect)).sum()
    n = drive(DGibbs("all", model=model), model, 2000, tune=600)[0]["n"]
    assert_mean(n[:, :2], seen[:2] + sizes[:2] * unseen, least_ess=300)

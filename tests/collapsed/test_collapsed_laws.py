"""Both forms keep the joint law of parameters and latents, and broken twins do not."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed import cells, hops
from pymc_dgibbs.sampling import sampler

both_forms = pytest.mark.parametrize("variables", [None, "all"])


def assert_prior_is_recovered(variables):
    """Geweke's test: the data are drawn afresh in each turn, so the prior must come out."""
    with pm.Model() as model:
        stay, size = pm.Beta("stay", 3, 2), pm.Gamma("size", 3, 3)
        first = pm.Bernoulli("first", stay)
        second = pm.Bernoulli("second", pt.switch(first, stay, 1 - stay))
        count = pm.Poisson("count", 2 * size)
        pm.Normal("y", size * pt.stack([first, second, 0.3 * count]), 1.0)
    step, rng = DGibbs(variables, model=model, rng=2), np.random.default_rng(1)
    point, rows = model.initial_point(), []
    for turn in range(6500):
        if turn == 500:
            step.stop_tuning()
        point = step.step(point)[0]
        stay, size = special.expit(point["stay_logodds__"]), np.exp(point["size_log__"])
        first, second, count = (point[name] for name in ("first", "second", "count"))
        residual = point["y"] - size * np.array([first, second, 0.3 * count])
        rows.append([stay, stay**2, size, size**2, stay * first, first * second, size * count])
        rows[-1].extend(residual**2)
        point = point | {"y": point["y"] - residual + rng.normal(size=3)}
    assert_mean(rows[500:], [0.6, 0.4, 1, 4 / 3, 0.4, 0.4, 8 / 3, 1, 1, 1], largest_error=0.15)


@both_forms
@pytest.mark.core
def test_geweke(variables):
    assert_prior_is_recovered(variables)


@both_forms
@pytest.mark.parametrize("fault", ["Jacobian", "parameter-only term"])
@pytest.mark.few(core=["Jacobian-all", "parameter-only term-None"])
def test_geweke_fails_with_a_part_left_out(variables, fault, monkeypatch):
    parts_of = sampler.parts_of

    def faulty(model):
        part = model.logp([model["stay"]], jacobian=False)
        return parts_of(model) | {
            "stay": part if fault == "Jacobian" else model.logp([model["stay"]]) - part
        }

    monkeypatch.setattr(sampler, "parts_of", faulty)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_prior_is_recovered(variables)


def assert_thinned_counts(variables, rate, sites=4):
    """Counts are Poisson and thinned, so the unseen ones are Poisson too, given the detection."""
    seen = np.full(sites, int(0.4 * rate)) + np.arange(sites) % 3
    with pm.Model() as model:
        n = pm.Poisson("n", pm.Gamma("rate", 20, 20 / rate), shape=sites)
        pm.Binomial("seen", n, pm.Beta("detect", 8, 12), observed=seen)
    rates, detect = np.linspace(0.2, 2.6, 3000)[:, None] * rate, np.linspace(0.02, 0.95, 1500)
    log = stats.gamma.logpdf(rates, 20, scale=rate / 20) + stats.beta.logpdf(detect, 8, 12)
    weights = special.softmax(log + seen.sum() * np.log(rates * detect) - sites * rates * detect)
    unseen = rates * (1 - detect)
    expected = [(weights * x).sum() for x in (detect, unseen, unseen**2, unseen * detect)]
    step = DGibbs(variables, model=model)
    draws, _ = drive(step, model, 3000, tune=600)
    detect, unseen = special.expit(draws["detect_logodds__"]), draws["n"] - seen
    series = np.c_[detect, unseen[:, 0], unseen[:, 0] * unseen[:, 1], unseen[:, 2] * detect]
    assert_mean(series, expected, least_ess=300 if rate < 1000 else 100)  # That ridge is bent.
    return step._chain.state.moves["collapsed"].cells


@both_forms
@pytest.mark.parametrize(("rate", "sites"), [(6, 20), (100, 4), (3000, 4)])
@pytest.mark.few(core=["100-4-all", "3000-4-None"])
def test_cells_cover_the_ridge(variables, rate, sites):
    assert (assert_thinned_counts(variables, rate, sites).stride.max() > 1) == (rate > 6)


def test_cells_that_are_too_narrow_are_still_right(monkeypatch):
    monkeypatch.setattr(cells, "_REACH", 0.5)
    assert assert_thinned_counts("all", 15).width.max() == 16


@pytest.mark.core
def test_a_cell_that_follows_the_present_value_fails(monkeypatch):
    def following(self, lattice, values):
        lattice.base[self.at], lattice.stride[self.at] = values[self.at] - 2, 1

    monkeypatch.setattr(cells.Cells, "place", following)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_thinned_counts("all", 60)


def assert_held_counts(variables, **options):
    """The counts share a wide term, so none is summed. It is flat, so the answer is known."""
    with pm.Model() as model:
        n = pm.Poisson("n", pm.Gamma("rate", 20, 1), shape=17)
        pm.Potential("wide", pt.switch(n.sum() < 10_000, 0, -np.inf))
    step = DGibbs(variables, model=model, **options)
    point, rng, rows = model.initial_point(), np.random.default_rng(0), []
    step.set_rng(rng)
    for turn in range(2600):
        if turn == 600:
            step.stop_tuning()
        point = step.step(point)[0]
        rate, n = np.exp(point["rate_log__"]), point["n"]
        rows.append([rate, rate**2, n[0] * n[1], ((n - rate) ** 2).mean()])
        if not variables:  # The parameter's own step, which is exact here.
            point["rate_log__"] = np.log(rng.gamma(20 + n.sum(), 1 / 18, ()))
    assert_mean(rows[600:], [20, 420, 420, 20], least_ess=300)


@both_forms
@pytest.mark.few(core=["None"])
def test_counts_that_move_smoothly_free_a_parameter(variables):
    assert_held_counts(variables)


@pytest.mark.core
def test_ridge_is_the_name_of_that():
    assert_held_counts(None, moves=["ridge", "flow"])


@pytest.mark.core
def test_without_it_they_crawl():
    with pytest.raises(AssertionError, match="too few effective draws"):
        assert_held_counts("all", without="ridge")


def assert_modes_are_crossed():
    with pm.Model() as model:
        x = pm.NormalMixture("x", [0.3, 0.7], [-12, 15], [0.5, 1], initval=15)
        pm.Normal("y", pm.Bernoulli("z", 0.5) + pm.Normal("other") + 0 * x, observed=0.5)
    draws, _ = drive(DGibbs("all", model=model), model, 4000, tune=500)
    low = draws["x"] < 0
    assert_mean(
        np.c_[low, low * (draws["x"] + 12) ** 2, draws["z"]], [0.3, 0.075, 0.5], least_ess=200
    )


def test_a_scalar_crosses_between_distant_modes():
    assert_modes_are_crossed()


@pytest.mark.core
def test_the_gradient_alone_does_not_cross(monkeypatch):
    monkeypatch.setattr(hops.Hops, "make", lambda self, density, parameters, x, log, *_: log)
    with pytest.raises(AssertionError):
        assert_modes_are_crossed()


@pytest.mark.parametrize("count", [1, 5, 300])
def test_nuts_on_skewed_correlated_and_badly_scaled_parameters(count):
    scales = np.logspace(-4, 4, count)
    with pm.Model() as model:
        shared = pm.Gamma("shared", 3, 1)
        pm.Normal("x", 5 * scales * pt.log(shared), scales)
    draws, _ = drive(DGibbs("all", model=model), model, 3000, tune=600)
    log = draws["shared_log__"]
    noise = draws["x"] / scales - 5 * log[:, None]
    series = np.c_[np.exp(log), log, noise[:, 0], noise[:, -1] ** 2, (noise**2).mean(1)]
    assert_mean(series, [3, special.digamma(3), 0, 1, 1], least_ess=250)

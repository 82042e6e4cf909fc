"""The conjugate move alone gives the joint law of the labels, by integrals that are typed out."""

import itertools

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_law, assert_mean, drive, sample
from scipy import special, stats

from pymc_dgibbs import DGibbs, stat_names
from pymc_dgibbs.moves.base import Leap
from pymc_dgibbs.moves.conjugate import transition
from pymc_dgibbs.moves.conjugate.integral import Integral
from pymc_dgibbs.moves.conjugate.move import Conjugate
from pymc_dgibbs.moves.local.move import LocalState

BITS = np.array(list(itertools.product([0, 1], repeat=4)))
PICKS = BITS[..., None] == np.arange(2)
Y = np.array([-1.2, 0.1, 0.6, 2.4])


def log_beta(a):
    return special.gammaln(a).sum(-1) - special.gammaln(a.sum(-1))


def gauss(cov):
    return np.array([stats.multivariate_normal(cov=each).logpdf(Y) for each in cov])


def topics():
    """Counts alone, and a simplex that is too long for a fit of all its statistics."""
    doc, word = np.array([0, 0, 1, 1]), np.array([3, 299, 3, 3])
    shares = pm.Dirichlet("shares", np.array([[0.5, 1], [2, 0.5]]))
    z = pm.Categorical("z", shares[doc])
    pm.Categorical("w", pm.Dirichlet("words", np.full((2, 300), 0.3))[z], observed=word)
    by_doc = np.einsum("snk,nd->sdk", PICKS, np.eye(2)[doc]) + np.array([[0.5, 1], [2, 0.5]])
    by_word = np.einsum("snk,nv->skv", PICKS, np.eye(300)[word]) + 0.3
    return log_beta(by_doc).sum(1) + log_beta(by_word).sum(1)


def chain():
    """Labels that are tied in pairs, with rates."""
    counts, z = np.array([0, 4, 5, 1]), pm.Bernoulli("z", 0.4, shape=4)
    stay = pm.Beta("stay", 2, 1)
    pm.Potential("steps", pt.log(pt.switch(pt.eq(z[1:], z[:-1]), stay, 1 - stay)))
    pm.Poisson("y", pm.Gamma("rate", 1.5, 0.5, shape=2)[z], observed=counts)
    stays, shape = (BITS[:, 1:] == BITS[:, :-1]).sum(1), 1.5 + counts @ PICKS
    rates = special.gammaln(shape) - shape * np.log(0.5 + PICKS.sum(1))
    return special.betaln(2 + stays, 4 - stays) + rates.sum(1) + BITS.sum(1) * special.logit(0.4)


def over_a_scale(covariance):
    """Integrate over a HalfNormal scale."""
    scales = np.linspace(0.005, 5, 250)
    logs = [gauss(covariance(x)) + stats.halfnorm.logpdf(x) for x in scales]
    return special.logsumexp(logs, 0)


def stepped_scale():
    """The addends follow a parameter that is stepped under the integral."""
    z, scale = pm.Bernoulli("z", 0.5, shape=4), 0.3 + pm.HalfNormal("scale")
    pm.Normal("y", pm.Normal("mu", 0, 3, shape=2)[z], scale, observed=Y)
    same = BITS[:, None] == BITS[..., None]
    return over_a_scale(lambda x: 9 * same + (0.3 + x) ** 2 * np.eye(4))


def own_effects():
    """Each label has a parameter of its own, whose prior it chooses. They are summed out."""
    z, width = pm.Bernoulli("z", 0.3, shape=4), 0.5 + 2 * pm.HalfNormal("width")
    pm.Normal("y", pm.Normal("effect", 0, pt.switch(z, width, 0.01)), 0.5, observed=Y)
    spread = over_a_scale(
        lambda x: (np.where(BITS, 0.5 + 2 * x, 0.01)[:, None] ** 2 + 0.25) * np.eye(4)
    )
    return spread + BITS.sum(1) * special.logit(0.3)


def distant_bound():
    """No probe meets the bound, so only the acceptance keeps the law."""
    z, mu = pm.Bernoulli("z", 0.5, shape=4), pm.Normal("mu", 0, 3)
    pm.Potential("bound", pt.switch(mu < 1.4, 0, -np.inf))
    pm.Normal("y", z * mu, 0.6, observed=Y)
    grid = np.linspace(-12, 1.4, 6001)[:, None, None]
    logs = stats.norm.logpdf(Y, grid * BITS, 0.6).sum(-1) + stats.norm.logpdf(grid[:, 0], 0, 3)
    return special.logsumexp(logs, 0)


def own_scales():
    """A HalfNormal prior is only near to the family of the likelihood."""
    z = pm.Bernoulli("z", 0.4, shape=4)
    pm.Normal("y", 0, pm.HalfNormal("scale", [0.5, 2.0])[z], observed=Y)
    grid = np.linspace(0.002, 12, 6000)[:, None]
    logs = np.einsum("gn,snk->gsk", stats.norm.logpdf(Y, 0, grid), PICKS)
    logs = special.logsumexp(logs + stats.halfnorm.logpdf(grid, 0, [0.5, 2.0])[:, None], 0)
    return logs.sum(1) + BITS.sum(1) * special.logit(0.4)


def assert_right(build, count=4000):
    with pm.Model() as model:
        logs = build()
    schedule = DGibbs("all", model=model)._schedule
    move, c, rng = schedule.joint["conjugate"], schedule.coordinates, np.random.default_rng(0)
    state, point, rows = move.init(rng), model.initial_point(), []
    leap, own = Leap(point, c.read(point)), LocalState(False)
    for turn in range(200 + count):
        if build is own_scales:  # The surrogate's tail is too light for it to stand alone.
            leap = schedule.joint["local"].leap(own, rng, leap, turn < 200)
        leap = move.leap(state, rng, leap, turn < 200)
        rows.append(leap.values)
    assert_law(np.array(rows[200:]), (BITS, special.softmax(logs)))
    return move._plan.turns[0]


@pytest.mark.parametrize(
    "build", [topics, chain, stepped_scale, own_effects, own_scales, distant_bound]
)
@pytest.mark.few(
    "chain", core=("topics", "stepped_scale", "own_effects", "own_scales", "distant_bound")
)
def test_the_joint_law_of_the_labels(build):
    turn = assert_right(build, 2500)
    assert bool(turn.integral.urns) == (build is topics)
    assert turn.sums == (build is own_effects)


@pytest.mark.core
def test_it_fails_without_the_acceptance(monkeypatch):
    monkeypatch.setattr(transition, "accepts", lambda *_: True)
    monkeypatch.setattr("pymc_dgibbs.moves.conjugate.addends.Addends.log", lambda *_: 0.0)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_right(distant_bound)


@pytest.mark.core
def test_it_fails_without_the_odds_of_an_independent_proposal(monkeypatch):
    monkeypatch.setattr(transition.JointFit, "log", lambda _, rows: np.zeros(len(rows)))
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_widths()


def assert_widths():
    with pm.Model() as model:
        z, width = pm.Bernoulli("z", 0.5, shape=24), pm.HalfNormal("width", 2)
        pm.Normal("y", z * pm.Normal("effect", 0, width, shape=24), 0.5, observed=np.tile(Y, 6))
    grid = np.linspace(0.005, 8, 1600)
    both = stats.norm.pdf(Y, 0, 0.5) + stats.norm.pdf(Y, 0, np.hypot(grid, 0.5)[:, None])
    weight = special.softmax(6 * np.log(both).sum(1) + stats.halfnorm.logpdf(grid, 0, 2))
    drawn, mean = (
        np.exp(drive(DGibbs("all", model=model), model, 2000)[0]["width_log__"]),
        weight @ grid,
    )
    assert_mean(
        np.c_[drawn, (drawn - mean) ** 2], [mean, weight @ (grid - mean) ** 2], least_ess=500
    )


@pytest.mark.core
def test_a_scale_moves_with_labels_and_effects_both_out():
    assert_widths()


@pytest.mark.core
def test_it_fails_without_the_redraw(monkeypatch):
    monkeypatch.setattr(Integral, "draw", lambda *_: None)
    with pytest.raises(AssertionError, match="the law is off"):
        assert_right(distant_bound)


def own_rates(units=70):
    """One bit decides whether many rates differ. Its prior makes the answer a half."""
    y = np.resize([1, 3, 5, 5, 7, 9, 4, 6], units)
    odds = special.betaln(y + 1, 11 - y).sum() - special.betaln(y.sum() + 1, (10 - y).sum() + 1)
    with pm.Model() as model:
        differ = pm.Bernoulli("differ", special.expit(-odds))
        rates = differ * pm.Uniform("each", shape=units) + (1 - differ) * pm.Uniform("common")
        pm.Binomial("y", 10, rates, observed=y)
    return model


@pytest.mark.core
def test_tuning_calls_it_in_for_a_label_that_logits_hold_still():
    y, grid = np.resize([1, 3, 5, 5, 7, 9, 4, 6], 16), np.linspace(-8, 8, 1601)[:, None]
    logs, prior = stats.binom.logpmf(y, 10, special.expit(grid)), stats.norm.pdf(grid, 0, 1.5) / 100
    odds = np.log(prior.T @ np.exp(logs)).sum() - special.logsumexp(logs.sum(1), b=prior[:, 0])
    with pm.Model() as model:
        differ = pm.Bernoulli("differ", special.expit(-odds))
        logits = pt.switch(differ, pm.Normal("each", 0, 1.5, shape=16), pm.Normal("common", 0, 1.5))
        pm.Binomial("y", 10, logit_p=logits, observed=y)
    step = DGibbs("all", model=model, without="jump")
    assert "conjugate move waits in reserve" in step.explain(details=True)
    assert_mean(drive(step, model, 1500)[0]["differ"], 0.5, least_ess=100)
    assert "integrating out each (nearly Beta), common (nearly Beta)" in step.explain(details=True)


def test_it_leads_where_many_parameters_are_all_conjugate():
    step = DGibbs("all", model=(model := own_rates()))
    assert "No collapsed move, as the conjugate move does its job" in step.explain(details=True)
    assert_mean(drive(step, model, 600)[0]["differ"], 0.5, least_ess=200)
    assert "integrating out each_interval__ (Beta), common_interval__ (Beta)" in step.explain(
        details=True
    )
    point, (reported,) = step.step(model.initial_point())
    assert reported[stat_names.LOG_DENSITY] == pytest.approx(
        float(model.compile_logp(mode="FAST_COMPILE")(point))
    )
    assert step._chain.is_led


@pytest.mark.core
def test_a_leader_that_lags_gets_the_other_moves_and_its_state_can_be_restored(monkeypatch):
    monkeypatch.setattr(Conjugate, "leap", lambda self, state, rng, start, tune: start)
    with pm.Model() as model:
        rates = pm.Beta("rates", 2, 2, shape=30)
        pm.Bernoulli("y", rates * pm.Bernoulli("on", 0.5, shape=30), observed=np.zeros(30))
    step, other = (DGibbs("all", model=model) for _ in range(2))
    draws, _ = drive(step, model, 500, tune=400)
    assert not step._chain.is_led
    assert_mean(draws["on"].mean(1), 1 / 3)
    other.sampling_state, point = step.sampling_state, model.initial_point()
    np.testing.assert_equal(other.step(point)[0], step.step(point)[0])


@pytest.mark.core
def test_workers_give_the_draws_of_one_process():
    with own_rates():
        one, spawned = (
            sample(DGibbs("all"), 40, tune=180, cores=n, mp_ctx="spawn").posterior for n in (1, 2)
        )
    assert 0.2 < one["differ"].mean() < 0.8
    np.testing.assert_array_equal(one["differ"], spawned["differ"])

"""Sums over the states that a user did not name equal brute force, in every spelling."""

import itertools

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from exact import assert_law, assert_mean, drive, sample
from scipy import special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.target.states import carried, restatement

YEARS = 9
SEEN = np.array([0.1, -0.4, 0.9, 0.3, 1.2, 0.2, 0.8, -0.1, 0.4])
BITS = np.array(list(itertools.product([0, 1], repeat=YEARS)))
SO_FAR = BITS.cumsum(1) - BITS


def looped(history):
    def build(lean):
        z = []
        for t in range(YEARS):
            z.append(pm.Bernoulli(f"z_{t}", logit_p=lean - history(z) if t else lean, shape=1))
        return pt.concatenate(z)

    return build


def stacked(history):
    def build(lean):
        z = pm.Bernoulli("z", 0.5, shape=YEARS)
        before = pt.concatenate([[0], history(z)[:-1]])
        pm.Potential("law", pm.logp(pm.Bernoulli.dist(logit_p=lean - before), z) + np.log(2))
        return z

    return build


def running(z, start, step):
    return list(itertools.accumulate(z, step, initial=start))[-1]


def scanned(z):
    return pytensor.scan(pt.maximum, [z], [pt.zeros((), "int64")], return_updates=False)


def lagged(z):
    def step(bit, older, last):
        return pt.maximum(bit, older) * (1 - last)

    first = {"initial": pt.zeros(2, "int64"), "taps": [-2, -1]}
    return pytensor.scan(step, [z], [first], return_updates=False)


def lagged_in_numpy():
    states = np.zeros((len(BITS), YEARS + 2), int)
    for t in range(YEARS):
        states[:, t + 2] = np.maximum(BITS[:, t], states[:, t]) * (1 - states[:, t + 1])
    return states[:, 1:-1]


#: A model of the bits, and what each year's logit loses in each of their states.
HISTORIES = {
    "product of a stack": (looped(lambda z: 1 - pt.prod(1 - pt.stack(z), 0)), SO_FAR > 0),
    "maximum of a stack": (looped(lambda z: pt.stack(z, 1).max(1)), SO_FAR > 0),
    "any of a stack": (looped(lambda z: pt.eq(pt.stack(z), 1).any(0)), SO_FAR > 0),
    "sum of a stack, compared": (looped(lambda z: pt.stack(z).sum(0) >= 2), SO_FAR >= 2),
    "sum of a stack": (looped(lambda z: 0.4 * pt.stack(z).sum(0)), 0.4 * SO_FAR),
    "product of floats, typed anew": (
        looped(lambda z: 1 - running(z, np.ones(1), lambda never, x: never * (1 - x))),
        SO_FAR > 0,
    ),
    "cumprod": (stacked(lambda z: 1 - (1 - z).cumprod()), SO_FAR > 0),
    "cumsum": (stacked(lambda z: 0.4 * z.cumsum()), 0.4 * SO_FAR),
    "cumsum, compared": (stacked(lambda z: pt.eq(z.cumsum(), 1)), SO_FAR == 1),
    "cumsum of signs, compared": (
        stacked(lambda z: (2 * z - 1).cumsum() > 0),
        np.arange(YEARS) < 2 * SO_FAR,
    ),
    "cumsum of truths": (stacked(lambda z: pt.eq(z, 1).cumsum() > 0), SO_FAR > 0),
    "scan": (stacked(scanned), SO_FAR > 0),
    "scan with a lag": (stacked(lagged), lagged_in_numpy()),
}


def history_logs(losses, lean):
    logs = stats.bernoulli.logpmf(BITS, special.expit(lean - losses))
    return (logs + stats.norm.logpdf(SEEN, BITS)).sum(1)


def summed_density(model):
    step = DGibbs("all", model=model, without="jump")
    assert "up to" in step.explain(details=True)
    move, start = step._schedule.moves["collapsed"], step._schedule.target.example
    assert move.summed.all()
    return move.load(move.init(None), start, step._schedule.coordinates.read(start))[0]


def assert_sum(density, exact):
    for lean in (-0.7, 0.4):
        log = density.at(np.array([lean]), gradient=True)
        slope = (exact(lean + 1e-5) - exact(lean - 1e-5)) / 2e-5 - lean
        assert log == pytest.approx(exact(lean) + stats.norm.logpdf(lean), abs=1e-6)
        assert density.adjoints[0] == pytest.approx(slope, abs=1e-5)


@pytest.mark.parametrize("name", HISTORIES)
@pytest.mark.few(
    "product of a stack",
    "cumsum, compared",
    core=[x for x in HISTORIES if x not in ("product of a stack", "cumsum, compared")],
)
def test_a_sum_over_histories(name):
    build, losses = HISTORIES[name]
    with pm.Model() as model:
        pm.Normal("y", build(pm.Normal("lean")), observed=SEEN)
    assert_sum(summed_density(model), lambda lean: special.logsumexp(history_logs(losses, lean)))


def ever_entered():
    with pm.Model() as model:
        pm.Normal("y", HISTORIES["cumprod"][0](0.4), observed=SEEN)
    return model, (BITS, special.softmax(history_logs(SO_FAR > 0, 0.4)))


def test_a_block_draws_whole_histories_without_parameters():
    model, law = ever_entered()
    step = DGibbs(model=model)
    assert "No flow move" in step.explain(details=True)
    draws, _ = drive(step, model, 6000, tune=5)
    assert [*draws] == ["z"]
    assert_law(draws["z"], law)


@pytest.mark.core
def test_a_wrong_state_is_caught_and_the_model_s_own_variables_take_over(monkeypatch):
    def shifted(self, applies):
        fold(self, applies)
        self.stand_ins = {var: pt.roll(h, 1) for var, h in self.stand_ins.items()}

    fold = carried.Carried._fold
    monkeypatch.setattr(carried.Carried, "_fold", shifted)
    model, (_, law) = ever_entered()
    with pytest.warns(UserWarning, match="do not match"):
        step = DGibbs(model=model)
    z = drive(step, model, 1500, tune=20)[0]["z"]
    assert_mean(np.c_[z, z[:, 0] * z[:, 1]], law @ np.c_[BITS, BITS[:, 0] * BITS[:, 1]])


def test_histories_that_differ_in_one_row_share_no_state():
    with pm.Model() as model:
        lean, z = pm.Normal("lean"), pm.Bernoulli("z", 0.5, shape=YEARS)
        other = pt.concatenate([z[:1], 1 - z[1:2], z[2:8]])
        pm.Potential("law", lean * z.max() + 2 * lean * other.max())
    other = np.c_[BITS[:, 0], 1 - BITS[:, 1], BITS[:, 2:8]].max(1)
    gains = BITS.max(1) + 2 * other
    assert_sum(summed_density(model), lambda lean: np.log(np.exp(lean * gains).mean()))


COUNTED = np.array([3, 4, 2])


def survivors_and_recruits(lean):
    n = [pm.Binomial("first", 7, 0.5)]
    for t in (1, 2):
        stayed = pm.Binomial(f"stayed_{t}", n[-1], pt.sigmoid(lean))
        n.append(stayed + pm.Binomial(f"came_{t}", 7, 0.3))
    pm.Binomial("y", pt.stack(n), 0.6, observed=COUNTED)


def deaths_and_recruits(lean):
    """The same law of the totals, as a running sum."""
    first, came = pm.Binomial("first", 7, 0.5), pm.Binomial("came", 7, 0.3, shape=2)
    died = pm.DiscreteUniform("died", 0, 14, shape=2)
    n = first + pt.concatenate([[0], (came - died).cumsum()])
    pm.Potential("law", pm.logp(pm.Binomial.dist(n[:-1], pt.sigmoid(-lean)), died) + np.log(15))
    pm.Binomial("y", n, 0.6, observed=COUNTED)


def population_logs(lean):
    """Give each state's first size, survivors and recruits, and its log probability."""
    first, s1, g1, s2, g2 = states = np.indices((8, 8, 8, 15, 8)).reshape(5, -1)
    n, binomial = np.array([first, s1 + g1, s2 + g2]), stats.binom.logpmf
    logs = binomial([s1, s2], n[:2], special.expit(lean)).sum(0) + binomial(first, 7, 0.5)
    return states, logs + binomial([g1, g2], 7, 0.3).sum(0) + binomial(COUNTED, n.T, 0.6).sum(1)


@pytest.mark.parametrize("build", [survivors_and_recruits, deaths_and_recruits])
@pytest.mark.few("survivors_and_recruits", core=["deaths_and_recruits"])
def test_a_sum_over_totals(build):
    with pm.Model() as model:
        build(pm.Normal("lean"))
    step = DGibbs("all", model=model)
    assert "total up to" in step.explain(details=True)
    if not len(step._schedule.coordinates.windowed):
        assert_sum(summed_density(model), lambda x: special.logsumexp(population_logs(x)[1]))
    leans = np.linspace(-5, 5, 41)
    states, logs = population_logs(0)[0], np.array([population_logs(x)[1] for x in leans])
    law = special.softmax(logs + stats.norm.logpdf(leans)[:, None])
    draws, _ = drive(step, model, 2500)
    came = draws["came"] if "came" in draws else np.c_[draws["came_1"], draws["came_2"]]
    series = np.c_[came, came[:, 0] * draws["first"], came[:, 1] * draws["lean"]]
    by_state = law.sum(0) @ np.c_[states[2], states[4], states[2] * states[0]]
    assert_mean(series, [*by_state, leans @ law @ states[4]], least_ess=500)


def open_sites(rate, sites=3, years=4):
    y = pm.Data("y", np.full((years, sites), rate // 2))
    n = [pm.Poisson("first", rate, shape=y.shape[1])]
    for t in range(1, years):
        came = pm.Poisson(f"came_{t}", rate / 2, shape=y.shape[1])
        n.append(pm.Binomial(f"stayed_{t}", n[-1], 0.5) + came)
    pm.Binomial("seen", pt.stack(n), 0.5, observed=y)


@pytest.mark.core
def test_workers_new_data_and_a_start_that_the_user_chose():
    with pm.Model():
        open_sites(6)
        step = DGibbs()
        assert "total up to came_3" in step.explain(details=True)
        pm.set_data({"y": np.zeros((4, 2), int)})
        start = {"first": [40, 40], "stayed_1": [39, 0]}
        draws = sample(step, 1500, cores=2, mp_ctx="spawn", initvals=start).posterior
    # Those who are never seen are thinned Poisson counts.
    unseen = 0.5
    for _ in range(3):
        unseen = 0.5 * (0.5 + 0.5 * unseen)
    series = np.c_[draws["first"].values.reshape(-1, 2), draws["came_3"].values.reshape(-1, 2)]
    assert_mean(series, [6 * unseen] * 2 + [1.5] * 2, least_ess=500)


@pytest.mark.parametrize(
    ("rate", "options"), [(4000, {}), (6, {"occupancy": True}), (6, {"without": "block"})]
)
@pytest.mark.few("4000-options0")
def test_large_counts_and_options_about_elements_keep_the_model_s_own_variables(rate, options):
    with pm.Model():
        open_sites(rate, sites=1, years=3)
        assert "up to" not in DGibbs(**options).explain(details=True)


def test_one_part_of_a_model_is_restated_though_another_cannot_be():
    with pm.Model():
        HISTORIES["cumprod"][0](0.4)
        w = pm.Bernoulli("w", 0.5, shape=30)
        pm.Potential("wide", pt.sin((w.cumsum() * np.linspace(0, 1, 30)).sum()))
        explanation = DGibbs().explain(details=True)
    assert "state up to z" in explanation
    assert "state up to w" not in explanation


@pytest.mark.core
def test_a_running_result_that_the_back_ends_dispute_is_no_state():
    with pm.Model():
        pm.Potential("so_far", 0.1 * (pm.Bernoulli("z", 0.5, shape=YEARS) > 0).cumsum())
        assert "up to" not in DGibbs().explain(details=True)


def test_a_fault_in_restating_is_reported_and_the_model_s_own_variables_take_over(monkeypatch):
    def broken(*_):
        raise ValueError("planted")

    monkeypatch.setattr(restatement, "_support", broken)
    with pm.Model():
        open_sites(6, years=2)
        with pytest.warns(UserWarning, match="failed to plan.*planted"):
            step = DGibbs()
    assert "up to" not in step.explain(details=True)


def test_totals_of_counts_without_a_bound_have_none():
    with pm.Model():
        open_sites(6, years=3)
        c = DGibbs()._schedule.coordinates
    total = c.variables["total up to came_2"].span
    assert (c.lower[total] == 0).all()
    assert (c.upper[total] == np.inf).all()

"""Chains cross between distant modes in the right proportions, or `pm.sample` says that not."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from scipy import special, stats

from pymc_dgibbs import DGibbs, limits, plot_ladder
from pymc_dgibbs.moves.tempering import move as tempering


def test_clusters_weigh_the_modes_of_a_cold_potts_field():
    """Three colours on 16 x 16 are all but uniform, so each has its field's whole weight."""
    field = np.array([0, 0.003, -0.002])
    with pm.Model() as model:
        x = pm.Categorical("x", logit_p=field, shape=(16, 16))
        pm.Potential("ties", 4.0 * (pt.eq(x[1:], x[:-1]).sum() + pt.eq(x.T[1:], x.T[:-1]).sum()))
    step = DGibbs(model=model)
    x = drive(step, model, 1500)[0]["x"]
    both = (x[:, 3, 3, None] == range(3)) & (x[:, 12, 12, None] == range(3))
    assert_mean(both, special.softmax(256 * field), least_ess=500)
    assert step._chain.state.moves["tempering"].ladder is None


def mean_field(bits=40, tilt=0.01):
    """Give the model of an energy in the sum alone, and the law of that sum."""
    with pm.Model() as model:
        total = pm.Bernoulli("x", 0.5, shape=bits).sum() - bits / 2
        pm.Potential("energy", 8 * total**2 / bits + tilt * total)
    k = np.arange(bits + 1) - bits / 2
    return model, special.softmax(
        stats.binom.logpmf(range(bits + 1), bits, 0.5) + 8 * k**2 / bits + tilt * k
    )


def test_relabelling_joins_mirror_modes_of_unequal_weight():
    model, law = mean_field()
    x = drive(DGibbs(model=model, moves=["relabel", "flow"]), model, 2000)[0]["x"]
    assert_mean(x.sum(1) > 20, law[21:].sum(), least_ess=500)


def test_an_exact_symmetry_is_not_relabelled():
    model, _ = mean_field(tilt=0.0)
    x = drive(DGibbs(model=model, moves=["relabel", "flow"]), model, 300)[0]["x"]
    assert len(set(x.sum(1) > 20)) == 1


def test_a_plain_mixture_keeps_one_labelling():
    y = np.random.default_rng(0).normal(np.repeat([-3, 3], 40))
    with pm.Model():
        pm.Normal("y", pm.Normal("mu", 0, 5, shape=2)[pm.Bernoulli("z", 0.5, shape=80)], observed=y)
        mu = sample(DGibbs("all"), 1000, tune=500, chains=3).posterior["mu"].values
    assert (np.ptp(1 * (mu[..., 0] < mu[..., 1]), axis=1) == 0).all()


def patterns():
    """Two stored patterns, each on its own half of the overlaps, whose sums give the exact law."""
    second = np.repeat([1, -1], 16)
    with pm.Model() as model:
        s = 2 * pm.Bernoulli("x", 0.5, shape=32) - 1
        pm.Potential("energy", 0.05 * s.sum() ** 2 + 0.049 * (s @ second) ** 2 + 0.01 * s.sum())
    a, b = np.meshgrid(*[2 * np.arange(17) - 16] * 2)
    counts = special.comb(16, (a + 16) // 2) * special.comb(16, (b + 16) // 2)
    law = special.softmax(
        np.log(counts) + 0.05 * (a + b) ** 2 + 0.049 * (a - b) ** 2 + 0.01 * (a + b)
    )
    return model, [law[(i * a > 0) & (j * b > 0)].sum() for i in (1, -1) for j in (1, -1)]


@pytest.fixture(scope="module")
def tempered():
    model, shares = patterns()
    return sample(DGibbs(model=model), 800, tune=400, model=model), shares


@pytest.mark.core
def test_tempering_turns_itself_on_and_weighs_the_modes(tempered):
    trace, shares = tempered
    a, b = (2 * trace.posterior["x"].values - 1).reshape(-1, 2, 16).sum(2).T
    quadrants = [(i * a > 0) & (j * b > 0) for i in (1, -1) for j in (1, -1)]
    assert_mean(np.transpose(quadrants), shares, least_ess=400)
    assert (trace.sample_stats["dgibbs_round_trips"].sum("draw") > 100).all()


def test_the_plot_shows_the_rungs_and_the_round_trips(tempered):
    plt.switch_backend("agg")
    left, right = plot_ladder(tempered[0])
    rungs, trips = left.lines[1].get_xdata(), right.lines[1].get_ydata()
    assert (rungs[0], rungs[-1]) == (0, 1)
    assert trips[-1] == tempered[0].sample_stats["dgibbs_round_trips"][1].sum()
    plt.close("all")
    with pm.Model():
        pm.Bernoulli("z", 0.5)
        with pytest.raises(ValueError, match=r"No chain.*moves=\['tempering'"):
            plot_ladder(sample(DGibbs(), 5, tune=5))


def test_a_ladder_that_fails_is_reported(caplog, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RUNGS", 2)
    model, _ = patterns()
    sample(DGibbs(model=model), 10, tune=450, model=model)
    (message,) = (line for line in caplog.messages if "stuck" in line)
    assert "'x'" in message
    assert "too few round trips" in message
    assert "plot_ladder" in message


@pytest.mark.core
def test_a_needle_that_no_start_falls_into_stays_unseen(caplog):
    """The docs say so."""
    with pm.Model():
        x = pm.Bernoulli("x", 0.5, shape=60)
        pm.Potential("needle", 60 * np.log(2) * x.all())
        trace = sample(DGibbs(), 50, tune=400)
    assert trace.posterior["x"].sum("x_dim_0").max() < 60
    assert "stuck" not in caplog.text


def assert_hidden_potts(draws):
    """The labels' two orders go with opposite signs of the shift, and the ladder is slow."""
    y = np.array([[1.3, 0.9, -0.2], [1.1, 0.8, 0.1], [0.4, 0.6, -0.3]])
    with pm.Model():
        z = pm.Categorical("z", [0.3, 0.4, 0.3], shape=(3, 3))
        pm.Potential("ties", 2.0 * (pt.eq(z[1:], z[:-1]).sum() + pt.eq(z.T[1:], z.T[:-1]).sum()))
        pm.Normal("y", pm.Normal("shift", 0.3, 1) * (z - 1), 0.7, observed=y)
        step = DGibbs(moves=["tempering", "flow"])
        posterior = sample(step, draws, tune=300, chains=1).posterior
    states = np.array(list(itertools.product(range(3), repeat=9))).reshape(-1, 3, 3)
    ties = sum((s[:, 1:] == s[:, :-1]).sum((1, 2)) for s in (states, states.swapaxes(1, 2)))
    precision = 1 + ((states - 1) ** 2).sum((1, 2)) / 0.49
    mean = (0.3 + ((states - 1) * y).sum((1, 2)) / 0.49) / precision
    logs = np.log([0.3, 0.4, 0.3])[states].sum((1, 2)) + 2.0 * ties
    law = special.softmax(logs + (mean**2 * precision - np.log(precision)) / 2)

    def features(z, shift, square):
        fit = ((z - 1) * y).sum((1, 2))
        return np.c_[shift, square, fit * shift, z[:, 0, 0] == 2, z[:, 0, 0] == z[:, 2, 2]]

    shift = posterior["shift"].values[0]
    seen = features(posterior["z"].values[0], shift, shift**2)
    assert_mean(seen, law @ features(states, mean, mean**2 + 1 / precision))


@pytest.mark.core
def test_a_hidden_potts_field_beside_nuts_matches_enumeration(monkeypatch):
    monkeypatch.setattr(tempering, "_WORK", 0)
    assert_hidden_potts(8000)


@pytest.mark.core
def test_replicas_that_follow_the_present_parameters_fail(monkeypatch):
    leap = tempering.Tempering.leap

    def following(self, state, rng, start, tune):
        state.reference = start.point, start.values
        return leap(self, state, rng, start, tune)

    monkeypatch.setattr(tempering, "_WORK", 0)
    monkeypatch.setattr(tempering.Tempering, "leap", following)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_hidden_potts(8000)


@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.few(core=["True"])
def test_counts_cross_between_far_components(is_tied, caplog):
    rates, weights = np.array([3.0, 900, 2e6]), np.array([0.5, 0.2, 0.3])
    with pm.Model():
        n = pm.Mixture("n", weights, pm.Poisson.dist(rates), shape=3)
        if is_tied:
            pm.Potential("tie", 1.0 * pt.eq(n[0] > 100, n[1] > 100))
        n = sample(DGibbs(), 2000, tune=400, chains=1).posterior["n"].values[0]
    part = np.digitize(n, [100, 1e4])
    alike = 0.5 * np.exp(is_tied) / (0.5 * np.exp(is_tied) + 0.5)
    scores = (n[:, 2] - rates[part[:, 2]]) ** 2 / rates[part[:, 2]]
    series = np.c_[part[:, :1] == range(3), (part[:, 0] > 0) == (part[:, 1] > 0), scores]
    assert_mean(series, [*weights, alike, 1], least_ess=400)
    assert "stuck" not in caplog.text

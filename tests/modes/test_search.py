"""Chains start in the main mode, and go between modes that matter, or else say that they do not."""

import itertools

import clusterings
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from scipy import optimize, special, stats

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed.hops import Hops
from pymc_dgibbs.sampling import climbing
from pymc_dgibbs.sampling.search import Search

HEARD = 5 + np.array([[1, -2, 0], [-1, 1, 2], [0, 1, -2], [2, 0, 1], [-2, 0, -1]]) / 10


def law(logit):
    """Enumerate the bits of `two_modes`, with its place integrated out."""
    bits = np.array(list(itertools.product([0, 1], repeat=len(HEARD))))
    covariances = (16 * np.outer(2 * z - 1, 2 * z - 1) + np.diag(0.09**z) for z in bits)
    logs = [stats.multivariate_normal(cov=x).logpdf(HEARD.T).sum() for x in covariances]
    return special.softmax(logs + logit * bits.sum(1))


def two_modes(initval=None):
    """The mode with all bits on has a mass of 0.3. It is the higher, being 37 times narrower."""
    logit = optimize.brentq(lambda x: law(x)[-1] - 0.3, -20, 20)
    with pm.Model() as model:
        z = pm.Bernoulli("z", logit_p=logit, shape=len(HEARD))[:, None]
        place = pm.Normal("place", 0, 4, shape=3, initval=initval)
        pm.Normal("y", (2 * z - 1) * place, 0.3**z, observed=HEARD)
    assert law(logit)[0] == pytest.approx(0.7)
    return model


def doubts(trace):
    return [x.message for x in trace.sample_stats["warning"].values.ravel() if x]


@pytest.mark.parametrize("spelling", ["all", None])
@pytest.mark.few("all", core=("None",))
def test_modes_of_different_widths_are_visited_in_proportion(spelling):
    with two_modes():
        trace = sample(DGibbs(spelling), 1000, tune=300, chains=1, keep_warning_stat=True)
    z = trace.posterior["z"].values[0]
    assert_mean(np.c_[z.all(1), ~z.any(1)], [0.3, 0.7], least_ess=150)
    assert not any("stuck" in message for message in doubts(trace))


@pytest.mark.core
def test_darts_fail_without_the_volumes(monkeypatch):
    dart = Hops.dart

    def flat(self, *given):
        self.fits = [fit._replace(log_volume=0.0) for fit in self.fits]
        return dart(self, *given)

    monkeypatch.setattr(Hops, "dart", flat)
    z = drive(DGibbs("all", model=(model := two_modes())), model, 2000)[0]["z"]
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_mean(z.all(1), 0.3)


def assert_starts_follow_the_masses():
    search = DGibbs("all", model=(model := two_modes()))._sampler._search
    rng, point = np.random.default_rng(0), model.initial_point()
    starts = [search(rng, point | {"place": rng.normal(size=3)}, set()) for _ in range(160)]
    assert_mean([start.point["place"].mean() > 0 for start in starts], 0.3, least_ess=50)


@pytest.mark.core
def test_starts_follow_the_masses_and_not_the_heights(monkeypatch):
    assert_starts_follow_the_masses()
    fit = climbing.fit

    def by_height(*given):
        found = fit(*given)
        return found._replace(log_mass=found.log_mass - found.log_volume, log_volume=0.0)

    monkeypatch.setattr(climbing, "fit", by_height)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_starts_follow_the_masses()


@pytest.mark.core
def test_a_chain_that_cannot_reach_a_probable_mode_says_so_and_keeps_its_users_start(monkeypatch):
    monkeypatch.setattr(Hops, "dart", lambda self, density, position, log, rng: log)
    with two_modes(initval=np.full(3, 5.0)):
        trace = sample(DGibbs("all"), 200, tune=200, chains=1, keep_warning_stat=True)
    assert trace.posterior["z"].all()
    assert "another mode, with other values of 'place'" in "".join(doubts(trace))


@pytest.mark.core
def test_modes_of_latents_that_are_not_summed_out_get_a_warning():
    with two_modes():
        trace = sample(DGibbs("all", without="collapsed"), 200, tune=200, keep_warning_stat=True)
    assert not np.ptp(trace.posterior["z"].values, 1).any()
    assert sum("found another mode" in message for message in doubts(trace)) == 2


def test_runs_that_agree_leave_a_chain_as_it_would_be_without_them(monkeypatch):
    with pm.Model() as model:
        there = pm.Bernoulli("there", pm.Beta("share", 1, 1), shape=6)
        pm.Binomial("y", 4, there * pm.Beta("seen", 1, 1), observed=[0, 0, 1, 3, 2, 0])
    runs, made = Search._runs, []
    monkeypatch.setattr(Search, "_runs", lambda *given: made.extend(runs(*given)) or made)
    searched = drive(step := DGibbs("all", model=model), model, 5, tune=5)[0]
    assert 3 <= len(made) <= 10
    monkeypatch.setattr(Search, "_runs", lambda *_: [])
    np.testing.assert_equal(drive(step, model, 5, tune=5)[0], searched)


@pytest.mark.parametrize("name", clusterings.CASES)
@pytest.mark.few("blocks", core=("blobs", "features", "change_points"))
def test_a_chain_begins_where_the_data_came_from(name):
    """Nine seeds in ten must. Which seeds miss depends on the processor's rounding."""
    model, is_true = clusterings.CASES[name]()
    step = DGibbs("all", model=model)

    def misses(seeds):
        draws = (drive(step, model, 1, 10, seed)[0] for seed in seeds)
        return sum(not is_true({n: x[-1] for n, x in each.items()}) for each in draws)

    if early := misses((1, 2)):
        assert early + misses(range(3, 11)) == 1


@pytest.mark.core
def test_the_default_spelling_searches_too():
    model, is_true = clusterings.blocks()
    assert is_true({n: x[-1] for n, x in drive(DGibbs(model=model), model, 1, 1)[0].items()})


def test_a_model_that_is_undefined_far_out_is_searched_nearby():
    with pm.Model() as model:
        x, z = pm.Normal("x", 0, 0.3), pm.Bernoulli("z", 0.5, shape=4)
        pm.Normal("y", z * pt.sqrt(4 - x**2), observed=[0, 2, 2, 0.5])
    assert_mean(drive(DGibbs("all", model=model), model, 400, tune=100)[0]["x"], 0)

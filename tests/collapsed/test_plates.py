"""Plates give the sums, gradients and draws that SciPy and finite differences give."""

import pickle

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean
from scipy import special, stats

from pymc_dgibbs import DGibbs, limits
from pymc_dgibbs.tape import plates

N = 1500
RNG = np.random.default_rng(0)
Y, X, GROUP = RNG.normal(size=N), RNG.normal(size=(N, 3)), RNG.integers(5, size=N)
SITE = np.sort(np.r_[np.arange(N), RNG.integers(N, size=2 * N)])[RNG.permutation(3 * N)]
EFFORT, SEEN = RNG.normal(size=3 * N), (RNG.random(3 * N) < 0.2).astype(int)
VISITS = (RNG.random((N, 4)) < 0.15).astype(int)


def mixture(t):
    z = pm.Categorical("z", pt.special.softmax(t[:3]), shape=N)
    pm.Normal("y", t[3:6][z], pt.exp(t[0]), observed=Y)
    return lambda t: (
        special.log_softmax(t[:3]) + stats.norm.logpdf(Y[:, None], t[3:6], np.exp(t[0]))
    )


def regression_by_group(t):
    """Each group has a template of its own, and a term without a latent has rows too."""
    z = pm.Bernoulli("z", logit_p=X @ t[:3] + t[1:6][GROUP])
    pm.Normal("y", t[4] * z * X[:, 0], observed=Y)
    pm.Normal("other", t[5] * Y, observed=X[:, 1])

    def logs(t):
        prior = special.log_expit((X @ t[:3] + t[1:6][GROUP])[:, None] * [-1, 1])
        rest = stats.norm.logpdf(X[:, 1], t[5] * Y)[:, None]
        return prior + rest + stats.norm.logpdf(Y[:, None], t[4] * X[:, :1] * [0, 1])

    return logs


def wide_visits(t):
    """A site with a sighting has one possible value."""
    z = pm.Bernoulli("z", logit_p=t[0] + t[1] * Y)
    pm.Bernoulli("seen", z * pt.sigmoid(t[2]), observed=VISITS.T)

    def logs(t):
        chances = special.expit(t[2]) * np.arange(2)
        seen = stats.bernoulli.logpmf(VISITS[..., None], chances).sum(1)
        return special.log_expit((t[0] + t[1] * Y)[:, None] * [-1, 1]) + seen

    return logs


def long_visits(t):
    """The visits are in one shuffled table, and sites differ in their number."""
    z = pm.Bernoulli("z", logit_p=t[0] + t[1] * Y)
    pm.Bernoulli("seen", z[SITE] * pt.sigmoid(t[2] + t[3] * EFFORT), observed=SEEN)

    def logs(t):
        chances = special.expit(t[2] + t[3] * EFFORT)[:, None] * np.arange(2)
        table = special.log_expit((t[0] + t[1] * Y)[:, None] * [-1, 1])
        np.add.at(table, SITE, stats.bernoulli.logpmf(SEEN[:, None], chances))
        return table

    return logs


def smoothed(t):
    """Neighbouring rows meet, so there can be no plate."""
    level = pt.tanh(t[0] * Y)
    z = pm.Bernoulli("z", logit_p=level + level[::-1])
    pm.Normal("y", t[1] * z, observed=Y)

    def logs(t):
        logit = np.tanh(t[0] * Y) + np.tanh(t[0] * Y[::-1])
        prior = special.log_expit(logit[:, None] * [-1, 1])
        return prior + stats.norm.logpdf(Y[:, None], [0, t[1]])

    return logs


def planned(build, monkeypatch):
    monkeypatch.setattr(limits, "LEAST_PLATED", 0)
    with pm.Model() as model:
        reference = build(pm.Flat("t", shape=6))
    step, point = DGibbs("all", model=model, moves=["collapsed", "flow"]), model.initial_point()
    move = step._schedule.moves["collapsed"]
    assert not move.compiled
    return move.load(move.init(None), point, step._schedule.coordinates.read(point))[0], reference


def assert_density(density, log):
    for t in np.random.default_rng(1).normal(0, 0.7, (2, 6)):
        assert density.at(t) == pytest.approx(log(t), rel=1e-10)
        assert density.at(t, gradient=True) == pytest.approx(log(t), rel=1e-10)
        slopes = [(log(t + h) - log(t - h)) / 2e-5 for h in 1e-5 * np.eye(6)]
        np.testing.assert_allclose(density.adjoints[:6], slopes, rtol=1e-5, atol=1e-4)
    return t


@pytest.mark.parametrize(
    "build", [mixture, regression_by_group, wide_visits, long_visits, smoothed]
)
def test_lone_latents(build, monkeypatch):
    density, logs = planned(build, monkeypatch)
    assert density.count == N
    assert (density._plates is None) == (build is smoothed)
    t = assert_density(density, lambda t: special.logsumexp(logs(t), axis=1).sum())
    rng, chances = np.random.default_rng(2), special.softmax(logs(t), axis=1)
    drawn = np.array([density.draw(rng) for _ in range(1000)])
    means = chances @ np.arange(chances.shape[1])
    assert_mean(
        np.c_[drawn.mean(1), drawn @ Y, drawn @ means], [means.mean(), means @ Y, means @ means]
    )


def chain(t):
    """Each step has its own chance to switch, and each point leans on the one before."""
    z = pm.Bernoulli("z", np.full(N, 0.5))
    logit = (t[0] + t[1] * X[1:, 0]) * (2 * pt.eq(z[1:], z[:-1]) - 1)
    pm.Potential("chain", -pt.softplus(-logit))
    pm.Normal("y", t[2:4][z[1:]] + t[4] * Y[:-1], observed=Y[1:])

    def log(t):
        belief = np.zeros(2)
        seen = stats.norm.logpdf(Y[1:, None], t[2:4] + t[4] * Y[:-1, None])
        moves = special.log_expit((t[0] + t[1] * X[1:, 0])[:, None, None] * (2 * np.eye(2) - 1))
        for move, each in zip(moves, seen, strict=True):
            belief = np.logaddexp(*(belief[:, None] + move)) + each
        return np.logaddexp(*belief) + N * np.log(0.5)

    return log


def test_a_chain(monkeypatch):
    density, log = planned(chain, monkeypatch)
    assert density._plates is not None
    assert_density(density, log)
    assert_density(pickle.loads(pickle.dumps(density)), log)


def test_the_program_does_not_grow_with_the_rows(monkeypatch):
    density, _ = planned(mixture, monkeypatch)
    assert density.program.work < N / 4


def test_a_plate_that_reads_the_wrong_rows_is_caught(monkeypatch):
    read = plates.RowTape.read
    monkeypatch.setattr(plates.RowTape, "read", lambda *given: read(*given)[..., ::-1])
    with pytest.warns(UserWarning, match="does not match"), pytest.raises(AssertionError):
        planned(mixture, monkeypatch)

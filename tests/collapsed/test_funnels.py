"""Steps that follow the curvature keep the law of Neal's funnel, and leave its neck."""

import numpy as np
import pytest
from exact import assert_mean

from pymc_dgibbs.moves.collapsed import funnels
from pymc_dgibbs.moves.collapsed.nuts import Trajectories
from pymc_dgibbs.moves.collapsed.summed import located

IDENTITY = np.ones((1, 3))


class Written:
    """A density of three variables, from a function that gives its logarithm and gradient."""

    address, work = 0, 1

    def __init__(self, function):
        self.function, (self.values, self.adjoints) = function, np.zeros((2, 3))

    def evaluate(self):
        log, self.adjoints[:] = self.function(self.values)
        return log


def funnel(at):
    """Neal's: v ~ Normal(0, 2), and two of x ~ Normal(0, exp(v / 2))."""
    v, x = at[0], at[1:]
    precision = np.exp(min(-v, 100))
    half = precision * (x @ x) / 2
    return -(v**2) / 8 - v - half, [half - 1 - v / 4, *(-precision * x)]


def in_the_funnel(v, rng):
    return np.r_[v, np.exp(v / 2) * rng.standard_normal(2)]


def warily(start, rng, times, depth):
    density = Written(funnel)
    here = located(density, start)
    made = funnels.follow_warily(Trajectories(), density, here, rng, IDENTITY, 1.5, depth, times)
    return made.location.position


def assert_kept(count=4000):
    def statistics(at):
        v, x = at[0], at[1:]
        return np.array([v, v**2, v < -2, x @ x * np.exp(-v), v * np.log(x @ x)])

    rng = np.random.default_rng(1)
    starts = [in_the_funnel(2 * rng.standard_normal(), rng) for _ in range(count)]
    changes = np.array([statistics(warily(x, rng, 12, 3)) - statistics(x) for x in starts])
    assert changes[:, 0].std() > 1, "it hardly moves"
    assert_mean(changes, 0, least_ess=count / 2)


@pytest.mark.core
def test_the_law_is_kept():
    assert_kept()


@pytest.mark.core
def test_it_is_not_without_the_correction(monkeypatch):
    monkeypatch.setattr(funnels, "accepts", lambda *_: True)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_kept()


@pytest.mark.core
def test_it_leaves_a_neck_that_holds_fixed_steps():
    rng, density = np.random.default_rng(2), Written(funnel)
    starts = [in_the_funnel(-6.0, rng) for _ in range(40)]
    fixed = [
        Trajectories().follow(density, located(density, x), rng, IDENTITY, 1.5 / 4, 8, 60)
        for x in starts
    ]
    assert np.median([made.location.position[0] for made in fixed]) < -5.5
    assert np.median([warily(x, rng, 60, 8)[0] for x in starts]) > -4


def test_the_width_is_that_of_the_whitened_density():
    axis, scale = np.array([0.6, 0.8, 0]), np.array([2, 0.5, 3])
    whitening = scale[:, None] * (np.eye(3) + 4 * np.outer(axis, axis))
    precision = np.array([[9.0, 2, 0], [2, 3, 1], [0, 1, 2]])
    density = Written(lambda x: (-x @ precision @ x / 2, -precision @ x))
    at, metric = located(density, np.ones(3)), np.array([scale, axis, 4 * axis])
    expected = np.linalg.eigvalsh(whitening.T @ precision @ whitening).max() ** -0.5
    assert funnels.narrowest_width(density, at, metric, np.ones(3)) == pytest.approx(expected, 0.01)


@pytest.mark.parametrize("beyond", [0.0, -np.inf], ids=["flat", "wall"])
def test_a_density_without_curvature_has_no_width(beyond):
    density = Written(lambda x: (beyond if x.any() else 0.0, np.zeros(3)))
    at = located(density, np.zeros(3))
    assert funnels.narrowest_width(density, at, IDENTITY, np.ones(3)) == np.inf

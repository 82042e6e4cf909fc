"""Small models of the kinds that trouble PyMC's own samplers, against their exact answers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_law, assert_mean, drive, enumerate_law, sample
from models.densities import exact_step, is_tabulated, methods
from scipy import stats
from scipy.special import gammaln, softmax

from pymc_dgibbs import DGibbs

pytestmark = pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")


def test_an_index_never_leaves_its_table():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 0, 2)
        pm.Normal("y", pt.as_tensor([0.0, 1.0, 2.0])[k], 1, observed=1)
    draws, _ = drive(exact_step(model), model, 4000)
    assert set(draws["k"]) == {0, 1, 2}
    assert_mean(draws["k"] == 1, 1 / (1 + 2 * np.exp(-0.5)), largest_error=0.01)


def test_a_table_that_is_too_short_is_an_error():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 0, 3)
        pm.Normal("y", pt.as_tensor([0.0, 1.0, 2.0])[k], 1, observed=1)
    with pytest.raises(ValueError, match=r"out of range.*'k'"):
        drive(DGibbs(model=model), model, 10)


def test_a_masked_column_as_an_index():
    with pm.Model() as model:
        column = np.ma.masked_less([0, -1, 2, -1, 1, -1], 0)
        group = pm.Categorical("group", [0.2, 0.3, 0.5], observed=column)
        pm.Normal("y", pt.as_tensor([-1.0, 0.0, 1.5])[group], 1, observed=np.linspace(-1, 1, 6))
    step = exact_step(model)
    assert is_tabulated(step, 1)
    law = enumerate_law(model, {"group_unobserved": range(3)})
    assert_law(drive(step, model, 4000)[0]["group_unobserved"], law)


def test_a_count_that_the_data_fixes_beside_one_that_it_does_not():
    with pm.Model() as model:
        pm.Binomial("seen", pm.Poisson("n", 6, shape=2), [0.25, 1], observed=[2, 9])
    n = drive(DGibbs(model=model), model, 3000)[0]["n"]
    assert (n[:, 1] == 9).all()
    assert_mean(n[:, 0], 6.5, largest_error=0.08)


def test_a_huge_range_from_the_default_start():
    with pm.Model() as model:
        pm.Poisson("y", pm.DiscreteUniform("n", 0, 10**9), observed=40_000)
    n = drive(DGibbs(model=model), model, 2000, tune=1000)[0]["n"]
    assert_mean(n, 40_001, largest_error=10)
    assert_mean((n - 40_001) ** 2, 40_001, largest_error=3000)
    assert_mean(n % 2, 0.5, largest_error=0.05)


def smoothed(first, moves, emissions):
    """Give a hidden Markov chain's marginals by the forward-backward recursions."""
    forward, backward = [first * emissions[0]], [np.ones(len(first))]
    for ahead, behind in zip(emissions[1:], emissions[:0:-1], strict=True):
        forward.append(forward[-1] / forward[-1].sum() @ moves * ahead)
        backward.append(moves @ (behind * backward[-1] / backward[-1].sum()))
    joint = np.array(forward) * backward[::-1]
    return joint / joint.sum(1, keepdims=True)


@pytest.mark.core
def test_a_chain_of_a_hundred_scalars():
    first, moves = np.array([0.5, 0.5]), np.array([[0.8, 0.2], [0.3, 0.7]])
    y = np.random.default_rng(0).normal(0.5, 1, 100)
    with pm.Model() as model:
        states = [pm.Categorical("z0", first)]
        for t in range(1, 100):
            states.append(pm.Categorical(f"z{t}", pt.as_tensor(moves)[states[-1]]))
        pm.Normal("y", pt.stack(states), 1, observed=y)
    start = {f"z{t}": np.array(0) for t in range(100)}
    step = DGibbs(model=model, initial_point=start)
    assert is_tabulated(step, 2)
    draws, _ = drive(step, model, 2000, tune=50, point=start)
    exact = smoothed(first, moves, stats.norm.pdf(y[:, None], [0, 1]))
    assert_mean(np.transpose([draws[name] for name in start]), exact[:, 1], largest_error=0.03)


def test_a_topic_model():
    theta, phi = np.array([[0.7, 0.3], [0.4, 0.6]]), np.array([[0.6, 0.3, 0.1], [0.2, 0.2, 0.6]])
    with pm.Model() as model:
        z = pm.Categorical("z", theta[:, None], shape=(2, 3))
        pm.Categorical("words", pt.as_tensor(phi)[z], observed=[[0, 1, 2], [2, 2, 0]])
    step = exact_step(model)
    assert is_tabulated(step, 1)
    z = drive(step, model, 4000)[0]["z"]
    assert_law(z.reshape(len(z), -1), enumerate_law(model, {"z": range(2)}))


@pytest.mark.core
def test_a_latent_that_sets_the_length_of_a_tensor():
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", 0, 4)
        terms = pt.as_tensor([0.5, -0.2, 0.9, 0.3])[:k]
        pm.Normal("y", terms.sum() + 0.1 * pt.arange(k).sum(), 1, observed=1)
    assert_law(
        drive(exact_step(model), model, 2000)[0]["k"][:, None],
        enumerate_law(model, {"k": range(5)}),
    )


def test_an_index_past_a_latent_length_is_an_error():
    with pm.Model() as model:
        pm.Potential("second", pt.as_tensor([0.1, 0.2, 0.3])[: pm.DiscreteUniform("k", 1, 3)][1])
    with pytest.raises(ValueError, match=r"out of range.*'k'"):
        drive(DGibbs(model=model), model, 10)


def test_a_latent_that_sets_the_length_of_a_variable_is_refused():
    with pm.Model():
        pm.Normal("effects", shape=pm.DiscreteUniform("k", 1, 4))
        with pytest.raises(ValueError, match="length of 'effects' depends on 'k'"):
            DGibbs()


def test_n_mixture():
    counts = np.array([[3, 5, 4], [0, 0, 1], [12, 9, 10]])
    with pm.Model() as model:
        pm.Binomial("counts", pm.Poisson("n", 8, shape=3)[:, None], 0.4, observed=counts)
    step = DGibbs(model=model)
    assert is_tabulated(step, 1)
    n, grid = drive(step, model, 3000)[0]["n"], np.arange(100)[:, None]
    logs = stats.poisson.logpmf(grid, 8) + stats.binom.logpmf(counts, grid[..., None], 0.4).sum(2)
    for power in (1, 2):
        assert_mean(
            n**power, (softmax(logs, 0) * grid**power).sum(0), largest_error=20**power / 150
        )


def test_collapsed_variable_selection():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(12, 5))
    x[:, 1] = x[:, 0] + 0.1 * rng.normal(size=12)
    y = x[:, 0] + rng.normal(size=12)
    with pm.Model() as model:
        keep = pm.Bernoulli("keep", 0.5, shape=5)
        pm.MvNormal("y", np.zeros(12), cov=np.eye(12) + (x * keep) @ x.T, observed=y)
    states = np.indices([2] * 5).reshape(5, -1).T
    logs = [stats.multivariate_normal.logpdf(y, cov=np.eye(12) + (x * s) @ x.T) for s in states]
    assert_law(drive(exact_step(model), model, 5000)[0]["keep"], (states, softmax(logs)))


def exact_coal(years, counts):
    """Give the means of the switch year and of both rates, which are conjugate given the year."""
    early = years <= years[:, None]
    sides = np.array([early, ~early]) & ~np.isnan(counts)
    shape, rate = 1 + sides @ np.nan_to_num(counts), 1 + sides.sum(2)
    weights = softmax((gammaln(shape) - shape * np.log(rate)).sum(0))
    return np.vstack([years, shape / rate]) @ weights


@pytest.mark.parametrize(("column", "year"), [("count", 1890.003), ("count_with_gaps", 1889.784)])
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # PyMC, at the gaps
@pytest.mark.core
def test_coal(column, year):
    table = pd.read_csv(Path(__file__).parents[2] / "docs/examples/coal.csv", comment="#")
    years, counts = table["year"].to_numpy(), table[column].to_numpy(float)
    with pm.Model():
        switch = pm.DiscreteUniform("switch", years.min(), years.max())
        early, late = pm.Exponential("early", 1), pm.Exponential("late", 1)
        pm.Poisson("count", pm.math.switch(years <= switch, early, late), observed=counts)
        step = DGibbs()
        posterior = sample(step, 1500, tune=300, chains=1).posterior
    assert "opaque" not in methods(step)
    exact = exact_coal(years, counts)
    assert exact[0] == pytest.approx(year, abs=1e-3)
    draws = np.transpose([posterior[name].values.ravel() for name in ("switch", "early", "late")])
    assert_mean(draws, exact, largest_error=[0.15, 0.02, 0.01])

"""Tied counts in their usual cells: the shared tables give the same sums, and the law is kept."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from collapsed.test_summed_density import assert_gradient, built
from exact import assert_law, assert_mean, drive
from scipy import special, stats

from benchmarks.simulated.populations import removal, typed
from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed import cells
from pymc_dgibbs.moves.collapsed.densities import Densities

PARENTS = {"chain": [0, 1, 2], "star": [0, 0, 0], "fork": [0, 1, 1]}


@pytest.mark.parametrize("steepness", [1, 400])
@pytest.mark.parametrize("shape", PARENTS)
@pytest.mark.few("fork-1", core=["chain-400"])
def test_wide_trees_equal_brute_force(shape, steepness):
    """Steep ties against steep ends underflow, so that the sum is taken in logarithms."""
    sizes, parents = (12, 9, 10, 11), PARENTS[shape]

    def log(lean, z):
        ties = sum(abs(z[i + 1] - z[j] + i) for i, j in enumerate(parents))
        return lean * (z[1] - z[2]) - steepness * (1 + lean**2) * (ties + z[3] - 1.2 * z[0])

    def build():
        z = [pm.DiscreteUniform(f"z{i}", 0, n - 1, shape=2) for i, n in enumerate(sizes)]
        pm.Potential("ties", log(pm.Flat("lean"), z))

    density, grid = built(build)[-1], np.indices(sizes).reshape(4, -1)
    logs, rng = log(0.3, grid), np.random.default_rng(0)
    assert_gradient(density, np.array([0.3]))
    assert density.at(np.array([0.3])) == pytest.approx(
        2 * (special.logsumexp(logs) - np.log(len(logs)))
    )
    assert density._tied._has_rows[0] == (steepness > 1)
    drawn = np.array([density.draw(rng)[::2] for _ in range(3000)])
    is_likely = logs > logs.max() - 16
    assert_law(drawn, (grid.T[is_likely], special.softmax(logs[is_likely])))


def assert_removal(draws=2500):
    """Each pass's recorded catch is Poisson given the parameters, and so are the unrecorded."""
    population = removal(4, 12)
    model, y = typed(population, "stacked"), population.y
    step = DGibbs("all", model=model)
    found, _ = drive(step, model, draws, tune=400)
    rate, catch, record = np.ix_(*(np.linspace(1e-3, x, 120) for x in (45, 0.999, 0.999)))
    shares = [catch * (1 - catch) ** t * record for t in range(len(y))]
    log = stats.gamma.logpdf(rate, 2, scale=10) + stats.beta.logpdf(record, 14, 6)
    for row, share in zip(y, shares, strict=True):
        log = log + row.sum() * np.log(rate * share) - len(row) * rate * share
    unseen = rate * (1 - sum(shares))
    expected = [(special.softmax(log) * x).sum() for x in (record, unseen, unseen**2)]
    unseen = found["stock"] - y.sum(0)
    series = np.c_[special.expit(found["record_logodds__"]), unseen.mean(1), unseen[:, :2].prod(1)]
    assert_mean(series, expected, least_ess=draws / 12)
    return step, {name: x[-1] for name, x in found.items()}


@pytest.mark.core
def test_homes_cover_a_ridge_and_give_the_sum_of_any_cell():
    step, point = assert_removal()
    move, state = step._schedule.joint["collapsed"], step._chain.state.moves["collapsed"]
    assert state.cells.is_pinned.all()
    for more in (0, 100):
        here = step._sampler._restatement.extended(point | {"stock": point["stock"] + more})
        density, lattice = move.load(state, here, move.target.coordinates.read(here))
        general = move._densities.get(state.kind, state.cells, False)
        assert (density is general) == bool(more)
        general.load(here, lattice)
        ours, theirs = (x.locate(move.parameters.read(here)) for x in (density, general))
        np.testing.assert_allclose([ours.log, *ours.gradient], [theirs.log, *theirs.gradient])
        assert more or 3 * density.work < general.work


def assert_tail_is_reached():
    """A chain of counts, whose homes leave out a good part of the mass."""
    with pm.Model() as model:
        rate = pm.Gamma("rate", 40, 4)
        n = pm.Poisson("n", rate, shape=9)
        pm.Poisson("later", pt.maximum(n, 1))
    found, _ = drive(step := DGibbs("all", model=model, without="jump"), model, 8000, tune=300)
    used = step._chain.state.moves["collapsed"].cells
    assert used.is_pinned.all()
    gaps = [x - 10 for x in (np.exp(found["rate_log__"])[:, None], found["n"], found["later"])]
    series = np.transpose([(x**power).mean(1) for power in (1, 2) for x in gaps])
    assert_mean(series, [0, 0, 0, 2.5, 12.5, 22.5], least_ess=40)
    return used


@pytest.fixture
def narrow_homes(monkeypatch):
    monkeypatch.setattr(cells, "_HOME_REACH", 1.5)
    monkeypatch.setattr(cells, "_SPARE", 1)


@pytest.mark.core
def test_homes_that_are_too_narrow_are_still_right(narrow_homes):
    assert_tail_is_reached()


@pytest.mark.core
def test_so_are_homes_that_alone_fit_on_a_tape(monkeypatch):
    recorded = Densities.recorded
    monkeypatch.setattr(cells.Cells, "_homes", lambda *_: (-14, 32))  # Many states are outside.
    monkeypatch.setattr(Densities, "recorded", lambda self, x, y: recorded(self, x, y.divided()))
    assert assert_tail_is_reached().is_divided


@pytest.mark.core
def test_they_are_not_if_every_state_is_taken_to_be_at_home(narrow_homes, monkeypatch):
    def at_home(self, lattice, values):
        lattice.base[self.at], lattice.stride[self.at] = self.anchor, self.stride

    monkeypatch.setattr(cells.Cells, "place", at_home)
    with pytest.raises(AssertionError, match="the mean is off"):
        assert_tail_is_reached()

"""Labels that index rows of a table cost the table's size, and give the density that SciPy does."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive
from scipy import special

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed.planning import Planner
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.local import move as local
from pymc_dgibbs.target.coordinates import Lattice

SHARES = np.array([0.5, 0.3, 0.2])


def words_of(count):
    return np.random.default_rng(0).integers(12, size=count)


def held(count):
    """The last row is no distribution if `t[0, 0]` is negative, which matters if it is used."""
    with pm.Model() as model:
        t = pm.Flat("t", shape=(3, 12))
        rows = pt.special.softmax(t, axis=1) * pt.stack([1, 1, pt.sign(t[0, 0] + 1e-9)])[:, None]
        pm.Categorical(
            "word", rows[pm.Categorical("z", SHARES, shape=count)], observed=words_of(count)
        )
    target = DGibbs("all", model=model, moves=["collapsed", "flow"])._schedule.target
    planner = Planner(target, target.parameters, False, np.zeros(count, bool))
    return SummedDensity(planner, planner.plan(target.coordinates.size)), model.initial_point()


@pytest.mark.parametrize(("sign", "used"), [(1, 3), (-1, 2), (-1, 3)])
def test_the_density_at_held_labels(sign, used):
    (density, point), rng = held(400), np.random.default_rng(1)
    t, z = rng.normal(size=(3, 12)), rng.integers(used, size=400)
    t[0, 0] = sign
    density.load(point, Lattice(z.astype(float), np.ones(400)))
    log = density.at(t.ravel(), gradient=True)
    if sign < 0 and used == 3:
        assert not log > -np.inf
        return
    counts = np.zeros((3, 12))
    np.add.at(counts, (z, words_of(400)), 1)
    logs = special.log_softmax(t, axis=1)
    assert log == pytest.approx((counts * logs).sum() + np.log(SHARES[z]).sum())
    slopes = counts - counts.sum(1, keepdims=True) * np.exp(logs)
    np.testing.assert_allclose(density.adjoints[:36], slopes.ravel(), atol=1e-9)


def test_a_change_of_the_table_costs_no_pass_over_the_data():
    assert held(4000)[0].work == held(400)[0].work


@pytest.mark.core
def test_local_updates_hold_labels_whose_sums_are_dear(monkeypatch):
    monkeypatch.setattr(local, "_DEAR_SUM", 0)
    monkeypatch.setattr(local, "_CHEAPER", 0)
    words, slant = words_of(64) // 2, np.linspace(-1, 1, 8) * np.array([[0], [1], [-2]])
    with pm.Model() as model:
        rows = pt.special.softmax(pm.Normal("t") * slant, axis=1)
        pm.Categorical("word", rows[pm.Categorical("z", SHARES, shape=64)], observed=words)
    step = DGibbs("all", model=model, moves=["local", "flow"])
    assert not step._schedule.joint["local"].serves.any()
    x, _ = drive(step, model, 20_000)
    t = np.linspace(-5, 5, 1001)
    joint = SHARES[:, None] * special.softmax(t[:, None, None] * slant, axis=2)[:, :, words]
    weight = special.softmax(np.log(joint.sum(1)).sum(1) - t**2 / 2)
    first = joint[:, 1, 0] / joint[:, :, 0].sum(1)
    is_first = x["z"][:, 0] == 1
    expected = weight @ np.c_[t, t**2, first, t * first]
    assert_mean(np.c_[x["t"], x["t"] ** 2, is_first, x["t"] * is_first], expected, least_ess=150)

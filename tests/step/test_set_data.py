"""A step that was made before `pm.set_data` samples the new posterior."""

import numpy as np
import pymc as pm
import pytest
from exact import as_rows, assert_law, assert_mean, drive, enumerate_law, sample

from pymc_dgibbs import DGibbs

CHANGES = {
    "values": {"y": [2.0, -1.0, 0.5]},
    "indices": {"site": [2, 2, 0]},
    "zeros": {"links": 1.5 * np.eye(3, k=2)},
    "lengths": {"y": [1.0, 1.0, 2.0, 0.0, 1.5], "site": [0, 1, 1, 2, 0]},
    "support": {"top": 2},
    "shape": {"p": [0.3, 0.6], "links": np.eye(2, k=1), "site": [0, 1, 1]},
}


def build():
    with pm.Model() as model:
        z = pm.Binomial("z", pm.Data("top", 1), pm.Data("p", [0.5, 0.4, 0.3]))
        pm.Potential("pairs", z @ pm.Data("links", np.eye(3, k=1)) @ z)
        site, y = pm.Data("site", [0, 1, 2]), pm.Data("y", [0.0, 1.0, 0.0])
        pm.Normal("seen", z[site], observed=y, shape=y.shape)
    return model


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_new_data_is_seen(change):
    with build() as model:
        step = DGibbs()
        before = enumerate_law(model, {"z": range(3)})
        drive(step, model, 5, tune=5)
        pm.set_data(change)
    rows = as_rows(drive(step, model, 4000)[0], ["z"])
    assert_law(rows, enumerate_law(model, {"z": range(3)}))
    # The old law, of as many elements as there are now, must fail for its probabilities.
    states, merged = np.unique(before[0][:, : rows.shape[1]], axis=0, return_inverse=True)
    fault = "an impossible state was drawn" if "top" in change else "the law is off"
    with pytest.raises(AssertionError, match=fault):
        assert_law(rows, (states, np.bincount(merged.ravel(), before[1])))


@pytest.mark.parametrize("cores", [1, 2])
def test_new_shapes_are_seen_by_pm_sample(cores):
    with build() as model:
        step = DGibbs()
        sample(step, draws=5, tune=5)
        pm.set_data(CHANGES["shape"])
        draws = sample(step, draws=1500, cores=cores).posterior["z"].values
    assert_law(draws.reshape(-1, 2), enumerate_law(model, {"z": range(2)}))


def test_data_changed_in_place_or_within_a_chain_is_seen():
    with pm.Model() as model:
        pm.Bernoulli("z", pm.Data("p", [0.0, 0.0]))
        step = DGibbs()
        model["p"].get_value(borrow=True)[0] = 1.0
        assert drive(step, model, 1)[0]["z"].tolist() == [[1, 0]]
        pm.set_data({"p": [0.0, 1.0]})
        assert step.step({"z": np.array([1, 0])})[0]["z"].tolist() == [0, 1]


def test_data_that_is_refused_leaves_the_step_as_it_was():
    with pm.Model() as model:
        count = pm.Binomial("count", pm.Data("n", 10), 0.5)
        pm.Normal("y", count, 2, observed=pm.Data("seen", 6.0))
        step, (states, probabilities) = DGibbs(), enumerate_law(model, {"count": range(11)})
        pm.set_data({"n": 5, "seen": np.nan})
        with pytest.raises(ValueError, match="NaN"):
            drive(step, model, 1, tune=0)
        pm.set_data({"n": 10, "seen": 6.0})
    assert_mean(drive(step, model, 2000)[0]["count"], probabilities @ states[:, 0])

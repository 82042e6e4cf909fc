import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_dgibbs.diagnostics import marginals, resample
from tests.diagnostics.synthetic import CYCLE_LAW, cycle, trace

LAW = np.array([[0.3, 0.7, 1e-12], [0.5, 0.25, 0.25]])


@pytest.fixture
def occupied():
    """Shares over the values 5 to 7 that average to LAW only under the flow times."""
    rng = np.random.default_rng(0)
    spent = LAW * rng.exponential(size=(4, 500, 2, 3))
    times = spent[:, :, 0].sum(axis=-1)
    spent[:, :, 1] *= (times / spent[:, :, 1].sum(axis=-1))[..., None]
    stats = {
        "dgibbs_flow_time": times,
        "dgibbs_occupancy_x": spent / times[..., None, None],
        "dgibbs_lowest_x": np.full(times.shape, 5),
    }
    posterior = {"x": np.full((4, 500, 2), 6), "count": rng.poisson(1, times.shape)}
    weights = rng.exponential(size=times.shape)
    return trace(posterior, weights, stats=stats, dims={"x": ["k"]}, coords={"k": ["a", "b"]})


def test_draws_are_weighted():
    x, weights = cycle()
    table = marginals(trace({"x": 2 * x - 1}, weights), "x")
    assert table.attrs["estimator"] == "draws"
    assert list(table["value"]) == [-1, 1, 3]
    assert_allclose(table["probability"], CYCLE_LAW)


def test_errors_of_independent_draws_are_binomial():
    x = np.random.default_rng(1).random((4, 2000, 2, 2)) < 0.2
    table = marginals(trace({"x": x}), "x")
    assert table["mcse"].shape == (2, 2, 2)
    assert_allclose(table["mcse"], np.sqrt(0.2 * 0.8 / 8000), rtol=0.1)


def test_occupancy_is_averaged_over_flow_time(occupied):
    table = marginals(occupied, "x", coords={"k": "a"})
    assert table.attrs["estimator"] == "occupancy"
    assert list(table["value"]) == [5, 6, 7]
    assert np.all(abs(table["probability"] - LAW[0]) < 4 * table["mcse"])
    assert np.all(table["mcse"] < 0.05 * LAW[0])
    assert marginals(occupied, "count").attrs["estimator"] == "draws"


@pytest.mark.parametrize("draws", [70, None, 1300])
def test_occupancy_survives_resampling(occupied, draws):
    before, after = marginals(occupied, "x"), marginals(resample(occupied, draws, 0), "x")
    assert_allclose(after["probability"], before["probability"], rtol=1e-9)
    assert_allclose(after["mcse"], before["mcse"], rtol=0.3)


def test_bad_input_is_refused(occupied):
    with pytest.raises(ValueError, match="'x' takes values that are not whole"):
        marginals(trace({"x": np.full((2, 9), 0.5)}), "x")
    with pytest.raises(TypeError, match="one variable"):
        marginals(occupied, ["x"])
    with pytest.raises(ValueError, match="select elements with coords"):
        marginals(occupied.sel(k=["a"]), "x")

"""The diagnostics on draws of the real step, against exact answers."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pymc.backends.zarr import ZarrTrace

from pymc_dgibbs.diagnostics import marginals, mcse, mean, resample, rhat, summary
from pymc_dgibbs.step import DGibbs

TABLE = np.random.default_rng(0).dirichlet(np.ones(64)).reshape((2,) * 6)
GRID = np.random.default_rng(7).dirichlet(np.ones(9)).reshape(3, 3)


def tabulated(law):
    """A model whose vector `x` has the joint law given as an array."""
    with pm.Model() as model:
        x = pm.DiscreteUniform("x", 0, len(law) - 1, shape=law.ndim)
        pm.Potential("law", pt.constant(np.log(law))[tuple(x[k] for k in range(law.ndim))])
        pm.Deterministic("product", x[0] * x[1])
    return model


def exact_means(law):
    states = np.indices(law.shape).reshape(law.ndim, -1)
    return np.vstack([states, states[0] * states[1]]) @ law.ravel()


def sample(model, draws, chains, step_options, **options):
    with model:
        return pm.sample(
            draws,
            step=DGibbs(**step_options),
            tune=20,
            chains=chains,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            **options,
        )


def spread_of_scores(law, step_options, runs, chains=4, draws=500):
    """The root mean square of error over reported error, in independent runs."""
    idata = sample(tabulated(law), draws, runs * chains, step_options)
    scores = []
    for run in np.arange(runs * chains).reshape(runs, chains):
        means, errors = (figure(idata, coords={"chain": run}) for figure in (mean, mcse))
        error = np.append(means["x"], means["product"]) - exact_means(law)
        scores.append(error / np.append(errors["x"], errors["product"]))
    return np.sqrt(np.mean(np.square(scores)))


@pytest.mark.parametrize(
    ("law", "step_options"),
    [
        pytest.param(TABLE, {}, id="clock"),
        pytest.param(TABLE, {"weighted": True}, id="event"),
        pytest.param(TABLE, {"weighted": True, "events_per_draw": 4}, id="thinned"),
        pytest.param(GRID, {"weighted": True}, id="error-falls-as-1/T"),
    ],
)
@pytest.mark.few(core=["event"])
def test_errors_are_calibrated(law, step_options):
    assert 0.7 < spread_of_scores(law, step_options, runs=30) < 1.3


@pytest.mark.parametrize("weighted", [False, True])
def test_chains_stuck_in_different_modes_are_flagged(weighted):
    with pm.Model() as model:
        x = pm.Bernoulli("x", 0.5, shape=6)
        pm.Potential("ties", -30.0 * pt.neq(x[:, None], x[None, :]))
    starts = [{"x": np.full(6, chain % 2)} for chain in range(4)]
    idata = sample(model, 1000, 4, {"weighted": weighted, "moves": "flow"}, initvals=starts)
    assert (rhat(idata)["x"] > 2).all()
    with pytest.warns(UserWarning, match=r"never moved.*x\[0\]"):
        summary(idata)


def test_predictive_sampling_is_right_after_resampling():
    with pm.Model() as model:
        z = pm.Bernoulli("z", 0.1, shape=2)
        pm.Normal("y", z, 1, observed=[0.5, 0.5])
    idata = sample(model, 2000, 2, {"weighted": True})
    with model:
        predicted = pm.sample_posterior_predictive(
            resample(idata, random_seed=0), random_seed=0, progressbar=False
        )
    y = predicted["posterior_predictive"]["y"].values
    assert abs(y.mean() - 0.1) < 4 * np.sqrt(1.09 / y.size)


@pytest.mark.parametrize("weighted", [False, True])
def test_occupancy_sees_what_draws_miss(weighted):
    law = np.outer([0.6, 0.4, 1e-6], [0.2, 0.3, 0.5]) * (1 + np.eye(3))
    law /= law.sum()
    idata = sample(tabulated(law), 1000, 4, {"weighted": weighted, "occupancy": True})
    exact = np.stack([law.sum(axis=1), law.sum(axis=0)])
    for each in idata, resample(idata, 500, random_seed=0):
        table = marginals(each, "x")
        assert np.all(abs(table["probability"] - exact) < 4 * table["mcse"])
        assert np.all(table["mcse"] < 0.05 * exact)


def test_netcdf_gives_the_same_figures(tmp_path):
    idata = sample(tabulated(GRID), 600, 2, {"weighted": True, "occupancy": True})
    idata.to_netcdf(str(tmp_path / "trace.nc"))
    reopened = az.from_netcdf(str(tmp_path / "trace.nc"))
    assert_frame_equal(summary(reopened, round_to="none"), summary(idata, round_to="none"))
    xr.testing.assert_identical(marginals(reopened, "x"), marginals(idata, "x"))


@pytest.mark.skipif(
    pm.__version__.startswith("5."),
    reason="PyMC 5's ZarrTrace unpickles its state, which current numcodecs refuses by default",
)
def test_zarr_gives_the_same_figures(tmp_path):
    model, options = tabulated(GRID), {"weighted": True, "occupancy": True}
    with model:  # Zarr numbers the dimensions of a variable if one of them has no labels.
        model.add_coord("bare", length=2)
        pm.Bernoulli("spare", 0.3, dims="bare")
    plain = sample(model, 600, 2, options)
    expected = summary(plain, round_to="none").sort_index()
    store = ZarrTrace(zarr.storage.LocalStore(tmp_path), draws_per_chunk=620)
    stored = sample(model, 600, 2, options, trace=store)
    reopened = xr.open_datatree(tmp_path, engine="zarr")
    for idata in stored, reopened:
        assert_frame_equal(summary(idata, round_to="none").sort_index(), expected)
        for name in "x", "spare":
            assert marginals(idata, name).attrs["estimator"] == "occupancy"
        assert_allclose(*(marginals(each, "x")["probability"] for each in (idata, plain)))
    assert_allclose(*(mean(resample(each, 50, 0))["x"] for each in (stored, reopened)))


def test_two_steps_in_one_model_are_read():
    with pm.Model():
        a, b = pm.Bernoulli("a", 0.2), pm.Bernoulli("b", 0.7)
        steps = [DGibbs([a], occupancy=True), DGibbs([b], duration=1.5)]
        options = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(500, step=steps, tune=10, chains=2, cores=1, random_seed=0, **options)
    for each in idata, resample(idata, 300, random_seed=0):
        table, shares = summary(each), marginals(each, "a")
        assert np.all(abs(table["mean"][["a", "b"]] - [0.2, 0.7]) < 4 * table["mcse_mean"])
        assert np.all(abs(shares["probability"] - [0.8, 0.2]) < 4 * shares["mcse"])
        assert (table["ess_bulk"] > 100).all()

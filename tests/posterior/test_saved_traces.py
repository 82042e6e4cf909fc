"""Traces of earlier releases serve as they are, or after `resample` if they have weights."""

import shutil
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
import zarr
from exact import assert_mean
from scipy import stats

import pymc_dgibbs as dg

SAVED = Path(__file__).parents[1] / "diagnostics" / "saved"


def assert_served(trace, has_weights):
    """The saved model had no data, so a count of what is present stands for new ones."""
    with pm.Model(coords={"site": ["north", "south"]}):
        level = pm.DiscreteUniform("level", 1, 3)
        present = pm.Bernoulli("present", level / 10, dims="site")
        pm.Deterministic("total", present.sum())
        if "noise" in trace["posterior"]:
            pm.Normal("noise", level)
        with pytest.warns(UserWarning, match="nothing was permuted"):
            assert dg.summary(dg.relabel(trace, var_names="level")).equals(dg.summary(trace))
        assert dg.similarity(trace, "present")[0, 1] == pytest.approx(0.69, abs=0.06)
        pm.Poisson("y", 1 + 3 * present, observed=[5, 0], dims="site")
        if has_weights:
            with pytest.raises(ValueError, match="resample"):
                dg.sample_latents(trace)
            trace = dg.resample(trace, random_seed=1)
        logs = dg.compute_log_likelihood(trace, given="level")["log_likelihood"]["y"]
        drawn, peaks = (
            f(trace, given="level", random_seed=1) for f in (dg.sample_latents, dg.most_probable)
        )
    chance = trace["posterior"]["level"].values[..., None] / 10
    yes, no = chance * stats.poisson.pmf([5, 0], 4), (1 - chance) * stats.poisson.pmf([5, 0], 1)
    np.testing.assert_allclose(logs.sel(site=["north", "south"]), np.log(yes + no))
    np.testing.assert_array_equal(peaks["present"], yes > no)
    assert_mean(drawn["present"].values[..., 0].ravel(), (yes / (yes + no))[..., 0].mean())


@pytest.mark.parametrize("name", ["clock_pymc5", "event_pymc6", "all_pymc6"])
def test_netcdf(name):
    assert_served(az.from_netcdf(str(SAVED / f"{name}.nc")), "event" in name)


@pytest.mark.skipif(zarr.__version__.startswith("2."), reason="the store is in Zarr's format 3")
def test_zarr(tmp_path):
    shutil.unpack_archive(SAVED / "zarr_pymc6.zip", tmp_path)
    assert_served(xr.open_datatree(tmp_path, engine="zarr"), True)

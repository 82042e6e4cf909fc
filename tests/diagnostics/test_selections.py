"""Marginals keep to their labels after any selection or transposition, or are refused by name."""

from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from exact import sample

from pymc_dgibbs import DGibbs, marginals, resample
from tests.diagnostics.synthetic import container

SITES, YEARS = ["c", "a", "b"], [2, 0, 1]
LAWS = {
    "z": xr.DataArray([0.2, 0.5, 0.8], {"site": SITES}),
    "grid": xr.DataArray(np.linspace(0.25, 0.75, 9).reshape(3, 3), {"site": SITES, "year": YEARS}),
    "rare": xr.DataArray([1e-9, 1e-7, 1e-11], {"site": SITES}),
    "plain": xr.DataArray(
        [[1e-9, 1e-7], [1e-11, 0.5]], {"plain_dim_0": [0, 1], "plain_dim_1": [0, 1]}
    ),
}
KINDS = {
    "clock": {},
    "long": {"duration": 6.0},
    "event": {"weighted": True},
    "thinned": {"weighted": True, "events_per_draw": 9},
}
REVERSED = slice(None, None, -1)
CHANGES = {
    "sorted": lambda data: data.sortby([dim for dim in ("site", "year") if dim in data.dims]),
    "reversed": {"site": REVERSED, "plain_dim_0": REVERSED},
    "swapped": {"site": [1, 0, 2], "plain_dim_1": [1, 0]},
    "subset": {"site": [2, 0], "plain_dim_0": [1]},
    "slice": {"site": slice(1, None)},
    "repeated": {"site": [1, 1, 0], "plain_dim_0": [1, 1]},
    "scalar": {"site": 1, "plain_dim_1": 1},
    "transposed": lambda data: data.transpose(),
    "chains": {"chain": [1, 0], "site": [2, 0, 1]},
    "one chain": {"chain": 1},
    "draws": {"draw": slice(None, 100, -2)},
}


@cache
def sampled(kind):
    with pm.Model(coords={"site": SITES, "year": YEARS}):
        for name, law in LAWS.items():
            pm.Bernoulli(name, law.values, dims=None if name == "plain" else law.dims)
        draws = 4000 if kind == "event" else 600
        return sample(DGibbs(occupancy=True, **KINDS[kind]), draws, tune=10)


def changed(idata, change, whole=False, copied=False):
    groups = {name: idata[name] for name in ("posterior", "sample_stats")}
    for name, group in groups.items():
        group = group if isinstance(group, xr.Dataset) else group.to_dataset()
        if whole or name == "posterior":
            group = change(group) if callable(change) else group.isel(change, missing_dims="ignore")
        groups[name] = group.map(lambda x: x.copy(data=x.values.copy("C"))) if copied else group
    return container(**groups)


def assert_right(idata, name):
    table = marginals(idata, name).sel(value=1)
    assert table.attrs["estimator"] == "occupancy"
    exact = LAWS[name].sel({dim: table[dim].values for dim in LAWS[name].dims})
    exact = exact.transpose(*table["probability"].dims).values
    assert np.all(abs(table["probability"].values - exact) < 6 * table["mcse"].values)
    assert np.all(table["mcse"].values < 0.3 * exact)


def is_refused(idata, name):
    """Tell whether the marginals are refused by name. If they are not, they must be right."""
    try:
        assert_right(idata, name)
    except ValueError as error:
        if f"'{name}'" not in str(error):
            raise
        return True
    return False


@pytest.mark.parametrize("whole", [False, True], ids=["posterior", "trace"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", KINDS)
def test_marginals_follow_their_elements(kind, change, whole):
    idata = changed(sampled(kind), CHANGES[change], whole)
    refused = {name for name in LAWS if is_refused(idata, name)}
    assert refused <= {"long": {"grid", "rare"}, "event": set()}.get(kind, {"rare"})


@pytest.mark.parametrize("change", ["sorted", "reversed", "transposed"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_is_matched_by_its_draws(kind, change):
    idata = changed(sampled(kind), CHANGES[change], copied=True)
    refused = {name for name in ("z", "grid", "plain") if is_refused(idata, name)}
    assert refused <= ({"grid"} if kind == "long" else set())


@pytest.mark.parametrize("draws", [200, 5000])
@pytest.mark.parametrize("kind", KINDS)
def test_resampling_neither_hides_a_selection_nor_feigns_one(kind, draws):
    idata = sampled(kind)
    assert not any(is_refused(resample(idata, draws, 0), name) for name in LAWS)
    for change in CHANGES["sorted"], CHANGES["transposed"]:
        before = resample(changed(idata, change, whole=True), draws, 0)
        after = changed(resample(idata, draws, 0), change, whole=True)
        for each in before, after:
            assert {name for name in LAWS if is_refused(each, name)} <= {"grid", "rare"}


def test_the_containers_own_selection():
    assert_right(sampled("clock").sel(site=["a", "b", "c"]), "z")


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(chain=0, drop=True),
        {"dgibbs_occupancy_z_dim_0": REVERSED},
        {"dgibbs_occupancy_z_dim_1": REVERSED},
        {"dgibbs_occupancy_z_dim_1": [0]},
        {"dgibbs_occupancy_z_dim_1": 1},
    ],
)
def test_what_cannot_be_matched_is_refused(change):
    assert is_refused(changed(sampled("clock"), change, whole=True), "z")


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
def test_a_saved_trace_is_matched(writer):
    idata = az.from_netcdf(str(Path(__file__).with_name("saved") / f"clock_{writer}.nc"))
    order = {"site": ["south", "north"]}
    expected = marginals(idata, "present").sel(order)
    xr.testing.assert_allclose(marginals(idata.sel(**order), "present"), expected)

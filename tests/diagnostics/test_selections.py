"""Marginals keep to their labels after any selection or transposition, or are refused by name."""

from functools import cache
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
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
    "thinned": {"weighted": True, "events_per_draw": 9},
}
REVERSED = slice(None, None, -1)
NAMED = {"z", "grid", "rare"}
# Each change, and the variables whose elements it moves.
CHANGES = {
    "sorted": (lambda data: data.sortby("site") if "site" in data.dims else data, NAMED),
    "reversed": ({"site": REVERSED, "plain_dim_0": REVERSED}, set(LAWS)),
    "swapped": ({"year": [1, 0, 2], "plain_dim_1": [1, 0]}, {"grid", "plain"}),
    "subset": ({"site": [2, 0], "plain_dim_0": [1]}, set(LAWS)),
    "repeated": ({"site": [1, 1, 0], "plain_dim_0": [1, 1]}, set(LAWS)),
    "scalar": ({"site": 1, "plain_dim_1": 1}, set(LAWS)),
    "transposed": (lambda data: data.transpose(), {"grid", "plain"}),
    "chains and sites": ({"chain": [1, 0], "site": [2, 0, 1]}, NAMED),
    "chains": ({"chain": [1, 0]}, set()),
    "one chain": ({"chain": 1}, set()),
    "draws": ({"draw": slice(None, 100, -2)}, set()),
}


@cache
def sampled(kind):
    with pm.Model(coords={"site": SITES, "year": YEARS}):
        for name, law in LAWS.items():
            pm.Bernoulli(name, law.values, dims=None if name == "plain" else law.dims)
        return sample(DGibbs(occupancy=True, **KINDS[kind]), 600, tune=10)


def changed(idata, change, whole=False):
    """Change the posterior or the whole trace, and copy it as saving would."""
    groups = {name: idata[name] for name in ("posterior", "sample_stats")}
    for name, group in groups.items():
        group = group if isinstance(group, xr.Dataset) else group.to_dataset()
        if whole or name == "posterior":
            group = change(group) if callable(change) else group.isel(change, missing_dims="ignore")
        groups[name] = group.map(lambda x: x.copy(data=x.values.copy("C")))
    return container(**groups)


def assert_right(idata, name, estimators=("occupancy",)):
    table = marginals(idata, name).sel(value=1)
    assert table.attrs["estimator"] in estimators
    exact = LAWS[name].sel({dim: table[dim].values for dim in LAWS[name].dims})
    exact = exact.transpose(*table["probability"].dims).values
    assert np.all(abs(table["probability"].values - exact) < 6 * table["mcse"].values)
    assert np.all(table["mcse"].values < 0.3 * exact)
    return table.attrs["estimator"]


def is_refused(idata, name):
    """Tell whether occupancy is refused: by name, or in favour of the draws. Else it is right."""
    try:
        return assert_right(idata, name, ("occupancy", "draws")) == "draws"
    except ValueError as error:
        if f"'{name}'" not in str(error):
            raise
        return True


@pytest.mark.parametrize("whole", [False, True], ids=["posterior", "trace"])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", KINDS)
def test_moved_elements_are_refused_and_the_others_are_right(kind, change, whole):
    change, moved = CHANGES[change]
    idata = changed(sampled(kind), change, whole)
    assert {name for name in LAWS if is_refused(idata, name)} == moved


@pytest.mark.parametrize("change", ["sorted", "transposed", "chains"])
@pytest.mark.parametrize("kind", KINDS)
def test_resampling_neither_hides_a_selection_nor_feigns_one(kind, change):
    change, moved = CHANGES[change]
    before = resample(changed(sampled(kind), change, whole=True), 200, 0)
    after = changed(resample(sampled(kind), 200, 0), change, whole=True)
    for each in before, after:
        assert {name for name in LAWS if is_refused(each, name)} == moved


def test_the_remedies_of_a_refusal_work():
    idata, order = sampled("clock"), ["a", "b", "c"]
    assert is_refused(idata.sel(site=order), "z")
    dropped = changed(
        idata.sel(site=order),
        lambda data: data.drop_vars("dgibbs_occupancy_z", errors="ignore"),
        whole=True,
    )
    for table in marginals(idata, "z", coords={"site": order}), marginals(dropped, "z"):
        table = table.sel(value=1)
        assert list(table["site"]) == order
        assert np.all(abs(table["probability"] - [0.5, 0.8, 0.2]) < 5 * table["mcse"])


def test_labels_of_any_type_are_recognised_also_after_saving(tmp_path):
    coords = {
        "text": np.array(["\N{GREEK SMALL LETTER BETA}", "a"]),
        "real": np.float32([0.3, 0.1]),
        "mixed": [2, 0.5],
        "flag": [True, False],
        "day": pd.date_range("2020-01-01", periods=2),
        "month": np.array(["2020-02", "2020-01"], "datetime64[M]"),
        "lag": pd.to_timedelta([1, 2], unit="D"),
        "level": pd.Categorical(["low", "high"]),
    }
    unsaved = {
        "zoned": pd.date_range("2020-01-01", periods=2, tz="UTC"),
        "period": pd.period_range("2020-01", periods=2, freq="M"),
    }
    with pm.Model(coords=coords | unsaved) as model:
        model.add_coord("bare", length=2)
        for dim in model.coords:
            pm.Bernoulli(f"z_{dim}", 0.5, dims=dim)
        idata = sample(DGibbs(occupancy=True), 20, tune=0)
    path = str(tmp_path / "trace.nc")
    changed(idata, lambda data: data.drop_dims(unsaved, errors="ignore")).to_netcdf(path)
    for each, dims in (idata, model.coords), (az.from_netcdf(path), [*coords, "bare"]):
        for dim in dims:
            assert marginals(each, f"z_{dim}").attrs["estimator"] == "occupancy", dim
            assert is_refused(changed(each, {dim: REVERSED}), f"z_{dim}"), dim


def test_labels_that_prove_nothing_leave_the_estimate_to_the_draws():
    with pm.Model(coords={"twin": ["a", "a"]}):
        pm.Bernoulli("z", [0.2, 0.7], dims="twin")
        pm.Bernoulli("late", [0.2, 0.7])
        labels = {"dims": {"late": ["side"]}, "coords": {"side": ["left", "right"]}}
        idata = sample(DGibbs(occupancy=True), 600, idata_kwargs=labels)
    for name in "z", "late":
        table = marginals(changed(idata, {"twin": REVERSED, "side": REVERSED}), name).sel(value=1)
        assert table.attrs["estimator"] == "draws"
        assert np.all(abs(table["probability"] - [0.7, 0.2]) < 5 * table["mcse"])


def test_renaming_leaves_the_estimate_to_the_draws():
    idata = changed(sampled("clock"), lambda data: data.rename(site="place"))
    table = marginals(idata, "z").sel(value=1)
    assert np.all(abs(table["probability"].values - LAWS["z"].values) < 5 * table["mcse"])


@pytest.mark.parametrize("origin", [0, 1])
def test_axes_that_arviz_numbers_are_recognised(origin):
    with pm.Model(), az.rc_context({"data.index_origin": origin}):
        pm.Bernoulli("plain", 0.5, shape=2)
        idata = sample(DGibbs(occupancy=True), 50)
    older = changed(idata, lambda x: x.drop_vars("dgibbs_labels_plain", errors="ignore"), True)
    for each in idata, older:
        assert marginals(each, "plain").attrs["estimator"] == "occupancy"
        assert is_refused(changed(each, {"plain_dim_0": REVERSED}), "plain")


@pytest.mark.parametrize("cores", [1, 2])
def test_labels_changed_by_set_data_are_recognised(cores):
    with pm.Model(coords={"site": ["a", "b", "c"]}):
        pm.Bernoulli("z", pm.Data("p", [0.5, 0.8, 0.2], dims="site"), dims="site")
        step = DGibbs(occupancy=True)
        sample(step, 10)
        pm.set_data({"p": LAWS["z"].values}, coords={"site": SITES})
        idata = sample(step, 600, cores=cores)
    assert_right(idata, "z")
    assert is_refused(idata.sel(site=["a", "b", "c"]), "z")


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
def test_a_trace_without_a_digest_is_read_by_position_and_says_so(writer, caplog):
    idata = az.from_netcdf(str(Path(__file__).with_name("saved") / f"clock_{writer}.nc"))
    shares = idata["sample_stats"]["dgibbs_occupancy_present"].values
    table = marginals(idata, "present")
    np.testing.assert_allclose(table["probability"], shares.mean((0, 1), float), rtol=1e-9)
    assert "labels of 'present'" in caplog.text
    assert is_refused(idata.sel(site=["south", "north"]), "present")


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
def test_a_saved_digest_is_recognised(writer, caplog):
    idata = az.from_netcdf(str(Path(__file__).with_name("saved") / f"labelled_{writer}.nc"))
    assert marginals(idata, "present").attrs["estimator"] == "occupancy"
    assert "labels of" not in caplog.text
    assert is_refused(idata.sel(site=["south", "north"]), "present")

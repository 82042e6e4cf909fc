"""Traces saved by any release, under either PyMC, must open in every later release."""

from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_dgibbs.diagnostics import marginals, summary

SAVED = Path(__file__).with_name("saved")
EXACT = pd.Series({"level": 2, "present[north]": 0.2, "present[south]": 0.2, "total": 0.4})


@pytest.mark.parametrize("writer", ["pymc5", "pymc6"])
@pytest.mark.parametrize(
    ("kind", "estimator"), [("clock", "occupancy"), ("event", "draws"), ("labelled", "occupancy")]
)
def test_saved_trace_opens(kind, estimator, writer):
    idata = az.from_netcdf(str(SAVED / f"{kind}_{writer}.nc"))
    recorded = pd.read_csv(SAVED / f"{kind}_{writer}.csv", index_col=0)
    table = summary(idata, round_to="none")
    assert_allclose(table.loc[recorded.index, recorded.columns], recorded, rtol=1e-6)
    assert (abs(table["mean"] - EXACT) < 4 * table["mcse_mean"]).all()
    assert (table["mcse_mean"] < table["sd"] / 10).all()

    shares = marginals(idata, "level")
    assert shares.attrs["estimator"] == estimator
    assert list(shares["value"]) == [1, 2, 3]
    assert np.all(abs(shares["probability"] - 1 / 3) < 4 * shares["mcse"])

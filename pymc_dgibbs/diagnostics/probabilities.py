"""The marginal probability of each value of each element of a discrete variable."""

import numpy as np
import xarray as xr

from pymc_dgibbs.diagnostics import precision, weighted
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import SAMPLE_DIMS, Coords, Draws, by_element, read_draws
from pymc_dgibbs.diagnostics.occupancy import Occupancy, read_occupancy


def marginals(idata: Trace, var_name: str, *, coords: Coords = None) -> xr.Dataset:
    """Estimate the probability of each value of each element, with its standard error.

    A trace sampled with ``DGibbs(occupancy=True)`` holds the share of flow time spent at each
    value, and the estimate is then the time average of Neklyudov, Bondesan and Welling (2021).
    Otherwise, and for Deterministics and unbounded counts, it is the weighted share of draws.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler.
    var_name : str
        A variable or Deterministic with whole-numbered values.
    coords : mapping, optional
        Labels to select along any dimension, `chain` and `draw` included.

    Returns
    -------
    xarray.Dataset
        `probability` and `mcse`, with the variable's dimensions and a last one, `value`. The
        attribute `estimator` is "occupancy" or "draws". From draws, `value` lists the values seen.

    Raises
    ------
    ValueError
        If the variable has occupancy, and its elements were selected or moved in the trace.
        Select them with `coords`, or in the result.
    """
    if not isinstance(var_name, str) or var_name.startswith("~"):
        raise TypeError(f"var_name must be the name of one variable, not {var_name!r}.")
    # Occupancy has no labels, so elements are selected after it has been matched to them.
    of_draws = {dim: labels for dim, labels in (coords or {}).items() if dim in SAMPLE_DIMS}
    of_elements = {dim: labels for dim, labels in (coords or {}).items() if dim not in SAMPLE_DIMS}
    try:
        draws = read_draws(idata, var_name, coords=of_draws)
    except ValueError as fault:
        raise ValueError(f"Cannot estimate the marginals of {var_name!r}. {fault}") from fault
    variable = draws.data[var_name]
    if "value" in variable.dims:
        raise ValueError(
            f"{var_name!r} has a dimension called 'value', which the result needs for the values. "
            "Rename that dimension in the trace or the model."
        )

    stored = read_occupancy(draws, var_name)
    values, probability, error = _from_occupancy(stored) if stored else _from_draws(draws, var_name)
    element = variable.isel(chain=0, draw=0, drop=True)
    dims = (*element.dims, "value")
    return xr.Dataset(
        {"probability": (dims, probability), "mcse": (dims, error)},
        coords={**element.coords, "value": values},
        attrs={"estimator": "occupancy" if stored else "draws"},
    ).sel(of_elements)


def _from_draws(draws: Draws, var_name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    drawn = draws.data[var_name].values
    values = np.unique(drawn)
    if values.dtype.kind == "f" and not np.all(np.isfinite(values) & (values == values.round())):
        raise ValueError(
            f"{var_name!r} takes values that are not whole numbers, so they have no probabilities "
            "of their own. Use summary, or az.plot_dist on the result of resample."
        )
    shape = (*drawn.shape[2:], len(values))
    probability, error = np.empty(shape), np.empty(shape)
    for place, value in enumerate(values):
        indicator = drawn == value
        probability[..., place] = by_element(weighted.mean, indicator, draws.weights)
        error[..., place] = by_element(precision.mcse_mean, indicator, draws.weights)
    return values.astype(np.int64), probability, error


def _from_occupancy(occupancy: Occupancy) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shares, values, weights = occupancy
    probability = by_element(weighted.mean, shares, weights)
    error = by_element(precision.mcse_time_average, shares, weights)
    # Shares stored in single precision round a probability of 1 - 1e-9 to 1 in every draw.
    return values, probability, np.maximum(error, np.finfo(shares.dtype).eps * probability)

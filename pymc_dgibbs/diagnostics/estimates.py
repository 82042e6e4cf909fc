"""Weighted counterparts of ArviZ's `ess`, `mcse` and `rhat`, and the weighted mean."""

from functools import partial

import xarray as xr

from pymc_dgibbs.diagnostics import precision, weighted
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import Coords, Estimator, VarNames, read_draws


def mean(
    idata: Trace,
    var_names: VarNames = None,
    *,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
) -> xr.Dataset:
    """Compute the posterior mean of each element, weighting draws by `time_weight`.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. Without the sample stat `time_weight`, weights are equal.
    var_names, filter_vars, group, coords
        Which draws to use, as in `summary`.

    Returns
    -------
    xarray.Dataset
        One mean per element, with the variables' dimensions and coordinates.
    """
    return read_draws(idata, var_names, filter_vars, group, coords).estimate(weighted.mean)


def mcse(
    idata: Trace,
    var_names: VarNames = None,
    *,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
) -> xr.Dataset:
    """Compute the Monte Carlo standard error of each weighted mean.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. Without the sample stat `time_weight`, weights are equal.
    var_names, filter_vars, group, coords
        Which draws to use, as in `summary`.

    Returns
    -------
    xarray.Dataset
        One standard error per element. It is 0 for an element that never changed.
    """
    return read_draws(idata, var_names, filter_vars, group, coords).estimate(precision.mcse_mean)


def ess(
    idata: Trace,
    var_names: VarNames = None,
    *,
    method: str = "bulk",
    prob: float | tuple[float, float] | None = None,
    relative: bool = False,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
) -> xr.Dataset:
    """Compute the effective sample size of each element, over all chains.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. Without the sample stat `time_weight`, weights are equal.
    var_names, filter_vars, group, coords
        Which draws to use, as in `summary`.
    method : {"bulk", "tail", "mean"}
        Measure the rank-normalised draws, the worse of two quantiles, or the draws themselves.
    prob : float or (float, float), optional
        The quantiles for ``method="tail"``, by default (0.11, 0.89). One number p means p and
        1 - p.
    relative : bool
        Divide by the number of draws.

    Returns
    -------
    xarray.Dataset
        One size per element. For event draws it can exceed the number of draws many times.
    """
    estimators: dict[str, Estimator] = {
        "bulk": precision.ess_bulk,
        "tail": partial(precision.ess_tail, probs=_tail_probs(prob)),
        "mean": precision.ess_mean,
    }
    if method not in estimators:
        raise ValueError(
            f"method must be one of {list(estimators)}, not {method!r}. For ArviZ's other methods, "
            "call az.ess(resample(idata))."
        )
    if prob is not None and method != "tail":
        raise ValueError(f"prob applies only to method='tail', not to method={method!r}.")
    draws = read_draws(idata, var_names, filter_vars, group, coords)
    sizes = draws.estimate(estimators[method])
    return sizes / draws.weights.size if relative else sizes


def rhat(
    idata: Trace,
    var_names: VarNames = None,
    *,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
) -> xr.Dataset:
    """Compute the rank-normalised split R-hat of each element, from weighted ranks and moments.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. Without the sample stat `time_weight`, weights are equal.
    var_names, filter_vars, group, coords
        Which draws to use, as in `summary`.

    Returns
    -------
    xarray.Dataset
        One R-hat per element. It is NaN for a single chain and for an element that never changed,
        and infinite for chains that each stayed at a value of their own.
    """
    return read_draws(idata, var_names, filter_vars, group, coords).estimate(precision.rhat)


def _tail_probs(prob: float | tuple[float, float] | None) -> tuple[float, float]:
    if prob is None:
        return precision.TAIL_PROBS
    probs = tuple(prob) if isinstance(prob, tuple | list) else (prob, 1 - prob)
    if len(probs) != 2 or not all(0 < each < 1 for each in probs):
        raise ValueError(f"prob must be one or two numbers between 0 and 1, not {prob!r}.")
    return probs[0], probs[1]

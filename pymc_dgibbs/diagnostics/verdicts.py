"""Decide which samplers of one model to believe, from their estimates for each element."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from pymc_dgibbs.diagnostics import precision, weighted
from pymc_dgibbs.diagnostics.draws import Draws, Estimator, element_labels, flattened

#: A sampler with a larger R-hat on any element has not converged.
MAX_RHAT = 1.05


def element_figures(draws: Draws) -> pd.DataFrame:
    """Tabulate, with a row per element, what `judge` needs to know of one sampler."""
    estimators: dict[str, Estimator] = {
        "mean": weighted.mean,
        "variance": weighted.variance,
        "mcse": precision.mcse_mean,
        "ess_mean": precision.ess_mean,
        "ess_bulk": precision.ess_bulk,
        "r_hat": precision.rhat,
        "still": weighted.never_moved,
    }
    estimates = {name: draws.estimate(estimator) for name, estimator in estimators.items()}
    figures = pd.DataFrame(
        {name: flattened(estimate) for name, estimate in estimates.items()},
        index=element_labels(estimates["mean"]),
    )
    return figures.assign(still=figures["still"] == 1)


def exact_figures(mean: np.ndarray, sd: np.ndarray, labels: pd.Index) -> pd.DataFrame:
    """Describe exact moments as a sampler with no error."""
    return pd.DataFrame(
        {"mean": mean, "variance": sd**2, "mcse": 0.0, "ess_mean": np.inf, "still": sd == 0},
        index=labels,
    )


def gaps(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    """Return the distance between two sets of means, in standard errors, for each element.

    A sampler that has not seen a rare value reports too small an error, often 0. So each error is
    at least what that sampler's ESS allows under the larger of the two variances.
    """
    variance = np.maximum(one["variance"], other["variance"])
    squared_error = sum(
        np.maximum(figures["mcse"] ** 2, variance / figures["ess_mean"]) for figures in (one, other)
    )
    rounding = 1e-9 * np.maximum(one["mean"].abs(), other["mean"].abs()) + np.finfo(float).tiny
    return (one["mean"] - other["mean"]).abs() / (np.sqrt(squared_error) + rounding)


def judge(
    samplers: Mapping[str, pd.DataFrame], exact: pd.DataFrame | None
) -> dict[str, tuple[str, str]]:
    """Give each sampler a status and a reason, which is empty if the status is "ok".

    The exact answer settles a disagreement. Without one, a sampler must agree with at least half
    of the others, not counting those that are stuck or have not converged.
    """
    faults = {name: _own_fault(figures, exact) for name, figures in samplers.items()}
    credible = {name: figures for name, figures in samplers.items() if faults[name] is None}
    for name, figures in credible.items():
        witnesses = {
            other: theirs
            for other, theirs in credible.items()
            if other != name and not _is_stuck(theirs, figures)
        }
        faults[name] = _conflict(figures, witnesses if exact is None else {"enumeration": exact})
    return {name: fault or ("ok", "") for name, fault in faults.items()}


def _own_fault(figures: pd.DataFrame, exact: pd.DataFrame | None) -> tuple[str, str] | None:
    if figures["mcse"].isna().all():
        return "not converged", "too few finite draws to estimate an error"
    if figures["still"].all() and (exact is None or not exact["still"].all()):
        return "stuck", "no element moved"
    unmixed = figures[figures["r_hat"] > MAX_RHAT]
    if unmixed["still"].any():
        return "stuck", f"each chain stayed at its own value of {unmixed['still'].idxmax()}"
    if len(unmixed):
        worst = unmixed["r_hat"].idxmax()
        return "not converged", f"R-hat is {unmixed['r_hat'].max():.2f} for {worst}"
    return None


def _significant_gaps(one: pd.DataFrame, other: pd.DataFrame) -> pd.Series:
    # Chance gives a larger gap in one comparison of 1,000; the t law allows for noisy errors.
    limit = max(4.0, stats.t.isf(0.0005 / len(one), df=20))
    distance = gaps(one, other)
    return distance[distance > limit]


def _is_stuck(figures: pd.DataFrame, witness: pd.DataFrame) -> bool:
    elements = _significant_gaps(figures, witness).index
    return bool((figures["still"] & ~witness["still"])[elements].any())


def _conflict(
    figures: pd.DataFrame, witnesses: Mapping[str, pd.DataFrame]
) -> tuple[str, str] | None:
    against = {name: _significant_gaps(figures, witness) for name, witness in witnesses.items()}
    against = {name: distance for name, distance in against.items() if len(distance)}
    if 2 * len(against) <= len(witnesses):
        return None
    name = max(against, key=lambda witness: against[witness].max())
    still = against[name][figures["still"][against[name].index]]
    worst = (still if len(still) else against[name]).idxmax()
    ours, theirs = figures["mean"][worst], witnesses[name]["mean"][worst]
    means = f"{ours:.4g} against {theirs:.4g} from {name}"
    if len(still):
        return "stuck", f"{worst} never moved: its mean is {means}"
    return "disagrees", f"the mean of {worst} is {means}"

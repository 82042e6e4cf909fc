"""The summary table, and its warnings about runs that cannot be trusted."""

import warnings
from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics import precision, weighted
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import (
    Coords,
    Draws,
    Estimator,
    VarNames,
    element_labels,
    flattened,
    read_draws,
    read_times,
)
from pymc_dgibbs.diagnostics.switching import switched

# At the default speeds an element goes round its values about once in two units of flow time.
_MIN_FLOW_TIME = 50

# Weights dominate a chain whose Kish count is below both this and a quarter of its draws.
_MIN_EFFECTIVE_COUNT = 50


def summary(
    idata: Trace,
    var_names: VarNames = None,
    *,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
    kind: str = "all",
    ci_prob: float = 0.89,
    round_to: int | str | None = "auto",
) -> pd.DataFrame:
    """Summarise a trace like `az.summary`, weighting draws by `time_weight`.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. Without the sample stat `time_weight`, weights are equal.
    var_names : str or list of str, optional
        The variables to include, by default all, Deterministics too. A leading ``~`` excludes.
    filter_vars : {None, "like", "regex"}
        Read `var_names` as whole names, as parts of names, or as regular expressions.
    group : str
        The group of the trace. Prior groups have equal weights.
    coords : mapping, optional
        Labels to select along any dimension, `chain` and `draw` included.
    kind : {"all", "stats", "diagnostics"}
        Which columns to compute.
    ci_prob : float
        The probability of the equal-tailed interval.
    round_to : int, "auto" or "none"
        A number of decimals, or "none" for no rounding. With "auto" the mean is as precise as its
        standard error, so that a small probability does not read as 0.

    Returns
    -------
    pandas.DataFrame
        A row per element, with `mean`, `sd`, the interval (`eti89_lb` and `eti89_ub` by default),
        `mcse_mean`, `ess_bulk`, `ess_tail` and `r_hat`.

    Warns
    -----
    UserWarning
        If a few weights dominate, the run covers little flow time, elements never moved, or
        the chains differ only in how they number components.
    """
    columns = _columns(kind, ci_prob)
    if not (isinstance(round_to, Integral | None) or round_to in ("auto", "none", "None")):
        raise ValueError(f"round_to must be an integer, 'auto' or 'none', not {round_to!r}.")
    draws = read_draws(idata, var_names, filter_vars, group, coords)
    still = draws.estimate(weighted.never_moved)
    estimates = {name: draws.estimate(estimator) for name, estimator in columns.items()}
    table = pd.DataFrame(
        {name: flattened(estimate) for name, estimate in estimates.items()},
        index=element_labels(still),
    )
    rhats = {str(name): x.values for name, x in estimates.get("r_hat", {}).items()}
    renumbered = switched(draws, rhats)
    concerns = (
        _label_switching(renumbered),
        _dominant_weights(draws.weights),
        _short_flow(draws),
        _still_elements(list(table.index[flattened(still) == 1])),
    )
    for concern in filter(None, concerns):
        warnings.warn(concern, UserWarning, stacklevel=2)

    if isinstance(round_to, Integral):
        return table.round(int(round_to))
    return table if round_to in ("none", "None") else _rounded(table)


def _columns(kind: str, ci_prob: float) -> dict[str, Estimator]:
    if not 0 < ci_prob < 1:
        raise ValueError(f"ci_prob must be between 0 and 1, not {ci_prob!r}.")

    def quantile(prob: float) -> Estimator:
        return lambda values, weights: weighted.quantiles(values, weights, [prob])[0]

    stats: dict[str, Estimator] = {
        "mean": weighted.mean,
        "sd": lambda values, weights: np.sqrt(weighted.variance(values, weights)),
        f"eti{100 * ci_prob:g}_lb": quantile((1 - ci_prob) / 2),
        f"eti{100 * ci_prob:g}_ub": quantile((1 + ci_prob) / 2),
    }
    diagnostics: dict[str, Estimator] = {
        "mcse_mean": precision.mcse_mean,
        "ess_bulk": precision.ess_bulk,
        "ess_tail": precision.ess_tail,
        "r_hat": precision.rhat,
    }
    kinds = {"all": stats | diagnostics, "stats": stats, "diagnostics": diagnostics}
    if kind not in kinds:
        raise ValueError(f"kind must be one of {list(kinds)}, not {kind!r}.")
    return kinds[kind]


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Round each column to the digits that mean something."""
    rounded = table.round({"ess_bulk": 0, "ess_tail": 0, "r_hat": 2})
    for name in table.columns.difference(["ess_bulk", "ess_tail", "r_hat"]):
        if name == "mcse_mean" or (name == "mean" and "mcse_mean" in table):
            rounded[name] = _round_like(table[name], table["mcse_mean"], digits=2)
        else:
            scale = np.fmin(table["sd"], table[name].abs())
            rounded[name] = _round_like(table[name], scale, digits=3)
    return rounded


def _round_like(figures: pd.Series, scales: pd.Series, digits: int) -> list[float]:
    return [
        round(figure, digits - 1 - int(np.floor(np.log10(scale)))) if 0 < scale < np.inf else figure
        for figure, scale in zip(figures, scales, strict=True)
    ]


def _dominant_weights(weights: np.ndarray) -> str | None:
    count = weighted.effective_count(weights).min()
    if count >= min(_MIN_EFFECTIVE_COUNT, weights.shape[1] / 4):
        return None
    return (
        f"A few weights dominate: the {weights.shape[1]} draws of one chain count as {count:.0f} "
        "equal ones, so the estimates and their errors are unreliable. Take more draws, or use "
        "clock draws (weighted=False), which spend no draws on unlikely states."
    )


def _short_flow(draws: Draws) -> str | None:
    times = read_times(draws.stats, stat_names.FLOW_TIME)
    if times is None or (covered := times.sum(axis=1).min()) >= _MIN_FLOW_TIME:
        return None
    option = "duration" if weighted.are_equal(draws.weights) else "events_per_draw"
    return (
        f"The run covers too little flow time: {covered:.3g} units in its shortest chain, while an "
        "element needs about 2 to go round its values once at the default speeds. Raise draws or "
        f"{option} until each chain covers at least {_MIN_FLOW_TIME}."
    )


def _label_switching(names: Sequence[str]) -> str | None:
    if not names:
        return None
    return (
        f"The chains differ only in how they number the components of {', '.join(map(repr, names))}"
        ": with those matched, every R-hat is low. If the model treats its components alike, that "
        "is label switching, and no failure to converge. But these variables' rows mix components. "
        "Summarise one chain, with coords={'chain': 0}, or Deterministics that no numbering "
        "changes, such as sorted means."
    )


def _still_elements(labels: Sequence[str]) -> str | None:
    if not labels:
        return None
    listed = ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")
    return (
        f"Some elements never moved, or only for an instant: {listed}. Either their values are "
        "all but certain or the chains are stuck, and ESS and R-hat cannot tell which. Start "
        "chains at other values (initvals) and see whether they agree; if these elements are "
        "known to be certain, leave them out with var_names or coords."
    )

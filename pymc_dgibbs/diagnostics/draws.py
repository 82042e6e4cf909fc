"""Read the draws of a trace together with their weights, and check both."""

import itertools
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pandas.errors import InvalidIndexError

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics import weighted
from pymc_dgibbs.diagnostics.containers import Trace, groups_of, spellings

SAMPLE_DIMS = ("chain", "draw")

VarNames = str | Sequence[str] | None
Coords = Mapping[str, Any] | None

#: Maps values (element, chain, draw) and weights (chain, draw) to one figure per element.
Estimator = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The groups of ArviZ's schema whose draws come from the prior.
_PRIOR_GROUPS = {"prior", "prior_predictive", "sample_stats_prior", "unconstrained_prior"}

# Elements are handled in chunks of about this many numbers, which bounds the working memory.
_CHUNK = 2**17


@dataclass(frozen=True)
class Draws:
    """Variables of one group of a trace.

    Attributes
    ----------
    data : xarray.Dataset
        The variables, each with `chain` and `draw` as its first dimensions.
    stats : xarray.Dataset
        The sample stats of the same draws; empty if they hold no weights.
    weights : numpy.ndarray
        The weights, with shape (chain, draw) and mean 1.
    """

    data: xr.Dataset
    stats: xr.Dataset
    weights: np.ndarray

    def estimate(self, estimator: Estimator) -> xr.Dataset:
        """Apply an estimator to every element of every variable, keeping the labels."""
        return xr.Dataset(
            {
                name: labelled(by_element(estimator, variable.values, self.weights), variable)
                for name, variable in self.data.data_vars.items()
            }
        )


def read_draws(
    idata: Trace,
    var_names: VarNames = None,
    filter_vars: str | None = None,
    group: str = "posterior",
    coords: Coords = None,
) -> Draws:
    """Select variables of a trace as ArviZ does, and find the weight of each draw."""
    groups = read_groups(idata)
    if group not in groups:
        raise ValueError(f"The trace has no group {group!r}. Its groups are {list(groups)}.")
    data = groups[group]
    if not has_draws(data):
        raise ValueError(f"The group {group!r} has no chain and draw dimensions to average over.")
    names = [str(name) for name, variable in data.data_vars.items() if has_draws(variable)]
    data = data.sel(_keeping_dims(coords or {}))[select_names(names, var_names, filter_vars)]
    shape = data.sizes["chain"], data.sizes["draw"]
    if 0 in shape:
        raise ValueError(f"The group {group!r} holds no draws. Sample some, or select more.")

    stats = _stats_of(groups, group, data)
    times = read_times(stats, stat_names.TIME_WEIGHT)
    weights = np.ones(shape) if times is None else as_weights(times)
    return Draws(data.transpose(*SAMPLE_DIMS, ...), stats, weights)


def read_groups(idata: Trace) -> dict[str, xr.Dataset]:
    """Return the groups of a trace, with a chain or a draw that was selected alone as an axis."""
    groups = groups_of(idata)
    for name, group in groups.items():
        alone = [dim for dim in SAMPLE_DIMS if dim in group.coords and group[dim].ndim == 0]
        groups[name] = group.expand_dims(alone) if alone else group
    return groups


def is_prior(name: str, groups: Mapping[str, xr.Dataset]) -> bool:
    """Tell whether a group holds draws from the prior, which the posterior's weights do not fit.

    `log_prior` is a function of the posterior's draws. So is a group of the user's own that has
    "prior" in its name, if it has just the chains and draws that were sampled.
    """
    if _PRIOR_GROUPS.intersection(name.split("/")):
        return True
    if "prior" not in name or "log_prior" in name or "posterior" in name:
        return False
    sampled = [groups[key] for key in ("posterior", "sample_stats") if key in groups]
    return not any(has_draws(other) and _same_draws(groups[name], other) for other in sampled)


def follows_posterior(name: str, groups: Mapping[str, xr.Dataset]) -> bool:
    """Tell whether a group's draws go with the posterior's, unlike prior and warm-up ones."""
    return has_draws(groups[name]) and not (is_prior(name, groups) or name.startswith("warmup_"))


def _same_draws(one: xr.Dataset, other: xr.Dataset) -> bool:
    return all(np.array_equal(one[dim], other[dim]) for dim in SAMPLE_DIMS)


def has_draws(data: xr.Dataset | xr.DataArray) -> bool:
    """Tell whether something has both sample dimensions."""
    return set(SAMPLE_DIMS) <= set(data.dims)


def aligned(group: xr.Dataset, name: str, data: xr.Dataset) -> xr.Dataset:
    """Select from the group called `name` the chains and draws that `data` has, by label."""
    if _same_draws(group, data):
        return group
    try:
        return group.sel({dim: data[dim].values for dim in SAMPLE_DIMS})
    except (KeyError, IndexError, ValueError, InvalidIndexError) as error:
        raise ValueError(
            f"The group {name!r} lacks some of the draws in use. Select draws on the whole trace, "
            "as in idata.sel(draw=...), so that the groups stay aligned. A group computed from a "
            "subset of the draws can be deleted and computed again after resample."
        ) from error


def read_times(stats: xr.Dataset, name: str) -> np.ndarray | None:
    """Return a stat that holds a flow time per draw, with shape (chain, draw), if it is there.

    Several DGibbs steps in one model each store their own. They must then all be clock draws, and
    the shortest clock is returned.
    """
    stored = [stats[key].transpose(*SAMPLE_DIMS, ...).values for key in spellings(stats, name)]
    if not stored:
        return None
    per_step = np.concatenate([times.reshape(*times.shape[:2], -1) for times in stored], axis=2)
    clocks = np.moveaxis(per_step.astype(float), 2, 0)
    for times in clocks:
        _check_times(times, name, stats)
    if len(clocks) > 1 and not all(weighted.are_equal(times) for times in clocks):
        raise ValueError(
            f"The trace has {len(clocks)} series of {name!r} and they vary from draw to draw, so "
            "no weighting is right. Sample with one DGibbs step, or with weighted=False."
        )
    return min(clocks, key=np.sum)


def as_weights(times: np.ndarray) -> np.ndarray:
    """Scale times to mean 1, and to exactly 1 if they are equal."""
    if weighted.are_equal(times):
        return np.ones(times.shape)
    relative = times / times.max()
    return relative / relative.mean()


def by_element(estimator: Estimator, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Apply an estimator to values of shape (chain, draw, *shape), giving an array of `shape`.

    An element with a draw that is not finite gets NaN.
    """
    series = values.reshape(*weights.shape, -1)
    result = np.full(series.shape[2], np.nan)
    step = max(_CHUNK // weights.size, 1)
    for start in range(0, len(result), step):
        chunk = np.moveaxis(series[..., start : start + step], 2, 0).astype(float, order="C")
        chunk[:, weights == 0] = np.nan_to_num(chunk[:, weights == 0], posinf=0, neginf=0)
        finite = np.isfinite(chunk).all(axis=(1, 2))
        if finite.any():
            result[start : start + step][finite] = estimator(chunk[finite], weights)
    return result.reshape(values.shape[2:])


def labelled(figures: np.ndarray, variable: xr.DataArray) -> xr.DataArray:
    """Give one figure per element the dimensions and coordinates of its variable."""
    element = variable.isel(chain=0, draw=0, drop=True)
    return xr.DataArray(figures, coords=element.coords, dims=element.dims)


def element_labels(data: xr.Dataset) -> list[str]:
    """Name every element of a dataset without sample dimensions, as `x[a, 0]`, in C order."""
    labels = []
    for name, variable in data.data_vars.items():
        ticks = [[str(tick) for tick in variable[dim].values] for dim in variable.dims]
        labels += [
            f"{name}[{', '.join(index)}]" if index else str(name)
            for index in itertools.product(*ticks)
        ]
    return labels


def flattened(data: xr.Dataset) -> np.ndarray:
    """Put the figures of a dataset in one vector, in the order of `element_labels`."""
    return np.concatenate([variable.values.ravel() for variable in data.data_vars.values()])


def _keeping_dims(coords: Mapping[str, Any]) -> dict[str, Any]:
    return {
        dim: [labels] if dim in SAMPLE_DIMS and np.isscalar(labels) else labels
        for dim, labels in coords.items()
    }


def select_names(
    names: list[str], var_names: VarNames, filter_vars: str | None = None
) -> list[str]:
    """Choose among `names` by the rules of `var_names` and `filter_vars` in ArviZ."""
    matchers: dict[str | None, Callable[[str, str], Any]] = {
        None: operator.eq,
        "like": lambda pattern, name: pattern in name,
        "regex": re.search,
    }
    if filter_vars not in matchers:
        raise ValueError(f"filter_vars must be None, 'like' or 'regex', not {filter_vars!r}.")
    patterns = [var_names] if isinstance(var_names, str) else list(var_names or [])
    wanted: list[str] = []
    unwanted: list[str] = []
    chooses = False
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise TypeError(f"var_names takes names, not {pattern!r}. Pass the variable's .name.")
        negated = pattern.startswith("~") and pattern not in names
        found = [name for name in names if matchers[filter_vars](pattern[negated:], name)]
        if not (found or negated or filter_vars):
            raise KeyError(f"No variable matches {pattern!r}. The variables are {names}.")
        (unwanted if negated else wanted).extend(found)
        chooses |= not negated
    selected = [
        name for name in dict.fromkeys(wanted if chooses else names) if name not in unwanted
    ]
    if not selected:
        raise ValueError(f"var_names={var_names!r} leaves none of the variables {names}.")
    return selected


def _stats_of(groups: Mapping[str, xr.Dataset], group: str, data: xr.Dataset) -> xr.Dataset:
    """Find the sample stats that weight the draws in `data`; empty if none do."""
    source = "warmup_sample_stats" if group.startswith("warmup_") else "sample_stats"
    stats = groups.get(source, xr.Dataset())
    if is_prior(group, groups) or not spellings(stats, stat_names.TIME_WEIGHT):
        return xr.Dataset()
    return aligned(stats, source, data)


def _check_times(times: np.ndarray, name: str, stats: xr.Dataset) -> None:
    faults = {"NaN": np.isnan(times), "infinite": np.isinf(times), "negative": times < 0}
    for fault, found in faults.items():
        if found.any():
            chain, draw = np.argwhere(found)[0]
            raise ValueError(
                f"The sample stat {name!r} is {fault} at chain {stats['chain'].values[chain]}, "
                f"draw {stats['draw'].values[draw]}, but weights must be finite and at least 0. "
                "If sampling was interrupted, keep the finished draws with idata.sel(draw=...)."
            )
    empty = ~times.any(axis=1)
    if empty.any():
        raise ValueError(
            f"The sample stat {name!r} is zero for all draws of chain "
            f"{stats['chain'].values[empty.argmax()]}, so they have no average. Sample again, or "
            "leave the chain out with idata.sel(chain=...)."
        )

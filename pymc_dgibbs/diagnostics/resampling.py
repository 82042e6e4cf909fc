"""Turn weighted draws into equally weighted ones, for tools that know nothing of weights."""

import numpy as np
import xarray as xr

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics.containers import Trace, spellings, with_groups
from pymc_dgibbs.diagnostics.draws import (
    SAMPLE_DIMS,
    Draws,
    aligned,
    as_weights,
    follows_posterior,
    has_draws,
    read_draws,
    read_groups,
    read_times,
)
from pymc_dgibbs.diagnostics.occupancy import stored_dims
from pymc_dgibbs.limits import is_count


def resample(
    idata: Trace, draws: int | None = None, random_seed: int | np.random.Generator | None = None
) -> Trace:
    """Return equally weighted draws, on which ArviZ and PyMC's predictive sampling are right.

    Each chain's flow time is cut into `draws` even spans, and each span gives the state at one
    random instant in it. A fixed grid of instants could fall in step with the flow, which is close
    to periodic. Resampling adds noise, so take means from `summary` on the original trace.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler. It is not changed.
    draws : int, optional
        Draws per chain in the result, by default as many as in `idata`.
    random_seed : int or numpy.random.Generator, optional
        Seeds the instants.

    Returns
    -------
    DataTree or InferenceData
        A trace of the same type, with the draws of each chain in their order. All groups that
        follow the posterior's draws are resampled alike; prior, warm-up and data groups are kept.
    """
    if draws is not None and not is_count(draws):
        raise ValueError(f"draws must be a positive integer or None, not {draws!r}.")
    posterior = read_draws(idata)
    count = posterior.weights.shape[1] if draws is None else int(draws)
    rng = np.random.default_rng(random_seed)
    picks = np.stack([_pick(weights, count, rng) for weights in posterior.weights])

    given, groups = read_groups(idata), {}
    for name, group in given.items():
        if follows_posterior(name, given):
            groups[name] = _take(aligned(group, name, posterior.data), picks)
        else:
            groups[name] = group.copy()
    if posterior.stats:
        groups["sample_stats"] = groups["sample_stats"].assign(_flow_stats(posterior, count))
    return with_groups(idata, groups)


def _pick(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    ends = np.cumsum(weights)
    instants = (np.arange(count) + rng.random(count)) * (ends[-1] / count)
    return np.searchsorted(ends, np.minimum(instants, np.nextafter(ends[-1], 0)), side="right")


def _take(group: xr.Dataset, picks: np.ndarray) -> xr.Dataset:
    chains = np.arange(len(picks))[:, None]

    def taken(variable: xr.Variable) -> xr.Variable:
        ordered = variable.transpose(*SAMPLE_DIMS, ...)
        return xr.Variable(ordered.dims, ordered.values[chains, picks], ordered.attrs)

    resampled = {
        name: taken(array.variable) if has_draws(array) else array.variable
        for name, array in group.data_vars.items()
        if has_draws(array) or "draw" not in array.dims
    }
    coords = {name: coord for name, coord in group.coords.items() if "draw" not in coord.dims}
    return xr.Dataset(resampled, {**coords, "draw": np.arange(picks.shape[1])}, group.attrs)


def _flow_stats(posterior: Draws, count: int) -> dict[str, xr.Variable]:
    """Restate the stats that describe the flow between draws for `count` even spans."""
    stats = posterior.stats.transpose(*SAMPLE_DIMS, ...)
    times = read_times(stats, stat_names.FLOW_TIME)
    lengths = posterior.weights if times is None else as_weights(times)
    ratio = lengths.shape[1] / count

    restated = {}
    for name in spellings(stats, stat_names.TIME_WEIGHT):
        weight = stats[name].values.mean(axis=(0, 1)) * ratio
        restated[name] = np.full((len(lengths), count, *weight.shape), weight)
    for name in spellings(stats, stat_names.FLOW_TIME):
        restated[name] = np.repeat(stats[name].values.mean(axis=1, keepdims=True) * ratio, count, 1)
    for name in spellings(stats, stat_names.EVENTS):
        totals = _totals_at_even_times(stats[name].values, lengths, count)
        restated[name] = np.diff(totals.round(), axis=1).astype(stats[name].dtype)
    for name in map(str, stats.data_vars):
        if stat_names.occupancy("") in name:
            stats[name] = stats[name].transpose(*stored_dims(stats[name]))
            shares = stats[name].values.astype(float)
            spent = np.einsum("cd...,cd->cd...", shares, lengths)
            spent = np.diff(_totals_at_even_times(spent, lengths, count), axis=1).clip(min=0)
            restated[name] = (spent / spent.sum(axis=-1, keepdims=True)).astype(stats[name].dtype)
    return {name: xr.Variable(stats[name].dims, array) for name, array in restated.items()}


def _totals_at_even_times(amounts: np.ndarray, lengths: np.ndarray, count: int) -> np.ndarray:
    """Interpolate each chain's running total of `amounts` at `count + 1` even times."""
    totals = np.zeros((len(lengths), count + 1, *amounts.shape[2:]))
    for total, amount, length in zip(totals, amounts, lengths, strict=True):
        ends = np.cumsum(length)
        times = np.linspace(0, ends[-1], count + 1)[1:]
        inside = np.searchsorted(ends, times)
        ahead = (ends[inside] - times) / length[inside]
        running = np.cumsum(amount, axis=0)
        total[1:] = running[inside] - np.einsum("d...,d->d...", amount[inside], ahead)
        total[-1] = running[-1]
    return totals

"""Exact posterior moments of a small, fully discrete model, by summing over its states."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from pymc.model import Model

from pymc_dgibbs.graph.supports import support_of
from pymc_dgibbs.limits import MAX_STATES


def exact_moments(
    model: Model, var_names: Sequence[str]
) -> dict[str, tuple[np.ndarray, np.ndarray]] | None:
    """Return the mean and standard deviation of free variables and Deterministics, by name.

    The result is None if the model is not finite and small, or has no proper posterior.
    """
    ranges = _ranges(model)
    if ranges is None:
        return None
    outputs = model.replace_rvs_by_values([model[name] for name in var_names])
    evaluate = model.compile_fn(
        [model.logp(), *outputs], inputs=model.value_vars, on_unused_input="ignore"
    )
    log_densities = np.array([evaluate(point)[0] for point in _points(model, ranges)])
    if not np.isfinite(log_densities.max()):
        return None
    shares = np.exp(log_densities - log_densities.max())

    # A second pass keeps no state in memory, and West's (1979) update loses no digits of spread.
    total = 0.0
    means = {name: np.zeros(()) for name in var_names}
    squares = dict(means)
    for share, point in zip(shares, _points(model, ranges), strict=True):
        if share == 0:
            continue
        total += share
        for name, value in zip(var_names, evaluate(point)[1:], strict=True):
            gap = value - means[name]
            means[name] = means[name] + gap * (share / total)
            squares[name] = squares[name] + share * gap * (value - means[name])
    return {name: (means[name], np.sqrt(np.abs(squares[name]) / total)) for name in var_names}


def _ranges(model: Model) -> list[tuple[np.ndarray, np.ndarray]] | None:
    """Return the lowest and highest values of each free variable, if the states are few."""
    if set(model.discrete_value_vars) != set(model.value_vars):
        return None
    supports = [support_of(model, rv) for rv in model.free_RVs]
    sizes = np.concatenate([np.ravel(support.upper - support.lower + 1) for support in supports])
    if not np.all(sizes >= 1) or np.log2(sizes).sum() > math.log2(MAX_STATES):
        return None
    return [(np.asarray(support.lower), np.asarray(support.upper)) for support in supports]


def _points(
    model: Model, ranges: Sequence[tuple[np.ndarray, np.ndarray]]
) -> Iterator[dict[str, np.ndarray]]:
    values = [model.rvs_to_values[rv] for rv in model.free_RVs]
    choices = []
    for value, (lower, upper) in zip(values, ranges, strict=True):
        elements = map(np.arange, lower.ravel(), upper.ravel() + 1)
        states = itertools.product(*elements)
        choices.append([np.array(state, value.dtype).reshape(lower.shape) for state in states])
    names = [value.name for value in values]
    for state in itertools.product(*choices):
        yield dict(zip(names, state, strict=True))

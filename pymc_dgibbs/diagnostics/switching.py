"""Tell chains that number their components differently from chains that disagree.

Each chain's components are matched to the first chain's by their means. Chains differ only in
their numbering if that brings down every R-hat, and their log densities agree.
The trace itself is left as it is.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from pymc_dgibbs.diagnostics import precision
from pymc_dgibbs.diagnostics.draws import Draws, by_element
from pymc_dgibbs.diagnostics.verdicts import MAX_RHAT
from pymc_dgibbs.limits import MAX_COMPONENTS


def switched(draws: Draws, rhats: Mapping[str, np.ndarray]) -> list[str]:
    """Name the variables with a high R-hat, if the numbering explains every one of them."""
    high = {name: draws.data[name].values for name, x in rhats.items() if (x > MAX_RHAT).any()}
    high = {name: x.astype(int) if x.dtype == bool else x for name, x in high.items()}
    if not (high and all(x.ndim > 2 and np.isfinite(x).all() for x in high.values())):
        return []
    # Chains that each keep all elements at one value have no components.
    if not any(
        np.ptp(x.mean(1).reshape(len(x), -1).round(), 1).any() or x.dtype.kind == "f"
        for x in high.values()
    ):
        return []
    if (stat := draws.stats.get("lp")) is not None and stat.ndim == 2:
        logs = stat.transpose("chain", "draw").values
        if np.isfinite(logs).all() and precision.rhat(logs[None], draws.weights) > MAX_RHAT:
            return []
    orders = {order.tobytes(): order for x in high.values() for order in _orders(x)}

    def agrees(x: np.ndarray) -> bool:
        means = x.mean(1)  # Most orders fail at once.
        if (np.ptp(means, 0) > 2 * x.std(1).max(0) + 0.1 * (x.dtype.kind != "f")).any():
            return False
        # A label that is all but certain has no R-hat to speak of.
        is_told = (x.dtype.kind == "f") | (x.var((0, 1)) > 0.02)
        return not (is_told & (by_element(precision.rhat, x, draws.weights) > MAX_RHAT)).any()

    is_explained = (
        any(agrees(y) for order in orders.values() for y in _renumbered(x, order))
        for x in high.values()
    )
    return list(high) if all(is_explained) else []


def _label_count(x: np.ndarray) -> int:
    """Count the values of a variable of labels, or give 0."""
    return int(np.ptp(x)) + 1 if x.dtype.kind in "iu" and np.ptp(x) < MAX_COMPONENTS else 0


def _orders(x: np.ndarray) -> Iterator[np.ndarray]:
    """Yield, by chain, the components in the first chain's order, for each way of seeing them."""
    means = x.mean(1)
    views = [np.moveaxis(means, axis, 1) for axis in range(1, means.ndim)]
    if means.ndim == 3 and means.shape[1] == means.shape[2]:
        views.append(np.sort(means, 2))
    if count := _label_count(x):
        views.append(np.stack([(x == x.min() + k).mean(1) for k in range(count)], 1))
    for view in (
        view.reshape(*view.shape[:2], -1) for view in views if view.shape[1] <= MAX_COMPONENTS
    ):
        costs = (cdist(view[0], own, "sqeuclidean") for own in view)
        yield np.array([linear_sum_assignment(cost)[1] for cost in costs])


def _renumbered(x: np.ndarray, orders: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the draws with one axis in these orders, or with all such axes, or with new values."""
    count = orders.shape[1]
    axes = [axis for axis in range(2, x.ndim) if x.shape[axis] == count]
    for chosen in [*([axis] for axis in axes), *[axes] * (len(axes) > 1)]:
        y = x
        for axis in chosen:
            y = np.array([own.take(order, axis - 1) for own, order in zip(y, orders, strict=True)])
        yield y
    if 0 < _label_count(x) <= count:
        pairs = zip(x - x.min(), orders.argsort(1), strict=True)
        yield np.array([numbers[own] for own, numbers in pairs])

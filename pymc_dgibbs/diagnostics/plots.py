"""Plots of weighted traces and of sampler comparisons. They need the extra `plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pymc_dgibbs.diagnostics import weighted
from pymc_dgibbs.diagnostics.clustering import similarity
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import Coords, element_labels, read_draws
from pymc_dgibbs.diagnostics.lettering import LITERAL, legend, name_series
from pymc_dgibbs.diagnostics.probabilities import marginals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pymc_dgibbs.diagnostics.comparison import Comparison

# More series than matplotlib has distinct colours cannot be told apart in a legend.
_MAX_SERIES = 10


def plot_marginals(
    idata: Trace,
    var_name: str,
    *,
    value: int | None = None,
    coords: Coords = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the marginal probabilities of a discrete variable.

    A scalar gets a bar per value and a vector a bar per element, with whiskers of two standard
    errors; a matrix gets an image. Elements of a binary variable show the probability of 1. With
    more values a vector's bars are stacked (an image beyond ten values), and a matrix shows its
    most probable values.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler.
    var_name : str
        A variable or Deterministic with whole-numbered values.
    value : int, optional
        Show the probability of this value alone.
    coords : mapping, optional
        Labels to select; at most two of the variable's dimensions may remain.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = marginals(idata, var_name, coords=coords)
    dims = table["probability"].dims[:-1]
    if len(dims) > 2:
        raise ValueError(
            f"{var_name!r} has the dimensions {dims}, and a plot shows two at most. Choose one "
            f"label of the others, as in coords={{{dims[0]!r}: ...}}."
        )
    if value is None and dims and set(table["value"].values) <= {0, 1}:
        value = 1
    ax = _axes(ax)
    ax.set_title(var_name, **LITERAL)
    if value is not None:
        table = table.reindex(value=[value], fill_value=0.0)
    label = "probability" if value is None else f"probability of {value}"

    if not dims:
        _bars(ax, table["value"].values, table, label)
        ax.set_xlabel("value")
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    elif len(dims) == 1 and value is not None:
        _bars(ax, np.arange(table.sizes[dims[0]]), table.squeeze("value"), label)
        _label_ticks(ax.xaxis, table[dims[0]])
    elif len(dims) == 1 and table.sizes["value"] <= _MAX_SERIES:
        _stacked_bars(ax, table["probability"])
    elif len(dims) == 1:
        _image(ax, table["probability"].T, label, origin="lower", aspect="auto", vmin=0)
    elif value is not None:
        _image(ax, table["probability"].squeeze("value"), label, vmin=0, vmax=1)
    else:
        colorbar = _image(ax, table["probability"].idxmax("value"), "most probable value")
        colorbar.ax.locator_params(axis="y", integer=True)
    return ax


def plot_running(
    idata: Trace,
    var_name: str,
    *,
    exact: ArrayLike | None = None,
    coords: Coords = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the running weighted mean, or its error, against the number of draws on log axes.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler.
    var_name : str
        A variable or Deterministic.
    exact : array_like, optional
        The true mean of the selected elements. With it, the plot shows the root mean square error
        over chains, elements and the latest fifth of the draws, beside that of independent draws.
        Without it, the plot shows each chain's estimate of each of at most ten elements.
    coords : mapping, optional
        Labels to select.
    label : str, optional
        The name of the error curve, for drawing several traces on one `ax`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    draws = read_draws(idata, var_name, coords=coords)
    variable, weights = draws.data[var_name], draws.weights
    values = np.moveaxis(variable.values.reshape(*weights.shape, -1), 2, 0)
    if exact is None and len(values) > _MAX_SERIES:
        raise ValueError(
            f"{var_name!r} has {len(values)} elements, too many to tell apart. Choose at most "
            f"{_MAX_SERIES} with coords, or pass exact to plot their joint error."
        )
    if exact is not None and np.shape(exact) not in {(), variable.shape[2:]}:
        raise ValueError(
            f"exact has the shape {np.shape(exact)}, but {var_name!r} has {variable.shape[2:]}. "
            "Pass one mean per selected element."
        )
    counts = np.unique(np.geomspace(1, weights.shape[1], 300).round().astype(int))

    ax = _axes(ax)
    if exact is None:
        names = element_labels(draws.data.isel(chain=0, draw=0))
        for number, (name, element) in enumerate(zip(names, values, strict=True)):
            chains = _running_mean(element, weights)[:, counts - 1]
            name_series(ax.plot(counts, chains.T, color=f"C{number}", linewidth=1)[0], name)
        ax.set_ylabel("running mean of each chain")
    else:
        error = _running_error(values, weights, np.ravel(exact), counts)
        has_reference = "independent draws" in ax.get_legend_handles_labels()[1]
        name_series(ax.plot(counts, error)[0], str(label or var_name))
        if not has_reference:
            sd = np.sqrt(weighted.variance(values.astype(float), weights).mean())
            ax.plot(counts, sd / np.sqrt(counts), "--", color="0.5", label="independent draws")
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylabel("root mean square error of one chain")
    ax.set(xscale="log", xlabel="draws")
    ax.set_title(var_name, **LITERAL)
    legend(ax)
    return ax


def plot_weights(idata: Trace, *, ax: Axes | None = None) -> Axes:
    """Plot, for each chain, the share of the weight that its heaviest draws carry.

    Equal weights follow the diagonal. A curve that starts high shows that a few draws dominate.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    draws = read_draws(idata)
    weights, size = draws.weights, draws.weights.shape[1]
    counts = np.arange(1, size + 1)
    shares = np.cumsum(np.sort(weights)[:, ::-1], axis=1) / weights.sum(axis=1, keepdims=True)
    effective = weighted.effective_count(weights)

    ax = _axes(ax)
    for chain, share, count in zip(draws.data["chain"].values, shares, effective, strict=True):
        (line,) = ax.plot(counts, share)
        if len(shares) <= _MAX_SERIES:
            name_series(line, f"chain {chain}: like {count:.0f} equal weights")
    ax.plot(counts, counts / size, "--", color="0.5", label=f"{size} equal weights")
    ax.set(xscale="log", yscale="log", title="time_weight")
    ax.set(xlabel="number of heaviest draws", ylabel="their share of the chain's weight")
    legend(ax, loc="lower right")
    return ax


def plot_comparison(comparison: Comparison, *, ax: Axes | None = None) -> Axes:
    """Plot each sampler's worst and median ESS per second, or its status if it is not "ok".

    Parameters
    ----------
    comparison : Comparison
        What `compare_samplers` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    table = getattr(comparison, "table", None)
    if table is None:
        raise TypeError(f"Pass what compare_samplers returns, not a {type(comparison).__name__}.")
    rows = np.arange(len(table))
    worst, median = (table[f"{name}_ess_per_s"].to_numpy(float) for name in ("min", "median"))

    ax = _axes(ax, height=1.6 + 0.45 * len(table))
    # Dots, since the length of a bar means nothing on a log axis.
    ax.hlines(rows, worst, median, color="0.6", zorder=1)
    ax.plot(median, rows, "o", color="C0", markerfacecolor="white", markersize=9, label="median")
    ax.plot(worst, rows, "o", color="C0", label="worst element")
    for row, status in zip(rows, table["status"], strict=True):
        if status != "ok":
            ax.text(0.02, row, status, color="C3", va="center", transform=ax.get_yaxis_transform())
    rated = worst > 0
    decades = np.log10([worst[rated].min(), median[rated].max()] if rated.any() else [2, 500])
    ax.set_xlim(10 ** np.floor(decades[0] - 0.05), 10 ** np.ceil(decades[1] + 0.05))
    ax.set(xscale="log", xlabel="effective draws per second", ylim=(len(table) - 0.5, -0.5))
    ax.set_yticks(rows, [str(name) for name in table.index], **LITERAL)
    ax.grid(axis="x", color="0.9")
    legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax


def plot_similarity(
    idata: Trace | xr.DataArray,
    var_name: str | None = None,
    *,
    coords: Coords = None,
    progressbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot how often two elements share a label, in the order of the best single clustering.

    Parameters
    ----------
    idata : DataTree, InferenceData or DataArray
        A trace from any sampler, or what `similarity` has returned.
    var_name, coords, progressbar
        With a trace, as for `similarity`.
    ax : matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if isinstance(idata, xr.DataArray) and "cluster" in idata.coords:
        matrix = idata
    elif var_name is None:
        raise TypeError("Name the labels, as in plot_similarity(idata, 'z').")
    else:
        matrix = similarity(idata, var_name, coords=coords, progressbar=progressbar)
    cluster = matrix["cluster"].values
    ties = matrix.values.sum(1, where=cluster[:, None] == cluster)
    order, ax = np.lexsort((-ties, cluster)), _axes(ax, 5.2)
    _image(ax, matrix[order, order], "probability of sharing a label", vmin=0, vmax=1, cmap="Blues")
    for size, end in zip(sizes := np.bincount(cluster), np.cumsum(sizes) - 0.5, strict=True):
        ax.plot(end - size * np.r_[0, 1, 1, 0, 0], end - size * np.r_[0, 0, 1, 1, 0], "C3", lw=1)
    ax.set_title(str(matrix.name), **LITERAL)
    return ax


def _axes(ax: Axes | None, height: float = 4.0) -> Axes:
    return figure_with(1, 6.4, height) if ax is None else ax


def figure_with(columns: int, width: float, height: float) -> Any:
    """Give the axes of a new figure."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "The plots need matplotlib. Install it with: pip install matplotlib "
            "(it is the extra 'plot' of pymc-dgibbs)."
        ) from error
    return pyplot.subplots(1, columns, figsize=(width, height), layout="constrained")[1]


def _running_mean(element: np.ndarray, weights: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.cumsum(element * weights, axis=1) / np.cumsum(weights, axis=1)


def _running_error(
    values: np.ndarray, weights: np.ndarray, exact: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    squares = np.zeros(weights.shape[1])
    for element, truth in zip(values, np.broadcast_to(exact, len(values)), strict=True):
        squares += np.mean((_running_mean(element, weights) - truth) ** 2, axis=0) / len(values)
    # The error of a periodic flow keeps crossing zero, which would swamp a log axis.
    return np.sqrt([squares[int(0.8 * (count - 1)) : count].mean() for count in counts])


def _bars(ax: Axes, places: np.ndarray, table: xr.Dataset, label: str) -> None:
    whiskers = {"linewidth": 1 if len(places) <= 50 else 0.4}
    heights, errors = table["probability"].values, table["mcse"].values
    ax.bar(places, heights, _bar_width(len(places)), yerr=2 * errors, error_kw=whiskers)
    ax.set_ylabel(label)
    ax.set_ylim(bottom=0)


def _stacked_bars(ax: Axes, probability: xr.DataArray) -> None:
    places, bottom = np.arange(len(probability)), np.zeros(len(probability))
    for value, heights in zip(probability["value"].values, probability.values.T, strict=True):
        ax.bar(places, heights, _bar_width(len(places)), bottom=bottom, label=str(value))
        bottom = bottom + heights
    ax.set(ylabel="probability", ylim=(0, 1))
    legend(ax, title="value", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    _label_ticks(ax.xaxis, probability[probability.dims[0]])


def _bar_width(count: int) -> float:
    # Gaps thinner than a pixel would show as stripes.
    return 0.8 if count <= 50 else 1.0


def _image(ax: Axes, image: xr.DataArray, label: str, **options: Any) -> Any:
    if "value" in image.dims:
        seen = image["value"].values
        if np.ptp(seen) < 1000:
            image = image.reindex(value=np.arange(seen[0], seen[-1] + 1), fill_value=0.0)
    shown = ax.imshow(image.values, interpolation="nearest", **options)
    _label_ticks(ax.yaxis, image[image.dims[0]])
    _label_ticks(ax.xaxis, image[image.dims[1]])
    return ax.figure.colorbar(shown, ax=ax, label=label)


def _label_ticks(axis: Any, labels: xr.DataArray) -> None:
    """Label positions 0, 1, ... with a coordinate: up to 50 names, or about 12 numbers."""
    names = labels.dtype.kind not in "iuf"
    strides = (factor * 10**power for power in range(10) for factor in (1, 2, 5))
    stride = next(stride for stride in strides if len(labels) <= stride * (50 if names else 12))
    texts = [str(label) for label in labels.values[::stride]]
    crowded = axis.axis_name == "x" and sum(len(text) + 1 for text in texts) > 60
    places = np.arange(0, len(labels), stride)
    axis.set_ticks(places, texts, rotation=90 if crowded else 0, **LITERAL)
    axis.set_label_text(str(labels.name), **LITERAL)

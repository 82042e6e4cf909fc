"""The plot of a tempering ladder. It needs the extra `plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics.containers import Trace, groups_of, spellings
from pymc_dgibbs.diagnostics.plots import figure_with

if TYPE_CHECKING:
    from collections.abc import Sequence

    from matplotlib.axes import Axes


def plot_ladder(idata: Trace, *, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Plot each chain's ladder of temperatures, and its round trips so far.

    The ladder shows the rungs that one replica has visited. Rungs crowd where the law changes
    fast, and a gap that reaches an end is a part that the replica never got to. The round trips
    should rise along straight lines; a flat one means that tempering does not help that chain.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace in which `DGibbs` tempered at least one chain.
    axes : two matplotlib.axes.Axes, optional
        Where to draw, by default in a new figure.

    Returns
    -------
    two matplotlib.axes.Axes
    """
    stats, found = groups_of(idata).get("sample_stats"), []
    for name in (stat_names.REPLICA, stat_names.ROUND_TRIPS) if stats is not None else ():
        found += [stats[key].transpose("chain", "draw", ...) for key in spellings(stats, name)]  # type: ignore[arg-type, index]
    series = [x.values.reshape(*x.shape[:2], -1) for x in found]
    if not any(x.any() for x in series):
        raise ValueError(
            "No chain of this trace was tempered. DGibbs turns tempering on only if dispersed "
            "starts disagree; to ask for it, name it, as in moves=['tempering', 'flow']."
        )
    half = len(series) // 2
    betas, trips = (np.concatenate(x, 2) for x in (series[:half], series[half:]))
    if axes is None:
        axes = tuple(figure_with(2, 9.0, 3.2))
    (left, right), chains = axes, found[0]["chain"].values
    for number, chain in enumerate(chains):
        rungs = np.unique(betas[number][:, betas[number].any(0)])
        left.plot(rungs, np.full(len(rungs), number), "|", markersize=14, color=f"C{number}")
        right.plot(trips[number].sum(1).cumsum(), color=f"C{number}", label=f"chain {chain}")
    left.set(xlabel="inverse temperature", ylabel="chain", xlim=(-0.02, 1.02), title="Rungs")
    left.set(yticks=range(len(chains)), yticklabels=chains, ylim=(len(chains) - 0.5, -0.5))
    right.set(xlabel="draw", title="Round trips so far")
    right.legend(frameon=False)
    return axes

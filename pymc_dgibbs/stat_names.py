"""Names of the sample stats: the format that the step writes and the diagnostics read.

Saved traces must open in every later release, so these names never change.
"""

import hashlib
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd

#: The weight of a draw: `duration` for a clock draw, the holding time for an event draw.
TIME_WEIGHT = "time_weight"

#: The number of events since the previous draw.
EVENTS = "dgibbs_events"

#: The flow time since the previous draw, skipped events included.
FLOW_TIME = "dgibbs_flow_time"

#: The number of elements that blocks have drawn since the previous draw.
BLOCK_SIZE = "dgibbs_block_size"

#: The round trips that tempered replicas have finished since the previous draw.
ROUND_TRIPS = "dgibbs_round_trips"

#: The inverse temperature at which one of those replicas stands; always 0 without tempering.
REPLICA = "dgibbs_replica"

#: A doubt about the chain, or None. PyMC logs this stat, and keeps it only if asked to.
WARNING = "warning"

#: The log density of a draw, with the latents summed out that the gradient sampler sums.
LOG_DENSITY = "model_logp"

#: The gradient sampler's stats, with their types, if the step owns the whole model. These are
#: PyMC's names, some of which it changes for ArviZ: `model_logp` becomes `lp`.
NUTS: dict[str, type] = {
    "diverging": bool,
    "energy": float,
    LOG_DENSITY: float,
    "step_size": float,
    "mean_tree_accept": float,
    "depth": int,
    "tree_size": int,
    "reached_max_treedepth": bool,
}


def occupancy(var_name: str) -> str:
    """Name the stat with the share of `FLOW_TIME` that each element spent at each value.

    Its shape per draw is the variable's shape and one more axis, over consecutive values. A Zarr
    store has an axis of length 1 before those.
    """
    return f"dgibbs_occupancy_{var_name}"


def lowest_value(var_name: str) -> str:
    """Name the scalar stat with the value at position 0 of the occupancy's last axis."""
    return f"dgibbs_lowest_{var_name}"


def labels(var_name: str) -> str:
    """Name the scalar stat with the `label_digest` of a variable that has occupancy."""
    return f"dgibbs_labels_{var_name}"


def label_digest(
    var_name: str, shape: Sequence[int], dims: Sequence[str], coords: Mapping[str, Any]
) -> int:
    """Condense a variable's dimensions and their labels, in order, to 52 bits.

    Names and labels that are missing are numbered, as in a trace, where ArviZ may count labels
    from 0 or from 1. Saved traces hold the result, so it never changes.
    """
    words = []
    for axis, (size, dim) in enumerate(zip_longest(shape, dims)):
        ticks = range(size) if coords.get(dim) is None else pd.Index(list(coords[dim]))
        texts = list(map(str, ticks))
        counted = texts in (list(map(str, range(first, first + size))) for first in (0, 1))
        words.append([dim or f"{var_name}_dim_{axis}", str(size), *([] if counted else texts)])
    return int(hashlib.sha256("\1".join(map("\0".join, words)).encode()).hexdigest()[:13], 16)

"""Names of the sample stats: the format that the step writes and the diagnostics read.

Saved traces must open in every later release, so these names never change.
"""

#: The weight of a draw: `duration` for a clock draw, the holding time for an event draw.
TIME_WEIGHT = "time_weight"

#: The number of events since the previous draw.
EVENTS = "dgibbs_events"

#: The flow time since the previous draw, skipped events included.
FLOW_TIME = "dgibbs_flow_time"


def occupancy(var_name: str) -> str:
    """Name the stat with the share of `FLOW_TIME` that each element spent at each value.

    Its shape per draw is the variable's shape and one more axis, over consecutive values. A Zarr
    store has an axis of length 1 before those.
    """
    return f"dgibbs_occupancy_{var_name}"


def lowest_value(var_name: str) -> str:
    """Name the scalar stat with the value at position 0 of the occupancy's last axis."""
    return f"dgibbs_lowest_{var_name}"

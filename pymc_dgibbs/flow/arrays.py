"""The arrays that the kernels work on.

A coordinate `j` has `size[j]` candidate values, and its state is an index into them. Arrays
"by candidate" hold its entries from `start[j]` on.
"""

from typing import NamedTuple

import numpy as np


class Tables(NamedTuple):
    """The tabulated part of the log density.

    `log` begins with one table per coordinate, by candidate, and goes on with the factors, the
    tables over several coordinates. -inf and NaN both mean impossible. `weight` is its
    exponential, with each table scaled to a maximum of 1.

    Coordinate `j` has the edges from `edge_start[j]` on. A step of its index moves
    `position[edge_factor[e]]`, the factor's current entry, by `edge_stride[e]`. The coordinates
    that share a factor with it are in `near`, from `near_start[j]` on.
    """

    size: np.ndarray
    start: np.ndarray
    edge_start: np.ndarray
    edge_factor: np.ndarray
    edge_stride: np.ndarray
    near_start: np.ndarray
    near: np.ndarray
    log: np.ndarray
    weight: np.ndarray
    position: np.ndarray


class Calls(NamedTuple):
    """The part of the log density that is evaluated on demand, as a function of `sums`.

    Source `e` has a value for each candidate of coordinate `owner[e]`, from `value_start[e]` on
    in `values`. It adds that value, times `entry_weight`, to the elements `entry_row` of `sums`,
    for the entries from `entry_start[e]` on. The sources of coordinate `j` run from
    `source_start[j]`; those of no coordinate come last. `sums` stands at the indices `held`.

    The log density is the sum over rows of `(slope + curve * d) * d`, with `d = sums - centre`,
    plus the compiled function at `address`, if that is not 0, of `sums`, `floats`, `integers`
    and the rows that the current block touches.

    A NaN from it is an error within `reach[j]` candidates of the current one; `undefined[0]`
    then receives the coordinate.
    """

    source_start: np.ndarray
    owner: np.ndarray
    value_start: np.ndarray
    values: np.ndarray
    entry_start: np.ndarray
    entry_row: np.ndarray
    entry_weight: np.ndarray
    held: np.ndarray
    sums: np.ndarray
    centre: np.ndarray
    slope: np.ndarray
    curve: np.ndarray
    floats: np.ndarray
    integers: np.ndarray
    reach: np.ndarray
    undefined: np.ndarray
    rows: np.ndarray
    row_count: np.ndarray
    touched: np.ndarray
    memo: np.ndarray
    address: int
    by_rows: bool


class State(NamedTuple):
    """Where each coordinate is, and how fast it goes.

    `occupancy`, by candidate, adds up flow time, or is empty. `since` is the time up to which
    it has been counted.
    """

    index: np.ndarray  # type: ignore[assignment]
    distance: np.ndarray
    speed: np.ndarray
    occupancy: np.ndarray
    since: np.ndarray


class Queue(NamedTuple):
    """Working space for one block, whose members are numbered by `slot`; see `flow.events`.

    `share` and `order`, by candidate, hold each member's conditional: weights that add up to
    `total[slot]`, or, if that is negative, log probabilities and counts of violated factors.
    """

    slot: np.ndarray
    stale: np.ndarray
    due: np.ndarray
    wait: np.ndarray
    total: np.ndarray
    tree: np.ndarray
    fast: np.ndarray
    share: np.ndarray
    order: np.ndarray

    @classmethod
    def allocate(cls, coordinates: int, candidates: int) -> "Queue":
        return cls(
            slot=np.full(coordinates, -1, np.int32),
            stale=np.zeros(coordinates + 1, np.uint32),
            due=np.zeros(coordinates),
            wait=np.zeros(coordinates),
            total=np.zeros(coordinates),
            tree=np.zeros(4 * coordinates + 2, np.int64),
            fast=np.zeros(coordinates, np.uint32),
            share=np.zeros(candidates),
            order=np.zeros(candidates, np.int32),
        )

"""The arrays that the kernels work on.

A coordinate `j` has `size[j]` candidate values, and its state is an index into them. Arrays
"by candidate" hold its entries from `start[j]` on.
"""

from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.limits import MAX_MEMO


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
    for the entries from `entry_start[e]` on; `is_run[e]` says that those rows are consecutive.
    The sources of coordinate `j` run from `source_start[j]`, and those of no coordinate come
    last. `sums` stands at the indices `held`.

    The log density has three parts, any of which may be absent:

    - `(slope + curve * d) * d` summed over the first `curved` rows, with `d = sums - centre`;
    - the function at the address `formula`;
    - the function at the address `head`. Both take `sums`, `floats` and `integers`.

    A NaN is an error within `reach[j]` candidates of the current one. `notes` holds what the
    constants below name: the block that is open has `members` and touches `rows`.
    """

    source_start: np.ndarray
    owner: np.ndarray
    value_start: np.ndarray
    values: np.ndarray
    entry_start: np.ndarray
    is_run: np.ndarray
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
    notes: np.ndarray
    members: np.ndarray
    rows: np.ndarray
    touched: np.ndarray
    memo: np.ndarray
    source_count: int
    sum_count: int
    float_count: int
    integer_count: int
    curved: int
    by_rows: bool
    formula: int = 0
    head: int = 0

    @classmethod
    def allocate(
        cls, coordinates: int, sums: int = 0, curved: int = 0, by_rows: bool = False, **given: Any
    ) -> "Calls":
        """Add working space to the `given` fields. With none given, there is nothing to call."""
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        fields: dict[str, Any] = {
            **dict.fromkeys(("owner", "value_start", "integers"), whole),
            **dict.fromkeys(("values", "entry_weight", "floats"), real),
            "entry_start": np.zeros(1, np.int64),
            "is_run": np.zeros(0, np.int8),
            "entry_row": np.zeros(0, np.int32),
        } | given
        return cls(
            source_start=np.searchsorted(fields["owner"], np.arange(coordinates + 1)),
            held=np.zeros(coordinates + 1, np.int64),
            sums=np.zeros(sums),
            centre=np.zeros(curved),
            slope=np.zeros(curved),
            curve=np.zeros(curved),
            reach=np.zeros(coordinates, np.int64),
            notes=np.full(4, -1),
            members=np.zeros(coordinates, np.int32),
            rows=np.arange(sums + 1),
            touched=np.zeros(sums, np.int8),
            memo=np.zeros(MAX_MEMO),
            source_count=len(fields["owner"]),
            sum_count=sums,
            float_count=len(fields["floats"]),
            integer_count=len(fields["integers"]),
            curved=curved,
            by_rows=by_rows,
            **fields,
        )


#: Positions in `Calls.notes`: the open block's numbers of members, rows and joint states, and a
#: coordinate that met a NaN, or -1.
MEMBERS, ROWS, STATES, UNDEFINED = range(4)


class State(NamedTuple):
    """Where each coordinate is, and how fast it goes.

    `occupancy`, by candidate, adds up flow time if `counted`. `since` is the time up to which
    it has been counted.
    """

    index: np.ndarray  # type: ignore[assignment]
    distance: np.ndarray
    speed: np.ndarray
    occupancy: np.ndarray
    since: np.ndarray
    counted: bool


class Queue(NamedTuple):
    """Working space for one block, whose members are numbered by `slot`; see `flow.queue`.

    `share` and `order`, by candidate, hold each member's conditional: weights that add up to
    `total[slot]`, or, if that is negative, log probabilities and counts of violated factors.
    """

    member: np.ndarray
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
        """Make room for a block of all the coordinates."""
        return cls(
            member=np.zeros(coordinates, np.int32),
            slot=np.full(coordinates, -1, np.int32),
            stale=np.zeros(coordinates + 1, np.int32),
            due=np.zeros(coordinates),
            wait=np.zeros(coordinates),
            total=np.zeros(coordinates),
            tree=np.zeros(3 * coordinates + 128, np.int64),
            fast=np.zeros(coordinates + 1, np.int32),
            share=np.zeros(candidates),
            order=np.zeros(candidates, np.int32),
        )

"""The arrays of the terms that are evaluated on demand, as the kernels take them."""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from pymc_dgibbs.limits import MAX_MEMO
from pymc_dgibbs.tape.dependents import Dependents

_WHOLES, _REALS = np.zeros(0, np.int64), np.zeros(0)

#: The opaque terms, which PyTensor compiles, take the sums, floats and integers as arrays.
OPAQUE = types.UniTuple(types.float64[:], 1)(
    types.float64[::1], types.float64[::1], types.int64[::1]
)

#: A formula is evaluated whole, or by its dependents, or so and then taken as the new base.
WHOLE, LOCAL, REBASED = range(3)


class Sums(NamedTuple):
    """The rows of all linear predictors, in `total`, as they stand at the indices `held`.

    Addend `a` has a value for each candidate of coordinate `owner[a]`, from `value_start[a]` on
    in `values`. It adds that value, times `entry_weight`, to the rows `entry_row`, for the entries
    from `entry_start[a]` on; `is_run[a]` says that those rows are consecutive. The addends of
    coordinate `j` run from `first[j]`, and those of no coordinate come last.

    Since the formula last read them, `pending[0]` coordinates have `moved`, and `pending[1]` says
    whether all were added up afresh.
    """

    first: np.ndarray
    held: np.ndarray
    moved: np.ndarray
    is_moved: np.ndarray
    pending: np.ndarray
    total: np.ndarray = _REALS
    owner: np.ndarray = _WHOLES
    value_start: np.ndarray = _WHOLES
    values: np.ndarray = _REALS
    entry_start: np.ndarray = np.zeros(1, np.int64)
    is_run: np.ndarray = np.zeros(0, np.int8)
    entry_row: np.ndarray = np.zeros(0, np.int32)
    entry_weight: np.ndarray = _REALS
    addends: int = 0
    rows: int = 0

    @classmethod
    def of(cls, first: np.ndarray, **fields: Any) -> "Sums":
        """Add working space."""
        held, moved = np.zeros((2, len(first)), np.int64)
        room = np.zeros(len(first), np.int8), np.array([0, 1], np.int64)
        return cls(first, held, moved, *room, **fields)


class Quadratic(NamedTuple):
    """`(slope + curve * d) * d`, summed over the first `rows` sums, with `d = total - centre`."""

    centre: np.ndarray
    slope: np.ndarray
    curve: np.ndarray
    rows: int


class Functions(NamedTuple):
    """The addresses of `formula_log` and of the opaque terms, or 0, and their other arguments."""

    dependents: Dependents = Dependents.blank()
    floats: np.ndarray = _REALS
    integers: np.ndarray = _WHOLES
    float_count: int = 0
    integer_count: int = 0
    formula: int = 0
    opaque: int = 0


class Group(NamedTuple):
    """The coordinates that are being moved, and the `rows` that they touch, if `by_rows`.

    That and the counts are arrays of one element. `memo` has the log density of each joint
    state seen.
    """

    members: np.ndarray
    rows: np.ndarray
    touched: np.ndarray
    memo: np.ndarray
    member_count: np.ndarray
    row_count: np.ndarray
    state_count: np.ndarray
    by_rows: np.ndarray


class TermArrays(NamedTuple):
    """The log density of the terms: a quadratic and two functions of the same sums.

    A NaN within `reach[j]` candidates of the present one puts `j` into `undefined[0]`.
    `repairs[0]` says that the moves begin at an impossible state.
    """

    sums: Sums
    quadratic: Quadratic
    functions: Functions
    group: Group
    reach: np.ndarray
    undefined: np.ndarray
    repairs: np.ndarray

    @classmethod
    def allocate(cls, coordinates: int, sums: Sums | None = None, curved: int = 0) -> "TermArrays":
        """Add working space to the sums. With none, there is nothing to evaluate."""
        sums = sums or Sums.of(np.zeros(coordinates + 1, np.int64))
        rows = np.arange(sums.rows + 1), np.zeros(sums.rows, np.int8)
        counts = np.zeros((4, 1), np.int64)
        group = Group(np.zeros(coordinates, np.int32), *rows, np.zeros(MAX_MEMO), *counts)
        quadratic = Quadratic(np.zeros(curved), np.zeros(curved), np.zeros(curved), curved)
        reach = np.zeros(coordinates, np.int64)
        return cls(sums, quadratic, Functions(), group, reach, np.full(1, -1), np.zeros(1, np.int8))

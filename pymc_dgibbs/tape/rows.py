"""Record a formula once for many rows of data.

A *column* is one slot that stands for a different number in each row. An array of slots carries
the row of each such element in its upper bits, so indexing and broadcasting need no rules of their
own. Rows that go through the same operations end at the same slots, and so share a *template*.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from pymc_dgibbs.limits import MAX_PLATED_TAPE
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.layout import places_in
from pymc_dgibbs.tape.recorder import Tape

#: The bits of a slot. Those above hold its row plus 1, or 0 if it is the same in all rows.
SLOT_BITS = 26


def has_row(slots: np.ndarray) -> np.ndarray:
    """Mark the slots that differ by row."""
    return slots >= 1 << SLOT_BITS


class IrregularError(Exception):
    """A formula mixes rows, or its rows have too little in common."""


class _Columns(NamedTuple):
    """Slots from `first` on: for each line of `data`, one for each of a row's `most` entries."""

    first: int
    most: int
    data: np.ndarray
    rows: np.ndarray


class RowTape(Tape):
    """A tape that has columns. It has room for `MAX_PLATED_TAPE` slots, and some `spare` ones."""

    def __init__(self, spare: int = 0) -> None:
        self._spare = spare
        super().__init__()
        self._columns: list[_Columns] = []

    @property
    def has_columns(self) -> bool:
        """Whether any data have been recorded by row."""
        return bool(self._columns)

    def columns(self, data: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Record numbers whose last axis runs over these rows, of which some may repeat."""
        order = np.argsort(rows, kind="stable")
        rank = np.empty_like(order)
        rank[order] = places_in(np.bincount(rows))
        ends = (-np.inf, np.inf) if np.isnan(data).any() else (data.min(), data.max())
        first, most = len(self), int(rank.max()) + 1
        slots = self.inputs((*data.shape[:-1], most), ops.BY_ROW, *map(float, ends))
        lines = data.reshape(-1, len(rows))[:, order]
        self._columns.append(_Columns(first, most, lines, rows[order]))
        return slots[..., rank] + ((rows.astype(np.int64) + 1) << SLOT_BITS)

    def read(self, slot: int, rows: np.ndarray) -> np.ndarray:
        """Give a column's numbers in some rows."""
        c = next(c for c in reversed(self._columns) if c.first <= slot)
        line, rank = divmod(slot - c.first, c.most)
        return c.data[line, np.searchsorted(c.rows, rows) + rank]

    def plain(self, slots: Any) -> Any:
        """Strip the rows off."""
        return slots.astype(np.int32) & (1 << SLOT_BITS) - 1 if _is_wide(slots) else slots

    def apply(self, op: int, *operands: Any) -> np.ndarray:
        """Record an operation on numbers of one row."""
        result = super().apply(op, *map(self.plain, operands))
        if not (tags := [x >> SLOT_BITS for x in operands if _is_wide(x)]):
            return result
        tag = reduce(np.maximum, tags)
        if len(tags) > 1 and any(((each != tag) & (each != 0)).any() for each in tags):
            raise IrregularError
        return self._tagged(result, tag)

    def add_up(
        self, addends: np.ndarray, sums: np.ndarray, count: int, are_logs: bool = False
    ) -> np.ndarray:
        """Record sums, each within one row."""
        result = super().add_up(self.plain(addends), sums, count, are_logs)
        if not _is_wide(addends):
            return result
        addends, sums = np.broadcast_arrays(addends, sums)
        marks, tag = has_row(addends), np.zeros(count, np.int32)
        tag[sums[marks]] = tags = addends[marks] >> SLOT_BITS
        if not np.array_equal(tag[sums[marks]], tags):
            raise IrregularError
        return self._tagged(result, tag)

    def _tagged(self, slots: np.ndarray, tag: np.ndarray) -> np.ndarray:
        tagged = np.multiply(self.slots.stage[slots] == ops.BY_ROW, tag, dtype=np.int64)
        tagged <<= SLOT_BITS
        tagged += slots
        return tagged

    def _reserve(self, room: int) -> None:
        if room > MAX_PLATED_TAPE + self._spare:
            raise IrregularError
        super()._reserve(room)


def _is_wide(slots: Any) -> bool:
    return getattr(slots, "dtype", None) == np.int64

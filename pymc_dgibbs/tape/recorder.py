"""Record a formula number by number, and each distinct number once.

A *slot* stands for one number of the formula. Asking again for the same operation on the same
slots gives the same slot, so a thousand animals with one history cost as much as one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.ops import arity, value_of

#: The first slots of every tape.
ZERO, ONE, IMPOSSIBLE = range(3)

#: In a range, these stand for "finite" and for "above zero".
HUGE, _TINY = 1e150, 1e-300

_shared = partial(inner, forceinline=False)


class Slots(NamedTuple):
    """Each slot's op, three operands, stage and range; a constant's range is its value.

    Ranges hold in exact arithmetic, and a slot that can be NaN has no bound. `table` is a hash set
    of the slots, each plus 1, and `count[0]` their number, which passes `room` if that did not
    suffice.
    """

    op: np.ndarray
    operands: np.ndarray
    stage: np.ndarray
    low: np.ndarray
    high: np.ndarray
    table: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    room: int


@_shared
def _place(s: Slots, op: int, a: int, b: int, c: int) -> int:
    """Find where a slot is, or belongs, in the hash set."""
    key = (((a * 0x2545F4914F6CDD1D + b) * 0x1B873593CC9E2D51 + c) * 31 + op) * 0x2545F4914F6CDD1D
    place = (key >> 31) & (2 * s.room - 1)
    while s.table[place] != 0:
        old = s.table[place] - 1
        at = 3 * old
        if s.operands[at] == a and s.operands[at + 1] == b:  # noqa: SIM102
            if s.op[old] == op and s.operands[at + 2] == c:
                break
        place = (place + 1) & (2 * s.room - 1)
    return place


@_shared
def _intern(s: Slots, op: int, a: int, b: int, c: int, stage: int, low: float, high: float) -> int:
    place = _place(s, op, a, b, c)
    if s.table[place] == 0:
        new = s.count[0]
        if new >= s.room:
            s.count[0] = s.room + 1
            return ZERO
        s.op[new], s.stage[new], s.low[new], s.high[new] = op, stage, low, high
        s.operands[3 * new], s.operands[3 * new + 1], s.operands[3 * new + 2] = a, b, c
        s.count[0] = s.table[place] = new + 1
    return intp(s.table[place] - 1)


@_shared
def _constant(s: Slots, x: float) -> int:
    bits = np.float64(x + 0.0).view(np.int64)
    halves = intp(bits >> 32), intp(np.int32(bits))
    return _intern(s, intp(ops.CONSTANT), halves[0], halves[1], intp(0), intp(ops.FIXED), x, x)


@inner
def _range(s: Slots, op: int, a: int, b: int, c: int) -> tuple[float, float]:
    """Bound a result, so that checks which cannot fail, and guards of log(0), drop out."""
    x0, x1, y0, y1 = s.low[a], s.high[a], s.low[b], s.high[b]
    low, high, is_finite = -np.inf, np.inf, x1 - x0 + y1 - y0 < np.inf
    if op == ops.SWITCH:
        low, high = min(y0, s.low[c]), max(y1, s.high[c])
        return (low, high) if y0 == y0 and s.low[c] == s.low[c] else (-np.inf, np.inf)
    if op >= ops.LT:
        never = x0 > y1 or (x0 == y1 and op == ops.LT) or (x1 < y0 and op == ops.EQ)
        always = op != ops.EQ and (x1 < y0 or (x1 == y0 and op == ops.LE))
        always &= (x0 > -np.inf or x1 < np.inf) and (y0 > -np.inf or y1 < np.inf)
        is_beyond = HUGE < abs(x0) < np.inf or HUGE < abs(y0) < np.inf
        return (0.0, 1.0) if is_beyond else (1.0 * always, 1.0 - never)
    if not is_finite:
        return low, high
    if op == ops.MUL:
        low = min(min(x0 * y0, x0 * y1), min(x1 * y0, x1 * y1))
        high = max(max(x0 * y0, x0 * y1), max(x1 * y0, x1 * y1))
        low = max(low, _TINY) if x0 > 0 and y0 > 0 else max(low, 0.0) if a == b else low
        high = min(high, -_TINY) if (x0 > 0 and y1 < 0) or (x1 < 0 and y0 > 0) else high
    elif op <= ops.ERF or op == ops.ADD or op == ops.PEAK:
        low, high = value_of(op, x0, y0), value_of(op, x1, y1)
        if not low > -np.inf:
            return -np.inf, np.inf
        low = max(low, _TINY) if op <= ops.SOFTPLUS else low
        high = min(high, 1 - 1e-16) if op == ops.SIGMOID else high
        if op == ops.LOG or op == ops.LOG1P:
            low, high = -HUGE if low < -30 else low, HUGE if high > 300 else high
    elif op == ops.RECIPROCAL and x0 > 0:
        low, high = _TINY, 1 / x0 if x0 > 1e-15 else HUGE
    else:
        return low, high
    return (max(low, -HUGE), min(high, HUGE)) if low < HUGE and high > -HUGE else (-np.inf, np.inf)


@_shared
def make(s: Slots, op: int, a: int, b: int, c: int) -> int:
    """Give the slot of an operation, in its simplest form. Unused operands are `ZERO`."""
    if op == ops.SWITCH:
        if s.stage[a] == ops.FIXED or b == c:
            return c if a == ZERO else b
    elif s.stage[a] == ops.FIXED and s.stage[b] == ops.FIXED:
        return _constant(s, value_of(op, s.low[a], s.low[b]))
    elif op == ops.ADD or op == ops.MUL or op == ops.PEAK:
        a, b = min(a, b), max(a, b)
        if op == ops.ADD and (a == ZERO or a == IMPOSSIBLE):  # noqa: SIM109
            return b if a == ZERO else a
        if op == ops.MUL and (a == ONE or (a == ZERO and s.high[b] - s.low[b] < np.inf)):
            return b if a == ONE else a  # 0 times what may be infinite or NaN is not 0.
        if op == ops.PEAK and a != b and (s.high[a] <= s.low[b] or s.high[b] <= s.low[a]):
            return b if s.high[a] <= s.low[b] else a
    elif (op == ops.WEIGHT and a == IMPOSSIBLE) or (op == ops.POW and b <= ONE):
        return ZERO if op == ops.WEIGHT else a if b == ONE else ONE
    low, high = _range(s, op, a, b, c)
    if ops.LT <= op <= ops.EQ and low == high:
        return intp(low)
    stage = intp(max(max(s.stage[a], s.stage[b]), s.stage[c]))
    return _intern(s, op, a, b, c, stage, low, high)


@kernel
def _record(
    slots: Slots, op: int, operands: np.ndarray, numbers: np.ndarray, out: np.ndarray
) -> None:
    """Record constants, or inputs with a stage and a range in `numbers`, or an operation."""
    s, x, count, zero = raw(slots), raw(operands), len(out), intp(ZERO)
    for i in range(count):
        if op == ops.CONSTANT:
            out[i] = _constant(s, numbers[i])
        elif op == ops.INPUT:
            out[i] = _intern(
                s, op, s.count[0], zero, zero, intp(numbers[0]), numbers[1], numbers[2]
            )
        else:
            b = intp(x[count + i]) if arity(op) > 1 else zero
            out[i] = make(s, op, intp(x[i]), b, intp(x[2 * count + i]) if arity(op) > 2 else zero)


@kernel
def _add_up(slots: Slots, keys: np.ndarray, are_logs: bool, out: np.ndarray) -> None:
    """Add each key's lower half to the sum that its upper half names.

    Among logarithms, switch(c, x, -inf) becomes x + switch(c, 0, -inf), which lays x open.
    """
    s, add, zero = raw(slots), intp(ops.ADD), intp(ZERO)
    out[:] = ZERO
    for key in keys:
        x, total = key & 0xFFFFFFFF, intp(out[key >> 32])
        while are_logs and s.op[x] == ops.SWITCH:
            condition, yes, no = s.operands[3 * x], s.operands[3 * x + 1], s.operands[3 * x + 2]
            if yes != IMPOSSIBLE and no != IMPOSSIBLE:
                break
            x = intp(no if yes == IMPOSSIBLE else yes)
            branches = intp(IMPOSSIBLE * (yes == IMPOSSIBLE)), intp(IMPOSSIBLE * (no == IMPOSSIBLE))
            gate = make(s, intp(ops.SWITCH), intp(condition), branches[0], branches[1])
            total = make(s, add, total, gate, zero)
        x = intp(IMPOSSIBLE) if are_logs and s.low[x] != s.low[x] else x
        out[key >> 32] = make(s, add, total, x, zero)


@kernel
def _rehash(slots: Slots) -> None:
    s = raw(slots)
    for i in range(s.count[0]):
        a, b, c = intp(s.operands[3 * i]), intp(s.operands[3 * i + 1]), intp(s.operands[3 * i + 2])
        s.table[_place(s, intp(s.op[i]), a, b, c)] = i + 1


class Tape:
    """Records operations on arrays of slots, which broadcast as NumPy's arrays do."""

    def __init__(self) -> None:
        self.slots = _allocate(1024)
        self.constant([0, 1, -np.inf])

    def __len__(self) -> int:
        return int(self.slots.count[0])

    def constant(self, values: ArrayLike) -> np.ndarray:
        """Record numbers."""
        return self._record(ops.CONSTANT, np.shape(values), [], values)

    def inputs(
        self, shape: tuple[int, ...], stage: int, low: float = -np.inf, high: float = np.inf
    ) -> np.ndarray:
        """Make slots whose values are set from outside, within a range."""
        self._reserve(len(self) + int(np.prod(shape)))
        return self._record(ops.INPUT, shape, [], [stage, low, high])

    def apply(self, op: int, *operands: Any) -> np.ndarray:
        """Record an operation, element by element. A float stands for a constant."""
        slots = [self.constant(x) if isinstance(x, float) else x for x in operands]
        shape = np.broadcast_shapes(*map(np.shape, slots))
        stacked = np.empty((len(slots), *shape), np.int32)
        for row, x in enumerate(slots):
            stacked[row] = x
        return self._record(op, shape, stacked, [])

    def is_fixed(self, slots: np.ndarray) -> np.ndarray:
        """Mark the constants."""
        return self.slots.op[self.plain(slots)] == ops.CONSTANT

    def plain(self, slots: Any) -> Any:
        """Give what indexes `self.slots`."""
        return slots

    def add_up(
        self, addends: np.ndarray, sums: np.ndarray, count: int, are_logs: bool = False
    ) -> np.ndarray:
        """Record `count` sums, and add each addend to the one that `sums` names, in any order."""
        addends, sums = np.broadcast_arrays(addends, sums)
        keys, out = sums[addends != ZERO].astype(np.int64), np.empty(count, np.int32)
        keys <<= 32
        keys += addends[addends != ZERO]
        keys.sort()
        self.run(_add_up, keys, are_logs, out)
        return out

    def run(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel that records, and call it again with more room if it needs that."""
        while True:
            result = function(self.slots, *arguments)
            if len(self) <= self.slots.room:
                return result
            self.slots.count[0] = self.slots.room
            self._reserve(self.slots.room + 1)

    def _record(self, op: int, shape: tuple[int, ...], operands: Any, numbers: Any) -> np.ndarray:
        out = np.empty(shape, np.int32)
        flat = np.asarray(operands, np.int32).ravel(), np.array(numbers, float).ravel()
        self.run(_record, op, *flat, out.reshape(-1))
        return out

    def _reserve(self, room: int) -> None:
        if room > self.slots.room:
            old, self.slots = (
                self.slots,
                _allocate(max(4 * self.slots.room, 1 << room.bit_length())),
            )
            for name in ("op", "operands", "stage", "low", "high", "count"):
                getattr(self.slots, name)[: len(getattr(old, name))] = getattr(old, name)
            _rehash(self.slots)


def _allocate(room: int) -> Slots:
    return Slots(
        op=np.empty(room, np.int8),
        operands=np.empty(3 * room, np.int32),
        stage=np.empty(room, np.int8),
        low=np.empty(room),
        high=np.empty(room),
        table=np.zeros(2 * room, np.int32),
        count=np.zeros(1, np.int64),
        room=room,
    )

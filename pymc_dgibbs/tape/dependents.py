"""Keep a sum of outputs up to date as a few inputs change, at the cost of their dependents.

This is the view that JAGS and NIMBLE give their samplers. A step is computed again only if one of
its operands has changed, so a change that a switch or a zero hides goes no further. A change that
spreads widely is left to the program's own pass, whose loops are vectorised.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.elementary import add
from pymc_dgibbs.kernels.jit import inner, intp
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.linear import Steps
from pymc_dgibbs.tape.ops import value_of
from pymc_dgibbs.tape.program import CHUNK, Code, Program, run

#: In a pass of the program an operand costs this many times less than it does alone, and an
#: instruction costs as much as the second number of operands.
VECTORISED, _INSTRUCTION = 10, 40

#: The entries of `counts`: the work since the last update, the addends that have changed since
#: `rebase`, those that are -inf, those that are NaN or +inf, and the levels that are due.
_SPENT, _TOUCHED, IMPOSSIBLE, UNDEFINED, _LOWEST, _HIGHEST = range(6)

#: Bits of `marks`.
_IS_DUE, _IS_TOUCHED = 1, 2

_shared = partial(inner, forceinline=False)


class Dependents(NamedTuple):
    """A program's moving steps one by one, by address, and the state of an update.

    Attributes
    ----------
    code, length, spare
        The program's instructions, their number, and the address of its working space.
    op, operand_start, operands, reader_start, readers
        Each step, and the steps that read it.
    level, level_start, level_end, due
        Steps read only lower levels. Those of a level that are due fill a stretch of `due`.
    addends, addend_count, weight
        The outputs that are added up, and by address how often each counts.
    touched, before
        The addends that have changed since `rebase`, and their values then.
    budget
        The work of an update at which a whole pass is cheaper.
    """

    code: Code
    length: int
    spare: int
    values: np.ndarray
    op: np.ndarray
    operand_start: np.ndarray
    operands: np.ndarray
    reader_start: np.ndarray
    readers: np.ndarray
    level: np.ndarray
    level_start: np.ndarray
    level_end: np.ndarray
    due: np.ndarray
    addends: np.ndarray
    addend_count: int
    weight: np.ndarray
    touched: np.ndarray
    before: np.ndarray
    marks: np.ndarray
    counts: np.ndarray
    budget: int

    @classmethod
    def of(cls, program: Program, addends: np.ndarray) -> "Dependents":
        """Index a program whose outputs at these addresses are added up.

        Its values have to be computed before the first update, or else it has to be invalidated.
        """
        size, code = len(program.values) - 3 * CHUNK, program.moving
        op, level, width = np.zeros(size, np.int8), *np.zeros((2, size), np.int32)
        s = program.steps
        op[s.slot], level[s.slot], width[s.slot] = s.op, s.level, s.width
        reader = s.slot.repeat(s.width)
        moves = (s.operands < program.inputs) | (level[s.operands] > 0)
        read = s.operands[moves]
        level_start = _starts(np.bincount(s.level, minlength=1))
        addends, copies = np.unique(addends.astype(np.int32), return_counts=True)
        weight = np.zeros(size)
        weight[addends] = copies
        budget = (program.work + _INSTRUCTION * len(code.instructions)) // VECTORISED
        return cls(
            code=code,
            length=len(code.instructions),
            spare=size,
            values=program.values,
            op=op,
            operand_start=_starts(width),
            operands=s.operands[np.argsort(reader, kind="stable")],
            reader_start=_starts(np.bincount(read, minlength=size)),
            readers=reader[moves][np.argsort(read, kind="stable")],
            level=level,
            level_start=level_start,
            level_end=level_start.copy(),
            due=np.zeros(len(s.slot), np.int32),
            addends=addends,
            addend_count=len(addends),
            weight=weight,
            touched=np.zeros_like(addends),
            before=np.zeros(len(addends)),
            marks=np.zeros(size, np.int8),
            counts=np.array([0, 0, 0, 0, size, 0], np.int64),
            budget=budget,
        )

    @classmethod
    def blank(cls) -> "Dependents":
        """Make one of no steps, whose arrays have the usual types."""
        none = np.zeros(0, np.int32)
        code = Code(none.reshape(0, 5), none.reshape(0, 3), none)
        return cls.of(Program(code, code, np.zeros(0), 0, Steps(*[none] * 5)), none)

    def invalidate(self) -> None:
        """Have the next update compute everything, as after a change of the given inputs."""
        self.counts[_SPENT] = self.budget + 1


def _starts(lengths: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(lengths)).astype(np.int32)


@inner
def _finite(x: float) -> float:
    return x if abs(x) < np.inf else 0.0


@inner
def _tally(d: Dependents, x: float, sign: int) -> None:
    if not abs(x) < np.inf:
        d.counts[IMPOSSIBLE if x < 0.0 else UNDEFINED] += sign


@inner
def _touch(d: Dependents, at: int) -> None:
    if not d.marks[at] & _IS_TOUCHED:
        d.marks[at] |= _IS_TOUCHED
        n = d.counts[_TOUCHED]
        d.touched[n], d.before[n], d.counts[_TOUCHED] = at, _finite(d.values[at]), n + 1


@inner
def write(d: Dependents, at: int, value: float) -> None:
    """Set a number. Its readers are right again after `update`."""
    if value == d.values[at]:
        return
    if d.weight[at] != 0.0:
        _touch(d, at)
        _tally(d, d.values[at], intp(-1))
        _tally(d, value, intp(1))
    d.values[at], first, end = value, d.reader_start[at], d.reader_start[at + 1]
    d.counts[_SPENT] += end - first
    for i in range(first, end if d.counts[_SPENT] <= d.budget else first):
        reader = d.readers[i]
        if not d.marks[reader] & _IS_DUE:
            d.marks[reader] |= _IS_DUE
            level = d.level[reader]
            d.due[d.level_end[level]] = reader
            d.level_end[level] += 1
            d.counts[_LOWEST] = min(d.counts[_LOWEST], level)
            d.counts[_HIGHEST] = max(d.counts[_HIGHEST], level)


@inner
def _step(d: Dependents, at: int) -> float:
    v, op, first = d.values, intp(d.op[at]), d.operand_start[at]
    x = v[d.operands[first]]
    if op == ops.LINEAR:
        d.counts[_SPENT] += (d.operand_start[at + 1] - first) >> 3
        for i in range(first + 1, d.operand_start[at + 1], 2):
            x += v[d.operands[i]] * v[d.operands[i + 1]]
        return x
    if op == ops.SWITCH:
        return v[d.operands[first + (1 if x != 0.0 else 2)]]
    y = v[d.operands[first + (op >= ops.ADD)]]
    return x * y if op == ops.MUL else value_of(op, x, y)


@_shared
def _propagate(d: Dependents) -> bool:
    """Compute what is due, and tell whether that was done within the budget."""
    level = d.counts[_LOWEST]
    while level <= d.counts[_HIGHEST]:
        for i in range(d.level_start[level], d.level_end[level]):
            at = intp(d.due[i])
            d.marks[at] &= ~_IS_DUE
            if d.counts[_SPENT] <= d.budget:
                write(d, at, _step(d, at))
        d.level_end[level] = d.level_start[level]
        level += 1
    is_done = d.counts[_SPENT] <= d.budget
    d.counts[_SPENT], d.counts[_LOWEST], d.counts[_HIGHEST] = 0, d.spare, 0
    return is_done


@_shared
def total(d: Dependents) -> float:
    """Compute everything from the inputs, which may be set without `write`.

    Gives the sum of the finite addends, and counts the others.
    """
    d.counts[_SPENT] = d.budget + 1
    _propagate(d)
    run(d.code, d.length, d.values, d.spare)
    log, d.counts[IMPOSSIBLE], d.counts[UNDEFINED] = 0.0, 0, 0
    for i in range(d.addend_count):
        log = add(log, d.weight[d.addends[i]] * d.values[d.addends[i]])
    if not abs(log) < np.inf:
        log = 0.0
        for i in range(d.addend_count):
            log += d.weight[d.addends[i]] * _finite(d.values[d.addends[i]])
            _tally(d, d.values[d.addends[i]], intp(1))
    return log


@_shared
def update(d: Dependents) -> float:
    """Bring all up to date, and give what the finite addends have gained since `rebase`.

    Only those that changed are added, each less its old value, so no rounding error builds up.
    """
    if not _propagate(d):
        for i in range(d.addend_count):
            _touch(d, intp(d.addends[i]))
        total(d)
    gain = 0.0
    for n in range(d.counts[_TOUCHED]):
        at = d.touched[n]
        gain += d.weight[at] * (_finite(d.values[at]) - d.before[n])
    return gain


@inner
def rebase(d: Dependents) -> None:
    """Measure later gains from here."""
    for n in range(d.counts[_TOUCHED]):
        d.marks[d.touched[n]] &= ~_IS_TOUCHED
    d.counts[_TOUCHED] = 0

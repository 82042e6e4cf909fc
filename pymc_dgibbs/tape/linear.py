"""Keep the slots that the outputs need, and gather their sums and scalings into linear forms.

A form is an offset plus coefficients times terms. Equal terms merge, and their coefficients add up
in an earlier stage, so a likelihood shrinks to its sufficient statistics where it has any.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.ops import arity
from pymc_dgibbs.tape.recorder import ONE, ZERO, Slots, Tape, make


class Steps(NamedTuple):
    """The operations of one stage: `slot[i]` is `op[i]` of `width[i]` consecutive `operands`.

    A form's operands are its offset, and then each coefficient with its term. A step needs only
    steps of a lower `level`.
    """

    slot: np.ndarray
    op: np.ndarray
    width: np.ndarray
    level: np.ndarray
    operands: np.ndarray


class _Work(NamedTuple):
    """By slot: whether it is needed, its uses, and its place in the last form that had it."""

    needed: np.ndarray
    uses: np.ndarray
    place: np.ndarray
    stack: np.ndarray


@inner
def _is_scaling(s: Slots, x: int) -> bool:
    lowest = min(s.stage[s.operands[3 * x]], s.stage[s.operands[3 * x + 1]])
    return s.op[x] == ops.MUL and lowest < s.stage[x]


@inner
def _write_form(s: Slots, w: _Work, root: int, out: np.ndarray, first: int) -> int:
    """Write a form from `first` on, and give its end. A sum that others use stays a term."""
    add, mul, zero = intp(ops.ADD), intp(ops.MUL), intp(ZERO)
    out[first], end, top = ZERO, first + 1, 2
    w.stack[0], w.stack[1] = root, ONE
    while top:
        top -= 2
        x, factor = intp(w.stack[top]), intp(w.stack[top + 1])
        is_own = x == root or w.uses[x] == 1
        while s.stage[x] == s.stage[root] and _is_scaling(s, x):
            a, b = intp(s.operands[3 * x]), intp(s.operands[3 * x + 1])
            x, other = (a, b) if s.stage[a] > s.stage[b] else (b, a)
            factor, is_own = make(s, mul, factor, other, zero), is_own and w.uses[x] == 1
        if s.stage[x] < s.stage[root]:
            out[first] = make(s, add, intp(out[first]), make(s, mul, factor, x, zero), zero)
        elif s.op[x] == ops.ADD and is_own:
            for i in range(2):
                w.stack[top], w.stack[top + 1], top = s.operands[3 * x + i], factor, top + 2
        elif w.place[x] > first:
            out[w.place[x]] = make(s, add, intp(out[w.place[x]]), factor, zero)
        else:
            out[end], out[end + 1], w.place[x], end = factor, x, end, end + 2
    return end


@kernel
def _gather(slots: Slots, stage: int, roots: np.ndarray, work: _Work, steps: Steps) -> int:
    """Write the steps of a stage, last first, and count them."""
    s, w, out, last = raw(slots), raw(work), raw(steps), len(work.needed) - 1
    work.needed[:], work.uses[:], work.place[:] = 0, 0, 0
    for x in roots:
        w.needed[x], w.uses[x] = 1, 2
    for x in range(last, -1, -1):
        for i in range(arity(s.op[x]) if w.uses[x] and s.stage[x] == stage else 0):
            w.uses[s.operands[3 * x + i]] += 1
    count = end = intp(0)
    for x in range(last, -1, -1):
        if w.needed[x] and s.stage[x] == stage and s.op[x] != ops.INPUT:
            first, op = end, intp(s.op[x])
            if op == ops.ADD or _is_scaling(s, x):
                op, end = intp(ops.LINEAR), _write_form(s, w, x, out.operands, first)
            for i in range(arity(op)):
                out.operands[end], end = s.operands[3 * x + i], end + 1
            for i in range(first, end):
                if s.stage[out.operands[i]] == stage:
                    w.needed[out.operands[i]] = 1
            out.slot[count], out.op[count], out.width[count], count = x, op, end - first, count + 1
    work.place[:] = 0
    for step in range(count - 1, -1, -1):
        level = 0
        for i in range(end - out.width[step], end):
            if s.stage[out.operands[i]] == stage:
                level = max(level, w.place[out.operands[i]])
        out.level[step] = w.place[out.slot[step]] = level + 1
        end -= out.width[step]
    return count


def steps_of(tape: Tape, stage: int, roots: np.ndarray) -> Steps:
    """List the steps of a stage that lead to `roots`."""
    n = len(tape)
    work = _Work(np.empty(n, np.int8), *(np.empty(k, np.int32) for k in (n, n, 2 * n + 4)))
    steps = Steps(*(np.empty(k, np.int32) for k in (n, n, n, n, 5 * n)))
    count = tape.run(_gather, stage, roots.astype(np.int32), work, steps)
    slot, op, width, level = (array[:count] for array in steps[:4])
    return Steps(slot, op, width, level, steps.operands[: width.sum()])

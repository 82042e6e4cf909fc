"""Run a tape's instructions forward for values, and backward for the gradient."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.elementary import add, exp, log, log1p
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.linear import Steps
from pymc_dgibbs.tape.ops import arity, slope_of, value_of

#: The most rows of an instruction, so that its operands stay in the processor's cache.
CHUNK = 512

#: A column holds one address for all rows, or consecutive ones, or any.
SAME, RUN, PICKED = range(3)

_shared = partial(inner, forceinline=False)


class Code(NamedTuple):
    """The instructions of one stage.

    An instruction is an op, a number of rows, the address of its first result, its first column
    and its number of columns. A column is one operand of all rows: its kind, its first address or
    its place in `picks`, and whether it moves with the parameters.
    """

    instructions: np.ndarray
    columns: np.ndarray
    picks: np.ndarray


@_shared
def _fetch(c: Code, v: np.ndarray, column: int, rows: int, spare: int) -> int:
    """Give an address from which a column's values lie in a row: `spare`, if they are copied."""
    kind, at = c.columns[3 * column], intp(c.columns[3 * column + 1])
    if kind == RUN or rows == 1:
        return at
    if kind == SAME:
        value = v[at]
        for i in range(rows):
            v[spare + i] = value
    else:
        for i in range(rows):
            v[spare + i] = v[c.picks[at + i]]
    return spare


@inner
def _chained(adjoint: float, slope: float) -> float:
    """Multiply, with 0 outranking infinity and NaN, as in a branch that was not taken."""
    product = adjoint * slope
    return product if (adjoint != 0.0) & (slope != 0.0) else 0.0


@_shared
def _pass_back(
    c: Code, g: np.ndarray, column: int, rows: int, out: int, v: np.ndarray, slope: int
) -> None:
    """Add adjoints times slopes to a column."""
    kind, at = c.columns[3 * column], intp(c.columns[3 * column + 1])
    if kind == SAME:
        total = 0.0
        for i in range(rows):
            total = add(total, _chained(g[out + i], v[slope + i]))
        g[at] += total
    elif kind == RUN:
        for i in range(rows):
            g[at + i] += _chained(g[out + i], v[slope + i])
    else:
        for i in range(rows):
            g[c.picks[at + i]] += _chained(g[out + i], v[slope + i])


@inner
def _instruction(c: Code, n: int) -> tuple[int, int, int, int, int]:
    i, at = c.instructions, 5 * n
    return intp(i[at]), intp(i[at + 1]), intp(i[at + 2]), intp(i[at + 3]), intp(i[at + 4])


@inner
def _linear(c: Code, v: np.ndarray, rows: int, out: int, first: int, end: int, spare: int) -> None:
    if rows == 1:
        total = v[c.columns[3 * first + 1]]
        for k in range(first + 1, end, 2):
            total = add(total, v[c.columns[3 * k + 1]] * v[c.columns[3 * k + 4]])
        v[out] = total
        return
    x = _fetch(c, v, first, rows, out)
    for i in range(rows if x != out else 0):
        v[out + i] = v[x + i]
    for k in range(first + 1, end, 2):
        x, y = _fetch(c, v, k, rows, spare), _fetch(c, v, k + 1, rows, spare + CHUNK)
        for i in range(rows):
            v[out + i] += v[x + i] * v[y + i]


@kernel
def forward(code: Code, values: np.ndarray) -> None:
    """Run the instructions of one stage."""
    run(raw(code), len(code.instructions), raw(values), len(values) - 3 * CHUNK)


@_shared
def run(c: Code, length: int, v: np.ndarray, spare: int) -> None:
    """Run so many instructions, with working space from `spare` on."""
    for n in range(length):
        op, rows, out, first, width = _instruction(c, n)
        if op == ops.LINEAR:
            _linear(c, v, rows, out, first, first + width, spare)
            continue
        x = _fetch(c, v, first, rows, spare)
        y = _fetch(c, v, first + 1, rows, spare + CHUNK) if width > 1 else x
        if op == ops.MUL:
            for i in range(rows):
                v[out + i] = v[x + i] * v[y + i]
        elif op == ops.WEIGHT:
            for i in range(rows):
                gap = v[x + i] - v[y + i]
                v[out + i] = exp(gap if v[x + i] > -np.inf else -np.inf)
        elif op == ops.PEAK:
            for i in range(rows):
                a, b = v[x + i], v[y + i]
                v[out + i] = a if (a > b) | (b != b) else b
        elif op == ops.SWITCH:
            z = _fetch(c, v, first + 2, rows, spare + 2 * CHUNK)
            for i in range(rows):
                a, b = v[y + i], v[z + i]
                v[out + i] = a if v[x + i] != 0.0 else b
        elif op == ops.EXP:
            for i in range(rows):
                v[out + i] = exp(v[x + i])
        elif op == ops.SIGMOID:
            for i in range(rows):
                v[out + i] = 1 / (1 + exp(-v[x + i]))
        elif op == ops.SOFTPLUS:
            for i in range(rows):
                a = v[x + i]
                v[out + i] = (a if a > 0.0 else 0.0) + log1p(exp(-abs(a)))
        elif op == ops.LOG:
            for i in range(rows):
                v[out + i] = log(v[x + i])
        elif op == ops.LOG1P:
            for i in range(rows):
                v[out + i] = log1p(v[x + i])
        elif op >= ops.LT:
            if_less, if_equal = 1.0 * (op != ops.EQ), 1.0 * (op != ops.LT)
            for i in range(rows):
                a, b = v[x + i], v[y + i]
                v[out + i] = if_less if a < b else if_equal if a == b else 0.0
        else:
            for i in range(rows):
                v[out + i] = value_of(op, v[x + i], v[y + i])


@inner
def _slopes(
    v: np.ndarray, op: int, which: int, rows: int, out: int, x: int, y: int, to: int
) -> int:
    """Give an address with the slopes in one operand, which are written to `to` if need be."""
    if op == ops.MUL:
        return x if which else y
    if op == ops.EXP or op == ops.WEIGHT:
        return out
    if op == ops.SWITCH:
        for i in range(rows):
            v[to + i] = (v[x + i] != 0.0) == (which == 1)
    elif op == ops.SIGMOID:
        for i in range(rows):
            v[to + i] = v[out + i] * (1 - v[out + i])
    elif op == ops.SOFTPLUS:
        for i in range(rows):
            v[to + i] = exp(v[x + i] - v[out + i])
    elif op == ops.LOG or op == ops.LOG1P:
        for i in range(rows):
            v[to + i] = 1 / (v[x + i] + (op == ops.LOG1P))
    elif which:
        for i in range(rows):
            v[to + i] = v[out + i] * math.log(v[x + i]) if v[out + i] != 0.0 else 0.0
    else:
        for i in range(rows):
            v[to + i] = slope_of(op, v[x + i], v[y + i], v[out + i])
    return to


@kernel
def backward(code: Code, values: np.ndarray, adjoints: np.ndarray) -> None:
    """Pass the adjoints back to the inputs, and leave all others that are ever read at 0."""
    c, v, g, spare = raw(code), raw(values), raw(adjoints), len(values) - 3 * CHUNK
    for n in range(len(code.instructions) - 1, -1, -1):
        op, rows, out, first, width = _instruction(c, n)
        if op == ops.LINEAR and rows == 1:
            adjoint = g[out]
            for k in range(first + 1, first + width if adjoint != 0.0 else 0, 2):
                g[c.columns[3 * k + 4]] += _chained(adjoint, v[c.columns[3 * k + 1]])
        elif op == ops.LINEAR:
            for k in range(first + 1, first + width, 2):
                for which in range(2):  # Only a plate has coefficients that move.
                    if c.columns[3 * (k + which) + 2]:
                        slopes = _fetch(c, v, k + 1 - which, rows, spare)
                        _pass_back(c, g, k + which, rows, out, v, slopes)
        elif op != ops.FLOOR and not ops.PEAK <= op <= ops.EQ:
            x = y = _fetch(c, v, first, rows, spare) if op != ops.WEIGHT else out
            if op == ops.MUL or op == ops.POW:
                y = _fetch(c, v, first + 1, rows, spare + CHUNK)
            for which in range(intp(op == ops.SWITCH), arity(op) - (op == ops.WEIGHT)):
                if c.columns[3 * (first + which) + 2]:
                    slopes = _slopes(v, op, which, rows, out, x, y, spare + 2 * CHUNK)
                    _pass_back(c, g, first + which, rows, out, v, slopes)
        for i in range(rows):
            g[out + i] = 0.0


class Program:
    """A tape that is ready to run. Write the inputs to `values`, and read the outputs there.

    Attributes
    ----------
    work
        The operands that one forward pass reads.
    inputs, steps
        The number of moving inputs, and if they were kept the moving steps, by address.
    """

    def __init__(
        self, given: Code, moving: Code, values: np.ndarray, inputs: int, steps: Steps
    ) -> None:
        self._given, self.moving, self.inputs, self.steps = given, moving, inputs, steps
        self.values = np.append(values, np.zeros(3 * CHUNK))
        self.work = int(moving.instructions[:, 1].astype(int) @ moving.instructions[:, 4])

    def prepare(self) -> None:
        """Compute what follows from the given inputs alone."""
        forward(self._given, self.values)

"""The operations of a tape, with their values and slopes for single numbers."""

import math
from functools import partial

import numpy as np

from pymc_dgibbs.kernels.jit import inner

CONSTANT, INPUT, LINEAR = range(3)

#: These have one operand, and those up to `ERF` increase with it. `SINGLE` rounds to float32.
EXP, SIGMOID, SOFTPLUS, LOG, LOG1P, EXPM1, SQRT, TANH, ARCTAN, ERF = range(3, 13)
RECIPROCAL, GAMMALN, ERFC, ERFCX, SIN, COS, FLOOR, SINGLE = range(13, 21)

#: These have two. `PEAK` is the larger, or the one that is not NaN, and has no slope. `WEIGHT` is
#: exp(x - y), or 0 if x is NaN, and has no slope in y. A truth is 0 or 1.
ADD, MUL, POW, WEIGHT, PEAK, LT, LE, EQ = range(21, 29)

#: y if x is not 0, and else z.
SWITCH = 29

#: How often a number changes: never, with what is given, with the parameters, or by row of data.
FIXED, GIVEN, MOVING, BY_ROW = range(4)

#: Counts are mostly small, and a table is several times faster than the function.
_LOG_GAMMA = np.array([math.inf, *map(math.lgamma, range(1, 1024))])

_shared = partial(inner, forceinline=False)


@inner
def arity(op: int) -> int:
    """Count an operation's operands."""
    return (op >= EXP) + (op >= ADD) + (op >= SWITCH)


@_shared
def _erfcx(x: float) -> float:
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    u = 0.5 / (x * x)
    series = 1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u * (1 - 11 * u)))))
    return series / (x * math.sqrt(math.pi))


@inner
def _digamma(x: float) -> float:
    total = 0.0
    if x < 0.0:
        total, x = -math.pi / math.tan(math.pi * x), 1 - x
    while x < 10.0:
        total, x = total - 1 / x, x + 1
    u = 1 / (x * x)
    return total + np.log(x) - 0.5 / x - u * (1 / 12 - u * (1 / 120 - u * (1 / 252 - u / 240)))


@_shared
def value_of(op: int, x: float, y: float) -> float:
    """Apply an operation of one or two operands."""
    if op >= ADD:
        if op <= MUL:
            return x + y if op == ADD else x * y
        if op == POW:
            return math.pow(x, y)
        if op == WEIGHT:
            return math.exp(x - y) if x > -np.inf else 0.0
        if op == PEAK:
            return x if x > y or y != y else y
        return 1.0 * (x < y if op == LT else x <= y if op == LE else x == y)
    if op == EXP:
        return math.exp(x)
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == SOFTPLUS:
        return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))
    if op == LOG:
        return math.log(x)
    if op == LOG1P:
        return math.log1p(x)
    if op == EXPM1:
        return math.expm1(x)
    if op == SQRT:
        return math.sqrt(x)
    if op == TANH:
        return math.tanh(x)
    if op == ARCTAN:
        return math.atan(x)
    if op == ERF:
        return math.erf(x)
    if op == RECIPROCAL:
        return 1 / x
    if op == GAMMALN:
        return _LOG_GAMMA[int(x)] if 0.0 <= x < 1024.0 and x == int(x) else math.lgamma(x)
    if op == ERFC:
        return math.erfc(x)
    if op == ERFCX:
        return _erfcx(x)
    if op == SINGLE:
        return np.float64(np.float32(x))
    return math.sin(x) if op == SIN else math.cos(x) if op == COS else np.floor(x)


@_shared
def slope_of(op: int, x: float, y: float, result: float) -> float:
    """Give the slope in x of one of the rarer operations; `program` has loops for the others."""
    if op == POW:
        return y * math.pow(x, y - 1) if y != 0.0 else 0.0
    if op == EXPM1:
        return result + 1
    if op == SQRT:
        return 0.5 / result
    if op == TANH:
        return 1 - result * result
    if op == ARCTAN:
        return 1 / (1 + x * x)
    if op == RECIPROCAL:
        return -result * result
    if op == GAMMALN:
        return _digamma(x)
    if op == ERFCX:
        return 2 * (x * result - 1 / math.sqrt(math.pi))
    if op == SIN:
        return math.cos(x)
    if op == COS:
        return -math.sin(x)
    if op == SINGLE:
        return 1.0
    return (2 if op == ERF else -2) * math.exp(-x * x) / math.sqrt(math.pi)

"""Functions of arrays of slots, written with a tape's few operations."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.recorder import ONE, ZERO, Tape

Axes = tuple[int, ...]


def _negated(t: Tape, x: Any) -> np.ndarray:
    return t.apply(ops.MUL, x, -1.0)


def _minus(t: Tape, x: Any, y: Any) -> np.ndarray:
    return t.apply(ops.ADD, x, _negated(t, y))


def _over(t: Tape, x: Any, y: Any) -> np.ndarray:
    return t.apply(ops.MUL, x, t.apply(ops.RECIPROCAL, y))


def _not(t: Tape, x: Any) -> np.ndarray:
    return t.apply(ops.EQ, x, ZERO)


def _where_less(t: Tape, x: Any, y: Any, yes: Any, no: Any) -> np.ndarray:
    return t.apply(ops.SWITCH, t.apply(ops.LT, x, y), yes, no)


def _unless_nan(t: Tape, x: Any, result: Any) -> np.ndarray:
    """Give NaN where x is NaN. This records nothing if x has a bound."""
    return t.apply(ops.SWITCH, t.apply(ops.LE, x, np.inf), result, x)


def _sign(t: Tape, x: Any) -> np.ndarray:
    return _unless_nan(t, x, _minus(t, t.apply(ops.LT, ZERO, x), t.apply(ops.LT, x, ZERO)))


def _is_infinite(t: Tape, x: Any) -> np.ndarray:
    """Test for x = x / 2 and not 0. A test for x = inf would drop out, and miss an overflow."""
    return t.apply(ops.SWITCH, x, t.apply(ops.EQ, x, t.apply(ops.MUL, x, 0.5)), ZERO)


def _ceil(t: Tape, x: Any) -> np.ndarray:
    return _negated(t, t.apply(ops.FLOOR, _negated(t, x)))


def _rounded(t: Tape, x: Any, tie_rises: Any) -> np.ndarray:
    below = t.apply(ops.FLOOR, x)
    rest = _minus(t, x, below)
    rises = _where_less(t, 0.5, rest, ONE, _where_less(t, rest, 0.5, ZERO, tie_rises))
    return t.apply(ops.ADD, below, rises)


def _floor_is_odd(t: Tape, x: Any) -> np.ndarray:
    half = t.apply(ops.MUL, t.apply(ops.FLOOR, x), 0.5)
    return t.apply(ops.LT, t.apply(ops.FLOOR, half), half)


def _log1mexp(t: Tape, x: Any) -> np.ndarray:
    far = t.apply(ops.LOG1P, _negated(t, t.apply(ops.EXP, x)))
    near = t.apply(ops.LOG, _negated(t, t.apply(ops.EXPM1, x)))
    return _where_less(t, x, -math.log(2), far, near)


def _log_erfc(t: Tape, x: Any) -> np.ndarray:
    tail = _minus(t, t.apply(ops.LOG, t.apply(ops.ERFCX, x)), t.apply(ops.MUL, x, x))
    return _where_less(t, x, ONE, t.apply(ops.LOG, t.apply(ops.ERFC, x)), tail)


def _hyperbolic(sign: float, t: Tape, x: Any) -> np.ndarray:
    up, down = (t.apply(ops.EXPM1, each) for each in (x, _negated(t, x)))
    total = t.apply(ops.ADD, t.apply(ops.ADD, up, 1 + sign), t.apply(ops.MUL, down, sign))
    return t.apply(ops.MUL, total, 0.5)


def _plain(op: int, t: Tape, *operands: Any) -> np.ndarray:
    if op in (ops.ADD, ops.MUL):
        return reduce(partial(t.apply, op), operands)
    return t.apply(op, *operands)


_PLAIN = "Add Mul Pow Exp Log Log1p Expm1 Sqrt Tanh ArcTan Erf Erfc Erfcx Sin Cos Floor LT LE EQ"
_PLAIN += " Sigmoid Softplus Reciprocal GammaLn Switch"

#: By the name of PyTensor's scalar op.
FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    **{name: partial(_plain, getattr(ops, name.upper())) for name in _PLAIN.split()},
    "Abs": lambda t, x: _where_less(t, x, ZERO, _negated(t, x), x),
    "Ceil": _ceil,
    "Clip": lambda t, x, low, high: _where_less(t, x, low, low, _where_less(t, high, x, high, x)),
    "Cosh": partial(_hyperbolic, 1.0),
    "GE": lambda t, x, y: t.apply(ops.LE, y, x),
    "GT": lambda t, x, y: t.apply(ops.LT, y, x),
    "Identity": lambda t, x: x,
    "IsInf": _is_infinite,
    "IsNan": lambda t, x: _not(t, t.apply(ops.EQ, x, x)),
    "Log10": lambda t, x: t.apply(ops.MUL, t.apply(ops.LOG, x), 1 / math.log(10)),
    "Log1mexp": _log1mexp,
    "Log2": lambda t, x: t.apply(ops.MUL, t.apply(ops.LOG, x), 1 / math.log(2)),
    "LogAddExp": lambda t, *xs: log_sum_exp(t, np.stack(np.broadcast_arrays(*xs)), (0,)),
    "LogErfc": _log_erfc,
    "Maximum": lambda t, x, y: _where_less(t, x, y, y, _unless_nan(t, y, x)),
    "Minimum": lambda t, x, y: _where_less(t, y, x, y, _unless_nan(t, y, x)),
    "Neg": _negated,
    "NEQ": lambda t, x, y: _not(t, t.apply(ops.EQ, x, y)),
    "Not": _not,
    "RoundHalfAwayFromZero": lambda t, x: _rounded(t, x, t.apply(ops.LT, ZERO, x)),
    "RoundHalfToEven": lambda t, x: _rounded(t, x, _floor_is_odd(t, x)),
    "Sign": _sign,
    "Sinh": partial(_hyperbolic, -1.0),
    "Sqr": lambda t, x: t.apply(ops.MUL, x, x),
    "Sub": _minus,
    "Tan": lambda t, x: _over(t, t.apply(ops.SIN, x), t.apply(ops.COS, x)),
    "TrueDiv": _over,
    "Trunc": lambda t, x: _where_less(t, x, ZERO, _ceil(t, x), t.apply(ops.FLOOR, x)),
    "Truth": lambda t, x: _not(t, _not(t, x)),
}


def reduced(t: Tape, x: np.ndarray, name: str, axes: Axes) -> np.ndarray:
    """Combine along axes by one of `FUNCTIONS`, or by "Peak"."""
    x = np.moveaxis(x, axes, range(len(axes)))
    x = x.reshape(math.prod(x.shape[: len(axes)]), *x.shape[len(axes) :])
    if name == "Add":
        sums = np.arange(math.prod(x.shape[1:])).reshape(x.shape[1:])
        return t.add_up(x, sums, sums.size).reshape(sums.shape)
    function = partial(_plain, ops.PEAK) if name == "Peak" else FUNCTIONS[name]
    while len(x) > 1:
        half = len(x) // 2
        x = np.concatenate([function(t, x[:half], x[half : 2 * half]), x[2 * half :]])
    return x[0] if len(x) else np.full(x.shape[1:], ONE if name == "Mul" else ZERO, np.int32)


def accumulated(t: Tape, x: np.ndarray, name: str, axis: int) -> np.ndarray:
    """Take running sums or products, by doubling, so that few steps wait for another."""
    x = np.moveaxis(x, axis, 0).copy()
    if len(x) > 1:
        x[1::2] = accumulated(t, FUNCTIONS[name](t, x[:-1:2], x[1::2]), name, 0)
        x[2::2] = FUNCTIONS[name](t, x[1:-1:2], x[2::2])
    return np.moveaxis(x, 0, axis)


def _shifted(t: Tape, x: np.ndarray, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Give the largest element, but a finite one, and all exponentials relative to that."""
    peak = t.apply(ops.PEAK, reduced(t, x, "Peak", axes), -1e300)
    if np.isinf(t.slots.high[t.plain(peak)]).any():
        peak = _negated(t, t.apply(ops.PEAK, _negated(t, peak), -1e300))
    return peak, t.apply(ops.EXP, _minus(t, x, np.expand_dims(peak, axes)))


def log_sum_exp(t: Tape, x: np.ndarray, axes: Axes) -> np.ndarray:
    """Take the logarithm of a sum of exponentials."""
    peak, weights = _shifted(t, x, axes)
    return t.apply(ops.ADD, peak, t.apply(ops.LOG, reduced(t, weights, "Add", axes)))


def softmax(t: Tape, x: np.ndarray, axes: Axes, as_log: bool) -> np.ndarray:
    """Normalise along axes."""
    logs = _minus(t, x, np.expand_dims(log_sum_exp(t, x, axes), axes))
    return logs if as_log else t.apply(ops.EXP, logs)


def product(t: Tape, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Multiply matrices."""
    products = t.apply(ops.MUL, a[..., None], b[..., None, :, :])
    return reduced(t, products, "Add", (products.ndim - 2,))


def cholesky(t: Tape, a: np.ndarray) -> np.ndarray:
    """Give the lower factor, column by column."""
    lower = np.full(a.shape, ZERO, a.dtype)
    for j in range(a.shape[-1]):
        known = product(t, lower[..., j:, :j], lower[..., j, :j, None])[..., 0]
        rest = _minus(t, a[..., j:, j], known)
        lower[..., j, j] = t.apply(ops.SQRT, rest[..., 0])
        lower[..., j + 1 :, j] = _over(t, rest[..., 1:], lower[..., j, j, None])
    return lower


def solved(t: Tape, a: np.ndarray, b: np.ndarray, lower: bool, is_vector: bool) -> np.ndarray:
    """Solve triangular systems, row by row."""
    if is_vector:
        return solved(t, a, b[..., None], lower, False)[..., 0]
    if not lower:
        return solved(t, a[..., ::-1, ::-1], b[..., ::-1, :], True, False)[..., ::-1, :]
    shape = *np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *b.shape[-2:]
    x = np.empty(shape, np.result_type(a, b))
    for i in range(a.shape[-1]):
        known = product(t, a[..., i, None, :i], x[..., :i, :])[..., 0, :]
        x[..., i, :] = _over(t, _minus(t, b[..., i, :], known), a[..., i, i, None])
    return x

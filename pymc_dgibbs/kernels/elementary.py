"""`exp`, `log` and `log1p` without calls or branches, so that LLVM can vectorise a loop over them.

They are right to a few units in the last place, and treat infinities and NaN as NumPy does.
They are written as LLVM instructions because Numba would take a tenth of a second to type each.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_REAL, _WHOLE = ir.DoubleType(), ir.IntType(64)

#: log 2 in two parts, as fdlibm splits it: the first's product with any exponent is exact.
_LOG_2 = 6.93147180369123816490e-01, 1.90821492927058770002e-10

#: Adding this rounds a small number, and leaves the integer in the lowest bits.
_ROUNDER = 1.5 * 2.0**52

#: The bits of the square root of one half.
_ROOT_HALF = 0x3FE6A09E667F3BCD


def _times_plus(b: Any, x: Any, y: Any, z: Any) -> Any:
    kind = ir.FunctionType(_REAL, [_REAL] * 3)
    return b.call(cgutils.get_or_insert_function(b.module, kind, "llvm.fmuladd.f64"), [x, y, z])


def _polynomial(b: Any, x: Any, coefficients: Sequence[float]) -> Any:
    result = _REAL(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = _times_plus(b, result, x, _REAL(coefficient))
    return result


def _where(b: Any, x: Any, sign: str, limit: float, yes: Any, no: Any) -> Any:
    """Choose by a comparison, which NaN fails."""
    return b.select(b.fcmp_ordered(sign, x, _REAL(limit)), yes, no)


def _exp(b: Any, x: Any) -> Any:
    """Split off a power of 2, and sum the Taylor series of the rest."""
    vanishes = b.fcmp_ordered("<", x, _REAL(-746.0))  # A real underflow is slow.
    x = _where(b, x, ">", 710.0, _REAL(710.0), b.select(vanishes, _REAL(0.0), x))
    rounded = _times_plus(b, x, _REAL(1 / math.log(2)), _REAL(_ROUNDER))
    exponent = b.fsub(rounded, _REAL(_ROUNDER))
    for part in _LOG_2:
        x = _times_plus(b, exponent, _REAL(-part), x)
    result = _polynomial(b, x, [1 / math.factorial(n) for n in range(14)])
    power = b.sub(b.bitcast(rounded, _WHOLE), b.bitcast(_REAL(_ROUNDER), _WHOLE))
    half = b.ashr(power, _WHOLE(1))
    for share in (half, b.sub(power, half)):  # The whole power need not be a normal number.
        result = b.fmul(result, b.bitcast(b.shl(b.add(share, _WHOLE(1023)), _WHOLE(52)), _REAL))
    return b.select(vanishes, _REAL(0.0), result)


def _log(b: Any, x: Any) -> Any:
    """Split off a power of 2, and sum the series of 2 artanh((m - 1) / (m + 1)) for the rest."""
    bits = b.bitcast(b.fmul(x, _where(b, x, "<", 1e-300, _REAL(2.0**64), _REAL(1.0))), _WHOLE)
    power = b.ashr(b.sub(bits, _WHOLE(_ROOT_HALF)), _WHOLE(52))
    rest = b.bitcast(b.sub(bits, b.shl(power, _WHOLE(52))), _REAL)
    ratio = b.fdiv(b.fsub(rest, _REAL(1.0)), b.fadd(rest, _REAL(1.0)))
    series = _polynomial(b, b.fmul(ratio, ratio), [2 / n for n in range(1, 22, 2)])
    power = b.sitofp(b.trunc(power, ir.IntType(32)), _REAL)
    power = b.fsub(power, _where(b, x, "<", 1e-300, _REAL(64.0), _REAL(0.0)))
    result = _times_plus(b, power, _REAL(math.log(2)), b.fmul(ratio, series))
    outside = _where(b, x, "==", 0.0, _REAL(-math.inf), _REAL(math.nan))
    return _where(b, x, ">", 0.0, _where(b, x, "<", math.inf, result, x), outside)


def _log1p(b: Any, x: Any) -> Any:
    """Take the logarithm of 1 + x as it is rounded, and make up for the rounding."""
    total = b.fadd(x, _REAL(1.0))
    lost = b.fdiv(b.fsub(x, b.fsub(total, _REAL(1.0))), total)
    return b.fadd(_log(b, total), b.select(b.fcmp_ordered("==", lost, lost), lost, _REAL(0.0)))


def _function(write: Callable[[Any, Any], Any]) -> Any:
    @intrinsic
    def function(typing: Any, x: Any) -> Any:
        return types.float64(types.float64), lambda _, builder, __, values: write(builder, *values)

    return function


exp, log, log1p = map(_function, (_exp, _log, _log1p))


@intrinsic
def add(typing: Any, total: Any, x: Any) -> Any:
    """Add to a sum whose order does not matter. `fastmath` would loosen every other sum too."""
    signature = types.float64(types.float64, types.float64)
    return signature, lambda _, builder, __, values: builder.fadd(*values, flags=["reassoc"])

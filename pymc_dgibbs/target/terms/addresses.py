"""Call a model's compiled functions by address, so that one cached kernel serves every model."""

from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_dgibbs.kernels.jit import inner
from pymc_dgibbs.target.terms.arrays import TermArrays

_REALS, _WHOLES = types.CPointer(types.float64), types.CPointer(types.int64)

#: A formula takes pointers to the sums, floats, integers and rows, and the number of rows.
FORMULA = types.float64(_REALS, _REALS, _WHOLES, _WHOLES, types.int64)

#: The opaque terms, which PyTensor compiles, take the sums, floats and integers as arrays.
OPAQUE = types.UniTuple(types.float64[:], 1)(
    types.float64[::1], types.float64[::1], types.int64[::1]
)


def address_of(function: Any, signature: Any) -> int:
    """Compile a Numba function for one of these signatures and locate its machine code."""
    # This also packs the arguments for a function of *args, which is called in the same way.
    _, _, arguments, _ = function.get_call_template(signature.args, {})
    compiled = function.overloads[tuple(arguments)]
    result = compiled.signature.return_type
    if signature is OPAQUE and [(part.dtype, part.ndim) for part in result] == [(types.float64, 1)]:
        result = signature.return_type
    if result != signature.return_type:
        raise TypeError(f"Expected a function that returns {signature.return_type}, not {result}.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _caller(signature: Any) -> Any:
    """Make `call(address, arguments)` for compiled code. Exceptions pass through it."""
    result, kinds = signature.return_type, signature.args

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, kinds).as_pointer()
        pointer, arguments = (
            builder.inttoptr(values[0], kind),
            cgutils.unpack_tuple(builder, values[1]),
        )
        status, value = convention.call_function(builder, pointer, result, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        return result(types.int64, types.Tuple(kinds)), generate

    return call


_call_formula, _call_opaque = _caller(FORMULA), _caller(OPAQUE)


def _call_functions(c: TermArrays) -> float:
    """Add up the formula and the opaque terms, at the sums as they stand."""
    f, g, sums, total = c.functions, c.group, c.sums.total, 0.0
    if f.formula:
        total += _call_formula(f.formula, (sums, f.floats, f.integers, g.rows, g.row_count[0]))
    if f.opaque:
        reals = numba.carray(sums, c.sums.rows), numba.carray(f.floats, f.float_count)
        total += _call_opaque(f.opaque, (*reals, numba.carray(f.integers, f.integer_count)))[0][0]
    return total


# This one counts references, to free the array that the opaque terms return.
call_functions = inner(_call_functions, _nrt=True, forceinline=False)

"""Call a compiled function by its address, so that one cached kernel serves every model."""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

#: What a head takes: sums, floats, integers and rows. It returns a tuple of one vector.
ARGUMENTS = (types.float64[::1], types.float64[::1], types.int64[::1], types.int64[::1])
_RESULT = types.UniTuple(types.float64[:], 1)


def address_of(function: Any) -> int:
    """Compile a Numba function as a head and locate its machine code."""
    function.compile(ARGUMENTS)
    compiled = function.overloads[ARGUMENTS]
    (result,) = compiled.signature.return_type
    if (result.dtype, result.ndim) != (types.float64, 1):
        raise TypeError(f"A head must return a vector of float64, not {result}.")
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def _call(typing: Any, address: Any, sums: Any, floats: Any, integers: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        pointer_type = convention.get_function_type(_RESULT, ARGUMENTS).as_pointer()
        pointer = builder.inttoptr(values[0], pointer_type)
        status, result = convention.call_function(builder, pointer, _RESULT, ARGUMENTS, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return _RESULT(types.int64, *ARGUMENTS), generate


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=True)
def call_head(
    address: int, sums: np.ndarray, floats: np.ndarray, integers: np.ndarray, rows: np.ndarray
) -> float:
    """Call a head and free the array that it returns."""
    return _call(address, sums, floats, integers, rows)[0][0]  # type: ignore[call-arg]

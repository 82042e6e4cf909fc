"""Call compiled functions by address.

One cached kernel can then serve every model's own code. And a kernel that calls another does not
have to hold a copy of it, which LLVM would optimise again. An address holds in one process only.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_dgibbs.kernels.jit import stripped


def entry_point(compiled: Any) -> int:
    """Locate the machine code of one of a Numba function's overloads."""
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def address_of(function: Any, *examples: Any, are_raw: bool = False) -> int:
    """Compile a kernel for arguments like these, or for what `raw` makes of them, and locate it."""
    kinds = tuple(map(numba.typeof, examples))
    return _address_of(function, tuple(map(stripped, kinds)) if are_raw else kinds)


@functools.cache
def _address_of(function: Any, kinds: tuple[Any, ...]) -> int:
    function.compile(kinds)
    return entry_point(function.overloads[kinds])


def bound(function: Any, *arguments: Any) -> Callable[[], Any]:
    """Fix a kernel's arguments. An older Numba would type their named tuples anew at each call."""
    return functools.partial(function.compile(tuple(map(numba.typeof, arguments))), *arguments)


def caller(result: Any) -> Any:
    """Make `call(address, arguments)` for compiled code. Exceptions pass through it.

    Nothing checks that the function at the address takes those types, or returns this one.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, tuple(signature.args[1])
        kind = convention.get_function_type(result, kinds).as_pointer()
        pointer, given = builder.inttoptr(values[0], kind), cgutils.unpack_tuple(builder, values[1])
        status, value = convention.call_function(builder, pointer, result, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        return result(types.int64, arguments), generate

    return call


call, call_for_real = caller(types.none), caller(types.float64)
call_for_truth, call_for_whole = caller(types.boolean), caller(types.int64)

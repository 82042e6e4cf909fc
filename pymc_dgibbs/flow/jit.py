"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

# Kernels allocate nothing, so they do without reference counts, which would dominate an event.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk if any folder is writable.

    Call each kernel with one signature only: Numba's cache index is not safe against two
    processes that add different signatures at once.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS | {"forceinline": True} | options)(
        function
    )


#: Casts to the one integer type of the kernels' arguments. Numba compiles a function again for
#: each type that it is called with, and a literal has a type of its own.
intp: Any = np.intp


def _stripped(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_stripped(item) for item in kind], kind.instance_class)
    if isinstance(kind, types.Array) and kind.layout != "C":
        raise TypeError("Kernels take contiguous arrays.")
    return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind


@intrinsic
def _strip(typing: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def strip(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            if not isinstance(kind, types.BaseNamedTuple):
                return value
            items = [strip(item, builder.extract_value(value, i)) for i, item in enumerate(kind)]
            return context.make_tuple(builder, _stripped(kind), items)

        return strip(arrays, values[0])

    return _stripped(arrays)(arrays), generate


#: Strips an array, or the arrays in a named tuple, down to pointers in compiled code. That halves
#: the time to compile and speeds events up, but leaves no `len`, slices or negative indices. With
#: `NUMBA_DISABLE_JIT=1` the arrays stay, and Python checks their bounds.
raw: Any = (lambda arrays: arrays) if numba.config.DISABLE_JIT else _strip

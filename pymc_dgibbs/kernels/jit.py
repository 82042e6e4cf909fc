"""How the kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from pymc_dgibbs.kernels.cache import cache_of
from pymc_dgibbs.kernels.pipeline import Pipeline

_CHECKED = bool(numba.config.BOUNDSCHECK)
if _CHECKED:
    # Importing this adds to Numba's rules for indexing, which slows all compiling.
    from pymc_dgibbs.kernels import checked

# Kernels allocate nothing, so they do without reference counts, which would dominate an event.
_OPTIONS: dict[str, Any] = {
    "pipeline_class": Pipeline,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk if any folder is writable.

    Code with bounds checks is not cached.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    if not (_CHECKED or numba.config.DISABLE_JIT):
        compiled._cache = cache_of(function)
    return compiled


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only compiled code calls."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS | {"forceinline": True} | options)(
        function
    )


#: Casts to the one integer type of the kernels' arguments. Numba compiles a function again for
#: each type that it is called with, and a literal has a type of its own.
intp: Any = np.intp


def pointer_to(dtype: Any) -> Any:
    """Give the Numba type that `raw` makes of an array of `dtype`."""
    return checked.CheckedPointer(dtype) if _CHECKED else types.CPointer(dtype)


def stripped(kind: Any) -> Any:
    """Give the Numba type that `raw` makes of another."""
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([stripped(item) for item in kind], kind.instance_class)
    if isinstance(kind, types.Array) and kind.layout != "C":
        raise TypeError("Kernels take contiguous arrays.")
    return pointer_to(kind.dtype) if isinstance(kind, types.Array) else kind


@intrinsic
def _strip(typing: Any, arrays: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def strip(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                array = context.make_array(kind)(context, builder, value)
                return (
                    checked.point_at(context, builder, kind.dtype, array)
                    if _CHECKED
                    else array.data
                )
            if not isinstance(kind, types.BaseNamedTuple):
                return value
            items = [strip(item, builder.extract_value(value, i)) for i, item in enumerate(kind)]
            return context.make_tuple(builder, stripped(kind), items)

        return strip(arrays, values[0])

    return stripped(arrays)(arrays), generate


#: Strips an array, or the arrays in a named tuple, down to pointers in compiled code. That halves
#: the time to compile and speeds events up, but leaves no `len`, slices or negative indices. With
#: `NUMBA_BOUNDSCHECK=1` the pointers check each index; with `NUMBA_DISABLE_JIT=1` the arrays stay.
raw: Any = (lambda arrays: arrays) if numba.config.DISABLE_JIT else _strip

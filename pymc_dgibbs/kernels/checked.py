"""A pointer that knows its array's size, which `raw` gives under `NUMBA_BOUNDSCHECK=1`.

Numba checks the indices of arrays only, and takes a negative one to count from the end. Through a
bare pointer that is a read before the start, so here it is an error too.
"""

import operator
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_cast, models, overload, register_model


class CheckedPointer(types.Type):
    """The type of such a pointer. It passes for a bare one where an intrinsic asks for that."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"checked({dtype}*)")

    def can_convert_to(self, typing: Any, other: Any) -> Any:
        """Allow the cast to a bare pointer."""
        return numba.core.typeconv.Conversion.safe if other == types.CPointer(self.dtype) else None


@register_model(CheckedPointer)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: CheckedPointer) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("size", types.intp)]
        super().__init__(manager, kind, members)


def point_at(context: Any, builder: Any, dtype: Any, array: Any) -> Any:
    """Generate the checked pointer to an array."""
    pointer = context.make_helper(builder, CheckedPointer(dtype))
    pointer.data, pointer.size = array.data, array.nitems
    return pointer._getvalue()


@lower_cast(CheckedPointer, types.CPointer)
def _bare(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return context.make_helper(builder, source, value).data


@intrinsic
def _span(typing: Any, pointer: Any, first: Any, count: Any) -> Any:
    """Give the bare pointer to `count` elements from `first` on, if the array has them."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        checked = context.make_helper(builder, pointer, values[0])
        first, count = values[1:]
        # As an unsigned number, a negative one is too large.
        outside = builder.or_(
            builder.icmp_unsigned(">", first, checked.size),
            builder.icmp_unsigned(">", count, builder.sub(checked.size, first)),
        )
        with cgutils.if_unlikely(builder, outside):
            message = f"A kernel's index is outside its array of {pointer.dtype}."
            context.call_conv.return_user_exc(builder, IndexError, (message,))
        return builder.gep(checked.data, [first])

    return types.CPointer(pointer.dtype)(pointer, types.intp, types.intp), generate


@overload(operator.getitem, strict=False)
def _read(pointer: Any, index: Any) -> Any:
    if isinstance(pointer, CheckedPointer) and isinstance(index, types.Integer):
        return lambda pointer, index: _span(pointer, index, 1)[0]
    return None


@overload(operator.setitem, strict=False)
def _write(pointer: Any, index: Any, value: Any) -> Any:
    def write(pointer: Any, index: Any, value: Any) -> None:
        _span(pointer, index, 1)[0] = value

    if isinstance(pointer, CheckedPointer) and isinstance(index, types.Integer):
        return write
    return None


@overload(numba.carray, strict=False)
def _as_array(pointer: Any, count: Any) -> Any:
    if isinstance(pointer, CheckedPointer):
        return lambda pointer, count: numba.carray(_span(pointer, 0, count), count)
    return None

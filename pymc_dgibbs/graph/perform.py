"""Evaluate PyTensor ops by their own Python code: slow, but it needs no rule and no compiler."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_pymc
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.utils import MethodNotDefined
from pytensor.scalar import ScalarType
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.type import DenseTensorType


class Performer:
    """Calls one node's op on plain values and returns the list of its outputs."""

    def __init__(self, node: Apply) -> None:
        self._node = node
        self._compiled: Any = None

    def __call__(self, *values: Any) -> list[Any]:
        """Run the op."""
        node = self._node
        values = tuple(as_type_of(var, v) for var, v in zip(node.inputs, values, strict=True))
        if isinstance(node.op, HasInnerGraph):
            return self._call_compiled(values)
        if isinstance(node.op, Elemwise) and len(node.outputs) == 1:
            return [_elementwise(node, values)]
        if isinstance(getattr(node.op, "core_op", None), Dot):
            return [np.matmul(*values)]  # Blockwise would call a compiler.
        try:
            return _perform(node, values)
        except (NotImplementedError, MethodNotDefined):
            return self._call_compiled(values)

    def _call_compiled(self, values: Sequence[Any]) -> list[Any]:
        inputs = self._node.inputs
        varying = [i for i, var in enumerate(inputs) if not isinstance(var, Constant)]
        if self._compiled is None:
            fresh = [var.type() if i in varying else var for i, var in enumerate(inputs)]
            outputs = self._node.clone_with_new_inputs(fresh).outputs
            self._compiled = compile_pymc(
                [fresh[i] for i in varying], outputs, on_unused_input="ignore"
            )
        return self._compiled(*[values[i] for i in varying])


def _perform(node: Apply, values: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(values), storage)
    return [cell[0] for cell in storage]


def _elementwise(node: Apply, values: Sequence[Any]) -> Any:
    """Use whole-array forms where PyTensor would loop over the elements in Python."""
    name, dtype = type(node.op.scalar_op).__name__, node.outputs[0].type.dtype
    if name in ("Cast", "Identity"):
        return values[0].astype(dtype)
    if name == "Second":
        return np.broadcast_arrays(*values)[1].astype(dtype)
    if name == "Clip":
        return np.clip(*values).astype(dtype)
    if name in ("Add", "Mul"):
        result = values[0].astype(dtype)
        for value in values[1:]:
            result = result + value if name == "Add" else result * value
        return result
    if name == "Softplus":
        return np.logaddexp(0, values[0], dtype=dtype)
    if name == "Reciprocal":  # NumPy's is 0 for a whole number.
        return np.reciprocal(values[0], dtype=dtype)
    return _perform(node, values)[0]


def as_type_of(var: Variable, value: Any) -> Any:
    """Give a value the dtype that its variable declares."""
    if isinstance(var.type, DenseTensorType):
        return np.asarray(value, var.type.dtype)
    if isinstance(var.type, ScalarType):
        return np.asarray(value, var.type.dtype)[()]
    return value


def stored_value(var: Variable) -> Any:
    """Read a constant or a shared variable."""
    if isinstance(var, SharedVariable):
        return var.get_value(borrow=True)
    if isinstance(var, Constant):
        return var.data
    raise ValueError(
        f"The log density depends on {var}, which is neither a variable of the model nor data. "
        "Wrap it in pm.Data."
    )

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

from pymc_dgibbs.graph.scalars import array_form


class Performer:
    """Calls one node's op on plain values and returns the list of its outputs."""

    def __init__(self, node: Apply) -> None:
        self._node = node
        self._compiled: Any = None

    def __call__(self, *values: Any) -> list[Any]:
        """Run the op."""
        node = self._node
        if isinstance(node.op, Elemwise) and len(node.outputs) == 1:
            return [array_form(node.op.scalar_op, node.outputs[0])(*map(np.asarray, values))]
        values = tuple(as_type_of(var, v) for var, v in zip(node.inputs, values, strict=True))
        if isinstance(node.op, HasInnerGraph):
            return self._call_compiled(values)
        if isinstance(getattr(node.op, "core_op", None), Dot):
            return [np.matmul(*values)]  # Blockwise would call a compiler.
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        try:
            node.op.perform(node, list(values), storage)
        except (NotImplementedError, MethodNotDefined):
            return self._call_compiled(values)
        return [cell[0] for cell in storage]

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

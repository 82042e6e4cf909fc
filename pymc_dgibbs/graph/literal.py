"""Evaluate PyTensor ops by their own Python code: slow, but it needs no rule and no compiler."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MethodNotDefined
from pytensor.raise_op import CheckAndRaise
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
        if isinstance(node.op, OpFromGraph):
            known = dict(zip(node.op.inner_inputs, values, strict=True))
            return evaluate(node.op.inner_outputs, known)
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
            self._compiled = pytensor.function(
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


def evaluate(outputs: Sequence[Variable], known: Mapping[Variable, Any]) -> list[Any]:
    """Evaluate a graph as it is written. A failed parameter check gives -inf, as in PyMC."""
    values = dict(known)

    def read(var: Variable) -> Any:
        return values[var] if var in values else stored_value(var)

    nodes = list(toposort(outputs, blockers=known))
    last_use = {var: node for node in nodes for var in node.inputs if var not in outputs}
    with np.errstate(all="ignore"):
        for node in nodes:
            arguments = [read(var) for var in node.inputs]
            if isinstance(node.op, CheckAndRaise) and is_parameter_check(node.op):
                passed = all(arguments[1:])
                results = [arguments[0] if passed else np.full(np.shape(arguments[0]), -np.inf)]
            else:
                results = Performer(node)(*arguments)
            values.update(zip(node.outputs, results, strict=True))
            for var in node.inputs:
                if last_use.get(var) is node:
                    values.pop(var, None)
    return [read(var) for var in outputs]


def is_parameter_check(op: CheckAndRaise) -> bool:
    """Tell whether PyMC turns this check's failure into a log density of -inf."""
    return getattr(op, "can_be_replaced_by_ninf", False)

"""What differs between PyMC 5 (PyTensor 2) and PyMC 6 (PyTensor 3)."""

import inspect
from collections.abc import Sequence
from typing import Any

import pymc
import pymc.step_methods
import pytensor.tensor.special
import pytensor.tensor.subtensor as subtensor
from pytensor.graph.basic import Apply, Constant, Variable


def op_types(module: Any, *names: str) -> tuple[type, ...]:
    """Look up the op classes of these names that this version has."""
    return tuple(getattr(module, name) for name in names if hasattr(module, name))


LOG_SUM_EXP = op_types(pytensor.tensor.special, "LogSumExp")
READ_OPS = op_types(subtensor, "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")
WRITE_OPS = op_types(subtensor, "IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1")


def indices_of(node: Apply) -> list[Any]:
    """List an indexing node's indices: variables, slices of them, and None for a new axis."""
    operands = node.inputs[1 if isinstance(node.op, READ_OPS) else 2 :]
    if getattr(node.op, "idx_list", None) is not None:
        return list(subtensor.indices_from_subtensor(operands, node.op.idx_list))
    return [_plain_index(index) for index in operands]


def _plain_index(index: Variable) -> Any:
    if isinstance(index, Constant) and (index.data is None or isinstance(index.data, slice)):
        return index.data
    if index.owner is not None and type(index.owner.op).__name__ == "MakeSlice":
        return slice(*map(_plain_index, index.owner.inputs))
    return index


def join_arguments(node: Apply) -> tuple[Any, Sequence[Variable]]:
    """Give a Join's axis, which is a number or a variable, and its tensors."""
    if hasattr(node.op, "axis"):
        return node.op.axis, node.inputs
    return node.inputs[0], node.inputs[1:]


def infer_shapes(node: Apply, input_shapes: list[Any]) -> Any:
    """Ask an op for its outputs' symbolic shapes."""
    infer = node.op.infer_shape  # type: ignore[attr-defined]
    if len(inspect.signature(infer).parameters) == 3:
        return infer(None, node, input_shapes)
    return infer(node, input_shapes)


def step_method_lists() -> list[list[type]]:
    """Find the lists that `pm.sample` may choose steps from; PyMC 5 lets packages rebind one."""
    lists = [pymc.step_methods.STEP_METHODS]
    rebound = vars(pymc).get("STEP_METHODS")
    if rebound is not None and rebound is not lists[0]:
        lists.append(rebound)
    return lists  # type: ignore[return-value]

"""Write one step of a loop for all steps at once, in ops that have rules.

PyTensor's own vectoriser serves for most ops. It would wrap the others in a `Blockwise`, whose
dependence cannot be traced.
"""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.math import All
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph.inner import expanded
from pymc_dgibbs.graph.lowering import Graph, is_dense
from pymc_dgibbs.graph.rules.checks import conjuncts, lined_up


class Unroller:
    """Copies a step's variables, and gives those that differ between steps a first axis for time.

    It raises NotImplementedError for a step that cannot be written so.

    Parameters
    ----------
    given
        The copies of the step's inputs.
    """

    def __init__(self, graph: Graph, count: int, given: Mapping[Any, Any]) -> None:
        self._graph, self._count, self._copies = graph, count, dict(given)

    def at_all_steps(self, var: Any, ndim: int = 0) -> Any:
        """Copy a variable with a whole time axis, and at least `ndim` axes behind it."""
        copy, shape = self._copy(var), self._shape(var)
        padded = (1,) * (ndim - len(shape)) + shape
        if not self._varies(var):
            return pt.broadcast_to(copy, (self._count, *padded))
        return pt.expand_dims(copy, tuple(range(1, 1 + len(padded) - len(shape))))

    def _copy(self, var: Any) -> Any:
        if var not in self._copies:
            for apply in list(toposort([var], blockers=self._copies)):
                if apply.outputs[0] not in self._copies:
                    self._copies.update(zip(apply.outputs, self._results(apply), strict=True))
        return self._copies.get(var, var)

    def _varies(self, var: Any) -> bool:
        return isinstance(var, Variable) and is_dense(var) and self._copy(var).ndim > var.ndim

    def _shape(self, var: Any) -> tuple[int, ...]:
        """Give the shape at one step."""
        if (shape := self._graph[self._copy(var)].shape) is None:
            raise NotImplementedError
        return shape[self._varies(var) :]

    def _fixed(self, var: Any) -> Any:
        """Give a setting of an op, which must be data and the same at all steps."""
        if not isinstance(var, Variable):
            return var
        if self._varies(var) or not (node := self._graph[self._copy(var)]).constant:
            raise NotImplementedError
        return node.value

    def _results(self, apply: Apply) -> list[Any]:
        op, inputs, output = apply.op, apply.inputs, apply.outputs[0]
        copies = [self._copy(var) for var in inputs]
        if not any(map(self._varies, inputs)):
            return Apply(op, copies, [var.type() for var in apply.outputs]).outputs
        if not all(map(is_dense, apply.outputs)):
            raise NotImplementedError
        if isinstance(op, OpFromGraph) and not isinstance(op, Softmax | LogSoftmax):
            return [self._copy(expanded(var)) for var in apply.outputs]
        if isinstance(op, ScalarFromTensor | TensorFromScalar | SpecifyShape):
            return copies[:1]
        if isinstance(op, Shape | Shape_i):
            shape = np.array(self._shape(inputs[0]), np.int64)
            return [pt.constant(shape[op.i] if isinstance(op, Shape_i) else shape)]
        if isinstance(op, ps.ScalarOp):
            return Elemwise(op).make_node(*copies).outputs
        if isinstance(op, Alloc):
            lengths = (self._count, *map(self._fixed, inputs[1:]))
            return [pt.broadcast_to(self.at_all_steps(inputs[0], output.ndim), lengths)]
        if isinstance(op, MakeVector):
            return [pt.stack([self.at_all_steps(var) for var in inputs], 1).astype(op.dtype)]
        if isinstance(op, Join):
            axis, parts = compat.join_arguments(apply)
            axis = 1 + int(self._fixed(axis)) % output.ndim
            return [pt.concatenate([self.at_all_steps(part) for part in parts], axis)]
        if isinstance(op, CheckAndRaise):
            return [self._checked(op, *inputs)]
        if isinstance(op, compat.READ_OPS):
            return [self._read(inputs[0], compat.indices_of(apply))]
        if isinstance(op, compat.WRITE_OPS):
            return [self._written(op, inputs[0], inputs[1], compat.indices_of(apply))]
        stand_ins = [var.type() for var in inputs]
        alone = Apply(op, stand_ins, [var.type() for var in apply.outputs])
        return list(vectorize_graph(alone.outputs, dict(zip(stand_ins, copies, strict=True))))

    def _checked(self, op: Any, x: Any, *conditions: Any) -> Any:
        """Line each condition up with the steps and the elements that it is about."""
        shape, fixed, timed = self._shape(x), [], []
        for condition in conjuncts(conditions, _parts):
            if not self._varies(condition):
                fixed.append(pt.all(self._copy(condition)))
                continue
            lengths = self._shape(condition)
            kept, holds = lined_up(lengths, shape), self._copy(condition)
            if kept < len(lengths) or holds.dtype != "bool":
                holds = holds.all(tuple(range(1 + kept, holds.ndim)))
            timed.append(pt.expand_dims(holds, tuple(range(1, 1 + len(shape) - kept))))
        together = [reduce(pt.and_, timed).all()] if timed else []
        return op(self.at_all_steps(x), *fixed, *together)

    def _read(self, x: Any, indices: list[Any]) -> Any:
        """Index with time as one more index array."""
        plain: list[Any] = []
        for index in indices:
            if isinstance(index, slice):
                ends = map(self._fixed, (index.start, index.stop, index.step))
                plain.append(slice(*(end if end is None else int(end) for end in ends)))
            elif getattr(index, "dtype", None) == "bool":
                plain.extend(map(pt.constant, np.nonzero(self._fixed(index))))
            else:
                plain.append(index if index is None else pt.as_tensor(index))
        arrays = [n for n, index in enumerate(plain) if isinstance(index, Variable)]
        ndim = max((plain[n].ndim for n in arrays), default=0)
        for n in arrays:
            varies = self._varies(plain[n])
            plain[n] = self.at_all_steps(plain[n], ndim) if varies else self._copy(plain[n])
        array = self._copy(x) if self._varies(x) else self._copy(x)[None]
        time = np.arange(self._count if self._varies(x) else 1).reshape(-1, *[1] * ndim)
        result = array[(time, *plain)]
        # The axes of the index arrays are now first. NumPy leaves adjacent ones in their place.
        before = arrays[0] if ndim and arrays[-1] - arrays[0] + 1 == len(arrays) else 0
        axes = list(range(1, 1 + ndim))
        return pt.moveaxis(result, axes, [axis + before for axis in axes]) if before else result

    def _written(self, op: Any, x: Any, y: Any, indices: list[Any]) -> Any:
        """Write to the flat addresses that the indices would read."""
        if getattr(op, "ignore_duplicates", False) and not op.set_instead_of_inc:
            raise NotImplementedError
        shape = self._shape(x)
        numbers = np.arange(np.prod(shape, dtype=int))
        places = self._read(pt.constant(numbers.reshape(shape)), indices)
        time = np.arange(self._count).reshape(-1, *[1] * (places.ndim - 1))
        target = self.at_all_steps(x).reshape((self._count, len(numbers)))[time, places]
        write = pt.set_subtensor if op.set_instead_of_inc else pt.inc_subtensor
        return write(target, self.at_all_steps(y, places.ndim - 1)).reshape((self._count, *shape))


def _parts(var: Any) -> list[Any]:
    is_joined = var.owner and isinstance(var.owner.op, All | MakeVector | ScalarFromTensor)
    return var.owner.inputs if is_joined else []

"""Compile what lies between the cuts and the log density into one function for the kernels."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph.basic import Constant
from pytensor.scalar import ScalarType

from pymc_dgibbs.flow.heads import address_of
from pymc_dgibbs.graph.guards import clipped
from pymc_dgibbs.graph.literal import as_type_of
from pymc_dgibbs.graph.lowering import Graph, is_dense
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.tape import Values

#: Constants up to this size are compiled in. Larger ones are passed, so that the compiled
#: code is small and serves other data of the same shape.
_INLINE = 32


class Head:
    """The sum of some terms, as a function of the flat vector of all cuts.

    Parameters
    ----------
    offsets
        Where each cut lies in that vector.
    whole
        Terms that are evaluated in full.
    by_row
        Terms that are evaluated only at the rows that a block touches, each with its cut.

    Attributes
    ----------
    parameters
        The nodes by which other variables enter.
    """

    def __init__(
        self,
        graph: Graph,
        offsets: Mapping[Node, int],
        whole: Sequence[Node],
        by_row: Sequence[tuple[Node, Node]],
    ) -> None:
        builder = _Builder(graph, offsets)
        parts = [builder.whole(term) for term in whole]
        parts += [builder.by_row(term, cut) for term, cut in by_row]
        sums = [pt.as_tensor(part).sum(dtype="float64") for part in parts]
        self._inputs, self._output = builder.inputs, pt.stack(sums).sum(keepdims=True)
        self.floats, self.integers = (
            np.zeros(builder.lengths[0]),
            np.zeros(builder.lengths[1], np.int64),
        )
        self._slots = builder.slots
        self.parameters = [node for node in self._slots if node.free]
        self.load({node: node.value for node in self._slots if node.constant})
        self._compiled: tuple[Any, Any, int] | None = None

    def load(self, values: Values) -> None:
        """Take in new values of the parameters."""
        for node, (kind, first) in self._slots.items():
            if node in values:
                buffer = self.integers if kind else self.floats
                buffer[first : first + node.size] = values[node].ravel()

    def __call__(self, sums: np.ndarray) -> float:
        rows = np.arange(len(sums))
        return float(self._compile()[1](sums, self.floats, self.integers, rows)[0][0])

    @property
    def address(self) -> int:
        return self._compile()[2]

    def _compile(self) -> tuple[Any, Any, int]:
        if self._compiled is None:
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*(object mode|Cannot cache|contiguous)")
                    function = self._function("NUMBA")
                    self._compiled = function, function.vm.jit_fn, address_of(function.vm.jit_fn)
            except (numba.NumbaError, NotImplementedError, TypeError):
                function = self._function("FAST_COMPILE")
                wrapper = _through_python(function)
                self._compiled = function, wrapper, address_of(wrapper)
        return self._compiled

    def _function(self, mode: str) -> Any:
        return compile_pymc(self._inputs, [self._output], mode=mode, on_unused_input="ignore")

    def __getstate__(self) -> dict[str, Any]:
        """Leave the machine code behind: its address means nothing in another process."""
        return vars(self) | {"_compiled": None}


def _through_python(function: Any) -> Any:
    """Wrap a function that Numba cannot compile."""

    def call(*arguments: np.ndarray) -> float:
        return float(function(*arguments)[0][0])

    @numba.njit
    def head(sums: Any, floats: Any, integers: Any, rows: Any) -> Any:
        with numba.objmode(value="float64"):
            value = call(sums, floats, integers, rows)
        return (np.full(1, value),)

    return head


class _Builder:
    """Rebuilds nodes as a PyTensor graph over four flat vectors."""

    def __init__(self, graph: Graph, offsets: Mapping[Node, int]) -> None:
        self._graph, self._offsets = graph, offsets
        self.inputs = [
            pt.dvector("sums"),
            pt.dvector("floats"),
            pt.lvector("integers"),
            pt.lvector("rows"),
        ]
        self.slots: dict[Node, tuple[int, int]] = {}
        self.lengths = [0, 0]
        self._built: dict[Node, Any] = {}

    def whole(self, term: Node) -> Any:
        stack = [term]
        while stack:
            node = stack.pop()
            if node in self._built:
                continue
            if (leaf := self._leaf(node)) is not None:
                self._built[node] = leaf
                continue
            apply = node.var.owner
            parents = [self._graph[var] for var in apply.inputs]
            if missing := [parent for parent in parents if parent not in self._built]:
                stack += [node, *missing]
                continue
            inputs = [
                _like(v, p, self._built[p]) for v, p in zip(apply.inputs, parents, strict=True)
            ]
            rebuilt = apply.clone_with_new_inputs(clipped(self._graph, apply, inputs), strict=False)
            self._built[node] = rebuilt.outputs[node.var.index]
        return self._built[term]

    def _leaf(self, node: Node) -> Any:
        if node in self._offsets:
            return _unpacked(self.inputs[0], self._offsets[node], node)
        var = node.var
        if not is_dense(var):
            if var.owner is not None:
                return None
            return var if isinstance(var, Constant) else var.type.make_constant(node.value)
        if node.constant and node.size <= _INLINE:
            return pt.constant(np.array(as_type_of(var, node.value)))
        if node.owned or node.shape is None or (node.inputs and not self._graph.use_rules):
            return None
        kind = int(not var.type.dtype.startswith("float"))
        self.slots[node] = kind, self.lengths[kind]
        self.lengths[kind] += node.size
        return _unpacked(self.inputs[1 + kind], self.slots[node][1], node)

    def by_row(self, term: Node, cut: Node) -> Any:
        first, rows = self._offsets[cut], self.inputs[3]
        if len(self._offsets) > 1:
            rows = rows[(rows >= first) & (rows < first + cut.size)] - first
        built = {cut: self.inputs[0][rows + first].astype(cut.var.type.dtype)}

        def take(node: Node, within: Node) -> Any:
            if not node.owned:
                value = pt.as_tensor(self.whole(node))
                if node.size == 1:
                    return value.reshape(())
                return pt.broadcast_to(value, within.extent).ravel()[rows]
            if node not in built:
                inputs = [take(parent, node) for parent in node.inputs]
                result = (
                    inputs[0] if node.kind == "reshape" else pt.elemwise.Elemwise(node.op)(*inputs)
                )
                built[node] = result
            return built[node]

        return take(term, term)


def _unpacked(vector: Any, first: int, node: Node) -> Any:
    part = (
        vector[first] if node.shape == () else vector[first : first + node.size].reshape(node.shape)
    )
    return part.astype(node.var.type.dtype)


def _like(original: Any, node: Node, new: Any) -> Any:
    """Give a rebuilt variable the kind, dtype and broadcasting of the one that it replaces."""
    if not is_dense(original):
        return new
    new = pt.as_tensor(new).astype(original.type.dtype)
    if isinstance(original.type, ScalarType):
        return pt.scalar_from_tensor(new)
    shape = original.type.shape if node.shape is None else node.shape
    if any(n == 1 and m != 1 for n, m in zip(shape, new.type.shape, strict=True)):
        return pt.specify_shape(new, shape)
    return new

"""Find the tensors of a log density that are whole numbers, computed from latents and data."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.shape import Shape, Shape_i

from pymc_dgibbs.graph.inner import copied_parts
from pymc_dgibbs.graph.intervals import COPYING
from pymc_dgibbs.graph.lowering import Graph

#: Ops that only put elements in other places.
MOVING: Any = (*COPYING, Join, MakeVector)

#: Other ops that give whole numbers of whole numbers, whatever their dtype.
_CLOSED: Any = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.Abs, ps.Cast, ps.Switch, ps.Clip, CumOp)
_EXTREMES = ("maximum", "minimum")


def core(apply: Apply) -> Any:
    """Give an op, or the scalar op that it applies to elements or along axes."""
    return getattr(apply.op, "scalar_op", apply.op)


def name_of(apply: Apply) -> str:
    """Name the arithmetic of an op, alike for elements, reductions and running ones."""
    name = apply.op.mode if isinstance(apply.op, CumOp) else type(core(apply)).__name__
    name = name.lower().removeprefix("scalar")
    if getattr(apply.outputs[0].type, "dtype", "") == "bool":
        return {"or": "maximum", "add": "maximum", "and": "minimum"}.get(name, name)
    return name


def in_pairs(parts: Mapping[str, Any]) -> dict[str, Any]:
    """Write each op on many integers as a chain of ops on two. Equal beginnings are shared."""
    pair = cache(lambda op, one, other: op(one, other))

    def visit(old: Apply, new: Apply) -> list[Any]:
        is_long = isinstance(old.op, Elemwise) and len(old.inputs) > 2
        if is_long and name_of(old) in ("add", "mul", *_EXTREMES):  # noqa: SIM102
            if all(x.type.dtype == "int64" for x in old.inputs):
                return [reduce(partial(pair, old.op), new.inputs)]
        return new.outputs

    return copied_parts(parts, {}, visit)


class WholeNumbers:
    """Lowers nothing but data, so that it costs a model without such tensors next to nothing.

    Attributes
    ----------
    applies
        The ops that make them, inputs first.
    readers
        For each of them and of the `latents`, the ops that read more than its shape.
    """

    def __init__(
        self,
        graph: Graph,
        parts: Mapping[str, Any],
        latents: Collection[Variable],
        inputs: Collection[Variable],
    ) -> None:
        self.applies: list[Apply] = []
        self.readers: dict[Variable, list[Apply]] = defaultdict(list, {x: [] for x in latents})
        varying = set(inputs)
        for apply in toposort(parts.values()):
            if isinstance(apply.op, Shape | Shape_i) or varying.isdisjoint(apply.inputs):
                continue
            for x in filter(self.readers.__contains__, apply.inputs):
                self.readers[x].append(apply)
            is_latent = all(x in self.readers for x in apply.inputs if x in varying)
            varying.update(apply.outputs)
            if is_latent and len(apply.outputs) == 1 and self._is_whole(graph, apply):
                self.applies.append(apply)
                self.readers[apply.outputs[0]] = []

    def __contains__(self, var: Variable) -> bool:
        return var in self.readers

    def _is_whole(self, graph: Graph, apply: Apply) -> bool:
        kind = getattr(apply.outputs[0].type, "dtype", "?")[0]
        is_closed = isinstance(core(apply), _CLOSED + MOVING) or name_of(apply) in _EXTREMES
        if kind != "f" or not is_closed:
            return kind in "biu"
        data = [graph[x].value for x in apply.inputs if x not in self]
        if not all(isinstance(x, np.ndarray) and np.isfinite(x).all() for x in data):
            return False
        return all((x % 1 == 0).all() for x in data)

    def sums_of(self, latents: Iterable[Variable]) -> dict[Variable, Apply | None]:
        """Find the tensors that only move, scale and add some latents, with their ops."""
        found: dict[Variable, Apply | None] = dict.fromkeys(latents)
        for apply in self.applies:
            is_linear = isinstance(apply.op, MOVING) or name_of(apply) in ("add", "sub", "neg")
            is_linear |= name_of(apply) in ("mul", "cast") and not self.combines(apply)
            if is_linear and any(x in found for x in apply.inputs):
                found[apply.outputs[0]] = apply
        return found

    def combines(self, apply: Apply) -> bool:
        """Tell whether an op makes whole numbers, each from several elements of latents."""
        if apply.outputs[0] not in self or isinstance(apply.op, MOVING):
            return False
        return isinstance(apply.op, CAReduce | CumOp) or sum(x in self for x in apply.inputs) > 1

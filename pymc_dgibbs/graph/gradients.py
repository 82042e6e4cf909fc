"""Find the variables that a gradient can move, and have PyTensor differentiate what no tape can."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc import NUTS, Model
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, walk
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.elemwise import DimShuffle

from pymc_dgibbs.compat import step_method_lists
from pymc_dgibbs.graph.compiled import Function
from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.graph.supports import is_discrete
from pymc_dgibbs.tape.arithmetic import FUNCTIONS

_STAIRS = (ps.Floor, ps.Ceil, ps.Trunc, ps.Sign, ps.RoundHalfToEven, ps.RoundHalfAwayFromZero)

#: The modules of the ops that are known to have a gradient, without asking them.
_SMOOTH = tuple(
    f"pytensor.tensor.{name}"
    for name in (
        "basic",
        "elemwise",
        "math",
        "shape",
        "reshape",
        "special",
        "subtensor",
        "extra_ops",
    )
)


def nuts_variables(model: Model) -> list[Any]:
    """List the free variables that PyMC would give to NUTS if they have a gradient."""

    def is_for_nuts(rv: Any) -> bool:
        if is_discrete(rv) or "BART" in type(rv.owner.op).__name__:  # Its density is a dummy.
            return False
        methods: Any = step_method_lists()[-1]
        return max(methods, key=lambda method: method._competence(rv, True)) is NUTS

    return [rv for rv in model.free_RVs if is_for_nuts(rv)]


def with_gradients(values: Sequence[Any], parts: Iterable[Any]) -> list[Any]:
    """Keep the value variables that every part is differentiable in, and is no staircase in.

    A continuous change point is such a staircase. A bound is not: beyond it there is no mass.
    """
    kept = set(values)
    for part in parts:
        read = kept.intersection(walk([part], _deciding))
        kept -= read.difference(walk([part], _sloping))
        unusual = [var for var in ancestors([part]) if var.owner and not _is_smooth(var.owner.op)]
        for value in kept.intersection(ancestors(unusual)):
            try:
                pytensor.grad(pt.sum(part), value, disconnected_inputs="ignore")
            except Exception:  # A user's op may raise anything.
                kept.remove(value)
    return [value for value in values if value in kept]


def _is_smooth(op: Any) -> bool:
    op = getattr(op, "core_op", op)
    if isinstance(scalar := getattr(op, "scalar_op", op), ps.ScalarOp):
        truths = ps.Cast | ps.Second | ps.AND | ps.OR | ps.Invert
        return type(scalar).__name__ in FUNCTIONS or isinstance(scalar, truths)
    if isinstance(op, HasInnerGraph):
        inner = ancestors(op.inner_outputs)
        return all(_is_smooth(var.owner.op) for var in inner if var.owner)
    return type(op).__module__ in _SMOOTH or isinstance(op, CheckAndRaise)


def _deciding(var: Any) -> Sequence[Any]:
    """List the inputs that a value depends on, other than by a bound or by their shape."""
    if var.owner is None or type(var.owner.op).__name__ in ("Shape", "Shape_i"):
        return []
    op, inputs = getattr(var.owner.op, "scalar_op", var.owner.op), var.owner.inputs
    if isinstance(op, ps.Second) or (isinstance(op, ps.Switch) and any(map(_is_wall, inputs[1:]))):
        return inputs[1:]
    return inputs[:1] if isinstance(op, CheckAndRaise) else inputs


def _is_wall(var: Any) -> bool:
    while var.owner and isinstance(var.owner.op, DimShuffle):
        var = var.owner.inputs[0]
    return isinstance(var, Constant) and bool(np.all(var.data < -1e5))


def _sloping(var: Any) -> Sequence[Any]:
    is_real = str(getattr(var.type, "dtype", "float")).startswith("float")
    is_stair = var.owner and isinstance(getattr(var.owner.op, "scalar_op", None), _STAIRS)
    return _deciding(var) if is_real and not is_stair else []


def inputs_of(node: Node, inputs: Mapping[str, Any]) -> frozenset[str]:
    """Name those of the value variables that PyTensor needs to compute a node."""
    used = set(ancestors([node.var]))
    return frozenset(name for name, var in inputs.items() if var in used)


def _with_plain_determinants(cost: Any) -> Any:
    """Undo a rewrite whose op has no gradient in PyTensor 2. The compiler makes it again."""
    plain = {}
    for var in ancestors([cost]):
        op = var.owner and var.owner.op
        if type(getattr(op, "core_op", op)).__name__ == "SLogDet":
            determinant = pt.linalg.det(var.owner.inputs[0])
            plain[var] = pt.log(pt.abs(determinant)) if var.index else pt.sign(determinant)
    return graph_replace(cost, plain) if plain else cost


class Foreign:
    """Nodes that PyTensor computes and differentiates, as one flat vector.

    Parameters
    ----------
    inputs
        The value variables by name, of which a gradient is taken in those that are `moved`.
    """

    def __init__(
        self,
        nodes: Sequence[Node],
        inputs: Mapping[str, Any],
        moved: Sequence[str],
        settings: Mapping[str, Any],
    ) -> None:
        flat = pt.concatenate([pt.as_tensor(n.var).astype("float64").ravel() for n in nodes])
        used, adjoints = set(ancestors([flat])), pt.dvector()
        self.names = [name for name, var in inputs.items() if var in used or name in moved]
        given = [inputs[name] for name in self.names]
        # An element without an adjoint may be infinite.
        cost = rewrite_pregrad(pt.switch(pt.eq(adjoints, 0), 0, adjoints * flat).sum())
        cost = _with_plain_determinants(cost)
        slopes: Any = pytensor.grad(cost, [inputs[n] for n in moved], disconnected_inputs="ignore")
        self._values = Function(given, flat, settings)
        self._gradient = Function(
            [*given, adjoints], pt.concatenate([x.ravel() for x in slopes]), settings
        )

    def values(self, point: Mapping[str, np.ndarray]) -> np.ndarray | float:
        """Compute the nodes; they are NaN if that fails, as a factorisation may."""
        try:
            return self._values([point[name] for name in self.names])
        except (ValueError, ArithmeticError):
            return np.nan

    def gradient(self, point: Mapping[str, np.ndarray], adjoints: np.ndarray) -> np.ndarray | float:
        """Give the gradient of the nodes' sum, weighted by `adjoints`."""
        try:
            return self._gradient([*(point[name] for name in self.names), adjoints])
        except (ValueError, ArithmeticError):
            return np.nan

"""What is known about one PyTensor variable: its shape, its NumPy form and its dependence."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.scopes import Scope, Shape


class Linear(NamedTuple):
    """A linear map: output element `rows[i]` gains a weight times operand element `columns[i]`.

    The weight is element `picks[i]` of `matrix`, or 1 if there is no matrix.
    """

    operand: Node
    rows: np.ndarray
    columns: np.ndarray
    matrix: Node | None = None
    picks: np.ndarray | None = None


@dataclass(eq=False, slots=True)
class Node:
    """One variable of the graph, as a rule describes it.

    Attributes
    ----------
    shape
        None if it is unknown or can change.
    compute
        The NumPy form. Arguments and result have a leading batch axis, of length 1 if shared.
    scope
        The coordinates that each element depends on; None if wide.
    kind
        "elementwise", "reshape" (keeps the order of elements), "move" (copies elements) or "".
    form, axes
        What it computes and along which axes, where a rule has put that in its op's place.
    linear
        Describes the op as a linear map, if it is one.
    owned, parametric, random
        Whether it depends on the step's variables, on other variables, and on a random draw.
    opaque
        Whether it is owned and computed through an op without a rule.
    stretchy
        Whether its shape depends on the value of a variable.
    cause
        The op that made it wide or opaque.
    overhead
        What computing it for one state costs besides its elements, counted in elements.
    """

    shape: Shape | None
    compute: Callable[..., Any] | None = None
    inputs: Sequence[Node] = ()
    scope: Scope = None
    kind: Literal["elementwise", "reshape", "move", ""] = ""
    form: Literal["LogErfc", "LogAddExp", "LogSumExp", ""] = ""
    axes: tuple[int, ...] = ()
    linear: Callable[[], Linear | None] | None = None
    var: Variable = None  # type: ignore[assignment]
    value: Any = None
    owned: bool = False
    parametric: bool = False
    random: bool = False
    opaque: bool = False
    stretchy: bool = False
    cause: str = ""
    overhead: int = 0

    @property
    def constant(self) -> bool:
        """Whether it depends on nothing but data."""
        return not (self.owned or self.parametric)

    @property
    def extent(self) -> Shape:
        """The shape, for callers who know that there is one."""
        assert self.shape is not None
        return self.shape

    @property
    def size(self) -> int:
        """The number of elements."""
        return math.prod(self.extent)

    @property
    def width(self) -> float:
        """The most coordinates that one element depends on."""
        return math.inf if self.scope is None else self.scope.shape[-1]

    @property
    def rows(self) -> np.ndarray:
        """The scope, one row per element."""
        assert self.scope is not None
        return scopes.flat(self.scope, self.extent)

    @property
    def op(self) -> Any:
        """The PyTensor op, or the scalar op inside an elementwise one."""
        op = self.var.owner and self.var.owner.op
        return getattr(op, "scalar_op", op) if self.kind == "elementwise" else op

    @property
    def tensor(self) -> Any:
        """The variable, as a tensor whose axes of length 1 broadcast."""
        var = pt.as_tensor(self.var)
        if self.shape is None or var.type.broadcastable == tuple(n == 1 for n in self.shape):
            return var
        return pt.specify_shape(var, self.shape)

    def picks(self) -> np.ndarray:
        """For an op that copies, give each element's place among all elements of the inputs."""
        ends = np.cumsum([x.size for x in self.inputs])
        numbers = (
            np.arange(end - x.size, end).reshape(1, *x.extent)
            for x, end in zip(self.inputs, ends, strict=True)
        )
        return self.compute(*numbers).astype(np.int64).ravel()  # type: ignore[misc]

    def is_everywhere(self, number: float) -> bool:
        """Tell whether this is a constant that holds nothing but `number`."""
        return isinstance(self.value, np.ndarray) and bool((self.value == number).all())


class NodeMap(Protocol):
    """What the analyses that `lowering.Graph` runs may ask of it."""

    assumed: dict[Variable, tuple[float, float]]
    derived: dict[Variable, tuple[float, float]]
    discrete: set[Variable]

    def __getitem__(self, var: Variable) -> Node: ...


def in_order(outputs: Iterable[Node], stops: Container[Node] = ()) -> list[Node]:
    """List nodes and their ancestors, inputs first, without looking behind `stops`."""
    order, seen = [], set()
    stack = [(node, False) for node in outputs]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            if node not in stops:
                stack.extend((parent, False) for parent in node.inputs)
    return order


def working_dtype(dtype: str) -> type:
    """Widen a dtype to the one that NumPy forms work in."""
    kinds = {"b": np.bool_, "i": np.int64, "u": np.int64, "c": np.complex128}
    return kinds.get(np.dtype(dtype).kind, np.float64)


def widened(value: Any) -> Any:
    """Bring a number or array to its working dtype, and leave other objects as they are."""
    if isinstance(value, np.ndarray | np.generic | int | float):
        array = np.asarray(value)
        return array.astype(working_dtype(array.dtype.name), copy=False)
    return value


def batched(value: Any) -> Any:
    """Give a value its batch axis."""
    return value[None] if isinstance(value, np.ndarray) else value

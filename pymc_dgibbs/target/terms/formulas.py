"""Write a term as a loop over its elements, each a scalar formula in the sums.

This covers the usual likelihoods of a linear predictor. It compiles in a fraction of the time
that PyTensor takes, allocates nothing, and can keep to the rows that a group touches.
"""

import functools
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.tensor.math import All, Sum
from pytensor.tensor.special import LogSoftmax, Softmax

from pymc_dgibbs import compat
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.reductions import axes_of
from pymc_dgibbs.graph.scalars import template
from pymc_dgibbs.kernels import elementary
from pymc_dgibbs.kernels.jit import inner
from pymc_dgibbs.limits import MAX_AXIS, MAX_FORMULA
from pymc_dgibbs.target.terms.addresses import FORMULA, address_of
from pymc_dgibbs.target.terms.arguments import Arguments

_ALONG_AXES = (Sum, All, Softmax, LogSoftmax, *compat.LOG_SUM_EXP)


class _UnsupportedError(Exception):
    """The term needs an op or a size that no formula has."""


class _Writer:
    """Writes the formula of element `i` of one term.

    `at` says which of a node's elements, counted flat, each of the term's elements needs.
    """

    def __init__(self, offsets: Mapping[Node, int], arguments: Arguments) -> None:
        self._offsets, self._arguments = offsets, arguments
        self._names: dict[tuple[Node, bytes], str] = {}
        self.lines: dict[str, str] = {}

    def let(self, expression: str) -> str:
        if len(self.lines) > MAX_FORMULA:
            raise _UnsupportedError
        return self.lines.setdefault(expression, f"v{len(self.lines)}")

    def value(self, node: Node, at: np.ndarray) -> str:
        key = node, at.tobytes()
        if key not in self._names:
            self._names[key] = self._write(node, at)
        return self._names[key]

    def _write(self, node: Node, at: np.ndarray) -> str:
        if node in self._offsets:
            return self._read("sums", self._offsets[node] + at)
        if node.shape is None:
            raise _UnsupportedError
        if node.constant and node.size == 1:
            return self.let(repr(float(node.value.item())))
        if not node.owned:
            return self._read("floats", self._arguments.place_of(node) + at)
        if node.kind == "elementwise":
            names = [
                self.value(x, np.broadcast_to(_numbers(x), node.shape).flat[at])
                for x in node.inputs
            ]
            if (text := template(node.op, node.var.type.dtype, len(names))) is None:
                raise _UnsupportedError
            name = self.let(text.format(*names))
            is_single = node.var.type.dtype == "float32"
            return self.let(f"np.float64(np.float32({name}))") if is_single else name
        if node.kind in ("reshape", "move") and len(node.inputs) == 1:
            picks = node.compute(_numbers(node.inputs[0])[None])  # type: ignore[misc]
            if picks.dtype.kind != "b":
                return self.value(node.inputs[0], picks.flat[at].astype(np.int64))
        elif isinstance(node.op, _ALONG_AXES) and len(node.inputs) == 1:
            return self._along_axes(node, at)
        raise _UnsupportedError

    def _read(self, vector: str, places: np.ndarray) -> str:
        step = places[1] - places[0] if len(places) > 1 else 0
        if (np.diff(places) == step).all():
            return self.let(f"{vector}[{places[0]} + {step} * i]")
        return self.let(f"{vector}[integers[{self._arguments.store(places)} + i]]")

    def _along_axes(self, node: Node, at: np.ndarray) -> str:
        x, op = node.inputs[0], node.op
        axes = axes_of(op, x)
        length = math.prod(x.extent[axis] for axis in axes)
        if not 0 < length <= MAX_AXIS:
            raise _UnsupportedError
        groups = np.moveaxis(_numbers(x), axes, range(-len(axes), 0)).reshape(-1, length)
        keeps_shape = isinstance(op, Softmax | LogSoftmax)
        group = np.argsort(groups, axis=None)[at] // length if keeps_shape else at
        names = [self.value(x, groups[group, k]) for k in range(length)]
        if isinstance(op, Sum):
            return self.let(" + ".join(names))
        if isinstance(op, All):
            return self.let(" * ".join(f"({name} != 0.0)" for name in names) + " * 1.0")
        # Fold with the larger one in front, which spares one exponential and cannot overflow.
        top, total = names[0], self.let("1.0")
        for name in names[1:]:
            ratio = self.let(f"exp(-abs({name} - {top})) if {name} != {top} else 1.0")
            total = self.let(f"{total} * {ratio} + 1.0 if {name} > {top} else {total} + {ratio}")
            top = self.let(f"{name} if {name} > {top} else {top}")
        log_total = self.let(f"{top} + log({total})")
        if not keeps_shape:
            return log_total
        log_share = self.let(f"{self.value(x, at)} - {log_total}")
        return self.let(f"exp({log_share})") if isinstance(op, Softmax) else log_share


def _numbers(node: Node) -> np.ndarray:
    return np.arange(node.size).reshape(node.extent)


def _statements(lines: Mapping[str, str], result: str) -> list[str]:
    """Inline the branches that are used once, so that only the one taken is computed."""
    name_pattern = r"\bv\d+\b"
    uses = Counter(re.findall(name_pattern, " ".join([*lines, result])))
    inlined: dict[str, str] = {}
    statements = []
    for expression, name in lines.items():
        expression = re.sub(name_pattern, lambda m: inlined.get(m[0], m[0]), expression)
        if uses[name] == 1 and len(expression) < 300:
            inlined[name] = f"({expression})"
        else:
            statements.append(f"{name} = {expression}")
    return [*statements, f"total = add(total, {inlined.get(result, result)})"]


def write_loop(
    term: Node, offsets: Mapping[Node, int], arguments: Arguments, row_predictor: Node | None
) -> list[str] | None:
    """Write the loop that adds a term to `total`, or give None if it has no formula.

    With a `row_predictor`, whose elements match the term's, it keeps to the group's rows.
    """
    if term.opaque or sum(node.owned for node in in_order([term], offsets)) > MAX_FORMULA // 2:
        return None
    writer = _Writer(offsets, arguments)
    try:
        result = writer.value(term, np.arange(term.size))
    except _UnsupportedError:
        return None
    head = [f"for i in range({term.size}):"]
    if row_predictor is not None:
        head = [
            "for row in range(count):",
            f"    i = rows[row] - {offsets[row_predictor]}",
            f"    if not 0 <= i < {term.size}: continue",
        ]
    return head + [f"    {line}" for line in _statements(writer.lines, result)]


class Formula:
    """The sum of some loops, compiled when it is first needed in a process."""

    def __init__(self, loops: Sequence[list[str]]) -> None:
        body = ["total = 0.0", *(line for loop in loops for line in loop), "return total"]
        self.source = "\n    ".join(["def formula(sums, floats, integers, rows, count):", *body])
        self._compiled: tuple[Any, int] | None = None

    @property
    def address(self) -> int:
        """Where its machine code is."""
        self._compiled = self._compiled or _compile(self.source)
        return self._compiled[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}


@functools.lru_cache(maxsize=64)
def _compile(source: str) -> tuple[Any, int]:
    namespace: dict[str, Any] = {"math": math, "np": np, "inf": math.inf, "nan": math.nan}
    namespace |= {name: getattr(elementary, name) for name in ("add", "exp", "log", "log1p")}
    exec(source, namespace)  # The source holds templates and numbers only.
    function = inner(namespace["formula"], forceinline=False)
    return function, address_of(function, FORMULA)

"""Write a node as a sparse linear map of the coordinates' values, and of their indicators."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.scalar as ps
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pymc_dgibbs.graph.nodes import Node
from pymc_dgibbs.limits import MAX_EXPANSION, MAX_TERM_ENTRIES
from pymc_dgibbs.target.coordinates import Coordinates, Lattice, StepVariable
from pymc_dgibbs.target.evaluation import Evaluation, Stages
from pymc_dgibbs.target.terms.addends import owners_of


def _fits(matrix: Any, rows: np.ndarray) -> bool:
    return matrix is not None and np.diff(matrix.indptr)[rows].sum() <= MAX_EXPANSION


def _picked(matrix: Any, rows: np.ndarray) -> Any:
    return matrix[rows] if _fits(matrix, rows) else None


def components(members: Any) -> tuple[np.ndarray, np.ndarray]:
    """Label the rows, and the columns, that are tied together."""
    both = sparse.block_array([[None, members], [members.T, None]])
    label = connected_components(both, directed=False)[1]
    return label[: members.shape[0]], label[members.shape[0] :]


class Affine:
    """Maps with a row for each element of a node.

    They have a column for each coordinate, then one for each candidate, and last a constant.
    """

    def __init__(self, coordinates: Coordinates, variables: Mapping[Node, StepVariable]) -> None:
        self._coordinates, self._variables = coordinates, variables
        self._columns = coordinates.count + int(coordinates.starts[-1]) + 1
        self._known: dict[Node, Any] = {}

    def of(self, node: Node) -> Any:
        """Give a node's map, or None if it has none of a modest size for all parameters."""
        stack = [node]
        while stack:  # A sum of a thousand scalars is too deep for recursion.
            top = stack[-1]
            if top.parametric or top.opaque or top.shape is None:
                self._known[top] = None
            elif top in self._known:
                pass
            elif self._is_single(top):
                self._known[top] = self._single(top)
            elif missing := [x for x in top.inputs if x.owned and x not in self._known]:
                stack.extend(missing)
                continue
            else:
                is_known = all(self._known[x] is not None for x in top.inputs if x.owned)
                self._known[top] = self._combined(top) if is_known else None
            stack.pop()
        return self._known[node]

    def _is_single(self, node: Node) -> bool:
        return node.width <= 1

    def spread(self, node: Node, shape: tuple[int, ...]) -> Any:
        """Give the map of a node that is broadcast to a shape."""
        picks = np.broadcast_to(np.arange(node.size).reshape(node.extent), shape).ravel()
        return _picked(self.of(node), picks)

    def _matrix(self, size: int, *parts: tuple[Any, Any, Any]) -> Any:
        columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        rows, at, weights = (np.concatenate(each, None) for each in columns)
        matrix = sparse.csr_array((weights.astype(float), (rows, at)), (size, self._columns))
        matrix.eliminate_zeros()
        return matrix

    @np.errstate(all="ignore")
    def _single(self, node: Node) -> Any:
        """Tabulate elements that have one coordinate each, and see which are straight lines."""
        c, rows, last = self._coordinates, np.arange(node.size), self._columns - 1
        if not node.owned:
            return self._matrix(node.size, (rows, last, node.value.flatten()))
        owner = owners_of(node, 0)
        depth = max(int(c.size[owner].max(initial=0)), 2)
        stages = Stages([node], self._variables)
        if depth * stages.largest > MAX_TERM_ENTRIES:
            return None
        base, digits = np.where(np.isfinite(c.lower), c.lower, 0), np.arange(depth)[:, None]
        colours = {leaf: np.zeros(1, int) for leaf in stages.leaves}
        results = Evaluation(stages, c, digits, colours).run(
            Lattice(base, c.lattice.stride), {}, True
        )
        table = np.broadcast_to(results[node].reshape(-1, node.size), (depth, node.size))
        first, steps = table[0] * 1.0, np.minimum(digits, (c.upper - base)[owner])
        slope = table[1] - first
        is_bent = (np.abs(first + slope * steps - table) > 1e-9 * np.abs(slope)).any(0)
        if not np.isfinite(table).all() or (is_bent & c.is_windowed[owner]).any():
            return None
        slope[is_bent] = 0
        value, row = np.nonzero(table * is_bent * (digits == steps))
        return self._matrix(
            node.size,
            (rows, owner, slope),
            (rows, last, first * ~is_bent - slope * base[owner]),
            (row, c.count + c.starts[owner[row]] + value, table[value, row]),
        )

    def _combined(self, node: Node) -> Any:
        op, inputs = node.op, node.inputs
        if node.kind in ("reshape", "move"):
            return _picked(sparse.vstack([self.of(x) for x in inputs], "csr"), node.picks())
        if node.var.type.dtype == "bool" or max(x.size for x in inputs) > MAX_EXPANSION:
            return None
        if node.linear is not None and (linear := node.linear()) is not None:
            weights = np.ones(len(linear.rows))
            if linear.matrix is not None:
                stored = linear.matrix.value
                weights = (stored.tocoo().data if sparse.issparse(stored) else stored.ravel())[
                    linear.picks
                ]
            shape = node.size, linear.operand.size
            matrix = sparse.csr_array((weights * 1.0, (linear.rows, linear.columns)), shape)
            operand = self.of(linear.operand)
            return matrix @ operand if _fits(operand, linear.columns) else None
        return self._elementwise(node, op) if node.kind == "elementwise" else None

    def _elementwise(self, node: Node, op: Any) -> Any:
        inputs, shape = node.inputs, node.extent
        owned = [x for x in inputs if x.owned]
        if isinstance(op, ps.Add | ps.Sub):
            first, *others = parts = [self.spread(x, shape) for x in inputs]
            if any(part is None for part in parts):
                return None
            return first - others[0] if isinstance(op, ps.Sub) else sum(others, first)
        factor: Any = None
        if isinstance(op, ps.Neg):
            factor = -1.0
        elif isinstance(op, ps.Cast):
            is_cut = inputs[0].var.type.dtype[0] == "f" != node.var.type.dtype[0]
            factor = None if is_cut else 1.0
        elif isinstance(op, ps.Mul) and len(owned) == 1:
            factor = np.prod(np.broadcast_arrays(*(x.value for x in inputs if not x.owned)), 0)
        elif isinstance(op, ps.TrueDiv) and not inputs[1].owned and inputs[1].value.all():
            factor = 1 / inputs[1].value
        if factor is None or (scaled := self.spread(owned[0], shape)) is None:
            return None
        scaling = sparse.diags_array(np.broadcast_to(factor * 1.0, shape).ravel())
        return sparse.csr_array(scaling @ scaled)

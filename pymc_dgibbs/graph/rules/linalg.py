"""Rules for matrix products, dense and sparse, and for batches of small factorisations."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pytensor.sparse
import scipy.sparse
from pytensor.graph.basic import Variable
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.math import Dot

from pymc_dgibbs.graph import scopes
from pymc_dgibbs.graph.lowering import Graph, Lowered, rule
from pymc_dgibbs.graph.nodes import Linear, Node, working_dtype
from pymc_dgibbs.graph.scopes import Scope, Shape
from pymc_dgibbs.graph.zeros import may_be_nonzero
from pymc_dgibbs.limits import MAX_DEPENDENCE, MAX_SCOPE


def is_dense_product(op: Any) -> bool:
    """Tell whether an op multiplies dense matrices, or batches of them."""
    return isinstance(getattr(op, "core_op", op), Dot)


def _entries(matrix: Node) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Locate what may be nonzero: rows, columns, and positions among the stored values."""
    if scipy.sparse.issparse(matrix.value):
        stored = matrix.value.tocoo()
        picks = np.flatnonzero(stored.data)
        return stored.row[picks].astype(np.int64), stored.col[picks].astype(np.int64), picks
    picks = np.flatnonzero(np.broadcast_to(may_be_nonzero(matrix), matrix.extent))
    return *np.divmod(picks, matrix.extent[1]), picks


def _as_linear(matrix: Node, operand: Node, on_left: bool, shape: Shape) -> Linear | None:
    if matrix.shape and matrix.size > MAX_DEPENDENCE:  # Count before listing.
        marks = np.broadcast_to(may_be_nonzero(matrix), matrix.shape)
        if np.count_nonzero(marks) > MAX_DEPENDENCE:
            return None
    rows, columns, picks = _entries(matrix)
    outer, inner = (rows, columns) if on_left else (columns, rows)
    targets = np.arange(np.prod(shape)).reshape(shape)
    sources = np.arange(operand.size).reshape(operand.extent)
    if not on_left:
        targets, sources = targets.T, sources.T
    copies = sources[0].size if len(sources) else 0
    if len(picks) * copies > MAX_DEPENDENCE:
        return None
    return Linear(
        operand, targets[outer].ravel(), sources[inner].ravel(), matrix, picks.repeat(copies)
    )


def _with_matrix(node: Node, matrix: Node, operand: Node, on_left: bool) -> Node:
    """Complete a product's node when only `operand` depends on the coordinates."""
    shape = node.extent
    node.linear = lambda: _as_linear(matrix, operand, on_left, shape)
    if operand.scope is None:
        return node
    if matrix.shape is not None and may_be_nonzero(matrix).all():
        node.scope = scopes.pooled(operand.scope, [0 if on_left else 1])
    elif (linear := node.linear()) is not None:
        node.scope = scopes.scattered(operand.rows, linear.rows, linear.columns, shape)
    return node


@rule(Dot)
def product(op: Any, graph: Graph, var: Variable, a: Node, b: Node) -> Lowered:
    """Pool the dependence along the inner axis, except where a matrix has zeros."""
    if min(len(a.extent), len(b.extent)) < 2:
        return None
    shape = (*np.broadcast_shapes(a.extent[:-2], b.extent[:-2]), a.extent[-2], b.extent[-1])
    dtype = working_dtype(var.type.dtype)
    node = Node(
        shape, lambda x, y: x.astype(dtype, copy=False) @ y.astype(dtype, copy=False), [a, b]
    )
    if len(shape) == 2 and a.owned != b.owned:
        return _with_matrix(node, a, b, True) if b.owned else _with_matrix(node, b, a, False)
    node.scope = scopes.union(
        [scopes.pooled(a.scope, [len(shape) - 1]), scopes.pooled(b.scope, [len(shape) - 2])]
    )
    return node


@rule(pytensor.sparse.math.Dot, pytensor.sparse.math.StructuredDot)
def sparse_product(op: Any, graph: Graph, var: Variable, a: Node, b: Node) -> Lowered:
    """Depend on the elements that a constant sparse matrix picks."""
    on_left = scipy.sparse.issparse(a.value)
    matrix, operand = (a, b) if on_left else (b, a)
    if not scipy.sparse.issparse(matrix.value) or operand.shape is None:
        return None
    rows = scipy.sparse.csr_array(matrix.value if on_left else matrix.value.T, dtype=float)
    others = operand.shape[1:] if on_left else operand.shape[:-1]
    shape = (rows.shape[0], *others) if on_left else (*others, rows.shape[0])
    inner, dtype = 1 if on_left else -1, working_dtype(var.type.dtype)

    def compute(value: np.ndarray) -> np.ndarray:
        front = np.moveaxis(value, inner, 0)
        result = (rows @ front.reshape(len(front), -1)).reshape(-1, *front.shape[1:])
        return np.moveaxis(result, 0, inner).astype(dtype, copy=False)

    node = Node(shape, compute, [operand])
    return _with_matrix(node, matrix, operand, on_left) if operand.owned else node


def _nan_if_singular(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Make a batched NumPy routine fail matrix by matrix, with NaN, in place of all at once."""

    def guarded(matrices: np.ndarray, *rest: np.ndarray) -> np.ndarray:
        try:
            return function(matrices, *rest)
        except np.linalg.LinAlgError:
            bad = np.zeros((*matrices.shape[:-2], 1, 1), bool)
        for position in np.ndindex(matrices.shape[:-2]):
            try:
                function(matrices[position], *[matrices[position] for _ in rest])
            except np.linalg.LinAlgError:
                bad[position] = True
        mended = np.where(bad, np.eye(matrices.shape[-1]), matrices)
        return np.where(bad, np.nan, function(mended, *rest))

    return guarded


def _substitute(a: np.ndarray, b: np.ndarray, lower: bool) -> np.ndarray:
    """Solve a whole batch of triangular systems at once, row by row."""
    if not lower:
        return _substitute(a[..., ::-1, ::-1], b[..., ::-1, :], True)[..., ::-1, :]
    x = np.empty((*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *b.shape[-2:]))
    for i in range(a.shape[-1]):
        known = np.einsum("...j,...jk->...k", a[..., i, :i], x[..., :i, :])
        x[..., i, :] = (b[..., i, :] - known) / a[..., i, i, None]
    return x


def _solve_symmetric(a: np.ndarray, b: np.ndarray, lower: bool) -> np.ndarray:
    """Solve, reading one triangle only, as LAPACK does."""
    half = np.tri(a.shape[-1], dtype=bool)
    full = np.where(half if lower else half.T, a, a.swapaxes(-1, -2))
    return _nan_if_singular(np.linalg.solve)(full, b)


def _solver(op: Any) -> Callable[..., np.ndarray] | None:
    name = type(op).__name__
    solve: Callable[..., np.ndarray]
    if name == "SolveTriangular" and not op.unit_diagonal:
        solve = partial(_substitute, lower=op.lower)
    elif name == "Solve" and op.assume_a == "gen":
        solve = _nan_if_singular(np.linalg.solve)
    elif name == "Solve" and op.assume_a in ("sym", "pos"):
        solve = partial(_solve_symmetric, lower=op.lower)
    else:
        return None
    return (lambda a, b: solve(a, b[..., None])[..., 0]) if op.b_ndim == 1 else solve


def _factorisation(op: Any, index: int) -> Callable[..., np.ndarray] | None:
    name = type(op).__name__
    if name == "Cholesky" and op.lower:
        return _nan_if_singular(np.linalg.cholesky)
    if name == "MatrixInverse":
        return _nan_if_singular(np.linalg.inv)
    if name == "SLogDet":
        return lambda a: np.linalg.slogdet(a)[index]
    return np.linalg.det if name == "Det" else _solver(op)


def _solved_once(op: Any, a: Node, b: Node) -> Variable | None:
    """Write a wide solve with one fixed matrix as a product, which is a linear map."""
    n = a.extent[-1]
    if a.owned or not b.owned or n <= MAX_SCOPE or a.size != n * n:
        return None
    settings = op._props_dict() | {"b_ndim": 2}
    inverse = Blockwise(type(op)(**settings))(a.tensor.reshape((n, n)), np.eye(n))
    if op.b_ndim == 2:
        return inverse @ b.tensor
    return (b.tensor.reshape((b.size // n, n)) @ inverse.T).reshape(b.extent)


@rule(Blockwise)
def blockwise(op: Any, graph: Graph, var: Variable, *inputs: Node) -> Lowered:
    """Treat each matrix of a batch by itself."""
    if is_dense_product(op):
        return product(op, graph, var, *inputs)
    compute = _factorisation(op.core_op, var.index)
    if compute is None:
        return None
    batch = op.batch_ndim(var.owner)
    if len(inputs) == 2 and (linear := _solved_once(op.core_op, *inputs)) is not None:
        return linear
    core = inputs[-1].extent[batch:] if var.type.ndim > batch else ()

    def per_matrix(node: Node) -> Scope:
        scope = scopes.pooled(node.scope, range(batch, len(node.extent)))
        if scope is None:
            return None
        return scope.reshape(*scope.shape[:batch], *[1] * len(core), scope.shape[-1])

    shape = (*np.broadcast_shapes(*(node.extent[:batch] for node in inputs)), *core)
    return Node(shape, compute, inputs, scopes.union([per_matrix(node) for node in inputs]))

"""What is known about the whole-number solutions of linear constraints."""

from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

from pymc_dgibbs import limits


def is_network(matrix: Any) -> bool:
    """Tell whether, with some rows negated, each column has at most a 1 and a -1."""
    matrix, rows = sparse.csc_array(matrix), matrix.shape[0]
    lengths = np.diff(matrix.indptr)
    if (lengths > 2).any() or (np.abs(matrix.data) != 1).any():
        return False
    at = matrix.indptr[:-1][lengths == 2]
    one, other, alike = (
        matrix.indices[at],
        matrix.indices[at + 1],
        matrix.data[at] == matrix.data[at + 1],
    )
    ends = np.r_[one, one + rows], np.r_[other + rows * alike, other + rows * ~alike]
    signs = sparse.coo_array((np.ones(2 * len(at)), ends), (2 * rows, 2 * rows))
    label = connected_components(signs, directed=False)[1]
    return bool((label[:rows] != label[rows:]).all())


def independent(matrix: Any) -> np.ndarray:
    """List rows that span the others, and prefer the sparse ones."""
    kept: list[int] = []
    basis = np.zeros((min(matrix.shape), matrix.shape[1]))
    for i in np.argsort(abs(matrix).sum(1), kind="stable"):
        if len(kept) == len(basis):
            break
        rest = row = matrix[[i]].toarray()[0] * 1.0
        for _ in range(2):
            rest = rest - basis[: len(kept)] @ rest @ basis[: len(kept)]
        if (length := scipy.linalg.norm(rest)) > 1e-8 * scipy.linalg.norm(row):
            basis[len(kept)] = rest / length
            kept.append(i)
    return np.array(kept, int)


def kernel_basis(matrix: np.ndarray) -> np.ndarray:
    """Give short rows whose whole multiples add up to every direction, by Euclid's algorithm."""
    basis = np.eye(matrix.shape[1])
    for row in matrix:
        while np.count_nonzero(left := basis @ row) > 1:
            pivot = np.where(left, np.abs(left) + 1e-6 * np.abs(basis).sum(1), np.inf).argmin()
            times = np.rint(left / left[pivot])
            times[pivot] = 0
            basis -= times[:, None] * basis[pivot]
            if np.abs(basis).max() > 1e9:
                return basis[:0]
        basis, length = basis[left == 0], np.inf
        while length > (length := (basis**2).sum()):
            for i, vector in enumerate(basis):
                times = np.rint(basis @ vector / (vector @ vector))
                times[i] = 0
                basis -= times[:, None] * vector
    return basis


def solutions(matrix: np.ndarray, ranges: np.ndarray, ends: np.ndarray) -> np.ndarray | None:
    """List the points between `ends` whose sums are in `ranges`, or give None for too many."""
    ends, up, down = ends.clip(-1e15, 1e15), matrix.clip(0), matrix.clip(None, 0)
    points = np.zeros((1, 0))
    for j, column in enumerate(matrix.T):
        later, sums = slice(j + 1, None), points @ matrix[:, :j].T
        rest = up[:, later] @ ends[:, later].T + down[:, later] @ ends[::-1, later].T
        room = (ranges - rest[:, ::-1] - sums[..., None])[:, column != 0] / column[
            column != 0, None
        ]
        room = np.where(column[column != 0, None] > 0, room, room[..., ::-1])
        low = np.ceil(room[..., 0].max(1, initial=ends[0, j]) - 1e-9)
        counts = (np.floor(room[..., 1].min(1, initial=ends[1, j]) + 1e-9) - low + 1).clip(0)
        if counts.sum() > 20 * limits.MAX_SOLUTIONS:
            return None
        parent = np.repeat(np.arange(len(points)), counts.astype(int))
        steps = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        points = np.c_[points[parent], low[parent] + steps]
    return points if len(points) <= limits.MAX_SOLUTIONS else None


def bridges(points: np.ndarray) -> np.ndarray:
    """Give the shortest differences that connect all points."""
    if len(points) < 2:
        return points[:0]
    tree = minimum_spanning_tree(squareform(pdist(points, "cityblock"))).tocoo()
    return points[tree.row] - points[tree.col]

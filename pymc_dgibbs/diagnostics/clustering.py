"""How often two elements share a label, and the single clustering that is nearest to that."""

import numpy as np
import xarray as xr

from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import Coords, element_labels, read_draws
from pymc_dgibbs.diagnostics.passes import allocate, progress

#: The draws of a chunk, the most of them that are tried as the best clustering, and the rows of the
#: matrix that are computed at a time.
_CHUNK, _TRIED, _ROWS = 50, 200, 1024


def similarity(
    idata: Trace, var_name: str, *, coords: Coords = None, progressbar: bool = True
) -> xr.DataArray:
    """Give the probability that two elements have the same label, for every pair.

    No numbering of the components changes it. Weighted draws count by their weights.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler.
    var_name : str
        A variable or Deterministic with whole-numbered values.
    coords : mapping, optional
        Labels of the elements or draws to select.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    xarray.DataArray
        The matrix, over the variable's dimension and a copy of it whose name ends in `_other`.
        Several dimensions become one, called `element`. The coordinate `cluster` is a best single
        clustering, numbered from the largest cluster. It begins as the draw with the least expected
        number of wrong pairs (Binder's loss), of up to 200 draws, and elements then
        change clusters for as long as that number falls.
    """
    if not isinstance(var_name, str):
        raise TypeError(f"var_name takes one name, not {var_name!r}.")
    draws = read_draws(idata, var_name, coords=coords)
    labels, weights = draws.data[var_name], draws.weights
    if labels.ndim == 2:
        raise ValueError(f"{var_name!r} has one element, and so no pairs. Name an array of labels.")
    count, subject = labels[0, 0].size, f"The similarity of {var_name!r}"
    matrix = allocate((count, count), float, subject, "Select some elements with coords.")
    chunks = [(c, d) for c in range(len(weights)) for d in range(0, weights.shape[1], _CHUNK)]
    stride, tried = -(-weights.size // _TRIED), []
    for chain, first in progress(chunks, len(chunks), "Counting shared labels", progressbar):
        at = chain, slice(first, first + _CHUNK)
        rows = labels[at].values.reshape(-1, count)
        if rows.dtype.kind not in "biu" and not (rows % 1 == 0).all():
            raise ValueError(f"{var_name!r} has values that are not whole numbers. Name labels.")
        _add_pairs(matrix, rows, weights[at])
        tried += [*rows[-first % stride :: stride].copy()]
    for i in range(count):
        matrix[i, :i] = matrix[:i, i]
    matrix /= matrix[0, 0]
    dim, ticks = str(labels.dims[2]), labels[labels.dims[2]].values
    if labels.ndim > 3:
        dim, ticks = "element", np.array(element_labels(draws.data.isel(chain=0, draw=0)))
    other = f"{dim}_other"
    found = {dim: ticks, other: ticks}
    return xr.DataArray(matrix, found, (dim, other), var_name).assign_coords(
        cluster=(dim, _best(matrix, tried))
    )


def _members(labels: np.ndarray) -> np.ndarray:
    """Mark each element in the column of its label."""
    return labels[:, None] == np.unique(labels)


def _add_pairs(matrix: np.ndarray, rows: np.ndarray, weights: np.ndarray) -> None:
    """Add the draws' weights to the pairs that share a label, on and above the diagonal."""
    members = [_members(row) for row in rows]
    dtype = np.float32 if (weights == 1).all() else float  # Small counts are exact in either.
    columns = np.hstack(members, dtype=dtype)
    weighed = columns * weights.astype(dtype).repeat([x.shape[1] for x in members])
    for first in range(0, len(matrix), _ROWS):
        matrix[first : first + _ROWS, first:] += weighed[first : first + _ROWS] @ columns[first:].T


def _best(matrix: np.ndarray, tried: list[np.ndarray]) -> np.ndarray:
    """Maximise the sum, over the pairs within clusters, of their similarity less a half."""

    def gain(labels: np.ndarray) -> float:
        members = _members(labels).astype(float)
        return float(((matrix @ members - members.sum(0) / 2) * members).sum())

    labels, is_moving = np.unique(max(tried, key=gain), return_inverse=True)[1], True
    while is_moving:
        is_moving = False
        for i, row in enumerate(matrix):
            gains = np.bincount(labels, row - 0.5, labels.max() + 2)
            gains[labels[i]] -= 0.5
            if gains.max() > gains[labels[i]] + 1e-9:
                labels[i], is_moving = gains.argmax(), True
    return np.argsort(np.argsort(-np.bincount(labels), kind="stable"))[labels]

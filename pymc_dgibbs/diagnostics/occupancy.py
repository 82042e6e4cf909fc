"""Read a variable's occupancy, and find which of its columns belongs to which element.

PyMC stores a sample stat without the variable's labels, so a selection or a transposition moves
the elements and leaves their occupancy behind. Labels that PyMC made up are positions, and say
where an element was. Otherwise the draws are the evidence: an element spent some time at each
value that it was drawn at, and is drawn at a value about as often as it is there.
"""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics import weighted
from pymc_dgibbs.diagnostics.containers import spellings
from pymc_dgibbs.diagnostics.draws import SAMPLE_DIMS, Draws, as_weights, read_times

# The most pairs of an element and a column that are compared.
_MAX_PAIRS = 4_000_000

# A share of draws fits a share of time within this many standard errors, by this many batches.
_ERRORS, _BATCHES = 6, 32

# A state that lasted less than this part of its draw's flow time may have a share rounded to 0.
_BRIEF = 1e-6


class Occupancy(NamedTuple):
    """`shares`, with shape (chain, draw, *elements, value), its `values` and its `weights`."""

    shares: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def stored_dims(shares: xr.DataArray) -> list[str]:
    """List the occupancy's dimensions as they were before any transposition; they are numbered."""
    own = [str(dim) for dim in shares.dims if dim not in SAMPLE_DIMS]
    if all(re.search(r"_dim_\d+$", dim) for dim in own):
        own.sort(key=lambda dim: int(dim.rpartition("_")[2]))
    return [*SAMPLE_DIMS, *own]


def read_occupancy(draws: Draws, var_name: str, rearranged: bool) -> Occupancy:
    """Give the occupancy of a variable's elements as they now stand, or refuse.

    `rearranged` says that their present positions are not to be trusted.
    """
    stats, variable = draws.stats, draws.data[var_name]
    stored = stats[spellings(stats, stat_names.occupancy(var_name))[0]]
    stored = stored.transpose(*stored_dims(stored))
    lowest = spellings(stats, stat_names.lowest_value(var_name))
    times, shares = read_times(stats, stat_names.FLOW_TIME), stored.values
    if not lowest or times is None or not _is_whole(stored, shares, times):
        raise ValueError(
            f"The occupancy of {var_name!r} does not fit the trace: it or its companion stats were "
            "cut or reordered. Pass sample_stats as sampled, and select elements with coords."
        )
    shape = shares.shape[2:-1]
    values = int(stats[lowest[0]].values.flat[0]) + np.arange(shares.shape[-1])
    shares = shares.reshape(*times.shape, -1, len(values))
    columns = _numbered_columns(variable, shape)
    if columns is None and not rearranged and _same_shape(variable.shape[2:], shape):
        columns = np.arange(shares.shape[2])
    if shares.shape[2] == 1 == variable[0, 0].size:
        columns = np.zeros(1, int)
    else:
        columns = _Evidence(draws, var_name, shares, values, times).match(columns)
    if columns is None:
        raise ValueError(
            f"The elements of {var_name!r} were selected, reordered or transposed after sampling. "
            "Their occupancy has no labels, and their draws do not show which is whose. Pass the "
            "trace with its elements as they were sampled, and select elements with coords."
        )
    if not np.array_equal(columns, np.arange(shares.shape[2])):
        shares = shares[:, :, columns]
    return Occupancy(shares.reshape(*variable.shape, len(values)), values, as_weights(times))


def is_rearranged(variable: xr.DataArray) -> bool:
    """Tell from its layout in memory that a variable's elements may have been moved.

    PyMC and the file formats keep each draw in one piece, in C order. A copy may do so again, so
    False proves nothing. Shuffling chains or draws makes such a copy, of whatever else is selected.
    """
    steps = [np.diff(variable.get_index(dim).argsort()) for dim in SAMPLE_DIMS]
    if (steps[0] != 1).any() or len(set(steps[1])) > 1:
        return True
    return not variable.transpose(*SAMPLE_DIMS, ...).values[0, 0, ...].flags.c_contiguous


def as_rearranged(variable: xr.DataArray) -> xr.DataArray:
    """Copy a variable, whose first axes are `chain` and `draw`, so that `is_rearranged` holds."""
    return variable.copy(data=np.asfortranarray(variable.values))


def _is_whole(stored: xr.DataArray, shares: np.ndarray, times: np.ndarray) -> bool:
    prefix = f"{stored.name}_dim_"
    own = [coord for name, coord in stored.coords.items() if str(name).startswith(prefix)]
    if shares.ndim < 3 or any(c.ndim == 0 or c[0] > 1 or (np.diff(c) != 1).any() for c in own):
        return False
    return not (shares.sum(axis=-1)[times > 0] < 0.999).any()


def _same_shape(shape: tuple[int, ...], stored: tuple[int, ...]) -> bool:
    return stored in (shape, (1, *shape))  # The second is how a Zarr store has it.


def _numbered_columns(variable: xr.DataArray, shape: tuple[int, ...]) -> np.ndarray | None:
    """Read the columns off the labels, if PyMC made all of them up."""
    dims = [f"{variable.name}_dim_{axis}" for axis in range(len(shape))]
    if shape[:1] == (1,) and dims[-1] not in variable.coords:
        dims, shape = dims[:-1], shape[1:]
    element = variable.isel(chain=0, draw=0, drop=True)
    if not set(element.dims) <= set(dims) <= set(element.coords):
        return None
    places = [element[dim].broadcast_like(element).transpose(*element.dims).values for dim in dims]
    for place, size in zip(places, shape, strict=True):
        if place.dtype.kind not in "iu" or ((place < 0) | (place >= size)).any():
            return None
    return np.ravel(np.ravel_multi_index(places, shape)) if dims else np.zeros(1, int)


class _Evidence:
    """What the draws say about which columns of the occupancy an element can have."""

    def __init__(
        self, draws: Draws, name: str, shares: np.ndarray, values: np.ndarray, times: np.ndarray
    ) -> None:
        stays = read_times(draws.stats, stat_names.TIME_WEIGHT)
        self._lasted = np.ravel(stays > _BRIEF * times)
        self._drawn = draws.data[name].values.reshape(times.size, -1)
        self._shares, self._values = shares.reshape(times.size, *shares.shape[2:]), values
        self._time = np.einsum("d,dev->ev", times.ravel() / times.sum(), self._shares)
        weights = draws.weights.ravel() / draws.weights.sum()
        self._count = weighted.effective_count(weights[None])[0]

        parts = np.array_split(np.arange(times.size), _BATCHES)
        self._seen, self._error = np.empty((2, self._drawn.shape[1], len(values)))
        for place, value in enumerate(values):
            sums = np.array([weights[part] @ (self._drawn[part] == value) for part in parts])
            self._seen[:, place] = sums.sum(axis=0)
            gaps = sums - np.outer([weights[part].sum() for part in parts], sums.sum(axis=0))
            self._error[:, place] = np.sqrt(np.square(gaps).sum(axis=0))

    def match(self, expected: np.ndarray | None) -> np.ndarray | None:
        """Give each element's column: the expected one, unless another is seen to be its own."""
        elements, width = np.arange(self._drawn.shape[1]), self._shares.shape[1]
        most = max(_MAX_PAIRS // width, 1)
        if expected is not None:
            misfits = elements[~self._fit(expected)]
            if not misfits.size or not self._candidates(misfits[:most]).any():
                return expected
        if len(elements) > most:
            return None
        fits = self._candidates(elements)
        while True:
            known = fits.sum(axis=1) == 1
            taken = np.outer(~known, fits[known].any(axis=0)) & fits
            if not taken.any():
                return fits.argmax(axis=1) if known.all() else None
            fits &= ~taken

    def _fit(self, columns: np.ndarray) -> np.ndarray:
        """Tell for each element whether it can have the column given for it."""
        fit = np.ones(len(columns), bool)
        for place, value in enumerate(self._values):
            absent = (self._shares[:, :, place] == 0)[:, columns]
            fit &= ~((self._drawn == value) & absent)[self._lasted].any(axis=0)
            fit &= self._close(np.arange(len(columns)), columns, place)
        return fit

    def _candidates(self, elements: np.ndarray) -> np.ndarray:
        """Tell for each of these elements, and every column, whether it can have that column."""
        drawn, columns = self._drawn[:, elements][self._lasted], np.arange(self._shares.shape[1])
        fit = np.ones((len(elements), len(columns)), bool)
        for place, value in enumerate(self._values):
            absent = (self._shares[:, :, place] == 0)[self._lasted].astype(np.float32)
            fit &= (drawn == value).T.astype(np.float32) @ absent == 0
            fit &= self._close(elements[:, None], columns, place)
        return fit

    def _close(self, elements: np.ndarray, columns: np.ndarray, place: int) -> np.ndarray:
        seen, time = self._seen[elements, place], self._time[columns, place]
        spread = np.maximum(seen * (1 - seen), time * (1 - time)).clip(min=0) + 1 / self._count
        error = np.maximum(self._error[elements, place], np.sqrt(spread / self._count))
        return np.abs(seen - time) <= _ERRORS * error

"""Read a variable's occupancy, if it is known to belong to the elements as they now stand.

PyMC stores a sample stat without the variable's labels, so a selection or a transposition moves
the elements and leaves their occupancy behind. The step therefore stores a digest of the labels.
"""

import logging
import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics.containers import spellings
from pymc_dgibbs.diagnostics.draws import SAMPLE_DIMS, Draws, as_weights, read_times

_log = logging.getLogger("pymc.dgibbs")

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


def read_occupancy(draws: Draws, name: str) -> Occupancy | None:
    """Give a variable's occupancy, or refuse if its elements were moved.

    The result is None if there is no occupancy, or if the labels cannot show whose it is.
    """
    stats, variable = draws.stats, draws.data[name]
    keys = spellings(stats, stat_names.occupancy(name))
    if not keys:
        return None
    stored = stats[keys[0]].transpose(*stored_dims(stats[keys[0]]))
    lowest = spellings(stats, stat_names.lowest_value(name))
    times, shares = read_times(stats, stat_names.FLOW_TIME), stored.values
    if not lowest or times is None or not _is_whole(stored, shares, times):
        raise ValueError(
            f"The occupancy of {name!r} does not fit the trace: it or its companion stats were "
            "cut or reordered. Pass sample_stats as sampled, and select elements with coords."
        )
    moved = ValueError(
        f"The elements of {name!r} were selected, reordered or transposed after "
        "sampling, and their occupancy was not. Pass the trace as it was sampled and select "
        f"elements with coords, or drop {keys[0]!r} from sample_stats to estimate from the draws."
    )
    shape = variable.shape[2:]
    if shares.shape[2:-1] not in (shape, (1, *shape)):  # The second is how a Zarr store has it.
        raise moved
    values = int(stats[lowest[0]].values.flat[0]) + np.arange(shares.shape[-1])
    occupancy = Occupancy(shares.reshape(*variable.shape, len(values)), values, as_weights(times))
    if np.prod(shape) <= 1:
        return occupancy

    dims = [str(dim) for dim in variable.dims[2:]]
    labels = {dim: variable.get_index(dim) for dim in dims}
    present = stat_names.label_digest(name, shape, dims, labels)
    numbered = stat_names.label_digest(name, shape, (), {})
    named = not all(dim.startswith(f"{name}_dim_") for dim in dims)
    digests = spellings(stats, stat_names.labels(name))
    if not digests and named:
        if _fits_another(draws, name, occupancy, times):
            raise moved
        _log.warning(
            f"The trace has no record of the labels of {name!r} as sampled, so its occupancy is "
            "read by position. That is right only if its elements were not reordered since."
        )
        return occupancy
    sampled = stats[digests[0]].values if digests else numbered
    if present == numbered or np.all(sampled == present):  # Numbered labels are positions.
        distinct = all(dim in variable.coords and labels[dim].is_unique for dim in dims)
        return occupancy if distinct else None
    if named and np.all(sampled == numbered):  # The labels came later, as with idata_kwargs.
        return None
    all_vary = np.ptp(variable.values.astype(int), axis=(0, 1)).all()
    if all_vary and not _fits_another(draws, name, occupancy, times):  # Only the labels are new.
        return None
    raise moved


def _is_whole(stored: xr.DataArray, shares: np.ndarray, times: np.ndarray) -> bool:
    prefix = f"{stored.name}_dim_"
    own = [coord for name, coord in stored.coords.items() if str(name).startswith(prefix)]
    if shares.ndim < 3 or any(c.ndim == 0 or (np.diff(c) != 1).any() for c in own):
        return False
    if {int(c[0]) for c in own if c.size} not in (set(), {0}, {1}):  # ArviZ counts from 0 or 1.
        return False
    return not (shares.sum(axis=-1)[times > 0] < 0.999).any()


def _fits_another(draws: Draws, name: str, occupancy: Occupancy, times: np.ndarray) -> bool:
    """Look for an element drawn at a value at which it spent no time, and another always did."""
    lasted = read_times(draws.stats, stat_names.TIME_WEIGHT) > _BRIEF * times
    visited = (occupancy.shares > 0).reshape(*times.shape, -1, len(occupancy.values))[lasted]
    drawn = draws.data[name].values.reshape(*times.shape, -1)[lasted] - occupancy.values[0]
    drawn = drawn.astype(int).clip(0, len(occupancy.values) - 1)
    fits = np.take_along_axis(visited, drawn[..., None], axis=2).all(axis=(0, 2))
    others = visited[np.arange(len(drawn)), :, drawn[:, fits.argmin()]].all(axis=0)
    return bool(not fits.all() and others.any())

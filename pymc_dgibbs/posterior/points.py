"""Read the draws of a trace as points of a model, and refuse a trace that does not fit it."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymc.pytensorf import extract_obs_data

from pymc_dgibbs.diagnostics.containers import Trace, groups_of
from pymc_dgibbs.diagnostics.draws import SAMPLE_DIMS, read_draws
from pymc_dgibbs.diagnostics.passes import allocate, progress
from pymc_dgibbs.posterior.plain import Plain, listed
from pymc_dgibbs.target.coordinates import Point

#: The numbers that are read at a time.
_CHUNK = 2**20

#: The pilots that are spread over the trace, and the most elements whose extremes are pilots too.
_SPREAD, _EXTREMES = 8, 12

Place = tuple[int, int]


class Points:
    """The values of the free variables of these `names` at each draw.

    Attributes
    ----------
    posterior, data
        The trace's own variables, and those that are read, with their axes as the model has them.
    shape
        The numbers of chains and draws.
    strangers
        The variables of the trace that the model does not have.
    """

    def __init__(
        self, idata: Trace, plain: Plain, names: Collection[str], takes_weights: bool = False
    ) -> None:
        draws, self._idata, self._plain = read_draws(idata), idata, plain
        if not takes_weights and (draws.weights != 1).any():
            raise ValueError(
                "The draws of this trace have unequal weights, which the result could not carry. "
                "Pass pymc_dgibbs.resample(idata) in its place."
            )
        self.posterior, self.shape = draws.data, draws.weights.shape
        if missing := [name for name in plain.blank if name in names and name not in draws.data]:
            raise ValueError(
                f"The trace lacks {listed(missing)}, which the model needs here. It has "
                f"{listed(draws.data)}. Pass the model that it was sampled from, or sample again "
                "with these variables in var_names."
            )
        self.data = {name: self._aligned(name) for name in plain.blank if name in names}
        known = {*plain.typed.named_vars, *(var.name for var in plain.typed.value_vars)}
        self.strangers = [name for name in draws.data if name not in known]

    def _aligned(self, name: str) -> xr.DataArray:
        draws, shape = self.posterior[name], self._plain.blank[name].shape
        axes = self._plain.axes(name, shape)
        if set(axes) == set(draws.dims[2:]):
            draws = draws.transpose(*SAMPLE_DIMS, *axes)
            for dim, ticks in axes.items():
                own, ours = (pd.Index(x, tupleize_cols=False) for x in (draws[dim].values, ticks))
                if len(own) != len(ours) or own.equals(ours):
                    continue
                if own.is_unique and ours.isin(own).all():
                    draws = draws.isel({dim: own.get_indexer(ours)})
                elif not any(x.equals(pd.RangeIndex(len(x))) for x in (own, ours)):
                    raise ValueError(
                        f"Along '{dim}', '{name}' has other labels in the model than in the trace, "
                        "so its draws are those of other units. Pass the model that was sampled."
                    )
        if draws.shape[2:] != shape:
            raise ValueError(
                f"'{name}' has the shape {draws.shape[2:]} in the trace, and {shape} in the model. "
                "Pass the model that the trace was sampled from. New data may not change the shape "
                "of a variable that is read from the trace."
            )
        return draws

    def other_data(self, is_alike: bool) -> str | None:
        """Name data that differ between the trace and the model.

        Unless the two are alike in their variables, data of another shape may be a summary.
        """
        model, groups = self._plain.model, groups_of(self._idata)
        data = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
        data |= {var.name: var for var in model.data_vars}
        for group in (groups[x] for x in ("observed_data", "constant_data") if x in groups):
            for name in (name for name in data if name in group):
                ours, theirs = np.atleast_1d(extract_obs_data(data[name]), group[name].values)
                is_same = ours.shape == theirs.shape and np.allclose(ours, theirs, equal_nan=True)
                if not is_same and (is_alike or ours.shape == theirs.shape):
                    return name
        return None

    def warn_of_strangers(self) -> None:
        """Say that the trace may be that of a larger model."""
        if self.strangers:
            warnings.warn(
                f"The trace has {listed(self.strangers)}, which the model does not. If those are "
                "parameters, this is the trace of another model, and the result is wrong.",
                stacklevel=3,
            )

    def _read(self, name: str, at: Any) -> np.ndarray:
        values, dtype = self.data[name].variable[at].values, self._plain.blank[name].dtype
        is_whole = name in self._plain.latents and values.dtype.kind == "f"
        if np.isnan(values).any() or (is_whole and (values % 1).any()):
            raise ValueError(
                f"'{name}' is NaN{', or no whole number,' * is_whole} at some draws of the trace. "
                "Check that it is this model's. If sampling was interrupted, keep the finished "
                "draws with idata.sel(draw=...)."
            )
        return values.astype(dtype, copy=False)

    def at(self, place: Place) -> Point:
        """Read one draw."""
        return {name: self._read(name, place) for name in self.data}

    def each(self, title: str, progressbar: bool) -> Iterator[tuple[Place, Point]]:
        """Yield all draws, which are read in chunks."""
        return progress(self._all(), self.shape[0] * self.shape[1], title, progressbar)

    def _all(self) -> Iterator[tuple[Place, Point]]:
        step = max(_CHUNK // (1 + sum(self._plain.blank[name].size for name in self.data)), 1)
        for chain in range(self.shape[0]):
            for first in range(0, self.shape[1], step):
                chunk = {x: self._read(x, (chain, slice(first, first + step))) for x in self.data}
                for n in range(min(step, self.shape[1] - first)):
                    yield (chain, first + n), {name: x[n, ...] for name, x in chunk.items()}

    def pilots(self) -> list[Place]:
        """Choose draws from all over the trace, and those at which a parameter is extreme."""
        found = [*np.linspace(0, self.shape[0] * self.shape[1] - 1, _SPREAD).astype(int)]
        room = _EXTREMES
        for name in sorted(self.data, key=lambda name: self._plain.blank[name].size):
            if 0 < (size := self._plain.blank[name].size) <= room:
                values, room = self._read(name, ...).reshape(-1, size), room - size
                found += [*values.argmax(0), *values.argmin(0)]
        return [divmod(int(n), self.shape[1]) for n in dict.fromkeys(found)]

    def where(self, place: Place) -> str:
        """Name a draw."""
        chain, draw = (self.posterior[d].values[n] for d, n in zip(SAMPLE_DIMS, place, strict=True))
        return f"chain {chain}, draw {draw}"

    def room_for(self, name: str, example: np.ndarray) -> np.ndarray:
        """Make room for a result at every draw."""
        remedy = "Thin the trace, as with idata.sel(draw=slice(None, None, 10))."
        return allocate(self.shape + example.shape, example.dtype, f"'{name}'", remedy)

    def labelled(self, values: np.ndarray, axes: Mapping[str, Any]) -> xr.DataArray:
        """Give a result the trace's chains and draws, and these further dimensions."""
        coords = {dim: self.posterior[dim].values for dim in SAMPLE_DIMS} | dict(axes)
        return xr.DataArray(values, coords, tuple(coords))

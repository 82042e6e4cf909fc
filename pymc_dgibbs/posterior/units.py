"""Find the independent units of the data: the observations that latents tie together."""

from typing import Any

import numpy as np
import scipy.sparse
import xarray as xr
from scipy.sparse.csgraph import connected_components

from pymc_dgibbs.posterior.latents import Latents, Layer, is_summed
from pymc_dgibbs.posterior.plain import Plain


def _components(latents: Latents) -> np.ndarray:
    """Give one number to each set of coordinates that terms tie together."""
    pairs, count = [np.zeros((2, 0), int)], latents.coordinates.count
    for rows in (term.node.rows for term in latents.terms):
        pairs += [rows[rows[:, n] >= 0][:, [0, n]].T for n in range(1, rows.shape[1])]
    ends = np.concatenate(pairs, axis=1)
    ties = scipy.sparse.coo_array((np.ones(ends.shape[1], bool), tuple(ends)), (count, count))
    return connected_components(ties, directed=False)[1]


def _by_row(owner: np.ndarray, axis: int) -> np.ndarray | None:
    """Give the one owner of each row along an axis, or -1. None says that they are no units."""
    rows = np.moveaxis(owner, axis, 0).reshape(owner.shape[axis], -1)
    found = rows.max(1, initial=-1)
    owned = found[found >= 0]
    is_clear = ((rows < 0) | (rows == found[:, None])).all()
    return found if is_clear and len(np.unique(owned)) == len(owned) > 1 else None


class Units:
    """The units in the order of their first observations.

    An observation without a latent is a unit by itself, unless the other units are the rows of its
    table. It then stays with its row, as a year before an animal's first capture does.

    Attributes
    ----------
    of_observations
        For each observed variable, the unit of each element.
    of_coordinates
        The unit of each latent, or -1 if it bears on no observation.
    has_latent
        Marks the observations with a latent, over all variables.
    are_single
        Whether each observation is a unit, which is so by default if one unit would hold them all.
    """

    def __init__(self, latents: Latents, by: str) -> None:
        self._latents, component = latents, _components(latents)
        owners, self._fresh = {}, len(component)
        for term in latents.layers[Layer.DATA]:
            first = term.node.rows[:, 0] if is_summed(term) else np.full(term.node.size, -1)
            owners[term.name] = np.append(component, -1)[first].reshape(term.node.extent)
        flat = np.concatenate([*owners.values()], None)
        self.has_latent = flat >= 0
        is_one = len(np.unique(flat[self.has_latent])) == 1 and 2 * self.has_latent.sum() > len(
            flat
        )
        self.are_single = by == "observation" or (by == "auto" and is_one)
        flat = np.concatenate(self._with_rows([*owners.values()]), None)
        flat = np.where((flat < 0) | self.are_single, self._fresh + np.arange(len(flat)), flat)
        kinds, firsts = np.unique(flat, return_index=True)
        self.count = len(kinds)
        number = np.full(self._fresh + len(flat), -1)
        number[kinds[np.argsort(firsts)]] = np.arange(self.count)
        self.of_coordinates, self.flat = number[component], number[flat]
        parts = np.split(self.flat, np.cumsum([x.size for x in owners.values()]))
        self.of_observations = {
            name: part.reshape(owners[name].shape)
            for name, part in zip(owners, parts, strict=False)
        }

    def _with_rows(self, owners: list[np.ndarray]) -> list[np.ndarray]:
        """Let observations join their rows. Tables of equal length share rows if they agree."""
        shared: dict[int, np.ndarray] = {}
        found = []
        for owner in owners:
            choices = [(a, _by_row(owner, a)) for a in range(owner.ndim)]
            axis, rows = next((x for x in choices if x[1] is not None), (0, None))
            if rows is not None:
                known = shared.setdefault(len(rows), rows)
                if ((known == rows) | (known < 0) | (rows < 0)).all() and (
                    (known == rows) & (rows >= 0)
                ).any():
                    rows = np.maximum(known, rows, out=known)
            found.append((axis, rows))
        joined = []
        for owner, (axis, rows) in zip(owners, found, strict=True):
            if rows is not None:
                rows[rows < 0] = self._fresh + np.flatnonzero(rows < 0)
                self._fresh += len(rows)
                owner = np.where(owner < 0, rows.reshape(-1, *[1] * (owner.ndim - axis - 1)), owner)
            joined.append(owner)
        return joined

    def keep(self, marks: np.ndarray) -> None:
        """Leave the other units out. Their observations get the unit -1."""
        number, self.count = np.where(marks, np.cumsum(marks) - 1, -1), int(marks.sum())
        self.of_coordinates = np.append(number, -1)[self.of_coordinates]
        self.of_observations = {name: number[x] for name, x in self.of_observations.items()}

    def axis(self, plain: Plain) -> dict[str, Any]:
        """Give the units a dimension of the model that runs over them, or else one called unit."""
        c, used = self._latents.coordinates, self.holdings(plain).dims
        plainly = "unit" + "_" * ("unit" in used)
        arrays = self.of_observations | {
            v.name: self.of_coordinates[v.span].reshape(v.shape) for v in c.variables.values()
        }
        for name, units in arrays.items():
            for axis, (dim, ticks) in enumerate(plain.axes(name, units.shape).items()):
                rows = _by_row(units, axis)
                if dim in plain.model.coords and rows is not None:
                    at = np.argsort(rows)[np.count_nonzero(rows < 0) :]
                    is_whole = np.array_equal(at, np.arange(len(ticks)))
                    if len(at) == self.count:
                        return {dim if is_whole or dim not in used else plainly: ticks[at]}
        return {plainly: np.arange(self.count)}

    def holdings(self, plain: Plain) -> xr.Dataset:
        """Give each observation's unit, in a coordinate for each observed variable."""
        found = {}
        for name, units in self.of_observations.items():
            axes = plain.axes(name, units.shape)
            found[f"unit_of_{name}"] = xr.DataArray(units, axes, tuple(axes))
        return xr.Dataset(coords=found)

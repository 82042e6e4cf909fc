"""Number the components of a trace alike in all its draws."""

import logging
import warnings
from typing import Any

import numpy as np
import xarray as xr
from pymc import Model

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics.containers import Trace, spellings, with_groups
from pymc_dgibbs.diagnostics.draws import (
    VarNames,
    follows_posterior,
    read_draws,
    read_groups,
    select_names,
)
from pymc_dgibbs.posterior.matching import orders
from pymc_dgibbs.posterior.plain import Plain, listed
from pymc_dgibbs.posterior.points import Points
from pymc_dgibbs.posterior.symmetries import Symmetries, Symmetry, renumbered, transformed

_log = logging.getLogger("pymc.dgibbs")

#: The draws at which symmetries are searched for, and the operations spent on checking the result.
_PROBES, _CHECK_WORK = 3, 200_000_000


def relabel(
    idata: Trace,
    *,
    model: Model | None = None,
    var_names: VarNames = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Trace:
    """Return a trace in which components are numbered alike across draws and chains.

    It finds which axes of which variables go with a label, such as both axes of a transition
    matrix, and makes only those permutations that leave the model's density unchanged. If there are
    none, it warns and returns a copy. Deterministics are computed again.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler, with or without weights and latents. It is not changed.
    model : Model, optional
        The model that was sampled, by default that of the enclosing `with` block.
    var_names : str or list of str, optional
        The free variables by which components are recognised, by default all. Every variable that
        goes with them is permuted.
    random_seed : int or numpy.random.Generator, optional
        Seeds the points at which symmetries are tested.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    DataTree or InferenceData
        A trace of the same type, numbered as the first chain ends. The posterior's attribute
        `relabelled` lists what was permuted. Any occupancy of those variables is left out, and so
        are their copies in other groups, such as `log_prior`.
    """
    plain, posterior = Plain(model), read_draws(idata).data
    names = [name for name in plain.blank if name in posterior or name not in plain.latents]
    points = Points(idata, plain, names, takes_weights=True)
    points.warn_of_strangers()
    seeds = select_names(list(plain.blank), var_names)
    probes = [points.at(place) for place in points.pilots()[: 3 * _PROBES : 3]]
    search = Symmetries(plain, probes, np.random.default_rng(random_seed))
    found = [x for x in search.find(seeds) if not x.roles.keys().isdisjoint(names)]
    groups = {name: group.copy() for name, group in read_groups(idata).items()}
    if not found:
        tried = "" if search.is_complete else " that was tried"
        warnings.warn(
            f"No renumbering of {listed(seeds)}{tried} leaves the model's density unchanged, so "
            "nothing was permuted. Components with different priors, an order or sticks cannot "
            "switch. If yours can, keep each of their parameters in one array, with an axis of "
            "components.",
            stacklevel=2,
        )
        return with_groups(idata, groups)
    results = _permuted(plain, points, search, found, seeds, progressbar)
    stale = [name for name in results if results[name] is None]
    if stale:
        warnings.warn(
            f"{stale} are left out, as they depend on the numbering and on latents that the trace "
            "lacks. `sample_latents` gives them again.",
            stacklevel=2,
        )
    for name, group in groups.items():
        if name == "sample_stats":
            kinds = stat_names.occupancy, stat_names.lowest_value, stat_names.labels
            stats = [x for kind in kinds for own in results for x in spellings(group, kind(own))]
            groups[name] = group.drop_vars(stats)
        elif follows_posterior(name, groups):
            groups[name] = group.drop_vars(list(results), errors="ignore")
    kept = {str(name): results.get(name, array) for name, array in posterior.data_vars.items()}
    permuted = "; ".join(_described(plain, symmetry) for symmetry in found)
    _log.info(f"DGibbs: relabelled {permuted}.")
    groups["posterior"] = groups["posterior"].drop_vars(list(kept), errors="ignore")
    for name, array in kept.items():
        if array is not None:
            groups["posterior"][name] = array
    groups["posterior"].attrs["relabelled"] = permuted
    return with_groups(idata, groups)


def _described(plain: Plain, symmetry: Symmetry) -> str:
    words = []
    for name, role in symmetry.roles.items():
        dims = list(plain.axes(name, plain.blank[name].shape))
        parts = ["values"] * (role.lowest is not None) + ["complement"] * role.complements
        words.append(f"{name} ({', '.join(parts + [dims[axis] for axis in role.axes])})")
    return ", ".join(words)


def _matched(points: Points, symmetry: Symmetry, seeds: list[str]) -> np.ndarray:
    present = [name for name in symmetry.roles if name in points.data]
    total, draws = points.shape[0] * points.shape[1], {}
    for name in [name for name in present if name in seeds] or present:
        draws[name] = points.data[name].values.reshape(total, *points.data[name].shape[2:])
    return orders(symmetry, draws, points.shape[1] - 1).reshape(*points.shape, -1)


def _permuted(
    plain: Plain,
    points: Points,
    search: Symmetries,
    found: list[Symmetry],
    seeds: list[str],
    progressbar: bool,
) -> dict[Any, xr.DataArray | None]:
    """Give each variable of the trace that changes, or None if its new values cannot be had."""
    roles = {name: role for symmetry in found for name, role in symmetry.roles.items()}
    own = [var for var in plain.model.deterministics if var.name in points.posterior]
    tensors = dict(zip([var.name for var in own], plain.of_values(own), strict=True))
    tensors |= {name: x for name, x in transformed(plain).items() if name in points.posterior}
    reads = {name: plain.variables_of([x]) for name, x in tensors.items()}
    names = [name for name in tensors if not reads[name].isdisjoint(roles)]
    derive, lacking = plain.compiled([tensors[x] for x in names]), plain.blank.keys() - points.data
    is_known = {name: reads[name].isdisjoint(lacking) for name in names}
    given = {x: points.data[x] for x in roles if x in points.data}
    given |= {x: points.posterior[x] for x in names if is_known[x]}
    filler = {name: search.probes[0][name] for name in lacking}
    for name, x in zip(names, derive(filler | points.at((0, 0))), strict=True):
        stored = given[name].values[0, 0] if name in given else x
        if stored.shape != x.shape or not np.allclose(stored, x, 1e-4, 1e-6, equal_nan=True):
            raise ValueError(
                f"The trace's '{name}' is not what the model computes from the same draw. Pass the "
                "model that was sampled, with the data that it had."
            )
    results = {name: points.room_for(name, x[0, 0].values) for name, x in given.items()}
    matches = [_matched(points, symmetry, seeds) for symmetry in found]
    stride = int(search.work(roles) * points.shape[0] * points.shape[1] / _CHECK_WORK) + 1
    stale: set[str] = set()
    for place, point in points.each("Relabelling", progressbar):
        old = new = filler | point
        for symmetry, match in zip(found, matches, strict=True):
            if (np.diff(match[place]) != 1).any():
                new = renumbered(new, symmetry.roles, match[place])
        derived = dict(zip(names, derive(new), strict=True))
        if new is not old and place[1] % stride == 0:
            if part := search.differing(roles, old, new):
                raise ValueError(
                    f"At {points.where(place)}, renumbering {list(roles)} changes the log density "
                    f"of '{part}', though it does not at other draws. So they cannot be relabelled."
                )
            if not all(is_known.values()):
                pairs = zip(names, derive(old), strict=True)
                stale.update(x for x, was in pairs if not np.allclose(was, derived[x]))
        for name, result in results.items():
            result[place] = derived[name] if name in derived else new[name]
    changed: dict[Any, xr.DataArray | None] = dict.fromkeys(stale)
    return changed | {name: given[name].copy(data=x) for name, x in results.items()}

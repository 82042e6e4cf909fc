"""The two containers of a trace: `InferenceData` in ArviZ 0.23 and `DataTree` in ArviZ 1.

Everything else in the diagnostics sees a trace as a mapping from group names to datasets.
"""

import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

#: What `pm.sample` returns: an `arviz.InferenceData` or an `xarray.DataTree`.
Trace = Any


def groups_of(idata: Trace) -> dict[str, xr.Dataset]:
    """Return the groups of a trace by name, without copying their data."""
    if _is_tree(idata) and idata.children:
        return {node.relative_to(idata): node.to_dataset() for node in idata.descendants}
    if any(kind.__name__ == "InferenceData" for kind in type(idata).__mro__):
        return {name: idata[name] for name in idata.groups()}
    raise TypeError(
        f"Expected a whole trace, but got a {type(idata).__name__} without groups. The weights "
        "are in the sample_stats group, so pass what pm.sample returns (with "
        "return_inferencedata=True) and select with var_names, coords or group."
    )


def with_groups(idata: Trace, groups: Mapping[str, xr.Dataset]) -> Trace:
    """Build a trace of the same type and attributes as `idata` from other groups."""
    if _is_tree(idata):
        return type(idata).from_dict({"/": idata.to_dataset(), **groups})
    return type(idata)(attrs=dict(idata.attrs), **groups)


def set_group(idata: Trace, name: str, group: xr.Dataset) -> None:
    """Put a group into a trace, in place of any with its name."""
    if name in groups_of(idata):
        if _is_tree(idata):
            del idata[name]
        else:
            delattr(idata, name)
    if _is_tree(idata):
        idata[name] = type(idata)(group)
    else:
        idata.add_groups({name: group})


def spellings(stats: xr.Dataset, name: str) -> list[str]:
    """List the names under which a sample stat is stored; Zarr prefixes the sampler's number."""
    pattern = re.compile(rf"(sampler_\d+__)?{re.escape(name)}")
    return [str(key) for key in stats.data_vars if pattern.fullmatch(str(key))]


def _is_tree(idata: Trace) -> bool:
    # ArviZ 0.23 accepts versions of xarray that have no DataTree.
    return isinstance(idata, getattr(xr, "DataTree", ()))

"""Turn graphs with named dimensions (`pymc.dims`) into plain tensor graphs."""

from collections.abc import Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors


def has_dims(var: Any) -> bool:
    """Tell whether a variable has named dimensions."""
    return hasattr(var.type, "dims")


def without_dims(outputs: Sequence[Any], inputs: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Give equivalent outputs and inputs in which no variable has named dimensions."""
    if not any(map(has_dims, ancestors(outputs))):
        return list(outputs), list(inputs)
    from pytensor.xtensor import as_xtensor

    plain = [
        pt.tensor(var.name, dtype=var.type.dtype, shape=var.type.shape) if has_dims(var) else var
        for var in inputs
    ]
    replacements = {
        old: as_xtensor(new, dims=old.type.dims)
        for old, new in zip(inputs, plain, strict=True)
        if old is not new
    }
    tensors = clone_replace([var.values if has_dims(var) else var for var in outputs], replacements)
    return list(rewrite_graph(tensors, include=("lower_xtensor",))), plain  # type: ignore[arg-type]

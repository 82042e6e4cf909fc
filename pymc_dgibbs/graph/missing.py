"""Find NaN in a model's data, which otherwise shows only as a density that is never finite."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pymc import Model
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors


def missing_data(model: Model, point: Mapping[str, np.ndarray], anywhere: bool) -> str:
    """Name the first NaN that a term reads, or give "" for none.

    A model may mask NaN, so the term must fail at `point`, unless it may do so `anywhere`.
    """
    for term in (*model.observed_RVs, *model.potentials, *model.free_RVs):
        for data, at in _holes(model, term):
            if not (anywhere or _fails(model, term, point)):
                break
            name = f"The data '{data.name}'" if data.name else "An array without a name"
            place = f" at index {at[0].tolist()}" * bool(at.size)
            more = f" and {len(at) - 1} more" * (len(at) > 1)
            return (
                f"{name}, which '{term.name}' depends on, has NaN{place}{more}. Fill in or drop "
                "what is missing, or make it a variable with a prior."
            )
    return ""


def _holes(model: Model, term: Any) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield each array with NaN that a term reads, and where it has them."""
    observed = [model.rvs_to_values[term]] if term in model.observed_RVs else []
    for var in ancestors([term, *observed], [rv for rv in model.basic_RVs if rv is not term]):
        if isinstance(var, Constant | SharedVariable):
            value = var.data if isinstance(var, Constant) else var.get_value(borrow=True)
            is_real = isinstance(value, np.ndarray) and value.dtype.kind == "f"
            # A single NaN without a name is how a formula says that it is undefined.
            if is_real and (var.name or value.size > 1):
                holes = np.isnan(np.asarray(value))  # pm.set_data hides NaN behind a mask.
                if holes.any():
                    yield var, np.argwhere(holes)


def _fails(model: Model, term: Any, point: Mapping[str, np.ndarray]) -> bool:
    log = model.compile_fn(model.logp([term]), inputs=model.value_vars, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return not np.isfinite(log(point))

"""Find NaN in a model's data, which otherwise shows only as a density that is not finite."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.scalar as ps
from pymc import Model
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import walk
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Shape, Shape_i

Point = Mapping[str, np.ndarray]

REMEDY = "Fill in or drop what is missing, or make it a variable with a prior."


def missing_data(model: Model, point: Point, anywhere: bool) -> str:
    """Name the first NaN that a term reads, or give "" for none.

    A model may mask NaN, so the term must fail at `point`, unless it may do so `anywhere`.
    """
    for term, place in holes(model):
        if anywhere or not np.isfinite(log_densities(model, term, [point])[0]).all():
            return f"{place}. {REMEDY}"
    return ""


def holes(model: Model) -> Iterator[tuple[Any, str]]:
    """Yield each term that reads data with NaN, and a sentence that places the first."""
    terms, variables = [*model.observed_RVs, *model.potentials, *model.free_RVs], {*model.basic_RVs}
    seen = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    for term in terms if any(map(_has_nan, walk([*terms, *seen], _operands))) else ():
        observed = [model.rvs_to_values[term]] if term in model.observed_RVs else []
        inputs = term.owner.inputs if term in variables else [term]
        read = walk([*inputs, *observed], lambda x: [] if x in variables else _operands(x))
        if (data := next(filter(_has_nan, read), None)) is not None:
            at = np.argwhere(np.isnan(_value(data)))
            name = f"The data '{data.name}'" if data.name else "An array without a name"
            name = name if data.name or at.size else "A number"
            place = f" at index {at[0].tolist()}" * bool(at.size)
            more = f" and {len(at) - 1} more" * (len(at) > 1)
            yield term, f"{name}, which '{term.name}' depends on, has NaN{place}{more}"


def reaches(model: Model, variable: Any, points: Sequence[Point]) -> list[bool]:
    """Tell for each point whether a parameter of a variable's distribution is NaN."""
    reals = [x for x in variable.owner.inputs if getattr(x, "dtype", "").startswith("float")]
    found = _evaluated(model, model.replace_rvs_by_values(reals), points)
    return [any(np.isnan(x).any() for x in parameters) for parameters in found]


def log_densities(model: Model, term: Any, points: Sequence[Point]) -> list[np.ndarray]:
    """Give a term's elements at each point."""
    return [logs for (logs,) in _evaluated(model, model.logp([term], sum=False), points)]


def _evaluated(model: Model, outputs: list[Any], points: Sequence[Point]) -> list[list[Any]]:
    function = model.compile_fn(outputs, inputs=model.value_vars, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return [[np.array(x) for x in function(point)] for point in points]


def _operands(var: Any) -> list[Any]:
    """List the inputs whose values are read, less a switch's bare NaN, which says "undefined"."""
    if var.owner is None or isinstance(var.owner.op, Shape | Shape_i):
        return []
    is_switch = isinstance(getattr(var.owner.op, "scalar_op", None), ps.Switch)
    return [x for x in var.owner.inputs if not (is_switch and _is_bare(x))]


def _is_bare(var: Any) -> bool:
    while var.owner and isinstance(var.owner.op, DimShuffle):
        var = var.owner.inputs[0]
    return isinstance(var, Constant) and not var.name and np.size(var.data) == 1


def _value(var: Any) -> Any:
    value = var.data if isinstance(var, Constant) else var.get_value(borrow=True)
    return np.asarray(value) if isinstance(value, np.ndarray) else None  # set_data masks NaN.


def _has_nan(var: Any) -> bool:
    value = _value(var) if isinstance(var, Constant | SharedVariable) else None
    return value is not None and value.dtype.kind == "f" and bool(np.isnan(value).any())

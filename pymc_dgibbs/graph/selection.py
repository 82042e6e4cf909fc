"""Choose the step's variables, and refuse those that it cannot sample rightly."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc import Model
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import walk
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.type_other import NoneTypeT

from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.supports import (
    Support,
    has_fractional_limit,
    has_varying_shape,
    is_discrete,
    support_of,
    totals_of,
)

_log = logging.getLogger("pymc.dgibbs")


def choose(model: Model, requested: Any) -> list[Any]:
    """List the free variables to sample: those requested, or else all the discrete ones."""
    if isinstance(requested, str) and requested == "all":
        requested = model.free_RVs
    if requested is None:
        chosen = [rv for rv in model.free_RVs if is_discrete(rv)]
        if not chosen:
            raise ValueError(
                "The model has no discrete free variable for DGibbs to sample. Call pm.sample() "
                "without it, or name continuous variables to flow: DGibbs([x])."
            )
    else:
        listed = requested if isinstance(requested, list | tuple) else [requested]
        chosen = list(dict.fromkeys(_free_variable(model, var) for var in listed))
    for rv in chosen:
        _drop_transform(model, rv)
    return chosen


def _free_variable(model: Model, var: Any) -> Any:
    if not isinstance(var, Variable):
        raise ValueError(
            f"vars must hold variables of the model, such as model['z'], or be 'all', not {var!r}."
        )
    rv = model.values_to_rvs.get(var, var)
    if rv in model.free_RVs:
        return rv
    if rv in model.observed_RVs:
        raise ValueError(f"'{rv.name}' is observed, so it is not sampled. Leave it out of vars.")
    imputed = model.named_vars.get(f"{rv.name}_unobserved")
    if imputed in model.free_RVs and model.named_vars.get(rv.name) is rv:
        return imputed
    raise ValueError(
        f"'{rv}' is not a free variable of this model. Name the random variables that it is "
        "computed from."
    )


def fixed_sums(model: Model, chosen: Sequence[Any]) -> dict[Any, list[Any]]:
    """Map each variable whose elements have a fixed sum, and that concerns us, to its total's."""
    found = {rv: _parents(model, totals) for rv in model.free_RVs if (totals := totals_of(rv))}
    return {rv: free for rv, free in found.items() if not {rv, *free}.isdisjoint(chosen)}


def _parents(model: Model, variables: Sequence[Any]) -> list[Any]:
    """List the free variables whose values, and not merely shapes, these are computed from."""
    drawn = set(model.basic_RVs)

    def behind(var: Any) -> list[Any]:
        apply = var.owner
        is_shape = apply and isinstance(apply.op, Shape | Shape_i)
        return [] if var in drawn or not apply or is_shape else apply.inputs

    return [var for var in walk(variables, behind) if var in drawn and var in model.free_RVs]


def _drop_transform(model: Model, rv: Any) -> None:
    """Undo the interval transform that PyMC gives to some truncated counts.

    It would have every sampler treat the count as a real number, and whole numbers do not
    survive the round trip through it.
    """
    if is_discrete(rv) and model.rvs_to_transforms.get(rv) is not None:
        value = model.rvs_to_values[rv]
        model.rvs_to_transforms[rv], value.name = None, rv.name
        _log.warning(f"DGibbs: '{rv.name}' is a count, so its transform is removed from the model.")


def refuse_varying_shapes(model: Model, chosen: Sequence[Any], graph: Graph) -> None:
    """Refuse a model in which the number of unknowns is itself unknown."""
    for rv in (rv for rv in model.free_RVs if rv.ndim):
        parents = _parents(model, _shape_inputs(rv))
        if (rv in chosen or set(parents).intersection(chosen)) and has_varying_shape(rv, graph):
            names = ", ".join(f"'{p.name}'" for p in parents) or "a variable whose length varies"
            raise ValueError(
                f"The length of '{rv.name}' depends on {names}, but a trace needs fixed "
                f"shapes. Give '{rv.name}' its greatest length and mask the unused elements."
            )


def _shape_inputs(rv: Any) -> list[Any]:
    """List the inputs that can set a variable's shape."""
    op = rv.owner.op
    if isinstance(op, RandomVariable) and op.ndim_supp == 0:
        size = op.size_param(rv.owner)
        if not isinstance(size.type, NoneTypeT):
            return [size]
    return rv.owner.inputs


def supports_of(
    model: Model, chosen: Sequence[Any], point: dict[str, np.ndarray], graph: Graph
) -> dict[str, Support]:
    """Find each variable's support, by the name of its value variable."""
    names = {rv: model.rvs_to_values[rv].name for rv in chosen}
    supports = {}
    for rv in model.free_RVs:  # Parents come first, and their ranges bound their children.
        if rv not in names:
            continue
        if has_fractional_limit(rv, graph):
            raise ValueError(
                f"'{rv.name}' is a count that is censored at a limit which need not be a whole "
                "number. Give the limits as integers."
            )
        supports[rv] = support_of(model, rv, graph, np.shape(point[names[rv]]))
    return {name: supports[rv] for rv, name in names.items()}

"""A model in the values that a trace holds, which have no transforms."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pymc import Model, modelcontext
from pytensor.graph.traversal import ancestors

from pymc_dgibbs.graph.density import Density, parts_of
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.selection import refuse_varying_shapes, supports_of
from pymc_dgibbs.graph.supports import Support, is_discrete
from pymc_dgibbs.target.coordinates import Point


class Plain:
    """The model at its present data. The user's own is left as it is.

    Attributes
    ----------
    typed, model
        The user's model, and its copy without transforms.
    latents, observed, potentials
        The names of the discrete free variables, and those of the other two kinds of part.
    blank
        A point of zeros, for its shapes and types.
    """

    def __init__(self, model: Model | None) -> None:
        self.typed = typed = modelcontext(model)
        # PyMC's own copies refuse a model with initial values.
        self.model = plain = object.__new__(type(typed))
        vars(plain).update(vars(typed))
        plain.rvs_to_values = dict(typed.rvs_to_values)
        plain.rvs_to_transforms = dict.fromkeys(typed.rvs_to_transforms)
        for rv in (rv for rv in typed.free_RVs if typed.rvs_to_transforms[rv]):
            plain.rvs_to_values[rv] = rv.type(rv.name)
        plain.values_to_rvs = {value: rv for rv, value in plain.rvs_to_values.items()}
        self.latents = [rv.name for rv in plain.free_RVs if is_discrete(rv)]
        self.observed = [rv.name for rv in plain.observed_RVs]
        refuse_varying_shapes(plain, [plain[name] for name in self.latents], Graph())
        shapes = plain.eval_rv_shapes()
        self.blank = {v.name: np.zeros(shapes[v.name], v.type.dtype) for v in plain.value_vars}
        self.parts = parts_of(plain)
        self.potentials = list(self.parts)[len(plain.basic_RVs) :]

    @cached_property
    def reads(self) -> dict[str, set[str]]:
        """The free variables of each part of the log density."""
        return {name: self.variables_of([part]) for name, part in self.parts.items()}

    def variables_of(self, tensors: Iterable[Any]) -> set[str]:
        """Name the free variables that some functions of their values depend on."""
        return {var.name for var in set(ancestors(tensors)).intersection(self.model.value_vars)}

    def tied(self, latents: Sequence[str], parts: Collection[str]) -> list[list[str]]:
        """Split some latents into the groups that these parts tie together."""
        group = {name: {name} for name in latents}
        for part in parts:
            joined = set[str]().union(*(group[x] for x in self.reads[part] if x in group))
            group.update(dict.fromkeys(joined, joined))
        distinct = {id(each): each for each in group.values()}
        return [[name for name in latents if name in each] for each in distinct.values()]

    def density(self, parts: dict[str, Any], latents: Sequence[str]) -> Density:
        """Give the density of these parts, also of those that depend on none of the latents."""
        owned = [self.model.rvs_to_values[self.model[name]] for name in latents]
        density = Density.of(self.model, owned, None, parts, complete=True)
        used = self.variables_of(parts.values()).union(latents)
        density.inputs = {name: var for name, var in density.inputs.items() if name in used}
        density.complete = False
        return density

    def supports(self, latents: Sequence[str]) -> dict[str, Support]:
        """Find the supports of some latents."""
        return supports_of(self.model, [self.model[name] for name in latents], self.blank, Graph())

    def of_values(self, tensors: Sequence[Any]) -> list[Any]:
        """Turn functions of the random variables into functions of their values."""
        return self.model.replace_rvs_by_values(tensors)

    def compiled(self, tensors: Sequence[Any]) -> Callable[[Point], list[np.ndarray]]:
        """Compile some functions of the values."""
        if not tensors:
            return lambda point: []
        used = self.variables_of(tensors)
        inputs = [var for var in self.model.value_vars if var.name in used]
        function = self.model.compile_fn(tensors, inputs=inputs, point_fn=False)
        return lambda point: function(*(point[var.name] for var in inputs))

    def axes(self, name: str, shape: Sequence[int]) -> dict[str, Any]:
        """Give a variable's dimensions with their labels, as a trace would."""
        named, axes = self.model.named_vars_to_dims.get(name, ()), {}
        for axis, length in enumerate(shape):
            dim = (named[axis] if axis < len(named) else None) or f"{name}_dim_{axis}"
            ticks = self.model.coords.get(dim)
            is_labelled = ticks is not None and len(ticks) == length
            axes[dim] = _labels(ticks) if is_labelled else np.arange(length)
        return axes


def _labels(ticks: Sequence[Any]) -> np.ndarray:
    labels = pd.Index(list(ticks), tupleize_cols=False)
    return np.array(ticks) if labels.inferred_type == "string" else labels.to_numpy()


def listed(names: Iterable[Any]) -> str:
    """List some names in a message, or the first few of many."""
    names = list(names)
    return str(names) if len(names) <= 8 else f"{names[:6]} and {len(names) - 6} more"

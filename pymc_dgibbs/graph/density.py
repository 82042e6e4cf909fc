"""A model's log density, as terms over the coordinates of chosen variables."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pymc import Model
from pymc.logprob.basic import transformed_conditional_logp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from pymc_dgibbs.graph.compiled import CompiledSum, as_compiled, compiled_sum
from pymc_dgibbs.graph.dims import without_dims
from pymc_dgibbs.graph.guards import guards
from pymc_dgibbs.graph.inner import copied, reached
from pymc_dgibbs.graph.loops import written_out
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.rules.lookups import looked_up_late
from pymc_dgibbs.graph.sizes import TooLargeError
from pymc_dgibbs.graph.split import split
from pymc_dgibbs.graph.stabilising import rewritten, stabilised

#: From so many latent variables on, they may form a chain.
_CHAIN = 4


class Term(NamedTuple):
    """A tensor whose elements are added to the log density, and the variable that it is from.

    Attributes
    ----------
    dispute
        Why it is called as PyMC compiles it, if it is.
    """

    name: str
    node: Node
    dispute: str = ""
    is_guard: bool = False


def parts_of(model: Model) -> dict[str, Any]:
    """Give the log density of each variable or potential, by name."""
    parts: dict[str, Any] = {}
    sources = (*model.basic_RVs, *model.potentials)
    for source, part in zip(sources, _log_densities(model), strict=True):
        name = source.name
        while name in parts:  # One tensor in two potentials has one name, and counts twice.
            name += "'"
        parts[name] = part
    return parts


def _log_densities(model: Model) -> list[Any]:
    """Give `model.logp(sum=False)`, in a time that is linear in a chain of latents.

    PyMC copies all ancestors of each variable, and then puts values in their place. So it is given
    a graph in which the latents' values are in place already, and a blank for each sum of them.
    """
    values, transforms = model.rvs_to_values, model.rvs_to_transforms
    latents = {
        rv: values[rv]
        for rv in model.free_RVs
        if isinstance(rv.owner.op, RandomVariable) and transforms[rv] is None
        if rv.type == values[rv].type and rv.type.dtype == "int64"
    }
    if len(latents) < _CHAIN or type(model) is not Model:  # A subclass may have its own `logp`.
        return model.logp(sum=False)
    copies, blanks, known, random = dict[Any, Any](), dict[Any, Any](), dict(latents), set[Any]()
    for apply in toposort(values):
        inputs = [latents.get(x, copies.get(x, x)) for x in apply.inputs]
        copies.update(zip(apply.outputs, apply.clone_with_new_inputs(inputs).outputs, strict=True))
        if any(isinstance(x.type, RandomType) or x in random for x in apply.inputs):
            random.update(x for x in apply.outputs if x not in latents)
        elif count := sum(x in known for x in apply.inputs):
            own = apply.clone_with_new_inputs([known.get(x, x) for x in apply.inputs])
            known.update(zip(apply.outputs, own.outputs, strict=True))
            if count > 1 and isinstance(apply.op, Elemwise):
                copies[apply.outputs[0]] = blank = own.outputs[0].type()
                blanks[blank] = own.outputs[0]
    logs = transformed_conditional_logp(
        [copies[rv] for rv in model.basic_RVs],
        rvs_to_values={copies[rv]: value for rv, value in values.items()},
        rvs_to_transforms={copies[rv]: transform for rv, transform in transforms.items()},
    )
    potentials = model.logp(model.potentials, sum=False) if model.potentials else []
    return [*copied(logs, blanks), *potentials]


class Owned(NamedTuple):
    """A variable of the step: its first coordinate and, if it is discrete, its range."""

    first: int
    ends: tuple[float, float] | None = None


@dataclass
class Forms:
    """Some parts as they are written, and after PyTensor's rewrites, which are made on demand.

    Attributes
    ----------
    lowered
        The same numbers, in a spelling whose dependence can be read.
    """

    written: dict[str, Any]
    lowered: dict[str, Any]

    @cached_property
    def stabilised(self) -> dict[str, Any]:
        """What is lowered."""
        return dict(zip(self.lowered, stabilised([*self.lowered.values()]), strict=True))

    @cached_property
    def rewritten(self) -> dict[str, Any]:
        """What the lowered terms are checked against."""
        return dict(zip(self.written, rewritten([*self.written.values()]), strict=True))


@dataclass
class Density:
    """The parts of a model's log density that depend on the `owned` value variables.

    Attributes
    ----------
    parts
        The log density of each variable or potential that is concerned, by name.
    inputs
        The value variables that they depend on, by name, the owned ones first.
    data
        The shared variables that they depend on.
    forms
        These parts, and perhaps others, in each form.
    complete
        Whether it has all other parts too, and so is the log density of all variables.
    """

    parts: dict[str, Any]
    inputs: dict[str, Any]
    data: list[SharedVariable]
    compile_kwargs: dict[str, Any]
    forms: Forms
    complete: bool = False

    @classmethod
    def of(
        cls,
        model: Model,
        owned: Sequence[Any],
        settings: Mapping[str, Any] | None = None,
        given: Mapping[str, Any] | None = None,
        complete: bool = False,
    ) -> "Density":
        """Collect the parts that depend on the `owned` value variables, from any `given` ones."""
        values = [*owned, *(v for v in model.value_vars if v not in set(owned))]
        parts = given or parts_of(model)
        parts = parts if complete else _affected(parts, owned)
        tensors, plain = without_dims(list(parts.values()), values)
        forms = Forms(written := dict(zip(parts, tensors, strict=True)), written)
        inputs = {old.name: new for old, new in zip(values, plain, strict=True)}
        whole = cls(forms.written, inputs, _data(tensors), dict(settings or {}), forms, True)
        return whole if complete else whole.conditional([var.name for var in owned])

    def conditional(self, owned: Sequence[str]) -> "Density":
        """Keep the parts that depend on the value variables of these names."""
        parts = _affected(self.parts, [self.inputs[name] for name in owned])
        used = set(ancestors(parts.values()))
        inputs = {name: var for name, var in self.inputs.items() if name in owned or var in used}
        return Density(parts, inputs, _data(parts.values()), self.compile_kwargs, self.forms)

    @staticmethod
    def graph_of(
        inputs: Mapping[str, Any], point: Mapping[str, np.ndarray], owned: Mapping[str, Owned]
    ) -> Graph:
        """Begin a graph with these leaves."""
        graph = Graph()
        for name, var in inputs.items():
            if name not in owned:
                graph.add_parameter(var, np.asarray(point[name]))
                continue
            graph.add_owned(var, np.shape(point[name]), owned[name].first)
            if (ends := owned[name].ends) is not None:
                graph.assume(var, ends)
                graph.discrete.add(var)
        return graph

    def with_loops_written_out(
        self, point: Mapping[str, np.ndarray], owned: Mapping[str, Owned]
    ) -> "Density":
        """Open each scan that carries an `owned` variable over, at the present data."""
        parts = written_out(self.graph_of(self.inputs, point, owned), self.forms.written)
        is_same = parts == self.forms.written
        return self if is_same else replace(self, forms=Forms(self.forms.written, parts))

    def lower(
        self, point: Mapping[str, np.ndarray], owned: Mapping[str, Owned], whole: bool = False
    ) -> tuple[Graph, list[Term]]:
        """Split into terms, at the shapes of `point`. If `whole`, one term calls all the parts."""
        graph, inputs = self.graph_of(self.inputs, point, owned), list(self.inputs.values())
        if whole and self.complete:
            return graph, [Term(", ".join(self.parts), compiled_sum(list(self.parts.values())))]
        if whole:
            total = CompiledSum(inputs, list(self.parts.values()), self.compile_kwargs)(*inputs)
            return graph, [Term(", ".join(self.parts), graph[total], "the check")]
        parts = {name: self.forms.stabilised[name] for name in self.parts}
        terms = [term for _, own in self.terms_by_part(graph, parts) for term in own]
        return graph, [t for t in terms if self.complete or (t.node.owned and t.node.width > 0)]

    def terms_by_part(
        self, graph: Graph, parts: Mapping[str, Any], intact: Container[str] = ()
    ) -> Iterator[tuple[str, list[Term]]]:
        """Yield each part's name and terms. Those of the `intact` parts lack no constant."""
        seen: set[Node] = set()
        for name, part in parts.items():
            try:
                yield name, list(self._terms(graph, name, part, seen, name in intact))
            except TooLargeError as error:
                raise TooLargeError(f"The cause is the term '{name}'. {error}") from None

    def _terms(
        self, graph: Graph, name: str, part: Any, seen: set[Node], intact: bool
    ) -> Iterator[Term]:
        """Yield a part's terms, or the one that it is `intact`, and the guards not yet `seen`."""
        traced = [graph[part]]
        if (dispute := graph.disputes.get(part, "")) and self.complete:
            nodes = [compiled_sum([part])]
        elif dispute:
            used = set(ancestors([part]))
            inputs = [var for var in self.inputs.values() if var in used]
            nodes = [graph[as_compiled(graph, part, inputs, self.compile_kwargs)]]
        else:
            traced = traced if intact else list(split(graph, part, self.complete))
            nodes = [looked_up_late(graph, node) for node in traced]
        if any(node.random for node in traced):
            raise ValueError(
                f"The log density of '{name}' is itself random (a minibatch, a simulator or an "
                "unregistered .dist()), so it has no conditionals. Use the full data, or leave "
                "the variables that it depends on to another step."
            )
        yield from (Term(name, node, dispute) for node in nodes)
        for ancestor in in_order(nodes if dispute and nodes[0].opaque else traced, seen):
            if ancestor not in seen:
                seen.add(ancestor)
                yield from (Term(name, guard, is_guard=True) for guard in guards(graph, ancestor))


def _affected(parts: Mapping[str, Any], values: Sequence[Any]) -> dict[str, Any]:
    """Keep the parts that depend on some value variables."""
    found = reached(parts.values(), values)
    return {name: part for name, part in parts.items() if part in found}


def _data(parts: Iterable[Any]) -> list[SharedVariable]:
    return [var for var in ancestors(parts) if isinstance(var, SharedVariable)]

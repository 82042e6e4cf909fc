"""A model's log density, as terms over the coordinates of chosen variables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pymc import Model
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.traversal import ancestors

from pymc_dgibbs.graph.dims import without_dims
from pymc_dgibbs.graph.guards import guards
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.sizes import TooLargeError
from pymc_dgibbs.graph.split import split


class Term(NamedTuple):
    """A tensor whose elements are added to the log density, and the variable that it is from."""

    name: str
    node: Node
    is_guard: bool = False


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
    """

    parts: dict[str, Any]
    inputs: dict[str, Any]
    data: list[SharedVariable]

    @classmethod
    def of(cls, model: Model, owned: Sequence[Any]) -> "Density":
        """Collect the parts of a model that depend on the `owned` value variables."""
        values = [*owned, *(var for var in model.value_vars if var not in set(owned))]
        sources, targets = (*model.basic_RVs, *model.potentials), set(owned)
        affected: dict[str, Any] = {}
        for source, part in zip(sources, model.logp(sum=False), strict=True):
            name = source.name
            while name in affected:  # One tensor in two potentials has one name, and counts twice.
                name += "'"
            if not targets.isdisjoint(ancestors([part])):
                affected[name] = part
        parts, inputs = without_dims(list(affected.values()), values)
        roots = [var for var in ancestors(parts) if var.owner is None]
        used = {*inputs[: len(owned)], *roots}
        return cls(
            dict(zip(affected, parts, strict=True)),
            {old.name: new for old, new in zip(values, inputs, strict=True) if new in used},
            [var for var in roots if isinstance(var, SharedVariable)],
        )

    def lower(
        self, point: Mapping[str, np.ndarray], firsts: Mapping[str, int], use_rules: bool
    ) -> tuple[Graph, list[Term]]:
        """Split into terms, given shapes and each owned variable's first coordinate."""
        graph = Graph(use_rules)
        for name, var in self.inputs.items():
            if name in firsts:
                graph.add_owned(var, np.shape(point[name]), firsts[name])
            else:
                graph.add_free(var, np.asarray(point[name]))
        seen: set[Node] = set()
        terms: list[Term] = []
        for name, part in self.parts.items():
            try:
                terms.extend(_terms(graph, name, part, seen))
            except TooLargeError as error:
                raise TooLargeError(f"The cause is the term '{name}'. {error}") from None
        return graph, [term for term in terms if term.node.owned and term.node.width > 0]


def _terms(graph: Graph, name: str, part: Any, seen: set[Node]) -> Iterator[Term]:
    for node in split(graph, part):
        if node.random:
            raise ValueError(
                f"The log density of '{name}' is itself random (a minibatch, a simulator or an "
                "unregistered .dist()), so it has no conditionals. Use the full data, or leave "
                "the variables that it depends on to another step."
            )
        yield Term(name, node)
        for ancestor in in_order([node], seen):
            if ancestor not in seen:
                seen.add(ancestor)
                yield from (Term(name, guard, True) for guard in guards(graph, ancestor))

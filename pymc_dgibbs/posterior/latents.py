"""The terms of a sum over some latents, in the layers that its users tell apart."""

import contextlib
from collections.abc import Collection, Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pytensor.tensor.math import Sum

from pymc_dgibbs.graph.density import Density, Term
from pymc_dgibbs.graph.evaluator import Evaluator, Values
from pymc_dgibbs.graph.nodes import Node, widened
from pymc_dgibbs.graph.sizes import TooLargeError
from pymc_dgibbs.graph.supports import totals_of
from pymc_dgibbs.posterior.plain import Plain, listed
from pymc_dgibbs.target.coordinates import Coordinates, Point
from pymc_dgibbs.target.recorded import RecordedNodes
from pymc_dgibbs.target.states.restatement import restated


class UnsummableError(ValueError):
    """Some latents cannot be summed out, for the reason that the message gives."""


class Layer(IntEnum):
    """The latents' own densities, all else that is no data, and the data."""

    OWN, OTHER, DATA = range(3)


def is_normalised(rv: Any) -> bool:
    """Tell whether a variable has one of PyMC's densities, which sum to 1."""
    op = rv.owner.op
    is_custom = isinstance(op, CustomSymbolicDistRV) and not op.inline_logprob
    return not (is_custom or isinstance(op, CustomDistRV))


class Latents:
    """Some latents with the `parts` of the log density that they are summed under.

    A term of the `data` has an element for each observation, and lacks no constant. The states that
    the user did not name are among the coordinates, if that makes the tables small.

    Attributes
    ----------
    layers
        The terms of each layer.
    is_normalised
        Whether there are counts, and the own layer sums to 1 with all its constants.
    """

    def __init__(
        self,
        plain: Plain,
        names: Sequence[str],
        parts: Collection[str],
        example: Point,
        data: Collection[str] = (),
    ) -> None:
        self.names, self._restatement, point = list(names), None, plain.blank | example
        self.coordinates = c = Coordinates(supports := plain.supports(names), point)
        density = plain.density({x: plain.parts[x] for x in plain.parts if x in parts}, names)
        density = density.with_loops_written_out(point, c.owned)
        barred = [name for name in names if totals_of(plain.model[name])]
        with contextlib.suppress(TooLargeError):
            self._restatement = restated(density, supports, point, barred) if names else None
        if self._restatement:
            density, self.coordinates = self._restatement.density, self._restatement.coordinates
            point, c = self._restatement.extended(point), self.coordinates
        self.density, self._graph = density, Density.graph_of(density.inputs, point, c.owned)
        self.leaves = {name: self._graph[var] for name, var in density.inputs.items()}
        self.is_normalised = len(c.windowed) > 0
        self.is_normalised &= all(is_normalised(plain.model[name]) for name in names)
        self.layers: list[list[Term]] = [[] for _ in Layer]
        stable, layers, intact = dict(density.forms.stabilised), {}, set(data)
        for name, part in stable.items():
            is_own = name in names or name not in plain.parts
            layers[name] = Layer.DATA if name in data else Layer.OWN if is_own else Layer.OTHER
            if name in data:
                stable[name] = self._observations(part, name in plain.potentials)
            elif is_own and self.is_normalised:
                self.is_normalised = self._graph[part].scope is not None
                intact.update([name] if self.is_normalised else [])
        for name, terms in density.terms_by_part(self._graph, stable, intact):
            layer = layers[name]
            for term in terms:
                if term.node.scope is None or term.node.shape is None:
                    raise self.unsummable(term, f"ties too many elements, by {term.node.cause}")
                if is_summed(term) or (layer is Layer.DATA and not term.is_guard):
                    self.layers[Layer.OTHER if term.is_guard else layer].append(term)
        self.terms = [term for terms in self.layers for term in terms if is_summed(term)]

    def _observations(self, part: Any, is_potential: bool) -> Any:
        """Look inside a sum of observations."""
        while part.owner and isinstance(part.owner.op, Sum):
            if not (is_potential or self._graph[part].width > 2):
                break
            part = part.owner.inputs[0]
        return part

    def unsummable(self, term: Term, finding: str) -> UnsummableError:
        """Make the error for a term that has no table."""
        needs = Evaluator([term.node]).needs
        names = [name for name in self.coordinates.variables if self.leaves[name] in needs]
        return UnsummableError(
            f"{self.typed(names or self.names)} cannot be summed out, as the log density of "
            f"'{term.name}' {finding}."
        )

    def typed(self, names: Sequence[str]) -> str:
        """List the model's own variables for some of the coordinates'."""
        sources = self._restatement.sources if self._restatement else {}
        return listed(dict.fromkeys(x for name in names for x in sources.get(name, [name])))

    def point(self, values: np.ndarray) -> Point:
        """Give the model's latents for the coordinates' values."""
        if self._restatement:
            return self._restatement.restricted({}, values)
        return self.coordinates.write({}, values)


def is_summed(term: Term) -> bool:
    """Tell whether a term has an element that depends on a latent."""
    return bool(term.node.owned and term.node.width > 0 and term.node.size)


class Reader:
    """Computes some nodes at a point, which has the variables of these `leaves`."""

    def __init__(self, nodes: Sequence[Node], leaves: dict[str, Node]) -> None:
        evaluator = Evaluator(list(dict.fromkeys(nodes)))
        self.leaves = {name: x for name, x in leaves.items() if x in evaluator.needs}
        is_free = not any(x.owned for x in evaluator.needs)
        self._evaluator = RecordedNodes.in_place_of(evaluator) if is_free else evaluator
        self.work = evaluator.work

    def __call__(self, point: Point) -> Values:
        """Give their values, each with a leading axis of length 1."""
        return self._evaluator.run({x: widened(point[n])[None] for n, x in self.leaves.items()})

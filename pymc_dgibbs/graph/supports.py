"""The values that a variable can take, by one small rule per distribution.

Bounds need only contain the support: the log density rules out the rest. A discrete
distribution without a rule is sampled rightly too, through windows on all the integers.
"""

from dataclasses import dataclass
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from pymc import Model
from pymc.distributions import discrete, multivariate
from pymc.distributions.censored import CensoredRV
from pymc.distributions.distribution import DiracDeltaRV, PartialObservedRV
from pymc.distributions.mixture import MixtureRV, _HurdleRV
from pymc.distributions.truncated import TruncatedRV
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random import basic as random

from pymc_dgibbs.graph.dims import has_dims, without_dims
from pymc_dgibbs.graph.lowering import Graph


@dataclass(frozen=True)
class Support:
    """Bounds on a variable's elements, infinite where they depend on other variables.

    Attributes
    ----------
    ordered
        Whether neighbouring values are alike, so that a window over them makes sense.
    """

    lower: np.ndarray
    upper: np.ndarray
    discrete: bool = True
    ordered: bool = True


class Bounds(NamedTuple):
    lower: Any = -np.inf
    upper: Any = np.inf
    ordered: bool = True

    def hull(self) -> "Bounds":
        """Give one pair of bounds for all elements."""
        lower, upper = np.min(self.lower, initial=np.inf), np.max(self.upper, initial=-np.inf)
        return Bounds(lower, upper, self.ordered)


def support_of(model: Model, rv: Any, graph: Graph | None = None, shape: Any = None) -> Support:
    """Find the support of a free variable's value, which is transformed if it is continuous."""
    graph = graph or Graph()
    if shape is None:
        shape = model.initial_point()[model.rvs_to_values[rv].name].shape
    bounds = _bounds_of(rv, graph) if is_discrete(rv) else Bounds()
    try:
        lower, upper = (np.broadcast_to(bound, shape) for bound in bounds[:2])
    except ValueError:
        lower, upper = (np.broadcast_to(bound, shape) for bound in bounds.hull()[:2])
    return Support(
        np.ceil(lower, dtype=float), np.floor(upper, dtype=float), is_discrete(rv), bounds.ordered
    )


def is_discrete(rv: Any) -> bool:
    """Tell whether a variable takes whole numbers; PyMC stores some that do as floats."""
    if np.dtype(rv.type.dtype).kind in "biu":
        return True
    op = rv.owner.op
    if isinstance(op, TruncatedRV):
        return np.dtype(getattr(op.base_rv_op, "dtype", None) or float).kind in "biu"
    return isinstance(op, CensoredRV | PartialObservedRV) and is_discrete(rv.owner.inputs[0])


def has_fixed_sum(rv: Any) -> bool:
    """Tell whether a variable's elements must add up to a given total."""
    op = getattr(rv.owner.op, "core_op", rv.owner.op)
    if isinstance(op, PartialObservedRV | MixtureRV):
        return any(has_fixed_sum(part) for part in rv.owner.inputs if part.owner is not None)
    return isinstance(op, random.MultinomialRV | multivariate.DirichletMultinomialRV)


def has_varying_shape(rv: Any, graph: Graph) -> bool:
    """Tell whether a variable's length depends on the value of another."""
    return graph[without_dims([rv], [])[0][0]].stretchy


def _bounds_of(rv: Any, graph: Graph) -> Bounds:
    if has_dims(rv):
        rv = without_dims([rv], [])[0][0]
        while isinstance(rv.owner.op, DimShuffle):
            rv = rv.owner.inputs[0]
        return _bounds_of(rv, graph).hull()
    if rv.owner is None:
        return Bounds()
    if type(rv.owner.op).__name__ == "DiscreteMarkovChainRV":  # pymc-extras is optional
        return _categories(graph, rv.owner.inputs[0])
    return bounds(rv.owner.op, graph, rv)


def _known(graph: Graph, var: Any, otherwise: float) -> Any:
    node = graph[var]
    return node.value.astype(float) if node.constant else otherwise


def _categories(graph: Graph, probabilities: Any) -> Bounds:
    count = probabilities.type.shape[-1] or _known(graph, probabilities.shape[-1], np.inf)
    return Bounds(0, count - 1, ordered=False)


def _parameters(rv: Any) -> Any:
    return rv.owner.op.dist_params(rv.owner)


@singledispatch
def bounds(op: Any, graph: Graph, rv: Any) -> Bounds:
    """Bound the values of the distribution that `op` draws from."""
    return Bounds()


@bounds.register(random.BernoulliRV)
def _bernoulli(op: Any, graph: Graph, rv: Any) -> Bounds:
    return Bounds(0, 1)


@bounds.register(random.CategoricalRV)
def _categorical(op: Any, graph: Graph, rv: Any) -> Bounds:
    return _categories(graph, _parameters(rv)[0])


@bounds.register(discrete.DiscreteUniformRV)
def _uniform(op: Any, graph: Graph, rv: Any) -> Bounds:
    lower, upper = _parameters(rv)
    return Bounds(_known(graph, lower, -np.inf), _known(graph, upper, np.inf))


@bounds.register(random.BinomialRV)
@bounds.register(random.BetaBinomialRV)
def _successes(op: Any, graph: Graph, rv: Any) -> Bounds:
    return Bounds(0, _known(graph, _parameters(rv)[0], np.inf))


@bounds.register(random.HyperGeometricRV)
def _hypergeometric(op: Any, graph: Graph, rv: Any) -> Bounds:
    good, _, drawn = _parameters(rv)
    return Bounds(0, np.minimum(_known(graph, good, np.inf), _known(graph, drawn, np.inf)))


@bounds.register(random.PoissonRV)
@bounds.register(random.NegBinomialRV)
@bounds.register(discrete.DiscreteWeibullRV)
def _count(op: Any, graph: Graph, rv: Any) -> Bounds:
    return Bounds(0)


@bounds.register(random.GeometricRV)
def _geometric(op: Any, graph: Graph, rv: Any) -> Bounds:
    return Bounds(1)


@bounds.register(DiracDeltaRV)
def _point(op: Any, graph: Graph, rv: Any) -> Bounds:
    value = rv.owner.inputs[-1]
    return Bounds(_known(graph, value, -np.inf), _known(graph, value, np.inf))


@bounds.register(TruncatedRV)
def _truncated(op: Any, graph: Graph, rv: Any) -> Bounds:
    *arguments, lower, upper = rv.owner.inputs
    inner = _bounds_of(op.base_rv_op.make_node(*arguments).default_output(), graph)
    return Bounds(
        np.maximum(inner.lower, _known(graph, lower, -np.inf)),
        np.minimum(inner.upper, _known(graph, upper, np.inf)),
    )


@bounds.register(CensoredRV)
def _censored(op: Any, graph: Graph, rv: Any) -> Bounds:
    base, lower, upper = rv.owner.inputs[:3]
    if not (graph[lower].constant and graph[upper].constant):
        return Bounds()
    inner = _bounds_of(base, graph)
    return Bounds(*(np.clip(end, graph[lower].value, graph[upper].value) for end in inner[:2]))


@bounds.register(MixtureRV)
@bounds.register(_HurdleRV)
def _mixture(op: Any, graph: Graph, rv: Any) -> Bounds:
    parts = [_bounds_of(component, graph).hull() for component in rv.owner.inputs[2:]]
    lowers, uppers, ordered = zip(*parts, strict=True)
    return Bounds(min(lowers), max(uppers), all(ordered))


@bounds.register(PartialObservedRV)
def _imputed(op: Any, graph: Graph, rv: Any) -> Bounds:
    return _bounds_of(rv.owner.inputs[0], graph).hull()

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
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import DiracDeltaRV, PartialObservedRV
from pymc.distributions.mixture import MixtureRV, _HurdleRV
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random import basic as random

from pymc_dgibbs.graph.dims import has_dims, without_dims
from pymc_dgibbs.graph.intervals import highest, lowest
from pymc_dgibbs.graph.lowering import Graph


@dataclass(frozen=True)
class Support:
    """Bounds on a variable's elements, which hold whatever the other variables' values.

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
    """Bounds that broadcast to a variable's shape."""

    lower: Any = -np.inf
    upper: Any = np.inf
    ordered: bool = True

    def hull(self) -> "Bounds":
        """Give one pair of bounds for all elements."""
        lower, upper = np.asarray(self.lower, float), np.asarray(self.upper, float)
        return Bounds(lower.min(initial=np.inf), upper.max(initial=-np.inf), self.ordered)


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
    graph.ranges[rv] = Bounds(lower, upper).hull()[:2]
    return Support(
        np.ceil(lower, dtype=float), np.floor(upper, dtype=float), is_discrete(rv), bounds.ordered
    )


def is_discrete(rv: Any) -> bool:
    """Tell whether a variable takes whole numbers; PyMC stores some that do as floats."""
    if np.dtype(rv.type.dtype).kind in "biu":
        return True
    op = rv.owner and rv.owner.op
    if isinstance(op, TruncatedRV):
        return is_discrete(_untruncated(rv))
    if isinstance(op, MixtureRV):
        return all(map(is_discrete, rv.owner.inputs[2:]))
    return isinstance(op, CensoredRV | PartialObservedRV) and is_discrete(rv.owner.inputs[0])


def has_fixed_sum(rv: Any) -> bool:
    """Tell whether a variable's elements must add up to a given total."""
    op = getattr(rv.owner.op, "core_op", rv.owner.op)
    if isinstance(op, PartialObservedRV | MixtureRV):
        return any(has_fixed_sum(part) for part in rv.owner.inputs if part.owner is not None)
    if isinstance(op, CustomSymbolicDistRV):
        inner = ancestors([op.inner_outputs[rv.index]])
        last = next((v for v in inner if v.owner and isinstance(v.owner.op, MeasurableOp)), None)
        return last is not None and has_fixed_sum(last)
    return isinstance(op, random.MultinomialRV | multivariate.DirichletMultinomialRV)


def has_fractional_limit(rv: Any, graph: Graph) -> bool:
    """Tell whether a count is censored at a limit that need not be a whole number."""
    if not isinstance(rv.owner.op, CensoredRV) or not is_discrete(rv):
        return False
    limits = [graph[var] for var in rv.owner.inputs[1:3] if not is_discrete(var)]
    return not all(end.constant and (end.value == np.floor(end.value)).all() for end in limits)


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


def _untruncated(rv: Any) -> Any:
    return rv.owner.op.base_rv_op.make_node(*rv.owner.inputs[:-2]).default_output()


def _categories(graph: Graph, probabilities: Any) -> Bounds:
    count = probabilities.type.shape[-1] or highest(graph, probabilities.shape[-1])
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
    return Bounds(lowest(graph, lower), highest(graph, upper))


@bounds.register(random.BinomialRV)
@bounds.register(random.BetaBinomialRV)
def _successes(op: Any, graph: Graph, rv: Any) -> Bounds:
    return Bounds(0, highest(graph, _parameters(rv)[0]))


@bounds.register(random.HyperGeometricRV)
def _hypergeometric(op: Any, graph: Graph, rv: Any) -> Bounds:
    good, _, drawn = _parameters(rv)
    return Bounds(0, np.minimum(highest(graph, good), highest(graph, drawn)))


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
    return Bounds(lowest(graph, value), highest(graph, value))


@bounds.register(TruncatedRV)
def _truncated(op: Any, graph: Graph, rv: Any) -> Bounds:
    lower, upper = rv.owner.inputs[-2:]
    inner = _bounds_of(_untruncated(rv), graph)
    return Bounds(
        np.maximum(inner.lower, lowest(graph, lower)),
        np.minimum(inner.upper, highest(graph, upper)),
    )


@bounds.register(CensoredRV)
def _censored(op: Any, graph: Graph, rv: Any) -> Bounds:
    base, lower, upper = rv.owner.inputs[:3]
    inner = _bounds_of(base, graph)
    return Bounds(
        np.clip(inner.lower, lowest(graph, lower), lowest(graph, upper)),
        np.clip(inner.upper, highest(graph, lower), highest(graph, upper)),
    )


@bounds.register(MixtureRV)
@bounds.register(_HurdleRV)
def _mixture(op: Any, graph: Graph, rv: Any) -> Bounds:
    parts = [_bounds_of(component, graph).hull() for component in rv.owner.inputs[2:]]
    lowers, uppers, ordered = zip(*parts, strict=True)
    return Bounds(min(lowers), max(uppers), all(ordered))


@bounds.register(PartialObservedRV)
def _imputed(op: Any, graph: Graph, rv: Any) -> Bounds:
    return _bounds_of(rv.owner.inputs[0], graph).hull()

"""Check the conditionals against the model's own log density, on a few states."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph.traversal import ancestors
from pytensor.scalar import Erf, Erfc, Sigmoid
from pytensor.tensor.elemwise import DimShuffle

from pymc_dgibbs.chain import Chain, ImpossibleStartError
from pymc_dgibbs.conditionals.coordinates import Point
from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.graph.literal import as_type_of, evaluate
from pymc_dgibbs.sweeps import UndefinedError

Sample = tuple[Point, float]

_DRAWS = 2


def agrees(chain: Chain, density: Density, point: Point, compile_kwargs: dict[str, Any]) -> bool:
    """Tell whether differences of the conditionals' log density match the model's.

    The states come from the flow, so the kernels are compiled before any worker is forked.
    """
    rng = np.random.default_rng(0)
    # At the initial point all components of a mixture are often alike, which would hide errors.
    for start in (_jittered(point, chain, rng), point):
        try:
            samples = list(_samples(chain, start, rng))
        except ImpossibleStartError:
            continue  # pm.sample may be given another start; if not, it raises this again.
        except UndefinedError:
            if start is point:
                raise
            continue
        verdict = _compare(samples, _as_written(density), density)
        if verdict is False:  # As written, the log density can lose digits that compiling keeps.
            verdict = _compare(samples, _compiled(density, compile_kwargs), density)
        if verdict is not None:
            return verdict
    return True


def _jittered(point: Point, chain: Chain, rng: np.random.Generator) -> Point:
    return {
        name: value
        if name in chain.coordinates.variables or value.dtype.kind != "f"
        else np.asarray(value + rng.uniform(-0.3, 0.3, value.shape), value.dtype)
        for name, value in point.items()
    }


def _samples(chain: Chain, point: Point, rng: np.random.Generator) -> Iterator[Sample]:
    """Yield points, each with the conditionals' log density: some draws, and one at random."""
    conditionals, coordinates, sweeper = chain.conditionals, chain.coordinates, chain.sweeper
    memory = chain.begin(rng, point)

    def bounds() -> np.ndarray:
        log = np.zeros(coordinates.starts[-1])
        coordinates.add_bounds(log, coordinates.variables.values(), memory.lattice)
        return log

    def sample() -> Sample:
        index = sweeper.index
        conditionals.place(index)
        log = conditionals.log_density(index) - bounds()[coordinates.starts[:-1] + index].sum()
        return coordinates.write(point, coordinates.values_at(memory.lattice, index)), log

    for _ in range(_DRAWS):
        point = coordinates.write(point, chain.trial_draw(memory, rng, point))
        yield sample()
    index = rng.integers(coordinates.size)
    index = np.where(bounds()[coordinates.starts[:-1] + index] > -np.inf, index, sweeper.index)
    # A called term may be a Python op that must never see an impossible state.
    if sweeper.load(point, memory.lattice, index) or not conditionals.called.any():
        yield sample()


def _as_written(density: Density) -> Callable[[Point], Any]:
    return lambda point: evaluate(
        list(density.parts.values()),
        {var: as_type_of(var, point[name]) for name, var in density.inputs.items()},
    )


def _compiled(density: Density, compile_kwargs: dict[str, Any]) -> Callable[[Point], Any]:
    settings = {"on_unused_input": "ignore"} | compile_kwargs
    function = compile_pymc(list(density.inputs.values()), list(density.parts.values()), **settings)
    return lambda point: function(*[point[name] for name in density.inputs])


def _compare(samples: list[Sample], model: Callable[[Point], Any], density: Density) -> bool | None:
    """Compare at all the samples, or give None if the other variables' values are impossible."""
    precision, loses_tails = _accuracy(density)
    gaps: list[tuple[float, float]] = []
    for number, (point, ours) in enumerate(samples):
        theirs, scale = _total(model, point)
        if number == 0 and not np.isfinite(theirs):
            return None
        # At the random state, the model's own log(1 - p) can lose digits or become -inf.
        depth = samples[0][1] - ours if loses_tails and number == _DRAWS else 0.0
        if abs(theirs) < 1e11 and abs(ours) < 1e11:
            slack = 1e-3 * depth if depth > 20 else 0.0
            gaps.append((ours - theirs, 1e-6 + slack + precision * (scale + abs(ours))))
        elif (abs(theirs) < 1e10 or abs(ours) < 1e10) and not 36 < depth < np.inf:
            return False
    return all(abs(gap - gaps[0][0]) <= error + gaps[0][1] for gap, error in gaps)


def _total(model: Callable[[Point], Any], point: Point) -> tuple[float, float]:
    """Sum the model's log density, and the sizes of its elements."""
    try:
        parts = [np.asarray(part, float) for part in model(point)]
    except (IndexError, ValueError, AssertionError):
        return np.nan, np.nan
    with np.errstate(invalid="ignore", over="ignore"):
        return sum(part.sum() for part in parts), sum(np.abs(part).sum() for part in parts)


def _accuracy(density: Density) -> tuple[float, bool]:
    """Give the model's relative precision, and whether it has probabilities that round to 1."""
    computed = [var for var in ancestors(density.parts.values()) if var.owner is not None]
    single = any(
        getattr(var.type, "dtype", "") == "float32" and var.type.ndim > 0
        for var in computed
        if not isinstance(var.owner.op, DimShuffle)
    )
    ops = (getattr(var.owner.op, "scalar_op", None) for var in computed)
    return 1e-5 if single else 1e-9, any(isinstance(op, Sigmoid | Erf | Erfc) for op in ops)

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
    """Yield points, each with the conditionals' log density: two draws and one at random."""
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

    for _ in range(2):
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
    single = any(
        getattr(var.type, "dtype", "") == "float32" and var.owner is not None and var.type.ndim
        for var in ancestors(density.parts.values())
        if var.owner is None or not isinstance(var.owner.op, DimShuffle)
    )
    in_the_tails = any(
        isinstance(getattr(var.owner.op, "scalar_op", None), Sigmoid | Erf | Erfc)
        for var in ancestors(density.parts.values())
        if var.owner is not None
    )
    precision = 1e-5 if single else 1e-9
    gaps: list[tuple[float, float]] = []
    for point, ours in samples:
        try:
            parts = [np.asarray(part, float) for part in model(point)]
        except (IndexError, ValueError, AssertionError, np.linalg.LinAlgError):
            parts = [np.asarray(np.nan)]
        with np.errstate(invalid="ignore", over="ignore"):
            theirs, scale = sum(p.sum() for p in parts), sum(np.abs(p).sum() for p in parts)
        if not gaps and not np.isfinite(theirs):
            return None
        # Far in the tails it is the model's own log(1 - p) that loses digits, or becomes -inf.
        drop = samples[0][1] - ours if point is samples[-1][0] and len(samples) > 2 else 0.0
        if 36 < drop < np.inf and theirs == -np.inf and in_the_tails:
            continue
        if abs(theirs) < 1e11 and abs(ours) < 1e11:
            slack = 1e-3 * drop if drop > 20 and in_the_tails else 0.0
            gaps.append((ours - theirs, 1e-6 + slack + precision * (scale + abs(ours))))
        elif abs(theirs) < 1e10 or abs(ours) < 1e10:
            return False
    return all(abs(gap - gaps[0][0]) <= error + gaps[0][1] for gap, error in gaps)

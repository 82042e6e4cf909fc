"""The No-U-Turn sampler (Hoffman and Gelman, 2014) in its multinomial form (Betancourt, 2017).

A trajectory is one compiled call, which reaches the density by its address. Only a density that
needs PyTensor is called from Python, step by step. Momenta live in whitened coordinates, where the
metric is the identity.

A slope that is not finite counts as 0. Leapfrog steps are reversible under any force, so only the
density decides where the chain may go.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from pymc_dgibbs.kernels import random
from pymc_dgibbs.kernels.addresses import address_of, call_for_real, call_for_truth
from pymc_dgibbs.kernels.elementary import add
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw

#: The most doublings of a trajectory, and the error in energy at which it has diverged.
MAX_DEPTH, _DIVERGENT = 10, 1000.0

#: Python gets control back, and sees Ctrl-C, after this many operations.
_AT_ONCE = 100_000_000

# The rows of `vectors`: a position, a momentum and a whitened gradient for each end of the
# trajectory, and then these for each tree on the stack, the whole trajectory first.
_ENDS = 6
_FIRST, _LAST, _SUM, _POSITION, _GRADIENT = range(5)

# The entries of `numbers`, and then these for each tree.
_STEP, _LIMIT, _DUE, _DIVERGED, _STEPS, _ACCEPTED, _START, _FORWARD, _DEPTH, _TOP = range(10)
_TREES = 10
_WEIGHT, _LOG, _ENERGY, _SIZE = range(4)

_shared = partial(inner, forceinline=False)


class Density(Protocol):
    """Reads a position from the start of `values`, and leaves its gradient in `adjoints`."""

    values: np.ndarray
    adjoints: np.ndarray
    work: int

    @property
    def address(self) -> int:
        """Where compiled code can call `evaluate`, or 0."""

    @property
    def arguments(self) -> tuple[Any, ...]:
        """What it has to pass."""

    def evaluate(self) -> float:
        """Give the log density."""


class Location(NamedTuple):
    """A position with its log density and gradient."""

    position: np.ndarray
    log: float
    gradient: np.ndarray


class Transition(NamedTuple):
    """Where a trajectory led, and how it went. It `is_walled` if it only met a density of 0."""

    location: Location
    energy: float
    acceptance: float
    steps: int
    depth: int
    diverged: bool
    is_walled: bool
    step: float
    is_cut_off: bool


@_shared
def _copy(source: np.ndarray, first: int, target: np.ndarray, at: int, count: int) -> None:
    for i in range(count):
        target[at + i] = source[first + i]


@_shared
def _add_row(source: np.ndarray, first: int, by: float, v: np.ndarray, at: int, d: int) -> None:
    for i in range(d):
        v[at + i] += by * source[first + i]


@_shared
def _dot(a: np.ndarray, first: int, b: np.ndarray, other: int, d: int) -> float:
    total = 0.0
    for i in range(d):
        total = add(total, a[first + i] * b[other + i])
    return total


@_shared
def _stretch(metric: np.ndarray, rows: int, v: np.ndarray, at: int, d: int) -> None:
    """Apply the metric's low-rank part, whose directions are orthogonal."""
    for row in range(1, rows, 2):
        _add_row(metric, (row + 1) * d, _dot(metric, row * d, v, at, d), v, at, d)


@_shared
def _turns(v: np.ndarray, one: int, other: int, first: int, last: int, d: int) -> bool:
    """Tell whether the sum of two rows points against either of two momenta."""
    return not (
        _dot(v, one, v, first, d) + _dot(v, other, v, first, d) > 0.0
        and _dot(v, one, v, last, d) + _dot(v, other, v, last, d) > 0.0
    )


@inner
def _merge(v: np.ndarray, n: np.ndarray, top: int, uniform: float, d: int) -> tuple[bool, float]:
    """Join the top tree to the one below. Returns whether that turns, and a fresh uniform."""
    old, new = _TREES + 4 * (top - 1), _TREES + 4 * top
    below, above = (_ENDS + 5 * (top - 1)) * d, (_ENDS + 5 * top) * d
    ratio = math.exp(n[new + _WEIGHT] - n[old + _WEIGHT])
    chance = min(ratio, 1.0) if top == 1 else 1 - 1 / (1 + ratio)
    if uniform < chance:
        _copy(v, above + _POSITION * d, v, below + _POSITION * d, 2 * d)
        n[old + _LOG], n[old + _ENERGY] = n[new + _LOG], n[new + _ENERGY]
    uniform = uniform / chance if uniform < chance else (uniform - chance) / (1 - chance)
    larger = max(n[old + _WEIGHT], n[new + _WEIGHT])
    n[old + _WEIGHT], n[old + _SIZE] = (
        larger + math.log1p(min(ratio, 1 / ratio)),
        2 * n[new + _SIZE],
    )
    first, last, total = _FIRST * d, _LAST * d, _SUM * d
    turns = _turns(v, below + total, above + total, below + first, above + last, d)
    if n[new + _SIZE] > 1 and not turns:  # A turn can also hide across the joint.
        turns = _turns(v, below + total, above + first, below + first, above + first, d)
        turns |= _turns(v, above + total, below + last, below + last, above + last, d)
    _add_row(v, above + total, 1.0, v, below + total, d)
    _copy(v, above + last, v, below + last, d)
    return turns, uniform


@inner
def _grow(room: tuple[np.ndarray, ...], log: float, uniform: float) -> bool:
    """Take in a point's density and gradient, and write the next point, or say that none is due."""
    v, n, m, x, g = raw(room[0]), raw(room[1]), raw(room[2]), raw(room[3]), raw(room[4])
    d, rows, zero, spare = room[0].shape[1], len(room[2]), intp(0), room[0].size - room[0].shape[1]
    top, end, is_start = intp(n[_TOP]) + 1, 3 * d * intp(n[_FORWARD]), n[_TOP] < 0
    half = n[_STEP] * (n[_FORWARD] - 0.5)
    _copy(x, zero, v, end, d)
    for i in range(d):
        g[i] = g[i] if abs(g[i]) < np.inf else 0.0
        v[end + 2 * d + i] = m[i] * g[i]
    _stretch(m, rows, v, end + 2 * d, d)
    if is_start:
        _copy(v, zero, v, 3 * d, 3 * d)
    else:
        _add_row(v, end + 2 * d, half, v, end + d, d)
    energy = 0.5 * _dot(v, end + d, v, end + d, d) - log
    n[_START], n[_STEPS] = energy if is_start else n[_START], n[_STEPS] + (not is_start)
    if not -np.inf < energy < n[_START] + _DIVERGENT and not is_start:
        n[_DIVERGED] = max(n[_DIVERGED], 1.0 + (log > -np.inf))
        return False
    n[_ACCEPTED] += 0.0 if is_start else min(math.exp(n[_START] - energy), 1.0)

    tree, at = (_ENDS + 5 * top) * d, _TREES + 4 * top
    for row in range(_POSITION):
        _copy(v, end + d, v, tree + row * d, d)
    _copy(x, zero, v, tree + _POSITION * d, d)
    _copy(g, zero, v, tree + _GRADIENT * d, d)
    n[at + _WEIGHT], n[at + _LOG], n[at + _ENERGY] = n[_START] - energy, log, energy
    n[at + _SIZE] = 1
    while top > 0 and n[_TREES + 4 * top + _SIZE] == n[_TREES + 4 * (top - 1) + _SIZE]:
        turns, uniform = _merge(v, n, top, uniform, d)
        top -= 1
        n[_DEPTH] += top == 0
        if turns or n[_DEPTH] == n[_LIMIT]:
            return False
    n[_TOP] = top
    if top == 0 and uniform < 0.5:  # The trajectory's last momentum is that of its growing end.
        n[_FORWARD], half, end = 1 - n[_FORWARD], -half, 3 * d - end
        _copy(v, (_ENDS + _LAST) * d, v, (_ENDS + _FIRST) * d, d)
        _copy(v, end + d, v, (_ENDS + _LAST) * d, d)

    _add_row(v, end + 2 * d, half, v, end + d, d)
    _copy(v, end + d, v, spare, d)
    _stretch(m, rows, v, spare, d)
    for i in range(d):
        x[i] = v[end + i] + 2 * half * m[i] * v[spare + i]
    return True


@kernel
def _advance(room: tuple[np.ndarray, ...], log: float, seed: np.ndarray) -> bool:
    """Grow the trajectory. At its end begin the next, if one is due, from the point it picked."""
    v, n, d, zero = raw(room[0]), raw(room[1]), room[0].shape[1], intp(0)
    while n[_STEPS] < 0 or not _grow(room, log, random.uniform(raw(seed))):
        if n[_DUE] == 0:
            return False
        n[_DUE], n[_TOP], log = n[_DUE] - 1, -1, n[_TREES + _LOG]
        n[_STEPS] = n[_ACCEPTED] = n[_FORWARD] = n[_DEPTH] = 0
        _copy(v, (_ENDS + _POSITION) * d, raw(room[3]), zero, d)
        _copy(v, (_ENDS + _GRADIENT) * d, raw(room[4]), zero, d)
        for i in range(d):
            v[d + i] = random.normal(raw(seed))
    return True


@kernel
def _leapfrog(
    advance: int,
    room: tuple[np.ndarray, ...],
    evaluate: int,
    density: tuple[Any, ...],
    log: float,
    seed: np.ndarray,
    steps: int,
) -> tuple[bool, float]:
    """Make up to so many steps. Tells whether more are due, and gives the last log density."""
    for _ in range(steps):
        if not call_for_truth(advance, (room, log, seed)):
            return False, log
        log = call_for_real(evaluate, density)
    return True, log


@cache
def _advance_address() -> int:
    matrix, vector = np.zeros((2, 2)), np.zeros(2)
    return address_of(
        _advance, (matrix, vector, matrix, vector, vector), 0.0, np.zeros(1, np.uint64)
    )


class Trajectories:
    """Room for the trajectories."""

    def __init__(self) -> None:
        self._vectors = np.zeros((_ENDS + 5 * (MAX_DEPTH + 2) + 1, 0))
        self._numbers = np.zeros(_TREES + 4 * (MAX_DEPTH + 2))

    def follow(
        self,
        density: Density,
        start: Location,
        rng: np.random.Generator,
        metric: np.ndarray,
        step: float,
        depth: int,
        times: int = 1,
    ) -> Transition:
        """Make so many transitions, and describe the last. It has diverged if any has.

        Row 0 of `metric` scales the coordinates. Each further pair of rows is a direction, and
        what a unit along it adds before that.
        """
        if self._vectors.shape[1] != len(start.position):
            self._vectors = np.zeros((len(self._vectors), len(start.position)))
        v, n, seed, is_due = self._vectors, self._numbers, random.seeded(rng), True
        v[_ENDS + _POSITION], log, v[_ENDS + _GRADIENT] = start
        n[:_ACCEPTED], n[_TREES + _LOG] = (step, depth, times, 0, -1), log
        room = v, n, np.ascontiguousarray(metric), density.values, density.adjoints
        if density.address:
            given = _advance_address(), room, density.address, density.arguments
            most = 1 + _AT_ONCE // (density.work + 1)
            while is_due:
                is_due, log = _leapfrog(*given, log, seed, most)
        while is_due and _advance(room, log, seed):
            log = density.evaluate()
        diverged, steps, accepted, _, _, reached, *_, log, energy = n[
            _DIVERGED : _TREES + 3
        ].tolist()
        location = Location(v[_ENDS + _POSITION].copy(), log, v[_ENDS + _GRADIENT].copy())
        ending = diverged > 0, diverged == 1, step, reached == depth
        return Transition(location, energy, accepted / steps, int(steps), int(reached), *ending)

"""Change gates under a Gaussian surrogate, with their coefficients integrated out.

The coefficients that are open are integrated out too, and shift when a change is accepted. The
Cholesky factor of their precision gains and loses rows, and is never computed anew in a walk.
Each step is reversible for the surrogate, and so is a fixed number of them.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import below, normal, uniform

#: The most correlated gates that each keeps for swaps, and the share of steps that change two.
PARTNERS, _PAIRS = 4, 0.3

_shared = partial(inner, forceinline=False)


class Gaussian(NamedTuple):
    """A log density of the gates' levels and of `width` parameters x, with u = gain * x.

    It is `heat * (slope . u - u . precision . u / 2) + tilt . x - bend . x**2 / 2` plus each
    gate's `offset`. The last four arrays have a row for each level, and at level 0 the gain is 1
    and the others are 0. Gate `j` has the parameters from `first[j]` on, and those after the last
    gate's are always open. Those of a gate that is not coupled to any other are never counted open.
    """

    first: np.ndarray
    size: np.ndarray
    partners: np.ndarray
    is_coupled: np.ndarray
    precision: np.ndarray
    slope: np.ndarray
    gain: np.ndarray
    tilt: np.ndarray
    bend: np.ndarray
    offset: np.ndarray
    heat: float
    gates: int
    width: int


class Room(NamedTuple):
    """Working space. Triangular factors are packed by rows, and *members* are being changed.

    Attributes
    ----------
    order, factor, pull
        The open parameters, their factor, and `slope - precision . u`.
    solved
        For each member, and last for the pull, its column of the open ones, solved by the factor.
    curve, linear
        The members' precision and slope with the open ones integrated out.
    """

    order: np.ndarray
    factor: np.ndarray
    pull: np.ndarray
    members: np.ndarray
    entries: np.ndarray
    solved: np.ndarray
    curve: np.ndarray
    linear: np.ndarray
    small: np.ndarray
    spare: np.ndarray

    @classmethod
    def allocate(cls, width: int, members: int) -> "Room":
        """Make room for so many parameters, and so many of them changing at once."""
        order, wholes = np.zeros(width, np.int64), np.zeros((2, 2 * members), np.int64)
        sizes = (members + 1) * width, members**2, members, members**2, 3 * width
        reals = np.zeros(width * (width + 1) // 2), np.zeros(width)
        return cls(order, *reals, *wholes, *map(np.zeros, sizes))


@inner
def _row(i: int) -> int:
    return (i * (i + 1)) >> 1


@partial(inner, fastmath={"reassoc"})
def _dot(a: np.ndarray, first: int, b: np.ndarray, other: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[first + i] * b[other + i]
    return total


@_shared
def _solve(factor: np.ndarray, count: int, x: np.ndarray, at: int) -> None:
    for i in range(count):
        x[at + i] = (x[at + i] - _dot(factor, _row(i), x, at, i)) / factor[_row(i) + i]


@_shared
def _solve_back(factor: np.ndarray, count: int, x: np.ndarray, at: int) -> None:
    for i in range(count - 1, -1, -1):
        x[at + i] /= factor[_row(i) + i]
        for k in range(i):
            x[at + k] -= factor[_row(i) + k] * x[at + i]


@_shared
def _extend(factor: np.ndarray, count: int) -> bool:
    """Turn a row of the matrix into the factor's next one, and tell whether there is such."""
    at = _row(count)
    _solve(factor, count, factor, at)
    rest = factor[at + count] - _dot(factor, at, factor, at, count)
    factor[at + count] = math.sqrt(rest)
    return rest > 0.0


@_shared
def _open(g: Gaussian, r: Room, count: int, first: int, end: int) -> int:
    """Add parameters to the open ones, and count those; -1 says that they have no Gaussian."""
    for i in range(first, end if count >= 0 else first):
        r.order[count] = i
        for k in range(count + 1):
            r.factor[_row(count) + k] = g.precision[i * g.width + r.order[k]]
        if not _extend(r.factor, count):
            return -1
        count += 1
    return count


@_shared
def _close(r: Room, count: int, parameter: int, width: int) -> None:
    """Take a parameter's row out, and rotate the later rows back into a triangle."""
    gone = 0
    while r.order[gone] != parameter:
        gone += 1
    for i in range(gone, count - 1):
        old, new, r.order[i] = _row(i + 1), _row(i), r.order[i + 1]
        for k in range(gone):
            r.factor[new + k] = r.factor[old + k]
        carried = r.factor[old + gone]
        for k in range(gone, i):
            cosine, sine, entry = r.spare[k], r.spare[width + k], r.factor[old + k + 1]
            r.factor[new + k] = cosine * carried + sine * entry
            carried = cosine * entry - sine * carried
        length = r.factor[new + i] = math.sqrt(carried**2 + r.factor[old + i + 1] ** 2)
        r.spare[i], r.spare[width + i] = carried / length, r.factor[old + i + 1] / length


@_shared
def _push(g: Gaussian, r: Room, i: int, change: float) -> None:
    for k in range(g.width if change != 0.0 else 0):
        r.pull[k] -= g.precision[i * g.width + k] * change


@inner
def _profile(g: Gaussian, r: Room, x: np.ndarray, count: int, members: int) -> None:
    """Fill `solved`, `curve` and `linear`."""
    w, last = g.width, members * g.width
    for k in range(count):
        r.solved[last + k] = r.pull[r.order[k]]
    _solve(r.factor, count, r.solved, last)
    for m in range(members):
        i = r.members[m]
        for k in range(count):
            r.solved[m * w + k] = g.precision[i * w + r.order[k]]
        _solve(r.factor, count, r.solved, m * w)
        r.linear[m] = g.heat * (r.pull[i] - _dot(r.solved, m * w, r.solved, last, count))
        for n in range(m + 1):
            entry = g.precision[i * w + r.members[n]] - _dot(
                r.solved, m * w, r.solved, n * w, count
            )
            r.curve[m * members + n] = r.curve[n * members + m] = g.heat * entry
    for m in range(members):
        for n in range(members):
            u = g.gain[r.entries[2 * n]] * x[r.members[n]]
            r.linear[m] += r.curve[m * members + n] * u


@_shared
def _log_mass(g: Gaussian, r: Room, members: int, new: int) -> float:
    """Integrate the members out at their old or `new` levels, and leave the whitened mean."""
    root = 1.0
    for m in range(members):
        entry = r.entries[2 * m + new]
        for n in range(m + 1):
            gains = g.gain[entry] * g.gain[r.entries[2 * n + new]]
            r.small[_row(m) + n] = gains * r.curve[m * members + n]
        r.small[_row(m) + m] += g.bend[entry]
        r.spare[m] = g.gain[entry] * r.linear[m] + g.tilt[entry]
        root *= r.small[_row(m) + m] if _extend(r.small, m) else np.nan
    _solve(r.small, members, r.spare, intp(0))
    return 0.5 * _dot(r.spare, 0, r.spare, 0, members) - math.log(root)


@_shared
def _log_value(g: Gaussian, r: Room, x: np.ndarray, members: int, new: int) -> float:
    total = 0.0
    for m in range(members):
        entry, value, rest = r.entries[2 * m + new], x[r.members[m]], r.linear[m]
        for n in range(members):
            u = g.gain[r.entries[2 * n + new]] * x[r.members[n]]
            rest -= 0.5 * r.curve[m * members + n] * u
        total += value * (g.gain[entry] * rest + g.tilt[entry] - 0.5 * g.bend[entry] * value)
    return total


@inner
def _redraw(
    g: Gaussian, r: Room, x: np.ndarray, count: int, members: int, seed: np.ndarray
) -> float:
    """Draw the members at their new levels and shift the open ones. Gives the gain in density."""
    w, before = g.width, _log_value(g, r, x, members, intp(0))
    for m in range(members):
        r.spare[m] += normal(seed)
    _solve_back(r.small, members, r.spare, intp(0))
    for k in range(count):
        r.spare[w + k] = 0.0
    for m in range(members):
        i = r.members[m]
        change = g.gain[r.entries[2 * m + 1]] * r.spare[m] - g.gain[r.entries[2 * m]] * x[i]
        x[i] = r.spare[m]
        _push(g, r, i, change)
        for k in range(count):
            r.spare[w + k] -= r.solved[m * w + k] * change
    _solve_back(r.factor, count, r.spare, w)
    for k in range(count):
        x[r.order[k]] += r.spare[w + k]
        _push(g, r, r.order[k], r.spare[w + k])
    return _log_value(g, r, x, members, intp(1)) - before


@kernel
def walk(
    gaussian: Gaussian,
    room: Room,
    parameters: np.ndarray,
    levels: np.ndarray,
    picks: np.ndarray,
    hopes: np.ndarray,
    steps: int,
    state: np.ndarray,
) -> float:
    """Make so many steps at gates drawn from `picks`, and give the gain in the log density.

    It is 0 if nothing changed, and NaN if the walk is void. A gate's row of `hopes` gains its
    tries and their chances.
    """
    g, r, x, level, seed = raw(gaussian), raw(room), raw(parameters), raw(levels), raw(state)
    count, gained = _open(g, r, intp(0), g.first[g.gates], g.width), 0.0
    for i in range(g.width):
        r.pull[i] = g.slope[i]
    for j in range(g.gates + 1):
        row = level[j] * g.width if j < g.gates else 0
        for i in range(g.first[j], g.first[j + 1]):
            _push(g, r, i, g.gain[row + i] * x[i])
        if j < g.gates and row == 0 and g.is_coupled[j]:
            count = _open(g, r, count, g.first[j], g.first[j + 1])
    for _ in range(steps):
        if count < 0:
            return np.nan
        one = other = picks[below(seed, len(picks))]
        if uniform(seed) < _PAIRS:
            rank = intp((PARTNERS + 1) * uniform(seed) ** 3)
            other = g.partners[one * PARTNERS + rank] if rank < PARTNERS else below(seed, g.gates)
        members, offset, to_one, to_other = intp(0), 0.0, 0, 0
        for which in range(1 + (other != one)):
            j = other if which else one
            to = to_other = (level[j] + 1 + below(seed, g.size[j] - 1)) % g.size[j]
            to_one = to_one if which else to
            offset += g.offset[to * g.gates + j] - g.offset[level[j] * g.gates + j]
            for i in range(g.first[j], g.first[j + 1]):
                r.entries[2 * members] = level[j] * g.width + i
                r.entries[2 * members + 1], r.members[members] = to * g.width + i, i
                members += 1
                if level[j] == 0 and g.is_coupled[j]:
                    _close(r, count, i, g.width)
                    count -= 1
        _profile(g, r, x, count, members)
        log = offset - _log_mass(g, r, members, intp(0)) + _log_mass(g, r, members, intp(1))
        chance = 1.0 if log > 0.0 else math.exp(log) if log > -30.0 else 0.0
        hopes[one, 0] += 1
        hopes[one, 1] += chance
        if uniform(seed) < chance:
            gained += offset + _redraw(g, r, x, count, members, seed)
            level[one], level[other] = to_one, to_other
        for which in range(1 + (other != one)):
            j = other if which else one
            if level[j] == 0 and g.is_coupled[j]:
                count = _open(g, r, count, g.first[j], g.first[j + 1])
    return gained

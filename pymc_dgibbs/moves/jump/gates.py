"""Find the *gates*: coordinates that each scale some coefficients of their own, or their prior.

They are found from the gradient, whatever the spelling. With all parameters at 0, changing a gate
changes the slope of its own coefficients alone. If it chooses their prior, that shows near 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.joint import JointDensity

_NUDGE = 1e-4


class Gates(NamedTuple):
    """Gate `j` is entry `places[j]` of a position. At *level* 0 its coefficients are widest open.

    Attributes
    ----------
    values
        By level and gate. A gate with fewer than the most values has its levels in a cycle.
    coefficients, owner
        The parameters that have a gate, in the order of the gates, and the gate of each.
    gain
        By level and coefficient, what it is multiplied by before it meets the data.
    """

    places: np.ndarray
    size: np.ndarray
    values: np.ndarray
    coefficients: np.ndarray
    owner: np.ndarray
    gain: np.ndarray

    def levels(self, position: np.ndarray) -> np.ndarray:
        """Read each gate's level."""
        return (position[self.places] - self.values[0]).astype(np.int64) % self.size

    def set(self, position: np.ndarray, level: int, coefficients: np.ndarray | float) -> np.ndarray:
        """Copy a position with all gates at one level, and with these coefficients."""
        position = position.copy()
        position[self.places], position[self.coefficients] = self.values[level], coefficients
        return position


@np.errstate(all="ignore")
def find_gates(
    density: JointDensity,
    position: np.ndarray,
    places: np.ndarray,
    lower: np.ndarray,
    size: np.ndarray,
) -> Gates | None:
    """Look for two or more gates among these places, with so many values from `lower` on."""
    zero = position.copy()
    zero[: density.reals], zero[places] = 0, lower + size - 1
    nudge = np.zeros_like(zero)
    nudge[: density.reals] = _NUDGE * np.random.default_rng(0).uniform(0.5, 1, density.reals)

    def changes(start: np.ndarray, j: int) -> Iterator[np.ndarray]:
        for step in range(1, size[j]):
            moved = start.copy()
            moved[places[j]] -= step
            yield density.slopes(moved)[1]

    at_zero, near_zero = (density.slopes(x)[1] for x in (zero, zero + nudge))
    noise, hits = 1e-11 * np.abs(at_zero) + 1e-12, np.zeros((len(places), density.reals), bool)
    for j in range(len(places)):
        hits[j] = (np.abs(np.array([*changes(zero, j)]) - at_zero) > noise).any(0)
    owner, hits = _owners(hits), np.zeros_like(hits)
    by_slope = owner >= 0
    for j in np.setdiff1d(np.arange(len(places)), owner):
        bends = np.array([*changes(zero + nudge, j)]) - near_zero + at_zero - [*changes(zero, j)]
        bends = np.nan_to_num(np.abs(bends).max(0), posinf=0) * ~by_slope
        hits[j] = bends > np.maximum(noise, 1e-3 * bends.max())
    owner = np.where(by_slope, owner, _owners(hits))
    found = np.unique(owner[owner >= 0])
    for _ in range(2):  # The second time is without those whose coefficients open apart.
        if len(found) < 2:
            break
        coefficients = np.flatnonzero(np.isin(owner, found))
        coefficients = coefficients[np.argsort(owner[coefficients], kind="stable")]
        own, levels = np.searchsorted(found, owner[coefficients]), np.arange(size[found].max())
        values = lower[found] + levels[:, None] % size[found]
        gates = Gates(places[found], size[found], values, coefficients, own, np.zeros(0))
        gain, widest = _gains(density, gates, zero, nudge[coefficients], by_slope[coefficients])
        first = widest[np.searchsorted(own, np.arange(len(found)))]
        is_odd = np.bincount(own, widest != first[own]) + (np.bincount(own) > limits.MAX_REFITTED)
        if not is_odd.any():
            turned = (levels[:, None] + first) % gates.size
            gain = np.take_along_axis(gain, turned[:, own], 0)
            return gates._replace(values=lower[found] + turned, gain=gain)
        found = found[is_odd == 0]
    return None


def _owners(hits: np.ndarray) -> np.ndarray:
    """Give each parameter to the coordinate that changes it, or the most particular of a few."""
    breadth = np.where(hits, hits.sum(1, dtype=np.int32)[:, None], np.iinfo(np.int32).max)
    is_clear = (breadth == breadth.min(0)).sum(0) == 1
    is_own = is_clear & hits.any(0) & (hits.sum(0) <= min(3, len(hits) - 1))
    return np.where(is_own, breadth.argmin(0), -1)


def _gains(
    density: JointDensity, gates: Gates, zero: np.ndarray, nudge: np.ndarray, by_slope: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the gains, and the level at which each coefficient is widest open.

    A gain is in proportion to how much the coefficient's slope answers to other coefficients.
    """
    levels, at, half = range(len(gates.values)), gates.coefficients, np.arange(len(gates.size)) % 2

    def response(level: int, other: int, side: int) -> np.ndarray:
        start = gates.set(zero, level, 0.0)
        start[gates.places[half == side]] = gates.values[other, half == side]
        moved = start.copy()
        moved[at] = nudge * ((half[gates.owner] == side) | (side < 0))
        return np.nan_to_num(density.slopes(start)[1] - density.slopes(moved)[1])[at]

    def cross(level: int, other: int) -> np.ndarray:
        return np.where(half[gates.owner], response(level, other, 0), response(level, other, 1))

    bends = np.array([response(level, level, -1) for level in levels])
    crosses = np.array([[cross(level, other) for level in levels] for other in levels])
    crosses = np.take_along_axis(crosses, np.abs(crosses).max(1).argmax(0)[None, None], 0)[0]
    largest = np.abs(crosses).max(0)
    is_coupled = largest > 1e-9 * np.abs(bends).max(0)
    widest = np.where(np.abs(crosses) >= 0.999 * largest, bends, np.inf).argmin(0)
    widest = np.where(is_coupled, widest, np.where(by_slope, bends.argmax(0), bends.argmin(0)))
    widest %= gates.size[gates.owner]
    gain = np.round(crosses / np.take_along_axis(crosses, widest[None], 0), 3)
    is_widest = np.c_[levels] % gates.size[gates.owner] == widest
    return np.where(is_coupled, gain, is_widest), widest

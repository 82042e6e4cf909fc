"""Choose the states at which the conditionals are checked."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: A state, with the conditionals' log density there.
Probe = tuple[Point, float]


class States:
    """States around the target's own, the base, with the parameters of `point`.

    An impossible state hides every error but one, so most states are made possible, by giving
    some of their elements the base's value again.
    """

    def __init__(self, target: Target, point: Point, lattice: Lattice, seed: int) -> None:
        self._target, self._point, self._lattice = target, point, lattice
        self._base, self._rng = target.index.copy(), np.random.default_rng(seed)
        c = self._coordinates = target.coordinates
        self._shares = np.zeros(c.starts[-1])
        c.add_bounds(self._shares)
        c.add_window_bounds(self._shares, lattice)
        self._unseen = {
            name: set(range(v.size))
            for name, v in c.variables.items()
            if v.span.stop > v.span.start and not v.windowed
        }
        self._level = self._log_density(self._base)

    def __call__(self, affordable: int) -> Iterator[Probe]:
        """Yield the base, and then all states if that is affordable, or else a spread of them.

        The spread has every value of each enumerated variable, whatever that costs.
        """
        c, rng = self._coordinates, self._rng
        yield self._probe(self._base, self._level)
        if c.count < 20 and math.prod(c.size.tolist()) <= affordable:
            for state in itertools.product(*map(range, c.size)):
                if np.array_equal(index := self._in_bounds(np.array(state)), state):
                    yield self._probe(index, self._log_density(index))
            return
        # Consecutive elements take consecutive values, from a new start in each round.
        spread = np.zeros(c.count, np.int64)
        for v in c.variables.values():
            spread[v.span] = rng.permutation(v.elements)
        for shift in rng.permutation(c.size.max())[: max(2, affordable // 2)]:
            yield from self._near((spread + shift) % c.size)
        for _ in range(min(16, max(1, affordable // 4))):
            yield from self._near(rng.integers(c.size))
        while any(self._unseen.values()):
            yield from self._unseen_values()

    def _near(self, wanted: np.ndarray) -> Iterator[Probe]:
        """Yield a possible state between the base and this one, and one step that was given up."""
        index, rng = self._in_bounds(wanted), self._rng
        given_up = np.empty(0, np.int64)
        while not self._is_usable(index, log := self._log_density(index)):
            changed = np.flatnonzero(index != self._base)
            blamed = np.intersect1d(self._target.violators(), changed)
            suspects = rng.permutation(blamed if len(blamed) else changed)
            given_up = suspects[: -(-len(suspects) * 3 // 4)]
            before = index.copy()
            index[given_up] = self._base[given_up]
        yield self._probe(index, log)
        for name, unseen in self._unseen.items():
            if unseen:
                unseen -= set(np.unique(index[self._coordinates.variables[name].span]).tolist())
        if len(given_up):
            index[given_up[0]] = before[given_up[0]]
            yield self._probe(index, self._log_density(index))

    def _unseen_values(self) -> Iterator[Probe]:
        """Try the values that no state has had yet: together, and what fails so, one by one."""
        wanted, tried = self._base.copy(), []
        for name, unseen in self._unseen.items():
            span = self._coordinates.variables[name].span
            elements = span.start + self._rng.permutation(span.stop - span.start)
            values = self._rng.permutation(sorted(unseen))
            for j, k in zip(elements, values, strict=False):
                wanted[j] = k
                tried.append((unseen, span, k))
        yield from self._near(wanted)
        for unseen, span, k in tried:
            if k in unseen:
                unseen.remove(k)
                index = self._base.copy()
                inside = np.isfinite(self._shares[self._coordinates.starts[span] + k])
                if inside.any():
                    index[span.start + self._rng.choice(np.flatnonzero(inside))] = k
                    yield self._probe(index, self._log_density(index))

    def _in_bounds(self, index: np.ndarray) -> np.ndarray:
        inside = np.isfinite(self._shares[self._coordinates.starts[:-1] + index])
        return np.where(inside, index, self._base)

    def _is_usable(self, index: np.ndarray, log: float) -> bool:
        """Tell whether a state is likely enough that its size hides no error."""
        changes = int(np.count_nonzero(index != self._base))
        return not changes or self._level - 1e4 * changes < log < np.inf

    def _log_density(self, index: np.ndarray) -> float:
        shares = self._shares[self._coordinates.starts[:-1] + index].sum()
        try:
            self._target.load(self._point, self._lattice, index)
            return self._target.log_density() - shares
        except Exception:  # A user's op may raise anything.
            return np.nan

    def _probe(self, index: np.ndarray, log: float) -> Probe:
        c = self._coordinates
        return c.write(self._point, c.values_at(self._lattice, index)), log

"""Find how the variables of a model change when its components are numbered otherwise.

The search begins with one variable, whose labels or whose axis it permutes. It then follows the
graph: each part of the log density that reads a changed variable must stay as it is, and the fewest
changes to the part's other variables that achieve that are made next.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from pymc_dgibbs import limits
from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.posterior.latents import Reader
from pymc_dgibbs.posterior.plain import Plain
from pymc_dgibbs.target.coordinates import Coordinates, Point

#: After each search that was cut off the next gets fewer tries, down to this many.
_FEWEST_TRIES = 100


class Role(NamedTuple):
    """What follows the components in one variable.

    Attributes
    ----------
    lowest
        If its values are labels, that of the first component.
    complements
        Whether it is the probability of the second of two components.
    """

    axes: tuple[int, ...] = ()
    lowest: int | None = None
    complements: bool = False

    def renumbered(self, x: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Give the value in which component `order[k]` has the number k."""
        for axis in self.axes:
            x = x.take(order, axis)
        if self.lowest is not None:
            x = np.asarray(np.argsort(order)[x.astype(int) - self.lowest] + self.lowest, x.dtype)
        return np.asarray(1 - x) if self.complements and order[0] else x

    @property
    def changes(self) -> int:
        """The number of things that follow."""
        return len(self.axes) + (self.lowest is not None) + self.complements


Roles = dict[str, Role]


class Symmetry(NamedTuple):
    """The variables that follow, and for each component the first of those that it is like."""

    roles: Roles
    kinds: np.ndarray


class _Log(NamedTuple):
    """The sum of a part's finite elements, its rounding error, and the number of the others."""

    total: float
    error: float
    impossible: int

    def matches(self, other: "_Log") -> bool:
        return abs(self.total - other.total) <= self.error and self.impossible == other.impossible


def renumbered(point: Point, roles: Mapping[str, Role], order: np.ndarray) -> Point:
    """Copy a point with the components in this order."""
    return point | {x: role.renumbered(point[x], order) for x, role in roles.items() if x in point}


def transformed(plain: Plain) -> dict[str, object]:
    """Give the sampled form of each variable that has a transform, by its name in a trace."""
    typed, found = plain.typed, {}
    for rv in typed.free_RVs:
        if transform := typed.rvs_to_transforms[rv]:
            found[typed.rvs_to_values[rv].name] = transform.forward(rv, *rv.owner.inputs)
    return dict(zip(found, plain.of_values([*found.values()]), strict=True))


class Symmetries:
    """Tests changes of a model's variables at some draws, and at those with random labels.

    Attributes
    ----------
    probes
        Those points. A latent that the draws lack is random in all.
    """

    def __init__(self, plain: Plain, draws: Sequence[Point], rng: np.random.Generator) -> None:
        self._plain, point = plain, plain.blank | draws[0]
        c = Coordinates(plain.supports(plain.latents), point)
        # A transform such as `ordered` rules values out, which the density alone does not show.
        forms = {name: getattr(x, "values", x) for name, x in transformed(plain).items()}
        walls = {name: pt.switch(pt.isnan(x), -np.inf, 0.0) for name, x in forms.items()}
        density = plain.density(plain.parts | walls, plain.latents)
        graph, parts = Density.graph_of(density.inputs, point, c.owned), density.forms.stabilised
        leaves = {name: graph[var] for name, var in density.inputs.items()}
        self._readers = {
            name: Reader([x.node for x in terms if not x.is_guard], leaves)
            for name, terms in density.terms_by_part(graph, parts, intact=parts)
        }
        self._labels = {
            v.name: (int(c.lower[v.span][0]), v.size)
            for v in c.variables.values()
            if not v.windowed and 1 < v.size <= limits.MAX_COMPONENTS and v.elements
            if np.ptp(c.lower[v.span]) == 0
        }
        lowest = np.clip(0, c.lower, c.upper)
        noise = [c.write({}, np.minimum(lowest + rng.integers(c.size), c.upper)) for _ in draws]
        self.probes = [random | draw for random, draw in zip(noise, draws, strict=True)]
        self._noise = noise
        self._aimed: bytes | None = None
        self._known: dict[tuple[str, int], _Log] = {}
        self._tries, self._most = 0, limits.MAX_SYMMETRY_TRIES

    @property
    def is_complete(self) -> bool:
        """Whether no search has been cut off."""
        return self._most == limits.MAX_SYMMETRY_TRIES

    def find(self, seeds: Sequence[str]) -> list[Symmetry]:
        """Find the symmetries of these variables' labels or, if there are none, of their axes."""
        found: list[Symmetry] = []
        for name in (name for name in seeds if name in self._labels):
            if not any(x.roles.get(name, Role()).lowest is not None for x in found):
                found += self._of_labels(name)
        for name in () if found else seeds:
            for axis, count in enumerate(self._plain.blank[name].shape):
                is_new = not any(axis in x.roles.get(name, Role()).axes for x in found)
                if is_new and 1 < count <= limits.MAX_COMPONENTS:
                    roles = self._follow(name, Role((axis,)), np.roll(np.arange(count), 1))
                    if roles and self._keeps(roles, _swap(count, 0, 1)):
                        found.append(Symmetry(roles, np.zeros(count, int)))
        return found

    def _of_labels(self, name: str) -> list[Symmetry]:
        lowest, count = self._labels[name]
        kinds = np.arange(count)
        seeds = [x for x in self._roles(name, count) if x.lowest == lowest]
        pairs = [
            x for x in itertools.combinations(range(count), 2) if count < 7 or x[1] == x[0] + 1
        ]
        swaps = (x for pair in pairs if self._is_told(name, x := _swap(count, *pair)))
        tries = (self._follow(name, role, swap) for swap in swaps for role in seeds)
        if not (roles := next(filter(None, tries), None)):
            return []
        for k in range(count):
            others = ((j, _swap(count, j, k)) for j in np.unique(kinds[:k]))
            alike = (j for j, x in others if self._is_told(name, x) and self._keeps(roles, x))
            kinds[k] = next(alike, k)
        return [Symmetry(roles, kinds)]

    def _is_told(self, name: str, order: np.ndarray) -> bool:
        """Tell whether an order changes a variable's labels at a probe where they are possible."""
        self._aim(order)
        role = Role(lowest=self._labels[name][0])
        return any(
            all(not self._at(part, n).impossible for part in self._parts({name: role}))
            for n, probe in enumerate(self.probes)
            if (role.renumbered(probe[name], order) != probe[name]).any()
        )

    def _roles(self, name: str, count: int) -> list[Role]:
        """List what may follow in a variable."""
        example, (lowest, size) = self._plain.blank[name], self._labels.get(name, (0, 0))
        axes = [axis for axis, length in enumerate(example.shape) if length == count]
        sets = [x for n in range(len(axes) + 1) for x in itertools.combinations(axes, n)]
        roles = [Role(x) for x in sets] + [Role(x, lowest) for x in sets if size == count]
        is_share = all(((x[name] >= 0) & (x[name] <= 1)).all() for x in self.probes)
        if count == 2 and is_share and name not in self._plain.latents:
            roles += [Role(x, complements=True) for x in sets]
        return roles

    def _follow(self, name: str, role: Role, order: np.ndarray) -> Roles | None:
        """Search depth first for the roles that go with one, and that the data see."""
        stack, self._tries = [iter([({name: role}, frozenset[str]())])], 0
        while stack and self._tries <= self._most:
            if (entry := next(stack[-1], None)) is None:
                stack.pop()
                continue
            roles, kept = entry
            changed = {x: role for x, role in roles.items() if role.changes}
            if waiting := [part for part in self._parts(changed) if part not in kept]:
                part = min(
                    waiting, key=lambda x: len(self._readers[x].leaves.keys() - roles.keys())
                )
                stack.append(self._extended(roles, kept | {part}, part, order))
            else:
                is_seen = not kept.isdisjoint(self._plain.observed + self._plain.potentials)
                is_many = sum(self._plain.blank[x].size for x in changed) > 1
                return changed if is_seen and is_many else None
        self._most = max(self._most // 4, _FEWEST_TRIES) if stack else self._most
        return None

    def _extended(
        self, roles: Roles, kept: frozenset[str], part: str, order: np.ndarray
    ) -> Iterator[tuple[Roles, frozenset[str]]]:
        """Yield the roles of a part's other variables that keep it, fewest changes first."""
        names = [name for name in self._readers[part].leaves if name not in roles]
        choices = [self._roles(name, len(order)) for name in names]
        combined = itertools.islice(itertools.product(*choices), 20 * self._most)
        for chosen in sorted(combined, key=lambda each: sum(role.changes for role in each)):
            more, self._tries = roles | dict(zip(names, chosen, strict=True)), self._tries + 1
            if self._tries > self._most:
                return
            if self._keeps(more, order, [part]):
                yield more, kept

    def _parts(self, roles: Roles) -> list[str]:
        return [part for part, x in self._readers.items() if not roles.keys().isdisjoint(x.leaves)]

    def _aim(self, order: np.ndarray) -> None:
        """Make two probes in which the labels that an order changes are sure to occur."""
        if order.tobytes() == self._aimed:
            return
        self._aimed, changed = order.tobytes(), np.flatnonzero(order != np.arange(len(order)))
        draws = len(self._noise)
        self._known = {key: x for key, x in self._known.items() if key[1] < draws}
        del self.probes[draws:]
        for label in changed[:2]:
            self.probes.append(probe := self.probes[0] | self._noise[label % draws])
            for name, (lowest, count) in self._labels.items():
                if count == len(order):
                    probe[name] = probe[name].copy()
                    probe[name].flat[0] = lowest + label

    def _keeps(self, roles: Roles, order: np.ndarray, parts: Sequence[str] = ()) -> bool:
        self._aim(order)
        for part in parts or self._parts(roles):
            own = {name: roles[name] for name in self._readers[part].leaves if name in roles}
            for n, probe in enumerate(self.probes):
                if not self._at(part, n).matches(self._log(part, renumbered(probe, own, order))):
                    return False
        return True

    def _at(self, part: str, probe: int) -> _Log:
        if (part, probe) not in self._known:
            self._known[part, probe] = self._log(part, self.probes[probe])
        return self._known[part, probe]

    @np.errstate(all="ignore")
    def _log(self, part: str, point: Point) -> _Log:
        reader = self._readers[part]
        logs = np.concatenate([[], *reader(point).values()], None)
        finite = logs[np.isfinite(logs)]
        is_single = any(point[name].dtype == np.float32 for name in reader.leaves)
        error = (1e-5 if is_single else 1e-9) * (1 + np.abs(finite).sum())
        return _Log(finite.sum(), error, len(logs) - len(finite))

    def differing(self, roles: Roles, old: Point, new: Point) -> str | None:
        """Name a part that differs between two points."""
        parts = self._parts(roles)
        return next((x for x in parts if not self._log(x, old).matches(self._log(x, new))), None)

    def work(self, roles: Roles) -> float:
        """Count the operations of `differing`."""
        return 2 * sum(self._readers[part].work for part in self._parts(roles))


def _swap(count: int, one: int, other: int) -> np.ndarray:
    order = np.arange(count)
    order[[one, other]] = other, one
    return order

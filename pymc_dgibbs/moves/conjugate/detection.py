"""Find the parameters that can be integrated out together, from the density's slopes.

Natural parameters that are fitted to the slopes at two probes must fit those at two others. The
slopes are those of a random mixture of all addends, so every state of the labels is tested at once.
Nothing depends on a distribution's name or on the spelling. A mistake here cannot bias a run, since
the move is judged by the model's own density.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.conjugate.addends import Addends
from pymc_dgibbs.moves.conjugate.families import NORMAL, Family, families_of

#: The most sets that take turns, and the misfit that rounding may explain, as a share.
_SETS, TOLERANCE = 3, 1e-7


class Member(NamedTuple):
    """A conjugate variable, with its place among the parameters."""

    name: str
    span: slice
    family: Family

    def blocks(self, position: np.ndarray) -> np.ndarray:
        """Cut its part of a position, or of rows of them, into blocks."""
        return position[..., self.span].reshape(*position.shape[:-1], -1, self.family.width)


def probes(centre: np.ndarray, members: Sequence[Member], count: int) -> np.ndarray:
    """Move the members' values: well to one side, to the other, a little, and then at random."""
    rng = np.random.default_rng(0)
    steps = rng.uniform(-1, 1, (max(count, 3), len(centre)))
    steps[:2] = np.outer([-1, 1], np.sign(steps[0])) * (0.6 + 0.4 * np.abs(steps[:2]))
    steps[2] *= 0.2
    positions = np.tile(centre, (count, 1))
    for member in members:
        own = member.blocks(steps[:count])
        if member.family.width > 2:  # The last component of a simplex is minus the sum.
            own = own - own.mean(-1, keepdims=True) * (1 - own.shape[-1] ** -0.5)
        positions[:, member.span] += own.reshape(count, -1)
    return positions


class Detection:
    """Tests the variables around a `centre`, at whatever the density has been given.

    Attributes
    ----------
    sets
        Variables that are conjugate together. Each that is so alone is in one, as far as they go.
    reasons
        Why each of the other variables is left alone.
    """

    @np.errstate(all="ignore")
    def __init__(self, density: Addends, centre: np.ndarray) -> None:
        self._density, self._centre = density, centre
        self._weights = np.random.default_rng(0).uniform(0.5, 1, density.count)
        self.reasons: dict[str, str] = {}
        self.sets: list[list[Member]] = []
        spans = density.parameters.spans
        names = sorted(spans, key=lambda name: spans[name].start - spans[name].stop)
        most = 1 + limits.MAX_PROBED // (density.work + 50_000) // (12 * (1 + _SETS))
        self.reasons |= dict.fromkeys(names[most:], "too many variables come before it")
        members = [x for name in names[:most] if (x := self._member(name, spans[name]))]
        # Those that labels bear on go first, as they are the ones that hold the labels still.
        left = members = sorted(members, key=lambda member: not self._meets_labels(member))
        while left and len(self.sets) < _SETS:
            chosen = left[:1]
            for member in (*left[1:], *(x for x in members if x not in left)):
                chosen += [member] * self._are_conjugate([*chosen, member])
            self.sets.append(chosen)
            left = [member for member in left if member not in chosen]
        self.reasons |= {x.name: "it is tied to too many other conjugate variables" for x in left}

    def _member(self, name: str, span: slice) -> Member | None:
        example = self._density.parameters.example[name]
        if not example.size or example.dtype != np.float64:
            self.reasons[name] = "it is empty, or not in double precision"
            return None
        members = [Member(name, span, family) for family in families_of(example)]
        positions = probes(self._centre, members[:1], 6)
        are_finite = np.isfinite([self._density.values(x) for x in positions])
        if (are_finite != are_finite[0]).any():
            self.reasons[name] = "a bound or an order confines it"
            return None
        member = next((x for x in members if self._are_conjugate([x])), None)
        if not member:
            self.reasons[name] = "the log density is of no conjugate form in it"
        elif not self._is_proper(member):
            self.reasons[name], member = "its integral diverges", None
        return member

    def _slopes(self, positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
        found = []
        for position in positions:
            self._density.values(position)
            found.append(self._density.slopes(weights))
        return np.array(found)

    def _are_conjugate(self, members: Sequence[Member]) -> bool:
        positions = probes(self._centre, members, 3)
        positions = np.r_[positions, probes(positions[2], members, 4)[3:] / 4 + 0.75 * positions[1]]
        slopes = self._slopes(positions, self._weights)
        for member in members:
            u, g = member.blocks(positions), member.blocks(slopes)
            one, other = (member.family.natural(u[at], g[at]) for at in (np.s_[:2], np.s_[2:]))
            scale = np.abs(one).max((1, 2), keepdims=True)
            if not (np.abs(one - other) <= TOLERANCE * scale).all():
                return False
        return True

    def _is_proper(self, member: Member) -> bool:
        family, positions = member.family, probes(self._centre, [member], 2)
        base = family.natural(
            member.blocks(positions), member.blocks(self._slopes(positions, self._weights))
        )
        is_positive = family.is_statistic & np.c_[family.kinds != NORMAL, family.kinds >= 0]
        return bool((base[:, is_positive] > 1e-12).all())

    def _meets_labels(self, member: Member) -> bool:
        weights = np.append(self._weights[:-1], 0)
        return bool(self._slopes(probes(self._centre, [member], 1), weights)[0, member.span].any())

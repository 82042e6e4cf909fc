"""Find a parameter and latents that fence each other in.

Take cells that add up to round(t), or a bit that is the sign of a real number. The parameter cannot
cross its bound while the latents stand, and they cannot change while it stands. Both keep moving
inside the fence, so R-hat and ESS see nothing.

The sign is a bound that the chain has never crossed, though it lies within the parameter's own
spread, and behind which other latents are about as probable and impossible on this side.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.sampling.scouts import COMPARABLE
from pymc_dgibbs.sampling.starts import NEAR, dispersed
from pymc_dgibbs.target.coordinates import Point

#: The flow time between two draws that are kept, and their number.
_PERIOD, _KEPT = 24, 12

#: A bound is near if it stops so many of so many steps. No more variables are tried than the last.
_STOPPED, _STEPS, _VARIABLES = 3, 24, 16


@dataclass(eq=False)
class Fences:
    """Some recent draws of the real parameters that the latents' conditionals read."""

    seen: list[Point] = field(default_factory=list)

    def follow(self, schedule: Schedule, point: Point, before: float, now: float) -> None:
        """Take in the draw between two flow times."""
        if before // _PERIOD < now // _PERIOD:
            reals = {n: point[n] for n in schedule.target.inputs if point[n].dtype.kind == "f"}
            self.seen = [*self.seen[1 - _KEPT :], reals] if reals else []

    def verdict(
        self, schedule: Schedule, rng: np.random.Generator, point: Point, values: np.ndarray
    ) -> tuple[str, np.ndarray] | None:
        """Name a parameter that is fenced in, if there is one, and the coordinates that hold it."""
        seen, self.seen = self.seen, []

        def is_ruled_out(changes: Point, at: np.ndarray = values) -> bool:
            return schedule.log_density(point | changes, at) == -math.inf

        if len(seen) < 3 or not any(is_ruled_out(_step(seen, rng)) for _ in range(_STEPS // 2)):
            return None
        c, level = schedule.coordinates, schedule.log_density(point, values)
        for name in sorted(seen[0], key=lambda name: point[name].size)[:_VARIABLES]:
            own = [{name: draw[name]} for draw in seen]
            if any(map(is_ruled_out, own)):  # The chain has been on the other side.
                continue
            steps = (_step(own, rng) for _ in range(_STEPS))
            stopped = [step[name] - point[name] for step in steps if is_ruled_out(step)]
            least = level - COMPARABLE - point[name].size - math.sqrt(c.count)
            for n, shift in enumerate(stopped[:_STOPPED] if len(stopped) >= _STOPPED else ()):
                # Nothing need be possible right behind the bound, so each try goes further.
                start = c.write(point | {name: np.asarray(point[name] + 2**n * shift)}, values)
                still = np.zeros(c.count, bool)
                if not (beyond := dispersed(schedule, rng, start, still, NEAR, others_stand=False)):
                    continue
                other = c.read(beyond)
                is_probable = schedule.log_density(beyond, other) > least
                if is_probable and all(is_ruled_out(draw, other) for draw in own):
                    return name, _holders(schedule, beyond, values)
        return None


def _step(draws: list[Point], rng: np.random.Generator) -> Point:
    """Add the difference of two draws to a third, which reaches a little beyond them all."""
    a, b, c = (draws[n] for n in rng.choice(len(draws), 3, replace=False))
    return {name: np.asarray(a[name] + b[name] - c[name]) for name in a}


def _holders(schedule: Schedule, beyond: Point, values: np.ndarray) -> np.ndarray:
    """List the coordinates of the variables that have to change at the parameters `beyond`."""
    c = schedule.coordinates
    other = c.read(beyond)
    changed = other != values
    for v in c.variables.values():
        if changed[v.span].any():
            kept, other[v.span] = other[v.span].copy(), values[v.span]
            if schedule.log_density(beyond, other) > -math.inf:
                changed[v.span] = False
            else:
                other[v.span] = kept
    return np.flatnonzero(changed)

"""Trajectories whose steps are short where the density curves sharply, as in a funnel's neck.

The step size h is one more variable, with a law q(h | x) that depends on the position. This is
Gibbs self-tuning (Bou-Rabee, Carpenter and Marsden, 2024). A transition draws h, follows a
trajectory from x to x', which is reversible for any fixed h, and accepts with probability

    min(1, q(h | x') / q(h | x)).

Here log h is normal around the step that suits the sharpest curvature at x. Power iteration finds
that from differences of gradients. It begins at both ends with the same random direction, which
does not depend on x, so a poor estimate costs time and biases nothing.
"""

import math

import numpy as np

from pymc_dgibbs.kernels.acceptance import accepts
from pymc_dgibbs.moves.collapsed.nuts import Density, Location, Trajectories, Transition
from pymc_dgibbs.moves.collapsed.summed import located

#: A step's share of the narrowest width. Leapfrog is stable up to 2, but a trajectory may go on
#: to where it is narrower. And the standard deviation of log h.
_SHARE, _SPREAD = 0.5, 0.4

#: The longest and the shortest step that is aimed for, as shares of the tuned one.
_LONGEST, _SHORTEST = 1 / 2, 1 / 64

#: The rounds of power iteration, and the whitened distance over which each compares gradients.
_ROUNDS, _REACH = 3, 0.1


def follow_warily(
    trajectories: Trajectories,
    density: Density,
    here: Location,
    rng: np.random.Generator,
    metric: np.ndarray,
    step: float,
    depth: int,
    times: int,
) -> Transition:
    """Make so many transitions, and describe them as `Trajectories.follow` does."""
    direction = rng.standard_normal(len(here.position))

    def aim(at: Location) -> float:
        suited = _SHARE * narrowest_width(density, at, metric, direction)
        return math.log(min(max(suited, _SHORTEST * step), _LONGEST * step))

    centre, diverged = aim(here), False
    for noise in rng.standard_normal(times):
        log_step = centre + _SPREAD * noise
        made = trajectories.follow(density, here, rng, metric, math.exp(log_step), depth)
        diverged |= made.diverged and not made.is_walled
        there = aim(made.location)
        log_ratio = (noise**2 - ((log_step - there) / _SPREAD) ** 2) / 2
        if accepts(log_ratio, rng.standard_exponential()):
            here, centre = made.location, there
    return made._replace(location=here, diverged=diverged, is_walled=False)


@np.errstate(all="ignore")
def narrowest_width(
    density: Density, at: Location, metric: np.ndarray, direction: np.ndarray
) -> float:
    """Estimate 1 / sqrt(the largest whitened curvature). It is infinite where none can be had."""

    def stretched(vector: np.ndarray) -> np.ndarray:
        return vector + (metric[1::2] @ vector) @ metric[2::2]

    length = math.sqrt(direction @ direction)
    for _ in range(_ROUNDS):
        near = located(density, at.position + _REACH / length * metric[0] * stretched(direction))
        if near is None:
            return math.inf
        direction = stretched(metric[0] * (near.gradient - at.gradient)) / _REACH
        if not 0 < (length := math.sqrt(direction @ direction)) < math.inf:
            return math.inf
    return length**-0.5

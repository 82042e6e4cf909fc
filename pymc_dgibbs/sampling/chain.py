"""What a chain carries from draw to draw, which is all that `sampling_state` has to hold."""

from dataclasses import dataclass, field, is_dataclass
from typing import Any

import numpy as np

from pymc_dgibbs.moves.jump.laplace import Fit
from pymc_dgibbs.sampling.doubts import Doubts
from pymc_dgibbs.sampling.schedule import State


@dataclass(eq=False)
class Chain:
    """All that one chain carries from draw to draw, besides its point and its generator.

    Attributes
    ----------
    burns_in
        Whether `pm.sample` began it, so that its tuning draws are thrown away.
    whole
        Whether it has given up the fast conditionals.
    is_led
        Whether it leaves the parameters to a leader, if the model has one.
    tuned, kept
        The numbers of its draws so far.
    fits
        Of the probable modes that its starts have found, if there are several.
    """

    burns_in: bool
    state: State | None = None
    whole: bool = False
    is_led: bool = True
    tuned: int = 0
    kept: int = 0
    doubts: Doubts = field(default_factory=Doubts)
    fits: list[Fit] = field(default_factory=list)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chain) and _same(self, other)


def _same(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return False
    if is_dataclass(one) or isinstance(one, dict):
        one, other = (list((x if isinstance(x, dict) else vars(x)).values()) for x in (one, other))
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    return np.array_equal(one, other, equal_nan=getattr(one, "dtype", None) == np.float64)

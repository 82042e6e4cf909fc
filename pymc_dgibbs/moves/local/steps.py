"""Steps of single elements, for Metropolis updates.

A step is symmetric, with a hump on either side of 0, which wastes no try on a tiny change (the
Bactrian kernel: Yang and Rodríguez, 2013).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

#: Where the humps are, for a step of variance 1, and the acceptance rate that suits them.
_HUMP, _ACCEPTED = 0.95, 0.3

#: This share of the steps is up to 30 times longer or shorter, for laws with several scales.
_ODD = 0.15


@dataclass(eq=False)
class Scales:
    """The logarithm of each element's scale, after so many tries in tuning."""

    logs: np.ndarray | float = -1.0
    tries: int = 0

    def steps(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw one for each element."""
        side, odd = rng.uniform(-1, 1, (2, count))
        steps = np.copysign(_HUMP, side) + math.sqrt(1 - _HUMP**2) * rng.standard_normal(count)
        return np.exp(self.logs) * (steps * 30.0 ** np.where(np.abs(odd) < _ODD, odd / _ODD, 0))

    def observe(
        self, accepted: np.ndarray, least: np.ndarray | float = -46.0, is_tried: Any = True
    ) -> None:
        """Learn from one try of each element. No logarithm goes below `least`."""
        self.tries += 1
        change = is_tried * (accepted - _ACCEPTED) * min(1, 4 / self.tries**0.6)
        self.logs = np.clip(self.logs + change, least, 46)

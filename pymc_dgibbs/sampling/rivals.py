"""Watch whether a chain ever goes to the other probable modes that its starts have found.

Modes are compared by their *signatures*, which do not depend on how components are numbered.
"""

from dataclasses import dataclass

import numpy as np

from pymc_dgibbs.target.coordinates import Point
from pymc_dgibbs.target.parameters import Parameters


def signature(parameters: Parameters, point: Point) -> list[np.ndarray]:
    """Sort each variable's values. A simplex gets the last component, which PyMC leaves out."""
    found = []
    for name in parameters.spans:
        x = np.asarray(point[name], float)
        if name.endswith("_simplex__"):
            x = np.concatenate([x, -x.sum(-1, keepdims=True)], -1)
        found.append(np.sort(x, None))
    return found


@dataclass(eq=False)
class Rivals:
    """The signatures of the chain's own mode and then of the others, and the range of its draws.

    `labels` are the coordinates that a warning names.
    """

    labels: np.ndarray
    signatures: np.ndarray
    low: np.ndarray | float = np.inf
    high: np.ndarray | float = -np.inf

    def follow(self, parameters: Parameters, point: Point) -> None:
        """Take in a draw."""
        here = np.concatenate(signature(parameters, point))
        self.low, self.high = np.minimum(self.low, here), np.maximum(self.high, here)

    def missed(self, parameters: Parameters | None) -> str:
        """Name a parameter in which another mode lies far outside the range, and its own inside."""
        assert parameters is not None
        beyond = np.maximum(self.low - self.signatures, self.signatures - self.high)
        is_far = (beyond[0] <= 0) & (beyond[1:] > (self.high - self.low) / 3).any(0)
        names = np.repeat(
            [*parameters.spans], [*map(len, signature(parameters, parameters.example))]
        )
        return str(names[is_far][0]) if is_far.any() else ""

"""The continuous variables that a move may change together with the coordinates."""

from collections.abc import Sequence

import numpy as np

from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.target.coordinates import Point


class Parameters:
    """Their layout as one flat vector, on PyMC's unconstrained scale.

    Attributes
    ----------
    density
        The complete log density.
    example
        The point at which the model was analysed.
    are_owned
        Whether no other step moves them.
    """

    def __init__(
        self, density: Density, names: Sequence[str], example: Point, are_owned: bool
    ) -> None:
        self.density, self.example, self.are_owned = density, example, are_owned
        self.spans: dict[str, slice] = {}
        self.count = 0
        for name in names:
            self.spans[name] = slice(self.count, self.count + example[name].size)
            self.count = self.spans[name].stop
        self.places = [at for at in self.spans.values() if at.stop > at.start]
        self._parts = [(n, at, example[n].shape, example[n].dtype) for n, at in self.spans.items()]

    def read(self, point: Point) -> np.ndarray:
        """Gather them from a point."""
        return np.concatenate([point[name] for name in self.spans], None, dtype=float)

    def write(self, point: Point, position: np.ndarray) -> Point:
        """Copy a point with new values."""
        point = dict(point)
        for name, at, shape, dtype in self._parts:
            point[name] = position[at].astype(dtype).reshape(shape)
        return point

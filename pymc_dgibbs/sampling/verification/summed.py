"""Compare the collapsed move's summed density with the model's own."""

import warnings
from typing import Any

import numpy as np

from pymc_dgibbs.moves.collapsed.move import Collapsed, CollapsedState
from pymc_dgibbs.sampling.verification.reference import Reference
from pymc_dgibbs.target.coordinates import Point


class SummedCheck:
    """Checks that the sum, times the probability of the latents that it draws, is the joint density.

    It has its own generator, and moves no chain.
    """

    def __init__(self, move: Collapsed) -> None:
        self._move = move
        self._reference: Reference | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reference": None}

    def before_sampling(self, point: Point) -> None:
        """Check around a point, and make a leap, so that no worker has to compile its kernels."""
        move, rng = self._move, np.random.default_rng(0)
        if not self._passes(state := move.init(rng), point, (1.0, 1.0, 0.1)):
            self._distrust(state)
            move.compiled = True
        move.leap(state, rng, point, move.target.coordinates.read(point), False)

    def while_sampling(self, state: CollapsedState, point: Point) -> None:
        """Check at a chain's present parameters, and near them."""
        if not self._passes(state, point, (0.0, 0.1)):
            self._distrust(state)

    def _distrust(self, state: CollapsedState) -> None:
        state.compiled, state.cells = True, None
        warnings.warn(
            f"The summed density of {list(self._move.parameters.spans)} does not match the model, "
            "so DGibbs sums nothing out. That is exact, but may mix slowly. Please report the "
            "model.",
            stacklevel=5,
        )

    def _passes(self, state: CollapsedState, point: Point, spreads: tuple[float, ...]) -> bool:
        """Check with the parameters moved at random by each of some amounts."""
        move, rng = self._move, np.random.default_rng(0)
        c, parameters = move.target.coordinates, move.parameters
        if state.compiled:
            return True
        if self._reference is None:
            density = parameters.density
            self._reference = Reference(density.inputs, list(density.parts.values()))
        summed, lattice = move.load(state, point, c.read(point))
        for spread in spreads:
            shift = rng.uniform(-spread, spread, parameters.count)
            moved = parameters.write(point, parameters.read(point) + shift)
            ours = summed.at(parameters.read(moved), gradient=True)
            if np.isfinite(ours):
                index = summed.draw(rng)
                ours += summed.log_probability(index)
                moved = c.write(moved, lattice.base + lattice.stride * index)
            theirs, scale = self._reference.read(moved)
            error = 1e-7 + 1e-9 * scale
            # As it is written, the model can lose a tail that is kept here, or fail to run.
            if np.isfinite(theirs) and not abs(ours - theirs) <= error:  # noqa: SIM102
                if not abs(ours - theirs) <= error + 3 * self._reference.rounding_error(moved):
                    return False
        return True

"""Compare the log densities of the joint moves with the model's own."""

import warnings
from typing import Any

import numpy as np

from pymc_dgibbs.moves.base import JointMove, Leap
from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.sampling.verification.reference import Reference
from pymc_dgibbs.target.coordinates import Point


class SummedCheck:
    """Checks that a sum, times the probability of the latents that it draws, is the joint density.

    A move that fails gives up its tape. The check has its own generator, and moves no chain.
    """

    def __init__(self, schedule: Schedule) -> None:
        self._schedule = schedule
        self._coordinates, self._parameters = schedule.coordinates, schedule.target.parameters
        self._names = list(self._parameters.spans) if self._parameters else []
        self._reference: Reference | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_reference": None}

    def before_sampling(self, point: Point) -> None:
        """Check around a point, and make a leap, so that no worker has to compile its kernels."""
        rng, moves = np.random.default_rng(0), self._schedule.active().values()
        for move in (move for move in moves if move.moves_parameters):
            self._check(move, state := move.init(rng), point, (1.0, 1.0, 0.1))
            move.compiled = state.compiled
            move.leap(state, rng, Leap(point, self._coordinates.read(point)), False)
        for move in (move for move in moves if not move.moves_parameters):
            move.leap(move.init(rng), rng, Leap(point, self._coordinates.read(point)), False)

    def while_sampling(self, point: Point, state: State) -> None:
        """Check at a chain's present parameters."""
        for name, move in self._schedule.active(state).items():
            if move.moves_parameters:
                self._check(move, state.moves[name], point, (0.0,))

    def is_possible(self, point: Point) -> bool:
        """Tell whether the model's whole log density is known to be finite."""
        return bool(np.isfinite(self._model().read(point).log))

    def _model(self) -> Reference:
        if self._reference is None:
            assert self._parameters is not None
            density = self._parameters.density
            self._reference = Reference(density.inputs, list(density.forms.rewritten.values()))
        return self._reference

    def _check(self, move: JointMove, state: Any, point: Point, spreads: tuple[float, ...]) -> None:
        rng = np.random.default_rng(0)
        if not (state.compiled or all(self._agrees(move, state, point, s, rng) for s in spreads)):
            state.compiled = True
            warnings.warn(
                f"The {move.name} move's density of {self._names} does not match "
                "the model, so DGibbs does without it. That is exact, but may mix slowly. Please "
                "report the model.",
                stacklevel=5,
            )

    def _agrees(
        self, move: JointMove, state: Any, point: Point, spread: float, rng: np.random.Generator
    ) -> bool:
        """Compare them with the parameters moved at random by up to `spread`."""
        c = self._coordinates
        summed, lattice = move.load(state, point, c.read(point))
        parameters = summed.parameters
        position = parameters.read(point) + rng.uniform(-spread, spread, parameters.count)
        position = parameters.read(parameters.write(point, position))
        ours = summed.at(position, gradient=True)
        if np.isfinite(ours):
            index = summed.draw(rng)
            ours += summed.log_probability(index)
            point = c.write(point, lattice.base + lattice.stride * index)
        point = parameters.write(point, position)
        theirs, scale = self._model().read(point)
        if np.isnan(theirs) or not (np.isfinite(ours) or np.isfinite(theirs)):
            return True  # Both rule the state out, or an op has no Python code.
        gap = abs(ours - theirs) - 1e-4 - (1e-9 * scale if np.isfinite(theirs) else 0)
        # The error is infinite where the model has rounded away a tail that is kept here.
        return gap <= 0 or gap <= 3 * self._model().rounding_error(point)

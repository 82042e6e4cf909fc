"""The ridge move: shift a parameter together with the counts that pin it.

Counts that cannot be summed out, such as the cases of an epidemic, confine the parameters to a
narrow ridge. Tuning regresses all parameters and counts on one parameter at a time, and the move
makes Metropolis steps along those lines. Where the ridge is bent, a slow count follows the square
of a parameter. Then both get a line, so that the steps zigzag along the bend. This is hit-and-run
Metropolis (Chen and Schmeiser, 1993) with learnt directions. Counts are rounded at random, so every
shift is as likely as its reverse, and with p the joint density

    P(accept) = min(1, p(x') / p(x)).
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.kernels.acceptance import kernel_accepts
from pymc_dgibbs.kernels.addresses import call
from pymc_dgibbs.kernels.jit import kernel
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Leap, Rounding
from pymc_dgibbs.moves.calendar import is_update, remember
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.joint import JointDensity
from pymc_dgibbs.options import Options
from pymc_dgibbs.tape.program import Code
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target

#: The most lines, the tries along each in a draw, and the operations that all tries may take.
_LINES, _TRIES, _WORK = 8, 32, 1_000_000

#: A parameter gets a line if its draws' autocorrelation is ever above this.
_SLOW = 0.5


@dataclass(eq=False)
class RidgeState:
    """The slow elements, their lines, and the logarithm of the step along each."""

    compiled: bool
    slow: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    lines: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    log_steps: np.ndarray = field(default_factory=lambda: np.zeros(0))
    history: list[np.ndarray] = field(default_factory=list)
    draws: int = 0


def _rounded(shifts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Round at random, which keeps a proposal symmetric."""
    return np.floor(shifts + rng.random(shifts.shape))


def _standardised(x: np.ndarray) -> np.ndarray:
    """Centre columns, and give a length of 1 to those that vary."""
    x = x - x.mean(0)
    lengths = np.linalg.norm(x, axis=0)
    return x / np.where(lengths > 0, lengths, np.inf)


@kernel
def _metropolis(
    forward_at: int,
    code: Code,
    values: np.ndarray,
    total: int,
    position: np.ndarray,
    shifts: np.ndarray,
    bounds: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Try each shift against its exponential level, which becomes 1 if it is accepted, or 0."""
    log = np.nan
    for k in range(-1, len(shifts)):
        is_inside = True
        for i in range(len(position)):
            values[i] = position[i] + (shifts[k, i] if k >= 0 else 0.0)
            is_inside &= bounds[0, i] <= values[i] <= bounds[1, i]
        if is_inside:
            call(forward_at, (code, values))
        proposed = values[total] if is_inside and abs(values[total]) < np.inf else np.nan
        accepted = k < 0 or kernel_accepts(proposed - log, levels[k])
        for i in range(len(position) if accepted else 0):
            position[i], log = values[i], proposed
        if k >= 0:
            levels[k] = accepted


class Ridge(JointMove):
    """Moves parameters and held counts together. Its `parameters` list both, the counts last."""

    name = "ridge"

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        super().__init__(target, options, wanted)
        c, given, self.serves = target.coordinates, target.parameters, self.settles.copy()
        if given is None or target.whole:
            raise DeclinedError("the step may move no continuous variable")
        counts = [
            v
            for v in c.variables.values()
            if v.discrete and v.size >= limits.FEWEST_COUNTED and wanted[v.span].all()
        ]
        if not 0 < sum(v.span.stop - v.span.start for v in counts) <= limits.MAX_RIDGE_COUNTS:
            raise DeclinedError(self.why_not(slice(None)))
        self._density = JointDensity(target, counts, fast=True)
        self.parameters, self._at, self._reals = (
            self._density.parameters,
            self._density.at,
            given.count,
        )
        self._place = np.full(c.count, -1)
        self._place[self._at] = given.count + np.arange(len(self._at))
        endless = np.full(given.count, np.inf)
        self._bounds = np.c_[[-endless, endless], [c.lower[self._at], c.upper[self._at]]]

    def init(self, rng: np.random.Generator) -> RidgeState:
        """Begin without lines."""
        return RidgeState(self.compiled)

    def load(self, state: Any, point: Point, values: np.ndarray) -> tuple[SummedDensity, Lattice]:
        """Give the joint density, with the other coordinates at these values."""
        return self._density.load(point, values)

    def leap(self, state: RidgeState, rng: np.random.Generator, start: Leap, tune: bool) -> Leap:
        """Try some steps along the lines."""
        point, values = start.point, start.values
        position = self._density.read(point, values)
        # A call before any tuning has no lines, but compiles the kernel.
        if (len(state.lines) or not (tune or state.draws)) and not state.compiled:
            position = self._walk(
                state, rng, self.load(state, point, values)[0], position, start.rounding, tune
            )
            point, values = self._density.write(point, values, position)
        if tune:
            state.draws += 1
            remember(state.history, position, state.draws)
            if is_update(state.draws) and state.draws >= 64:
                self._fit(state)
        return Leap(point, values)

    def _tries(self, state: RidgeState) -> int:
        return min(_TRIES * len(state.lines), _WORK // (self._density.work + 1) + 1)

    def work(self, state: RidgeState) -> float:
        """Count a pass for each try."""
        return self._tries(state) * (self._density.work + 20 * self.parameters.count)

    def _walk(
        self,
        state: RidgeState,
        rng: np.random.Generator,
        density: SummedDensity,
        position: np.ndarray,
        rounding: Rounding | None,
        tune: bool,
    ) -> np.ndarray:
        tries = self._tries(state)
        picks, reals = rng.integers(max(len(state.lines), 1), size=tries), self._reals
        lengths = rng.standard_normal(tries) * np.exp(state.log_steps[picks])
        shifts = lengths[:, None] * state.lines[picks].reshape(tries, len(position))
        if rounding and ((at := self._place[rounding.coordinates]) >= 0).all():
            shifts[:, at] = _rounded(shifts[:, at] @ rounding.inverse, rng) @ rounding.basis
        shifts[:, reals:] = _rounded(shifts[:, reals:], rng)
        levels, t = rng.standard_exponential(tries), density.arguments[0]
        _metropolis(t.forward, t.code, t.values, t.total, position, shifts, self._bounds, levels)
        if tune:
            change = np.bincount(picks, levels - 0.35, len(state.lines)) / math.sqrt(state.draws)
            state.log_steps = (state.log_steps + change / 8).clip(-2, 2)
        return position

    def _fit(self, state: RidgeState) -> None:
        x = np.array(state.history)
        x -= x.mean(0)
        unit = _standardised(x)
        lagged = (unit[1:] * unit[:-1]).sum(0)
        lagged[state.slow] += unit[:, state.slow].any(0)
        slow = np.argsort(-lagged)[: np.count_nonzero(lagged > _SLOW)]
        counts, reals = slow[slow >= self._reals][:_LINES], unit[:, : self._reals]
        straight, bent = (abs(_standardised(reals**k).T @ unit[:, counts]) for k in (1, 2))
        parameter, count = np.nonzero((bent > _SLOW) & (bent > 1.5 * straight))
        chosen = np.r_[slow[slow < self._reals], np.c_[parameter, counts[count]].ravel()]
        state.slow = np.array(list(dict.fromkeys(chosen))[:_LINES], int)
        state.lines = unit[:, state.slow].T @ x / math.sqrt(len(x))
        state.log_steps = np.zeros(len(state.slow))

    def changes(self, coordinates: slice) -> bool:
        """Tell whether a variable is one of the counts."""
        return coordinates.start in self._at and coordinates.stop > coordinates.start

    def explain(self, coordinates: slice) -> str:
        """Say what is shifted."""
        return (
            f"{coordinates.stop - coordinates.start} shifted with any parameter that mixes slowly"
        )

    def why_not(self, coordinates: slice) -> str:
        """Say what it is for."""
        return "it is only for a modest number of counts that are not summed out, beside the flow"

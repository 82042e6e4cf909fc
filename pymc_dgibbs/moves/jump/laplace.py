"""Fit a Gaussian to some parameters by Newton's method, with all else held."""

import math
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.moves.jump.surrogate import Slopes, curvature

_ITERATIONS, _HALVINGS = 60, 30


class Fit(NamedTuple):
    """A Gaussian. `whiten` maps an offset from its centre to a standard one, and `colour` back.

    Attributes
    ----------
    log_volume, log_mass
        The log determinant of `colour`, and that plus the log density at the centre.
    """

    centre: np.ndarray
    whiten: np.ndarray
    colour: np.ndarray
    log_volume: float
    log_mass: float
    has_converged: bool


@np.errstate(all="ignore")
def fit(slopes: Slopes, start: np.ndarray, at: np.ndarray, most: int = _ITERATIONS) -> Fit | None:
    """Climb from a position in the parameters `at`. None says that it is impossible there."""
    position, width = start, 1e-2 * np.maximum(np.abs(start[at]), 1)
    log, slope = slopes(position)
    for _ in range(most):
        rows = curvature(slopes, position, slope, at, 1e-4 * width)[:, at]
        if not math.isfinite(log + rows.sum()):
            return None
        width = np.abs(rows.diagonal()).clip(1e-20) ** -0.5
        values, vectors = np.linalg.eigh((rows + rows.T) * width * width[:, None] / 2)
        is_peak, values = values[0] > 0, np.abs(values).clip(1e-12)
        step = width * (vectors @ (slope[at] * width @ vectors / values))
        if (gain := step @ slope[at] / 2) < 0.02:
            break
        for _ in range(_HALVINGS):
            moved = position.copy()
            moved[at] += step
            if log + 1e-3 * (step @ slope[at]) < (tried := slopes(moved))[0] < math.inf:
                position, (log, slope) = moved, tried
                break
            step /= 3
        else:
            break
    whiten = np.linalg.qr(values[:, None] ** 0.5 * vectors.T, mode="r") / width
    whiten *= np.sign(whiten.diagonal())[:, None]
    volume, is_near = -np.log(whiten.diagonal()).sum(), gain < 1
    centre = position[at] + step * (gain < 0.02)
    return Fit(centre, whiten, np.linalg.inv(whiten), volume, log + volume, is_peak and is_near)

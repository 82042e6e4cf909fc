"""Measure a Gaussian surrogate of the gates and their coefficients.

It is exact for a Normal likelihood and Normal priors, and else an expansion around a reference.
It may depend on every variable but those that a walk under it changes.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.joint import JointDensity
from pymc_dgibbs.moves.jump.gates import Gates
from pymc_dgibbs.moves.jump.walk import PARTNERS, Gaussian

#: The most parameters that are tried as the scale of a closed coefficient's prior.
_SCALES = 6

#: A gate with no stronger correlation to another gains nothing from being integrated out.
_COUPLED = 1e-4

#: Gives the log density at a position, and its gradient in the parameters.
Slopes = Callable[[np.ndarray], tuple[float, np.ndarray]]


def curvature(
    slopes: Slopes, position: np.ndarray, slope: np.ndarray, at: np.ndarray, by: np.ndarray
) -> np.ndarray:
    """Give some rows of minus the Hessian, by differences of the gradient."""
    rows = np.empty((len(at), len(slope)))
    for row, (i, step) in enumerate(zip(at.tolist(), by.tolist(), strict=True)):
        moved = position.copy()
        moved[i] += step
        rows[row] = (slope - slopes(moved)[1]) / step
    return rows


def _partners(alike: np.ndarray) -> np.ndarray:
    """List each gate's most correlated others, strongest first."""
    most = min(PARTNERS, len(alike) - 1)
    best = np.argpartition(-alike, range(most), axis=1)
    return best[:, np.arange(PARTNERS) % most].copy()


class Surrogate:
    """The surrogate around `reference`, whose coefficients are those that meet the data.

    Parameters
    ----------
    guess
        Each parameter's standard deviation given all others, very roughly.
    is_alone
        Whether the model has nothing but what a position holds, and no other value than gates.

    Attributes
    ----------
    at
        The parameters that a walk changes: the coefficients, and those that correlate with them.
    spread
        By level and coefficient, the standard deviation given all else.
    scales
        The parameters that scale coefficients, each with the slopes of the latters' logarithms.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        density: JointDensity,
        gates: Gates,
        reference: np.ndarray,
        guess: np.ndarray,
        is_alone: bool,
    ) -> None:
        self._density, self._gates, own = density, gates, gates.coefficients
        here = gates.set(reference, 0, reference[own])
        slope, self._coupled = density.slopes(here)[1], gates.gain.any(1)
        rows = np.nan_to_num(
            curvature(density.slopes, here, slope, own, 1e-3 * guess[own]), posinf=0
        )
        self._own = np.abs(rows[np.arange(len(own)), own]).clip(1e-100)
        self.spread = np.tile(self._own**-0.5, (len(gates.values), 1))
        for _ in range(3):
            tilt, bend, self._sums, hyper = self._priors(here)
            self.spread = self._spread(bend)
        others = np.setdiff1d(np.flatnonzero(~hyper), own)
        factors = [i for i in others[: 4 * _SCALES].tolist() if self._is_factor(here, i)]
        others = self._correlated(here, slope, rows, np.setdiff1d(others, np.array(factors, int)))
        self.at = np.concatenate([own, others])
        rows = np.r_[rows, curvature(density.slopes, here, slope, others, 1e-3 * guess[others])]
        precision = np.nan_to_num(rows[:, self.at] + rows[:, self.at].T, posinf=0) / 2
        diagonal = np.abs(precision.diagonal()).clip(1e-100)
        np.fill_diagonal(precision, diagonal * (1 + 1e-9))
        self.width, self._centre = diagonal**-0.5, reference[self.at]
        self._pushed, self._is_steady = precision @ self._centre, is_alone and not hyper.any()
        self._probe = 0.1 * self.width * np.cos(np.arange(len(self.at))) / np.sqrt(len(self.at))
        self._probed = self._probe @ precision @ self._probe
        self.scales = self._scales(here, np.flatnonzero(hyper)[:_SCALES])
        self.scales += [(i, -1.0 * (gates.gain == 1)) for i in factors]
        first = np.append(np.searchsorted(gates.owner, range(len(gates.size) + 1)), len(self.at))
        alike = self._correlations(precision, first[:-2])
        self.gaussian = Gaussian(
            first=first,
            size=gates.size,
            partners=_partners(alike),
            is_coupled=(alike.max(1) > _COUPLED).view(np.int8),
            precision=precision,
            slope=self._pushed,
            gain=self._padded(gates.gain, 1.0),
            tilt=self._padded(tilt),
            bend=self._padded(bend),
            offset=self._offsets(reference),
            heat=1.0,
            gates=len(gates.size),
            width=len(self.at),
        )

    @np.errstate(all="ignore")
    def around(self, position: np.ndarray) -> Gaussian:
        """Fit it to the present values of all that a walk holds still."""
        gates, gaussian, here = self._gates, self.gaussian, position.copy()
        here[gates.places], here[self.at] = gates.values[0], self._centre
        if not self._is_steady:
            tilt, bend, sums, _ = self._priors(here)
            shift = np.nan_to_num(sums - self._sums, posinf=0, neginf=0) / len(gates.size)
            changed: Any = {"tilt": self._padded(tilt), "bend": self._padded(bend)}
            gaussian = gaussian._replace(offset=gaussian.offset + shift[:, None], **changed)
        slope = self._density.slopes(here)[1][self.at]
        here[self.at] += self._probe
        heat = (slope - self._density.slopes(here)[1][self.at]) @ self._probe / self._probed
        heat = float(heat) if 0 < heat < np.inf else 1.0
        return gaussian._replace(slope=slope / heat + self._pushed, heat=heat)

    def _priors(self, position: np.ndarray) -> tuple[np.ndarray, ...]:
        """Give the tilts, bends and total offsets, and mark the other parameters that they read.

        From each level's density it takes that of level 0 at the same effects, so the likelihood
        cancels.
        """
        gates, density, own = self._gates, self._density, self._gates.coefficients
        tilt, bend = np.zeros((2, *self.spread.shape))
        sums, hyper = np.zeros(len(tilt)), np.zeros(density.reals, bool)
        closed = density.slopes(gates.set(position, 0, 0.0))
        for level in range(1, len(tilt)):
            gain, step = gates.gain[level], self.spread[level]
            for sign in (1, -1):
                log, slope = density.slopes(gates.set(position, level, sign * step))
                effects = gates.set(position, 0, sign * step * gain)
                rest, other = density.slopes(effects) if self._coupled[level] else closed
                hyper |= np.abs(slope - other) > 1e-8 * (1 + np.abs(other))
                slope = (slope[own] - gain * other[own]) / 2
                tilt[level], bend[level] = tilt[level] + slope, bend[level] - sign * slope / step
                sums[level] += (log - rest) / 2
        tilt, bend, hyper[own] = np.nan_to_num(tilt), np.nan_to_num(bend), False
        bend[1:] = np.maximum(bend[1:], 1e-30 * self._own)
        return tilt, bend, sums + (bend * self.spread**2).sum(1) / 2, hyper

    def _spread(self, bend: np.ndarray) -> np.ndarray:
        return (self._gates.gain**2 * self._own + bend) ** -0.5

    def _correlated(
        self, here: np.ndarray, slope: np.ndarray, rows: np.ndarray, others: np.ndarray
    ) -> np.ndarray:
        """Keep the parameters whose slope is linear in the coefficients, as an intercept's is."""
        own, bent, linear = self._gates.coefficients, 0.0, 0.0
        for signs in np.random.default_rng(0).choice([-6.0, 6.0], (4, len(own))):
            step, moved = signs * (self._own * len(own)) ** -0.5, here.copy()
            moved[own] += step
            expected = (step @ rows)[others]
            bent += np.abs((slope - self._density.slopes(moved)[1])[others] - expected)
            linear += np.abs(expected)
        strength = np.where(bent < 0.7 * linear, linear, 0)
        order = np.argsort(-strength)[: min(limits.MAX_REFITTED, np.count_nonzero(strength))]
        return others[order]

    def _scales(self, here: np.ndarray, hyper: np.ndarray) -> list[tuple[int, np.ndarray]]:
        scales = []
        for i in hyper.tolist():
            moved = here.copy()
            moved[i] += 0.01
            bends = (self._priors(x)[1] for x in (moved, here))
            slope = np.nan_to_num(np.log(np.divide(*map(self._spread, bends))) / 0.01)
            scales += [(i, slope)] * bool(np.abs(slope).max() > 0.05)
        return scales

    def _is_factor(self, here: np.ndarray, i: int) -> bool:
        """Tell whether a parameter is the logarithm of a factor of all coefficients."""
        gates, logs = self._gates, []
        for step, undone in ((0.0, 0.0), (0.5, 0.5), (0.5, 0.0)):
            moved, effects = (
                here.copy(),
                (here[gates.coefficients] + self.spread[0]) / np.exp(undone),
            )
            moved[i] += step
            opened, closed = (self._density.log(gates.set(moved, n, effects)) for n in (0, 1))
            logs.append(opened - closed)
        return bool(abs(logs[1] - logs[0]) < 1e-6 * abs(logs[2] - logs[0]))

    def _offsets(self, reference: np.ndarray) -> np.ndarray:
        """Change one gate at a time, with no coefficient. A constraint leaves the usual offset."""
        gates, position = self._gates, reference.copy()
        position[gates.coefficients] = 0
        logs = np.full(gates.values.shape, self._density.log(position))
        for level, j in np.argwhere(gates.values != reference[gates.places]):
            position[gates.places[j]] = gates.values[level, j]
            logs[level, j] = self._density.log(position)
            position[gates.places[j]] = reference[gates.places[j]]
        offsets = np.ma.masked_invalid(logs - logs[0])
        usual = np.ma.median(offsets, axis=1).filled(0)
        return np.where(np.ma.getmaskarray(offsets), usual[:, None], offsets.data)

    def _correlations(self, precision: np.ndarray, first: np.ndarray) -> np.ndarray:
        """Give the strongest partial correlation between the coefficients of each two gates."""
        count = len(self._gates.owner)
        alike = np.abs(precision * self.width * self.width[:, None])[:count, :count]
        if len(first) < count:
            alike = np.maximum.reduceat(np.maximum.reduceat(alike, first, 0), first, 1)
        np.fill_diagonal(alike, -1)
        return alike

    def _padded(self, by_level: np.ndarray, value: float = 0.0) -> np.ndarray:
        padded = np.full((len(by_level), len(self.at)), value)
        padded[:, : by_level.shape[1]] = by_level
        return padded

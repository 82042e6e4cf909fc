"""The exponential families whose integrals are known, on PyMC's unconstrained scale.

A variable is cut into *blocks*, which are its elements or the rows of a simplex. In a conjugate
block the log density is linear in a few statistics T(u), with natural parameters as the
coefficients. Both are laid out as *cells* of two numbers (a, b), and the logarithm of the block's
integral is a sum over its cells.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial

import numpy as np

from pymc_dgibbs.kernels.jit import inner

#: The kinds of cell. A simplex has one `SHARE` for each component, and then their `TOTAL`.
SHARE, TOTAL, GAMMA, NORMAL = range(4)


@partial(inner, forceinline=False)
def log_integral(kind: int, a: float, b: float) -> float:
    """Give a cell's part of the logarithm of the integral, less a constant; NaN if it diverges."""
    if kind == NORMAL:
        return 0.5 * (a * a / b - math.log(b)) if b > 0.0 else np.nan
    if not a > 0.0:
        return np.nan
    if kind == GAMMA:
        return math.lgamma(a) - a * math.log(b) if b > 0.0 else np.nan
    return math.lgamma(a) if kind == SHARE else -math.lgamma(a)


def _log_gammas(shape: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the logarithms of Gamma variables, which for a small shape would underflow."""
    return np.log(rng.standard_gamma(shape + 1)) - rng.standard_exponential(shape.shape) / shape


class Family(ABC):
    """Values and slopes have a row of `width` numbers for each block.

    Attributes
    ----------
    kinds, is_statistic
        Of one block: the kind of each cell, and which of its two numbers go with a statistic.
    """

    name: str
    width: int = 1
    kinds: np.ndarray
    is_statistic: np.ndarray = np.ones((1, 2), bool)

    @abstractmethod
    def statistics(self, u: np.ndarray) -> np.ndarray:
        """Give T(u), by block and cell."""

    @abstractmethod
    def natural(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Find the natural parameters from two values, and the log density's slopes there."""

    @abstractmethod
    def draw(self, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw each block from its law."""


class Normal(Family):
    """The log density is a t - b t² / 2, where t is the distance from a `centre`."""

    name, kinds = "Normal", np.array([NORMAL])

    def __init__(self, centre: np.ndarray) -> None:
        self._centre = centre.reshape(-1, 1)

    def statistics(self, u: np.ndarray) -> np.ndarray:
        """Give t and -t² / 2."""
        return np.stack([t := u - self._centre, -(t**2) / 2], -1)

    def natural(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Solve for a slope of a - b t."""
        b = (slopes[0] - slopes[1]) / (u[1] - u[0])
        return np.stack([slopes[0] + b * (u[0] - self._centre), b], -1)

    def draw(self, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw with the mean a / b and the precision b."""
        a, b = natural[..., 0], natural[..., 1]
        return self._centre + a / b + rng.standard_normal(a.shape) / np.sqrt(b)


class Gamma(Family):
    """The log density is a t - b exp(t), with t = `power` u: a rate, a precision or a scale."""

    name, kinds = "Gamma", np.array([GAMMA])

    def __init__(self, power: int) -> None:
        self._power = power

    def statistics(self, u: np.ndarray) -> np.ndarray:
        """Give t and -exp(t)."""
        return np.stack([t := self._power * u, -np.exp(t)], -1)

    def natural(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Solve for a slope in t of a - b exp(t)."""
        x, slopes = np.exp(self._power * u), slopes / self._power
        b = (slopes[0] - slopes[1]) / (x[1] - x[0])
        return np.stack([slopes[0] + b * x[0], b], -1)

    def draw(self, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw exp(t) with the shape a and the rate b."""
        return (_log_gammas(natural[..., 0], rng) - np.log(natural[..., 1])) / self._power


class Dirichlet(Family):
    """The log density is the sum of a log x, with x the softmax of `scale` (u, -sum(u)).

    PyMC's simplex has a scale of 1, and the log odds of a Beta have 1 / 2.
    """

    def __init__(self, width: int, scale: float) -> None:
        self.name, self.width, self._scale = "Dirichlet" if scale == 1 else "Beta", width, scale
        self.kinds = np.array([SHARE] * (width + 1) + [TOTAL])
        self.is_statistic = np.c_[self.kinds == SHARE, np.zeros(width + 2, bool)]

    def _logs(self, u: np.ndarray) -> np.ndarray:
        t = self._scale * np.concatenate([u, -u.sum(-1, keepdims=True)], -1)
        t -= t.max(-1, keepdims=True)
        return t - np.log(np.exp(t).sum(-1, keepdims=True))

    def statistics(self, u: np.ndarray) -> np.ndarray:
        """Give log x."""
        cells = np.zeros((len(u), self.width + 2, 2))
        cells[:, :-1, 0] = self._logs(u)
        return cells

    def natural(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Solve for slopes of (a[k] - a[-1]) - sum(a) (x[k] - x[-1])."""
        x, slopes = np.exp(self._logs(u)), slopes / self._scale
        leads = x[..., :-1] - x[..., -1:]
        change = leads[1] - leads[0]
        total = ((slopes[0] - slopes[1]) * change).sum(1) / (change**2).sum(1)
        cells = np.zeros((len(total), self.width + 2, 2))
        cells[:, :-2, 0] = slopes[0] + total[:, None] * leads[0]
        cells[:, :-1, 0] += (total - cells[..., 0].sum(1))[:, None] / (self.width + 1)
        cells[:, -1, 0] = total
        return cells

    def draw(self, natural: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a Gamma variable for each component. Their sum drops out."""
        logs = _log_gammas(natural[:, :-1, 0], rng)
        return (logs - logs.mean(1, keepdims=True))[:, :-1] / self._scale


def families_of(example: np.ndarray) -> Iterator[Family]:
    """Yield the families that a variable of this shape could have."""
    yield from (Normal(example.astype(float)), Dirichlet(1, 0.5), *map(Gamma, (1, -1, 2, -2)))
    if example.ndim:
        yield Dirichlet(example.shape[-1], 1.0)

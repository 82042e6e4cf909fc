"""The exponential families whose integrals are known, on PyMC's unconstrained scale.

A variable is cut into *blocks*, which are its elements or the rows of a simplex. In a conjugate
block the log density is linear in a few statistics T(u), with natural parameters as the
coefficients. Both are laid out as *cells* of two numbers (a, b), and the logarithm of the block's
integral is a sum over its cells. With s the block's `scale`, the log density is

    NORMAL   a t - b t² / 2,   t = u - s
    GAMMA    a t - b exp(t),   t = s u: a rate, a precision or a scale
    SHARE    the sum of a log x, with x the softmax of s (u, -sum(u))

PyMC's simplex has a scale of 1, and the log odds of a Beta have 1 / 2.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.elementary import exp
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.kernels.random import log_of_gamma, normal

#: The kinds of cell. A simplex has one `SHARE` for each component, and then their `TOTAL`.
SHARE, TOTAL, GAMMA, NORMAL = range(4)


class Family(NamedTuple):
    """A block of it has `width` parameters, and its first cell is of this `kind`."""

    name: str
    kind: int
    scale: float | np.ndarray
    width: int = 1


def families_of(example: np.ndarray) -> Iterator[Family]:
    """Yield the families that a variable of this shape could have."""
    yield from (Family("Normal", NORMAL, example.ravel()), Family("Beta", SHARE, 0.5))
    yield from (Family("Gamma", GAMMA, power) for power in (1, -1, 2, -2))
    if example.ndim:
        yield Family("Dirichlet", SHARE, 1.0, example.shape[-1])


class Member(NamedTuple):
    """A conjugate variable, with its place among the parameters.

    Unless it `is_exact`, its family only approximates the terms that depend on no label.
    """

    name: str
    span: slice
    family: Family
    is_exact: bool = True

    @property
    def blocks(self) -> int:
        """The number of its blocks."""
        return (self.span.stop - self.span.start) // self.family.width


class Blocks(NamedTuple):
    """Block `n` has `width[n]` parameters from `at[n]` on, and the cells from `first[n]` on."""

    at: np.ndarray
    width: np.ndarray
    scale: np.ndarray
    first: np.ndarray
    kind: np.ndarray

    @classmethod
    def of(cls, members: Sequence[Member]) -> "Blocks":
        """Lay some variables out."""
        at = np.concatenate([np.r_[x.span][:: x.family.width] for x in members])
        scale = np.concatenate([np.broadcast_to(x.family.scale, x.blocks) for x in members])
        counts = [member.blocks for member in members]
        width, kind = np.repeat([(x.family.width, x.family.kind) for x in members], counts, 0).T
        cells = width + 2 * (kind == SHARE)
        first, kinds = np.append(0, cells.cumsum()), kind.repeat(cells).astype(np.int8)
        kinds[first[1:][kind == SHARE] - 1] = TOTAL
        return cls(at, width.copy(), scale.astype(float), first, kinds)

    @property
    def owner(self) -> np.ndarray:
        """Each cell's block."""
        return np.arange(len(self.at)).repeat(np.diff(self.first))

    @property
    def is_statistic(self) -> np.ndarray:
        """Which of each cell's two numbers go with a statistic."""
        return np.c_[self.kind != TOTAL, self.kind > TOTAL]

    def statistics(self, position: np.ndarray) -> np.ndarray:
        """Give T(u), by cell."""
        _statistics(self, position, found := np.zeros((len(self.kind), 2)))
        return found

    def natural(self, t: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Find the natural parameters from the statistics and the gradient at two positions."""
        _natural(self, t[0], t[1], slopes[0], slopes[1], found := np.zeros(t.shape[1:]))
        return found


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


@kernel
def _statistics(blocks: Blocks, position: np.ndarray, found: np.ndarray) -> None:
    b, u, t = raw(blocks), raw(position), raw(found)
    for n in range(len(blocks.at)):
        i, cell, s, width = b.at[n], 2 * b.first[n], b.scale[n], b.width[n]
        if b.kind[b.first[n]] == NORMAL:
            t[cell], t[cell + 1] = u[i] - s, -0.5 * (u[i] - s) ** 2
        elif b.kind[b.first[n]] == GAMMA:
            t[cell], t[cell + 1] = s * u[i], -exp(s * u[i])
        else:
            last, peak, total = 0.0, -np.inf, 0.0
            for k in range(width + 1):
                x = t[cell + 2 * k] = s * u[i + k] if k < width else last
                last, peak = last - x, max(peak, x)
            for k in range(width + 1):
                total += exp(t[cell + 2 * k] - peak)
            total = math.log(total)
            for k in range(width + 1):
                t[cell + 2 * k] = t[cell + 2 * k] - peak - total


@kernel
def _natural(
    blocks: Blocks,
    one: np.ndarray,
    other: np.ndarray,
    slopes: np.ndarray,
    other_slopes: np.ndarray,
    found: np.ndarray,
) -> None:
    """Solve for slopes in t of a - b t, a - b exp(t), or a[k] - a[-1] - sum(a) (x[k] - x[-1])."""
    b, out = raw(blocks), raw(found)
    t, v, g, h = raw(one), raw(other), raw(slopes), raw(other_slopes)
    for n in range(len(blocks.at)):
        i, cell, s, width = b.at[n], 2 * b.first[n], b.scale[n], b.width[n]
        if b.kind[b.first[n]] != SHARE:
            is_normal = b.kind[b.first[n]] == NORMAL
            x, y, s = (t[cell], v[cell], 1.0) if is_normal else (-t[cell + 1], -v[cell + 1], s)
            out[cell + 1] = (g[i] - h[i]) / (s * (y - x))
            out[cell] = g[i] / s + out[cell + 1] * x
            continue
        above, below, leads, last = 0.0, 0.0, 0.0, cell + 2 * width
        x, y = exp(t[last]), exp(v[last])
        for k in range(width):
            lead = out[cell + 2 * k] = exp(t[cell + 2 * k]) - x
            change = exp(v[cell + 2 * k]) - y - lead
            above, below = above + (g[i + k] - h[i + k]) / s * change, below + change * change
        total = out[last + 2] = above / below
        for k in range(width):
            out[cell + 2 * k] = g[i + k] / s + total * out[cell + 2 * k]
            leads += out[cell + 2 * k]
        for k in range(width + 1):
            out[cell + 2 * k] += (total - leads) / (width + 1)


@kernel
def draw(blocks: Blocks, natural: np.ndarray, position: np.ndarray, state: np.ndarray) -> None:
    """Write a draw of each block into a position. A simplex has a Gamma variable for each share."""
    b, c, u, seed = raw(blocks), raw(natural), raw(position), raw(state)
    for n in range(len(blocks.at)):
        i, cell, s, width = b.at[n], 2 * b.first[n], b.scale[n], intp(b.width[n])
        if b.kind[b.first[n]] == NORMAL:
            u[i] = s + c[cell] / c[cell + 1] + normal(seed) / math.sqrt(c[cell + 1])
        elif b.kind[b.first[n]] == GAMMA:
            u[i] = (log_of_gamma(seed, c[cell]) - math.log(c[cell + 1])) / s
        else:
            total = log_of_gamma(seed, c[cell + 2 * width])
            for k in range(width):
                u[i + k] = log_of_gamma(seed, c[cell + 2 * k])
                total += u[i + k]
            for k in range(width):
                u[i + k] = (u[i + k] - total / (width + 1)) / s

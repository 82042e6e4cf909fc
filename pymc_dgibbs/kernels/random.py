"""Random numbers inside a kernel, by SplitMix64. Its state is an array of one element."""

import math
from functools import partial

import numpy as np

from pymc_dgibbs.kernels.jit import inner, intp


def seeded(rng: np.random.Generator) -> np.ndarray:
    """Make a state from a chain's generator."""
    return rng.bit_generator.random_raw(1)


@inner
def uniform(state: np.ndarray) -> float:
    """Draw from [0, 1)."""
    x = state[0] = state[0] + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return intp((x ^ (x >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inner
def below(state: np.ndarray, count: int) -> int:
    """Draw a whole number from 0 to `count - 1`."""
    return intp(uniform(state) * count)


@partial(inner, forceinline=False)
def normal(state: np.ndarray) -> float:
    """Draw from the standard normal law."""
    return math.sqrt(-2 * math.log(1 - uniform(state))) * math.cos(2 * math.pi * uniform(state))


@partial(inner, forceinline=False)
def log_of_gamma(state: np.ndarray, shape: float) -> float:
    """Draw the logarithm of a Gamma variable, which for a small shape would underflow.

    The method is that of Marsaglia and Tsang (2000): a cubed normal deviate, or a rejection.
    """
    d = shape - 1 / 3 + (shape < 1.0)
    c = 1 / math.sqrt(9 * d)
    while 0.0 < shape < np.inf:
        x, u = normal(state), 1 - uniform(state)
        y = (1 + c * x) ** 3
        is_inside = u < 1 - 0.0331 * x**4
        if y > 0.0 and (is_inside or math.log(u) < x * x / 2 + d * (1 - y + math.log(y))):
            return math.log(d * y) + (math.log(1 - uniform(state)) / shape if shape < 1.0 else 0.0)
    return np.nan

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

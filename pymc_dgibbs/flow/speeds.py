"""Fixed speeds, and the law of random ones."""

import math

import numpy as np


def random_speeds(rng: np.random.Generator, out: np.ndarray) -> None:
    """Draw speeds uniformly in [0.3, 0.7]: about half a turn of the CDF per unit of time."""
    rng.random(out=out)
    out *= 0.4
    out += 0.3


def prime_speeds(count: int) -> np.ndarray:
    """Give the square roots of the first primes, each scaled by a power of 2 into [1/3, 2/3)."""
    limit = 15 + int(count * (math.log(count + 2) + math.log(math.log(count + 3))))
    is_prime = np.ones(limit, bool)
    is_prime[:2] = False
    for factor in range(2, math.isqrt(limit) + 1):
        if is_prime[factor]:
            is_prime[factor * factor :: factor] = False
    roots = np.sqrt(np.flatnonzero(is_prime)[:count])
    return roots / 2.0 ** np.floor(np.log2(3 * roots))

"""Fixed speeds, and the law of random ones."""

import logging
import math

import numpy as np

from pymc_dgibbs.options import Options

_log = logging.getLogger("pymc.dgibbs")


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


def fixed_speeds(options: Options, count: int) -> np.ndarray | None:
    """Give each coordinate's speed, or None if speeds are random."""
    if isinstance(options.speeds, str):
        if options.speeds == "random":
            return None
        speeds = prime_speeds(count) if options.speeds == "primes" else np.full(count, 0.5)
    elif len(options.speeds) == count:
        speeds = options.speeds
    else:
        raise ValueError(
            f"speeds has {len(options.speeds)} entries, but the step's variables have {count} "
            "elements in all. Give one speed for each, in the order of `step.vars`."
        )
    turns = 12 * speeds * options.duration
    periodic = not options.weighted and (np.abs(turns - np.rint(turns)) < 1e-9).any()
    if periodic or len(np.unique(speeds)) < count:
        _log.warning(
            "DGibbs: speeds that are equal, or a simple fraction of a turn per draw, can make "
            "the flow periodic and the posterior wrong. Use speeds='random' for inference."
        )
    return speeds

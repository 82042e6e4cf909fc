"""The paper's headline: on a 2-D table the error falls as 1/T, unless the speeds are equal."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from exact import drive

from pymc_dgibbs import DGibbs

TABLE = np.random.default_rng(0).dirichlet(np.full(35, 2.0)).reshape(7, 5)
COUNTS = np.geomspace(100, 10_000, 15).astype(int)


def joint_errors(speeds):
    """The total variation from the table after each of `COUNTS` events, averaged over chains."""
    with pm.Model() as model:
        row, column = pm.DiscreteUniform("row", 0, 6), pm.DiscreteUniform("column", 0, 4)
        pm.Potential("table", pt.constant(np.log(TABLE))[row, column])
        step = DGibbs(weighted=True, speeds=speeds)
    errors = []
    for seed in range(4):
        draws, weights = drive(step, model, COUNTS[-1], tune=0, seed=seed)
        cells = np.ravel_multi_index((draws["row"], draws["column"]), TABLE.shape)
        times = np.array([np.bincount(cells[:n], weights[:n], TABLE.size) for n in COUNTS])
        errors.append(np.abs(times / times.sum(1, keepdims=True) - TABLE.ravel()).sum(1) / 2)
    return np.mean(errors, axis=0)


def slope(errors):
    return np.polyfit(np.log(COUNTS), np.log(errors), 1)[0]


def independent_error(count):
    """The expected total variation of `count` independent draws, in the normal approximation."""
    return np.sqrt(2 * TABLE * (1 - TABLE) / (np.pi * count)).sum() / 2


def test_prime_speeds_converge_faster_than_independent_draws():
    errors = joint_errors("primes")
    assert slope(errors) < -0.85
    assert errors[-1] < independent_error(COUNTS[-1]) / 5


def test_equal_speeds_stall():
    errors = joint_errors("equal")
    assert slope(errors) > -0.1
    assert errors[-1] > 5 * independent_error(COUNTS[-1])

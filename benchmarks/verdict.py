"""Judge a sampler's chains against a reference answer. Only a right answer earns an ESS."""

from typing import NamedTuple

import arviz as az
import numpy as np

#: Lenient, since a slow peer has only a few effective draws per chain within its budget.
MOST_RHAT = 1.5

#: An answer is wrong beyond this many standard errors.
WRONG_ERRORS = 4.0


class Reference(NamedTuple):
    """The probe's posterior mean and variance, each with its standard error."""

    mean: float
    mean_error: float
    variance: float
    variance_error: float
    method: str


class Chain(NamedTuple):
    """The probe's draws after tuning, the time that they took, and the number of tuning draws."""

    probe: np.ndarray
    seconds: float
    tune: int


def _ess(values: np.ndarray) -> float:
    return float(az.ess(values, method="mean"))


def _errors_off(values: np.ndarray, expected: float, expected_error: float) -> float:
    error = np.sqrt(values.var() / _ess(values) + expected_error**2)
    return float(abs(values.mean() - expected) / max(error, 1e-12))


def judge(chains: list[Chain], reference: Reference) -> dict:
    """Summarise one chain per seed. The ESS is of all chains together, cut to one length."""
    length = min(len(chain.probe) for chain in chains)
    probe = np.array([chain.probe[:length] for chain in chains], float)
    per_draw = np.array([chain.seconds / len(chain.probe) for chain in chains])
    result = {
        "ms_per_draw": (1e3 * per_draw).tolist(),
        "draws": length,
        "tune": chains[0].tune,
        "error": float(probe.mean() - reference.mean),
    }
    if np.ptp(probe, axis=1).min() == 0:
        return {**result, "verdict": "stuck"}
    if len(chains) > 1 and not az.rhat(probe, method="split") < MOST_RHAT:
        return {**result, "verdict": "not converged"}
    # The variance matters too: the Ising mean is 0 at any coupling.
    result["errors_off"] = max(
        _errors_off(probe, reference.mean, reference.mean_error),
        _errors_off((probe - reference.mean) ** 2, reference.variance, reference.variance_error),
    )
    if not result["errors_off"] < WRONG_ERRORS:
        return {**result, "verdict": "wrong"}
    ess = _ess(probe)
    return {**result, "verdict": "right", "ess": ess, "ess_per_s": ess / (length * per_draw.sum())}

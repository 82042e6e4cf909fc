"""Find when a sampler's chains converged, and whether on the reference answer."""

from typing import NamedTuple

import arviz as az
import numpy as np

LEAST_ESS, MOST_RHAT = 400, 1.02

#: An answer is wrong beyond this many standard errors.
WRONG_ERRORS = 4.5

#: The most latents that are judged, and the variance below which one is too certain to have an ESS.
SPREAD, CERTAIN = 20, 0.02


class Reference(NamedTuple):
    """The probe's posterior mean and variance, each with its standard error."""

    mean: float
    mean_error: float
    variance: float
    variance_error: float
    method: str


class Chain(NamedTuple):
    """Kept draws by row, with the probe first, and the seconds from the start of tuning to each."""

    draws: np.ndarray
    seconds: np.ndarray


def spread(latents: np.ndarray) -> np.ndarray:
    """Keep evenly spaced columns."""
    return latents[:, :: max(1, -(-latents.shape[1] // SPREAD))]


def _ess(values: np.ndarray) -> float:
    return float(az.ess(values, method="mean")) if np.ptp(values, axis=1).all() else 0.0


def _has_converged(values: np.ndarray) -> bool:
    return _ess(values) >= LEAST_ESS and az.rhat(values, method="split") <= MOST_RHAT


def _errors_off(values: np.ndarray, expected: float, expected_error: float) -> float:
    error = np.sqrt(values.var() / _ess(values) + expected_error**2)
    return float(abs(values.mean() - expected) / error)


def judge(chains: list[Chain], reference: Reference) -> dict:
    """Give a verdict, the least ESS of all draws, and the time that the first good length took."""
    length = min(len(chain.draws) for chain in chains)
    probe, *others = np.array([chain.draws[:length] for chain in chains], float).transpose(2, 0, 1)
    # The probe's square matters too: a symmetric lattice's mean is 0 at any coupling.
    square = (probe - reference.mean) ** 2
    series = [probe, *([square] if len(np.unique(probe)) > 2 else [])]
    series += [x for x in others if x.var() > CERTAIN or (x != x.round()).any()]
    sizes = np.array([_ess(x) for x in series])
    series, result = [series[at] for at in sizes.argsort()], {"ess": sizes.min(), "draws": length}
    if not all(map(_has_converged, series)):
        return result | {"verdict": "not converged"}
    errors = [_errors_off(probe, reference.mean, reference.mean_error)]
    if len(np.unique(probe)) > 2:
        errors.append(_errors_off(square, reference.variance, reference.variance_error))
    if max(errors) > WRONG_ERRORS:
        return result | {"verdict": "wrong"}
    lengths = np.geomspace(min(50, length), length, 25).round().astype(int)
    first = next(n for n in lengths if all(_has_converged(x[:, :n]) for x in series))
    seconds = sum(float(chain.seconds[first - 1]) for chain in chains)
    return result | {"verdict": "right", "seconds": seconds, "errors_off": max(errors)}

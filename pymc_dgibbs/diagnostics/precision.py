"""Standard errors, effective sample sizes and R-hat of weighted draws, on plain arrays.

Here `values` has shape (element, chain, draw) and `weights` has shape (chain, draw) and mean 1.
With equal weights the estimators are ArviZ's, from Vehtari, Gelman, Simpson, Carpenter and
Buerkner, "Rank-normalization, folding, and localization" (2021), for all elements at once.
"""

import math

import numpy as np
from scipy import fft

from pymc_dgibbs.diagnostics import weighted

#: Shorter chains get NaN for every diagnostic, as in ArviZ.
MIN_DRAWS = 4

#: The tails whose effective sample size is measured, as in ArviZ 1.
TAIL_PROBS = (0.11, 0.89)

# Below this many effective draws per chain, the periodogram is not flat at its lowest frequencies.
_SLOW_MIXING = 30


def mcse_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standard error of each element's weighted mean."""
    if not weighted.are_equal(weights):
        return mcse_time_average(values, weights)
    return np.sqrt(weighted.variance(values, weights) / _geyer_ess(values))


def mcse_time_average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standard error of an average over flow time, whose terms may oscillate.

    The weighted mean is a ratio, so its error is that of the plain mean of w (f - mean).
    """
    if weights.shape[1] < MIN_DRAWS:
        return np.full(len(values), np.nan)
    series = weights * weighted.centred(values, weights)
    spread = np.mean(series**2, axis=(1, 2))
    squared_error = np.maximum(_low_frequency_power(series), np.finfo(float).eps * spread)
    slow = squared_error * _SLOW_MIXING * len(weights) > spread
    if slow.any():
        by_autocorrelation = spread[slow] / _geyer_ess(series[slow])
        squared_error[slow] = np.maximum(squared_error[slow], by_autocorrelation)
    return np.sqrt(squared_error)


def ess_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the number of independent draws whose mean would be as precise."""
    if weighted.are_equal(weights):
        return _geyer_ess(values)
    squared_error = mcse_time_average(values, weights) ** 2
    ess = np.full(len(values), float(weights.size))
    variance = weighted.variance(values, weights)
    return np.divide(variance, squared_error, out=ess, where=squared_error != 0)


def ess_bulk(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the effective sample size of the rank-normalised draws."""
    if weighted.are_equal(weights) and weights.shape[1] >= MIN_DRAWS:
        values, weights = _without_middle_draw(values), _without_middle_draw(weights)
    return ess_mean(weighted.normal_scores(values, weights), weights)


def ess_tail(
    values: np.ndarray, weights: np.ndarray, probs: tuple[float, float] = TAIL_PROBS
) -> np.ndarray:
    """Return the smaller effective sample size of the indicators of two quantiles."""
    low, high = (
        ess_mean((values <= quantile[:, None, None]).astype(float), weights)
        for quantile in weighted.quantiles(values, weights, probs)
    )
    return np.minimum(low, high)


def rhat(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the rank-normalised split R-hat: the worse of the bulk and the folded draws."""
    if len(weights) < 2 or weights.shape[1] < MIN_DRAWS:
        return np.full(len(values), np.nan)
    values, weights = _split(values), _split(weights)
    median = weighted.quantiles(values, weights, [0.5])[0]
    bulk, tail = (
        _variance_ratio(weighted.normal_scores(series, weights), weights)
        for series in (values, np.abs(values - median[:, None, None]))
    )
    return np.fmax(bulk, tail)


def _split(array: np.ndarray) -> np.ndarray:
    half = array.shape[-1] // 2
    return np.concatenate([array[..., :half], array[..., -half:]], axis=-2)


def _without_middle_draw(array: np.ndarray) -> np.ndarray:
    draws = array.shape[-1]
    return np.delete(array, draws // 2, axis=-1) if draws % 2 else array


def _variance_ratio(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    draws = weights.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = weights / weights.sum(axis=1, keepdims=True)
        # Measuring from a chain's own draw gives a stuck chain a variance of exactly zero.
        origin = scores[:, np.arange(len(weights)), weights.argmax(axis=1)]
        shifted = scores - origin[..., None]
        offsets = np.einsum("ecd,cd->ec", shifted, shares)
        variances = np.einsum("ecd,cd->ec", (shifted - offsets[..., None]) ** 2, shares)
        within = variances.mean(axis=1) * draws / (draws - 1)
        between = np.var(origin - origin[:, :1] + offsets, axis=1, ddof=1)
        return np.sqrt(between / within + (draws - 1) / draws)


def _low_frequency_power(series: np.ndarray) -> np.ndarray:
    """Estimate the variance of the mean of centred series from their slowest Fourier terms.

    Each is a batch as long as the chain. The slowest terms vary as the mean does, both when the
    error falls as 1 / sqrt(T) and when oscillations cancel so that it falls as 1 / T; sums of
    autocorrelations and shorter batches overstate the latter many times.

    An error of order 1 / T comes from the ends of a chain, and the chains share part of it. The
    terms of their average see that part, while the terms of single chains are less noisy, so both
    count. The variance between chains is a floor, for chains that settle on different means.
    """
    chains, draws = series.shape[1:]
    count = max(3, math.ceil(8 / chains))
    terms = fft.rfft(series)[..., 1 : count + 1] / draws
    separate = np.mean(np.abs(terms) ** 2, axis=(1, 2)) / chains
    pooled = np.mean(np.abs(terms.mean(axis=1)) ** 2, axis=1)
    between = series.mean(axis=2).var(axis=1, ddof=1) / chains if chains > 1 else 0
    return np.maximum((separate + pooled) / 2, between)


def _geyer_ess(values: np.ndarray) -> np.ndarray:
    """Estimate the unweighted ESS on split chains by Geyer's initial monotone sequence."""
    if values.shape[2] < MIN_DRAWS:
        return np.full(len(values), np.nan)
    halves = _split(values)
    total = halves[0].size
    ess = np.full(len(values), float(total))
    varies = ~weighted.is_constant(halves)
    if varies.any():
        time = _autocorrelation_time(_autocorrelation(halves[varies]))
        ess[varies] = total / np.maximum(time, 1 / np.log10(total))
    return ess


def _autocorrelation(values: np.ndarray) -> np.ndarray:
    draws = values.shape[2]
    # Rescaling keeps the squares of tiny probabilities from underflowing.
    values = values / np.ptp(values, axis=(1, 2), keepdims=True)
    chain_means = values.mean(axis=2)
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(values - chain_means[..., None], length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :draws] / draws
    within = covariance[:, :1] * draws / (draws - 1)
    pooled = covariance[:, :1] + chain_means.var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (within - covariance) / pooled
    correlation[:, 0] = 1
    return correlation


def _autocorrelation_time(correlation: np.ndarray) -> np.ndarray:
    lags = 2 * max((correlation.shape[1] - 1) // 2, 1)
    even = correlation[:, 0:lags:2]
    pairs = even + correlation[:, 1:lags:2]
    kept = np.logical_and.accumulate(pairs > 0, axis=1)
    kept[:, -1] = False
    first_dropped = np.arange(len(pairs)), kept.sum(axis=1)
    # The next even lag steadies the estimate for antithetic chains.
    usable = (even[first_dropped] > 0) | (pairs[first_dropped] >= 0)
    monotone = np.minimum.accumulate(pairs, axis=1)
    return 2 * (monotone * kept).sum(axis=1) - 1 + even[first_dropped] * usable

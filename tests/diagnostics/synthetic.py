"""Traces with known answers, built without a sampler."""

import arviz as az
import numpy as np
import xarray as xr
from scipy.signal import lfilter

#: The one-variable target of `cycle`, over the values 0, 1, 2.
CYCLE_LAW = np.array([0.1, 0.2, 0.7])


def dataset(arrays, dims=None, coords=None):
    variables = {}
    for name, array in arrays.items():
        own = (dims or {}).get(name, [f"{name}_dim_{k}" for k in range(np.ndim(array) - 2)])
        variables[name] = (["chain", "draw", *own], np.asarray(array))
    data = xr.Dataset(variables)
    ticks = {dim: (coords or {}).get(dim, np.arange(size)) for dim, size in data.sizes.items()}
    return data.assign_coords(ticks)


def container(**groups):
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def trace(posterior, weights=None, *, dims=None, coords=None, stats=None, **groups):
    stats = dict(stats or {})
    if weights is not None:
        stats["time_weight"] = weights
    if stats:
        groups["sample_stats"] = dataset(stats)
    return container(posterior=dataset(posterior, dims, coords), **groups)


def autoregressive(rng, coefficient, shape):
    """Stationary standard normal series along axis 1."""
    noise = rng.normal(size=shape) * np.sqrt(1 - coefficient**2)
    noise[:, 0] = rng.normal(size=noise[:, 0].shape)
    return lfilter([1], [1, -coefficient], noise, axis=1)


def tilted(rng, shape, coefficient=0.0):
    """Draws of N(0, 1.5**2) with the weights that turn them into N(1, 1)."""
    x = 1.5 * autoregressive(rng, coefficient, shape)
    return x, np.exp(x**2 / 4.5 - (x - 1) ** 2 / 2)


def cycle(chains=3, draws=300):
    """The event draws of one variable: its values in turn, each for its probability."""
    x = (np.arange(draws) + np.arange(chains)[:, None]) % 3
    return x, CYCLE_LAW[x]

"""Exact answers, a direct driver for a step, and assertions with Monte Carlo tolerances."""

import functools
import itertools

import numpy as np
import pymc as pm
from scipy.special import softmax

from pymc_dgibbs import DGibbs

flow_step = functools.partial(DGibbs, moves="flow")


def enumerate_law(model, values, point=None, mode="FAST_COMPILE"):
    """Give all joint states, as rows, and their probabilities by the model's own log density.

    `values` maps each variable's name to the values that its elements can take. The default
    mode compiles nothing, and so does not keep logarithms accurate in the far tails.
    """
    point = dict(point or model.initial_point())
    with model:
        logp = model.compile_fn(
            model.logp(), inputs=model.value_vars, mode=mode, on_unused_input="ignore"
        )
    axes = [list(values[name]) for name in values for _ in range(point[name].size)]
    states, logs = np.array(list(itertools.product(*axes))), []
    for state in states:
        first = 0
        for name in values:
            old = point[name]
            point[name] = state[first : first + old.size].reshape(old.shape).astype(old.dtype)
            first += old.size
        with np.errstate(all="ignore"):
            logs.append(float(logp(point)))
    return states, softmax(logs)


def drive(step, model, draws, tune=300, seed=1, point=None):
    """Run one chain without pm.sample. Returns the draws by name, and their time weights."""
    point = dict(point or model.initial_point(random_seed=0))
    step.set_rng(np.random.default_rng(seed))
    for _ in range(tune):
        point, _ = step.step(point)
    step.stop_tuning()
    points, weights = [], []
    for _ in range(draws):
        point, (stats,) = step.step(point)
        points.append(point)
        weights.append(stats["time_weight"])
    return {name: np.array([p[name] for p in points]) for name in point}, np.array(weights)


def sample(step=None, draws=500, **settings):
    """Call pm.sample quietly, seeded and in this process, unless told otherwise."""
    defaults = {"tune": 200, "chains": 2, "cores": 1, "random_seed": 1}
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(draws, step=step, **defaults | quiet | settings)


def as_rows(draws, names):
    """Lay the named variables' draws out as `enumerate_law` lays out states."""
    return np.hstack([draws[name].reshape(len(draws[name]), -1) for name in names])


def estimate(series, weights=None, batches=40):
    """Give the weighted mean along the first axis, and its standard error by batch means."""
    series = np.asarray(series, float)
    weights = np.ones(len(series)) if weights is None else weights
    weights = (weights / weights.mean()).reshape(-1, *[1] * (series.ndim - 1))
    mean = (weights * series).mean(0)
    means = [part.mean(0) for part in np.array_split(weights * (series - mean), batches)]
    return mean, np.std(means, axis=0, ddof=1) / np.sqrt(batches)


def assert_mean(series, expected, weights=None, largest_error=np.inf, least_ess=100):
    """Assert a mean within five standard errors, and that those are small enough to matter.

    A chain that hardly moves has about one effective draw per batch, and so misses `least_ess`.
    An element may stand still only as a certain event, at 0 or 1, beside one that moves.
    """
    series = np.asarray(series, float)
    mean, error = estimate(series, weights)
    still = np.ptp(series, axis=0) == 0
    assert not still.all(), f"the chain never moved from {mean}"
    assert np.isin(series[0], [0, 1])[still].all(), f"an element never moved: {mean[still]}"
    assert np.all(np.abs(mean - expected) <= 5 * error + 1e-12), (
        f"the mean is off: {mean} for {expected}, with the error {error}"
    )
    variance = estimate((series - mean) ** 2, weights)[0]
    assert np.all(still | (least_ess * error**2 <= variance)), (
        f"too few effective draws: {variance[~still] / error[~still] ** 2}"
    )
    assert np.all(error <= largest_error), f"the error is too large: {error}"


def assert_law(rows, law, weights=None):
    """Assert that draws, as rows, have the joint law `(states, probabilities)`."""
    states, probabilities = law
    number = {tuple(state): n for n, state in enumerate(states.tolist())}
    if rows.shape[1:] != states.shape[1:]:
        raise ValueError(f"Draws of shape {rows.shape} cannot have states of {states.shape}.")
    drawn = np.array([number.get(tuple(row), -1) for row in rows.tolist()])
    assert ((drawn >= 0) & (probabilities[drawn] > 0)).all(), "an impossible state was drawn"
    mean, error = estimate(drawn[:, None] == np.arange(len(states)), weights)
    # Batch means say nothing about a state that is hardly ever seen, and too much about a
    # chain that hardly moves. So the error is held near that of independent draws.
    independent = np.sqrt((probabilities * (1 - probabilities) + 2 / len(rows)) / len(rows))
    scores = np.abs(mean - probabilities) / np.clip(error, independent, 6 * independent)
    worst = scores.argmax()
    assert scores[worst] < 5, (
        f"the law is off: P{states[worst]} is {probabilities[worst]:.4f}, not {mean[worst]:.4f}"
    )

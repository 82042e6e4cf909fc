"""Far in every distribution's tails, the density and its gradient are those that PyMC compiles.

Each parameter of `test_distributions.CASES` gets a bit and a real number of its own. The data are
then moved far out, and each parameter in turn.
"""

import contextlib

import numpy as np
import pymc as pm
import pytest
from differential.test_distributions import CASES, at, pytestmark  # noqa: F401
from models.densities import our_log_density
from scipy.special import logsumexp, softmax

from pymc_dgibbs import DGibbs
from pymc_dgibbs.sampling.verification.check import Check, Verdict
from pymc_dgibbs.sampling.verification.summed import SummedCheck

#: These parameters are whole numbers, and so are all that bound a count.
WHOLE, BOUNDS = {"n", "N", "k"}, {"lower", "upper", "c"}
FAR = (3.0, 40.0, 900.0)
SUMMING = ["collapsed", "flow"]


def model_of(name, given):
    data = np.array(CASES[name][0])
    fixed = WHOLE | BOUNDS if data.dtype.kind == "i" else WHOLE
    with pm.Model() as model:
        bit, reach = pm.Bernoulli("bit", 0.4), pm.Normal("reach", 0, 1e3, shape=len(given))
        named = {
            key: at(given[key], bit if key in fixed else 0.25 * bit + reach[n])
            for n, key in enumerate(given)
        }
        first = [named.pop("")] if "" in named else []
        getattr(pm, name)("y", *first, **named, observed=pm.Data("data", data))
    return model, data


def far_data(name, data):
    yield data
    if data.dtype.kind == "i":
        yield data * 300
    else:
        # Further out, PyMC's gradient of a SkewStudentT is lost to cancellation.
        farthest = 100 if name == "SkewStudentT" else 1e4
        yield from (data * scale for scale in (1e-30, 25, -25, farthest))


def assert_tails(name, given):
    model, data = model_of(name, given)
    step = DGibbs("all", model=model, moves=SUMMING)
    # Without a gradient the real numbers join the flow, and only the density is compared.
    has_gradient = "collapsed" in step._schedule.moves
    outputs = [model.logp(), *([model.dlogp([model["reach"]])] if has_gradient else [])]
    compiled = model.compile_fn(outputs, inputs=model.value_vars)
    # The offset keeps the data off Laplace's kink, where either slope is right.
    reaches = 0.101 + np.r_[np.zeros((1, len(given))), np.kron(np.eye(len(given)), np.c_[[*FAR]])]
    compared = 0
    for values in far_data(name, data):
        model.set_data("data", values)
        states = [[{"bit": np.array(b), "reach": reach} for b in (0, 1)] for reach in reaches]
        results = [[_evaluated(compiled, state) for state in pair] for pair in states]
        possible = [n for n, pair in enumerate(results) if all(_is_finite(x[0]) for x in pair)]
        if not possible:
            continue
        start, variables = states[possible[0]][0], "all" if has_gradient else None
        step = DGibbs(variables, model=model, moves=SUMMING, initial_point=start)
        for pair, found in ((states[n], results[n]) for n in possible):
            logs, where = np.array([x[0] for x in found]), f"{values} at {pair[0]['reach']}"
            ours = our_log_density(step, pair[1]) - our_log_density(step, pair[0])
            assert abs(ours - np.diff(logs)) <= 1e-6 * (1 + abs(logs).max()), where
            if has_gradient:
                slopes = softmax(logs) @ np.array([x[1] for x in found])
                _assert_summed(step, pair[0], logsumexp(logs), slopes, where)
            compared += 1
    assert compared > 1


def _evaluated(compiled, point):
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # Parameters are at odds.
        return [np.array(x) for x in compiled(point)]
    return [np.nan]


def _is_finite(log):
    return abs(log) < 1e11


def _assert_summed(step, point, log, slopes, where):
    move, values = step._schedule.moves["collapsed"], step._schedule.coordinates.read(point)
    density, _ = move.load(move.init(None), point, values)
    if not density.count:  # The bit is held, as PyTensor computes its term.
        return
    assert density.at(point["reach"], gradient=True) == pytest.approx(log, 1e-6, 1e-6), where
    if np.isfinite(slopes).all():
        ours, size = density.adjoints[: len(slopes)], 1 + np.abs(slopes).max()
        np.testing.assert_allclose(ours, slopes, atol=1e-3 * size, err_msg=where)


@pytest.fixture
def unchecked(monkeypatch):
    """Keep the step's own checks from hiding a fault behind a fallback."""
    monkeypatch.setattr(Check, "before_sampling", lambda *_: Verdict.MATCH)
    monkeypatch.setattr(SummedCheck, "before_sampling", lambda *_: None)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.few(core=["SkewNormal", "Censored", "OrderedLogistic", "ZeroInflatedPoisson"])
def test_the_tails(name, unchecked):
    for given in CASES[name][1:]:
        assert_tails(name, given)

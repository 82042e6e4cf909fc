"""Draws of the latents follow their enumerated law, and the peak is the enumerated one."""

import enumerable
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from enumerable import CASES, SHAPE, at, paths, trace_of
from exact import assert_mean
from scipy import special, stats

import pymc_dgibbs as dg
from pymc_dgibbs.posterior import summation

QUIET = {"random_seed": 1, "progressbar": False}


def draw_at(result, place):
    return {name: x.values[place] for name, x in result.items()}


@pytest.mark.parametrize("build", CASES)
def test_the_peak_is_the_enumerated_one(build):
    case = build()
    peaks = dg.most_probable(trace_of(case.parameters), model=case.model, **QUIET)
    for place in np.ndindex(SHAPE):
        best = [x.states[x.joint.argmax()] for x in case.units(**at(case.parameters, place))]
        np.testing.assert_array_equal(case.states(draw_at(peaks, place)), best)


def assert_joint_law(build, count=2000):
    """Each chain repeats one value of the parameters."""
    case = build()
    parameters = {name: x[:, :1].repeat(count, 1) for name, x in case.parameters.items()}
    result = dg.sample_latents(trace_of(parameters), model=case.model, **QUIET)
    assert result.attrs["method"] == "exact"
    for chain in range(2):
        arrays = draw_at(result, chain)
        drawn = np.array([case.states(at(arrays, n)) for n in range(count)]).swapaxes(0, 1)
        for unit, rows in zip(case.units(**at(parameters, (chain, 0))), drawn, strict=True):
            counts = (rows[:, None] == unit.states).all(2).sum(0)
            law = special.softmax(unit.joint)
            assert counts[law > 0].sum() == count
            tails = np.minimum(
                stats.binom.cdf(counts, count, law), stats.binom.sf(counts - 1, count, law)
            )
            assert tails.min() > 1e-6, "the law is off"


@pytest.mark.parametrize("build", CASES)
def test_draws_follow_the_joint_law(build):
    assert_joint_law(build)


def test_draws_with_one_uniform_for_all_elements_fail(monkeypatch):
    decode = summation.decode
    monkeypatch.setattr(summation, "decode", lambda t, b, u, x: decode(t, b, 0 * u + u[0], x))
    with pytest.raises(AssertionError, match="the law is off"):
        assert_joint_law(enumerable.hmm)


def test_new_patients_are_classified_by_their_own_tests():
    with pm.Model(coords={"patient": range(4)}):
        results = pm.Data("results", [0, 1, 3, 0], dims="patient")
        ill = pm.Bernoulli("ill", pm.Beta("share", 1, 9), dims="patient", initval=[0, 0, 1, 0])
        pm.Binomial("y", 3, 0.1 + 0.8 * ill, observed=results, dims="patient")
        pm.Deterministic("cases", ill.sum())
        pm.set_data({"results": [3, 1]}, coords={"patient": ["Ana", "$b"]})
        share = np.random.default_rng(0).beta(2, 20, (2, 2000))
        trace = trace_of({"share": share, "ill": np.zeros((2, 2000, 4), int)})
        result = dg.sample_latents(trace, var_names=["ill", "cases"], **QUIET)
        assert result.equals(dg.sample_latents(trace, var_names=["ill", "cases"], **QUIET))
    assert result["ill"].dims == ("chain", "draw", "patient")
    assert result["patient"].values.tolist() == ["Ana", "$b"]
    odds = (share / (1 - share)).reshape(-1, 1) * [9**3, 1 / 9]
    assert_mean(result["ill"].values.reshape(-1, 2), (odds / (1 + odds)).mean(0))
    np.testing.assert_array_equal(result["cases"], result["ill"].sum("patient"))


def test_a_shared_latent_is_read_from_the_trace_if_it_is_given():
    with pm.Model() as model:
        kind = pm.Bernoulli("kind", 0.5)
        pm.Normal(
            "y", pm.Bernoulli("z", pt.switch(kind, 0.999, 0.001), shape=2), observed=[0.4, 0.6]
        )
    kinds = np.array([[0, 1, 1, 0]])
    peaks = dg.most_probable(trace_of({"kind": kinds}), model=model, given="kind", **QUIET)
    assert list(peaks) == ["z"]
    np.testing.assert_array_equal(peaks["z"], kinds[..., None].repeat(2, 2))


def test_the_moves_take_what_no_block_covers_and_say_so():
    with pm.Model() as model:
        z, lean = pm.Bernoulli("z", 0.5, shape=20), pm.Normal("lean")
        pm.Normal("y", z.sum() + lean, 2, observed=14)
        pm.Normal("x", pm.Bernoulli("alone", 0.5) * lean, observed=1.0)
    trace = trace_of({"lean": np.repeat([[0.0], [6.0]], 400, 1)})
    with pytest.warns(UserWarning, match=r"\['z'\] get 3 sweeps .* not exact"):
        result = dg.sample_latents(trace, model=model, sweeps=3, **QUIET)
    methods = [x.attrs["method"] for x in (result, result["z"], result["alone"])]
    assert methods == ["moves", "moves", "exact"]
    totals = np.arange(21)
    for chain, lean in enumerate((0, 6)):
        law = stats.binom.pmf(totals, 20, 0.5) * stats.norm.pdf(14, totals + lean, 2)
        assert_mean(result["z"].values[chain].sum(1), law @ totals / law.sum(), least_ess=100)
    with pytest.raises(ValueError, match=r"\['z'\] cannot be summed.*joint peak"):
        dg.most_probable(trace, model=model, **QUIET)
    peaks = dg.most_probable(trace, model=model, var_names="alone", **QUIET)
    assert peaks["alone"].values[1].max() == 0


def test_the_moves_begin_at_the_traces_own_latents_if_the_data_are_the_same():
    """Few subsets of each draw's sizes have the total, and no sweep would find one."""
    rng = np.random.default_rng(0)
    z, size = rng.integers(2, size=(1, 5, 30)), rng.normal(size=(1, 5, 30))
    z[..., 0] = 1
    size[..., 0] -= (z * size).sum(-1)
    with pm.Model():
        total = pm.Bernoulli("z", 0.5, shape=30) @ pm.Normal("size", shape=30)
        pm.Potential("some", pt.switch(pm.modelcontext(None)["z"][0], 0, -np.inf))
        pm.Normal("y", total, 1e-4, observed=pm.Data("total", 0.0))
        trace = trace_of({"z": z, "size": size}, constant_data=xr.Dataset({"total": 0.0}))
        np.testing.assert_array_equal(dg.sample_latents(trace, sweeps=1, **QUIET)["z"], z)
        pm.set_data({"total": 1.0})
        with pytest.warns(UserWarning, match="not exact"):
            dg.sample_latents(trace, sweeps=1, **QUIET)


def test_the_peak_of_a_grid_with_loops():
    y = np.random.default_rng(0).normal(0.5, 1, (3, 4))
    with pm.Model() as model:
        s, tie = pm.Bernoulli("s", 0.5, shape=(3, 4)), pm.HalfNormal("tie")
        pm.Potential("ties", tie * (pt.eq(s[1:], s[:-1]).sum() + pt.eq(s.T[1:], s.T[:-1]).sum()))
        pm.Normal("y", s, observed=y)
    s, ties = paths(2, 12).reshape(-1, 3, 4), np.array([[0.1, 0.3, 0.8]])
    alike = sum((np.diff(s, axis=axis) == 0).sum((1, 2)) for axis in (1, 2))
    best = s[(ties.T * alike - ((y - s) ** 2).sum((1, 2)) / 2).argmax(1)]
    peaks = dg.most_probable(trace_of({"tie": ties}), model=model, **QUIET)
    np.testing.assert_array_equal(peaks["s"][0], best)

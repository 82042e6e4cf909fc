"""A trace that does not fit gets a clear error, and is left as it was."""

import enumerable
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from enumerable import trace_of, unit_logs

import pymc_dgibbs as dg

FUNCTIONS = [dg.compute_log_likelihood, dg.sample_latents, dg.most_probable, dg.relabel]


@pytest.fixture(scope="module")
def case():
    return enumerable.mixture()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_missing_misshapen_and_undefined_parameters(case, function):
    given = case.parameters
    faults = {
        r"lacks \['sd'\]": {name: given[name] for name in ("w", "mu")},
        r"'mu' has the shape \(2,\) in the trace, and \(3,\)": given | {"mu": given["mu"][..., :2]},
        "'sd' is NaN": given | {"sd": given["sd"] * np.nan},
    }
    for message, parameters in faults.items():
        with pytest.raises(ValueError, match=message):
            function(trace := trace_of(parameters), model=case.model)
        assert "log_likelihood" not in trace
    with pytest.raises(TypeError, match="whole trace"):
        function(trace["posterior"], model=case.model)


@pytest.mark.parametrize("function", FUNCTIONS[:3])
def test_weights_and_impossible_parameters(case, function):
    weighted = trace_of(case.parameters, sample_stats={"time_weight": case.parameters["sd"]})
    with pytest.raises(ValueError, match=r"unequal weights.*resample"):
        function(weighted, model=case.model)
    parameters = case.parameters | {"sd": case.parameters["sd"] * [1, 1, -1]}
    with pytest.raises(ValueError, match=r"At chain 0, draw 2, .* z\[\d\].* this model's"):
        function(trace := trace_of(parameters), model=case.model)
    assert "log_likelihood" not in trace


def test_the_trace_of_a_larger_model_or_of_other_data(case):
    larger = case.parameters | {"slope": case.parameters["sd"], "z": np.zeros((2, 3, 9), int)}
    with pytest.raises(ValueError, match=r"has \['slope'\], which the model does not"):
        dg.compute_log_likelihood(trace_of(larger), model=case.model)
    with pytest.warns(UserWarning, match=r"has \['slope'\], which the model does not"):
        dg.most_probable(trace_of(larger), model=case.model)
    other = trace_of(case.parameters, observed_data=xr.Dataset({"y": ("case", np.zeros(9))}))
    with pytest.raises(ValueError, match="other data for 'y'"):
        dg.compute_log_likelihood(other, model=case.model)
    held_out = dg.compute_log_likelihood(other, model=case.model, extend_inferencedata=False)
    np.testing.assert_allclose(held_out["y"][1, 2], unit_logs(case, (1, 2)))
    assert "log_likelihood" not in other


def test_axes_are_matched_by_label_and_an_old_log_likelihood_is_replaced(case, capsys):
    names = {"w_dim_0": "kind"}
    posterior = xr.Dataset(dict(trace_of(case.parameters)["posterior"].data_vars)).rename(names)
    posterior["mu"] = posterior["mu"].rename(mu_dim_0="kind")
    posterior = posterior.isel(kind=[2, 0, 1], draw=[2, 0]).transpose("kind", ...)
    trace = trace_of(posterior, log_likelihood={"old": np.zeros((2, 2))})
    with case.model:
        group = dg.compute_log_likelihood(trace)["log_likelihood"]
        peaks = dg.most_probable(trace, progressbar=False)
    assert list(group.data_vars) == ["y"]
    assert "Summing the latents out" in capsys.readouterr().out
    np.testing.assert_allclose(group["y"].sel(chain=1, draw=2), unit_logs(case, (1, 2)))
    best = [x.joint.argmax() for x in case.units(**enumerable.at(case.parameters, (1, 2)))]
    np.testing.assert_array_equal(peaks["z"].sel(chain=1, draw=2), best)


def test_the_effects_of_other_units_are_refused_and_dates_are_labels():
    days = pd.date_range("2020-01-01", periods=2)
    with pm.Model(coords={"day": days}) as model:
        pm.Bernoulli("z", logit_p=pm.Normal("effect", dims="day"), dims="day")
    effects = xr.Dataset({"effect": (("chain", "draw", "day"), [[[-9.0, 9]]])}, {"day": days[::-1]})
    peaks = dg.most_probable(trace_of(effects), model=model)
    assert peaks["z"].sel(day=["2020-01-01", "2020-01-02"]).values.tolist() == [[[1, 0]]]
    with pytest.raises(ValueError, match="Along 'day', 'effect' has other labels"):
        dg.most_probable(trace_of(effects.assign_coords(day=days.shift(1))), model=model)


def test_a_result_that_is_too_large_is_refused_at_once():
    with pm.Model():
        pm.Bernoulli("z", pm.Uniform("p"), shape=1_000_000)
        with pytest.raises(ValueError, match=r"'z' would have the shape .* GB.*Thin the trace"):
            dg.sample_latents(trace_of({"p": np.full((4, 500_000), 0.5)}))

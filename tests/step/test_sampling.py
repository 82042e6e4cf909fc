"""The step inside `pm.sample` behaves like a built-in one."""

import copy
import logging
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.state import equal_dataclass_values

import pymc_dgibbs
from pymc_dgibbs import DGibbs


@pytest.fixture(scope="module")
def model():
    """Has a lone, a tied, a windowed and a crowded variable, so every kind of memory."""
    with pm.Model(coords={"site": list("abc")}) as model:
        pm.Categorical("label", [0.2, 0.3, 0.5], dims="site")
        spin = pm.Bernoulli("spin", 0.5, shape=4)
        pm.Potential("coupling", (spin[1:] * spin[:-1]).sum())
        pm.Poisson("count", 40)
        bits = pm.Bernoulli("bits", 0.5, shape=18)
        pm.Potential("total", -pt.abs(bits.sum() - 5.0))
    return model


def assert_same(one, other):
    for group in ("posterior", "sample_stats"):
        for name, values in one[group].data_vars.items():
            np.testing.assert_array_equal(values, other[group][name], err_msg=name)


@pytest.mark.parametrize(
    ("context", "weighted"), [("fork", False), ("fork", True), ("spawn", False)]
)
def test_one_seed_gives_the_same_draws_in_any_process(model, context, weighted):
    with model:
        step = DGibbs(weighted=weighted)
        here = sample(step, draws=40, tune=60)
        assert_same(here, sample(step, draws=40, tune=60, cores=2, mp_ctx=context))


def test_nothing_leaks_between_chains_or_calls(model):
    with model:
        step = DGibbs()
        first = sample(step, draws=40, tune=40)
        other = sample(step, draws=25, tune=70, random_seed=2)
        assert_same(first, sample(step, draws=40, tune=40))
        assert_same(first, sample(DGibbs(), draws=40, tune=40))
    spins = first.posterior["spin"].values
    assert (spins[0] != spins[1]).any()
    assert (spins[0, :25] != other.posterior["spin"].values[0]).any()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("restore", ["state", "deepcopy", "pickle"])
def test_a_restored_step_replays(model, weighted, restore):
    def run(step, point):
        results = []
        for _ in range(30):
            point, stats = step.step(point)
            results.append((point, stats))
        return results

    step = DGibbs(model=model, weighted=weighted, rng=5)
    point = run(step, model.initial_point())[-1][0]
    state = step.sampling_state
    twin = (
        copy.deepcopy(step) if restore == "deepcopy" else cloudpickle.loads(cloudpickle.dumps(step))
    )
    expected = run(step, point)
    assert not equal_dataclass_values(step.sampling_state, state)
    if restore == "state":
        twin = DGibbs(model=model, weighted=weighted)
        twin.sampling_state = state
    assert equal_dataclass_values(twin.sampling_state, state)
    np.testing.assert_equal(run(twin, point), expected)


def test_the_incoming_point_is_left_alone_and_its_order_kept(model):
    point = dict(reversed(model.initial_point().items()))
    before = copy.deepcopy(point)
    for value in point.values():
        value.flags.writeable = False
    after, _ = DGibbs(model=model).step(point)
    np.testing.assert_equal(point, before)
    assert [(k, v.dtype, v.shape) for k, v in after.items()] == [
        (k, v.dtype, v.shape) for k, v in before.items()
    ]


def test_stats_dims_and_the_progress_bar(model, capsys, monkeypatch):
    # PyMC 5 writes to the stream that it found on import.
    monkeypatch.setattr("pymc.progress_bar.rich_progress.stderr", sys.stderr)
    with model:
        idata = sample(DGibbs(duration=2.0), draws=300, chains=1, progressbar=True)
    assert list(idata.posterior["label"].coords["site"].values) == list("abc")
    assert (idata.sample_stats["time_weight"] == 2.0).all()
    assert idata.sample_stats["dgibbs_events"].dtype == np.int64
    assert "Events" in "".join(capsys.readouterr())


def test_a_coordinate_has_half_its_values_as_events_per_unit_of_time():
    with pm.Model():
        pm.Categorical("z", [0.9, 0.05, 0.03, 0.02], shape=50)
        events = sample(DGibbs(), chains=1).sample_stats["dgibbs_events"].values[0]
    assert_mean(events, 50 * 4 * 0.5, largest_error=0.5)


def test_event_draws_are_visited_states_and_say_so_once(caplog):
    with pm.Model(), caplog.at_level(logging.WARNING, "pymc"):
        pm.Bernoulli("z", 0.1)
        idata = sample(DGibbs(weighted=True), draws=200)
    z, weights = idata.posterior["z"].values, idata.sample_stats["time_weight"].values
    assert (np.diff(z) != 0).all()
    # Both values take turns, so a chain is off by at most one stay, if it starts or ends in one.
    errors = np.abs(np.average(z, axis=1, weights=weights) - 0.1)
    assert (errors <= weights.max(axis=1) / weights.sum(axis=1)).all()
    assert caplog.text.count("right only with their time_weight") == 1


@pytest.mark.parametrize(
    "options", [{"moves": "flow"}, {"weighted": True, "events_per_draw": 5}], ids=str
)
def test_occupancy_is_the_share_of_flow_time_at_each_value(options):
    with pm.Model() as model:
        z = pm.DiscreteUniform("z", [2, 3], [3, 5])
        pm.Potential("rare", pt.switch(pt.eq(z[0], 2) & pt.eq(z[1], 5), -14.0, 0.0))
        pm.Poisson("n", 3)
        step, point = DGibbs(occupancy=True, rng=0, **options), model.initial_point()
    shares, times = [], []
    for _ in range(4000):
        point, (stats,) = step.step(point)
        shares.append(stats["dgibbs_occupancy_z"][0])
        times.append(stats["dgibbs_flow_time"])
    assert stats["dgibbs_lowest_z"] == 2
    assert "dgibbs_occupancy_n" not in stats
    assert np.sum(shares, axis=-1) == pytest.approx(1, abs=1e-6)
    expected = [[0.4, 0.6, 0, 0], [0, 0.4, 0.4, 0.2]]
    assert_mean(np.array(shares).round(6), expected, np.array(times), largest_error=0.02)


def test_register_makes_a_bare_sample_choose_the_step(model):
    before = list(STEP_METHODS)
    assert DGibbs not in before
    try:
        pymc_dgibbs.register()
        pymc_dgibbs.register()
        assert STEP_METHODS.count(DGibbs) == 1
        with model:
            idata = sample(draws=10, tune=10, chains=1, dgibbs={"duration": 3.0})
    finally:
        pymc_dgibbs.unregister()
    assert before == STEP_METHODS
    ours = {"time_weight", "dgibbs_events", "dgibbs_flow_time", "dgibbs_block_size"}
    ours |= {"dgibbs_round_trips", "dgibbs_replica"}
    assert set(idata.sample_stats.data_vars) == ours
    assert (idata.sample_stats["time_weight"] == 3.0).all()


def test_continuous_variables_are_left_to_pymc():
    with pm.Model() as model:
        x = pm.Normal("x")
        z = pm.Bernoulli("z", logit_p=x)
        assert DGibbs().vars == [model.rvs_to_values[z]]
    assert DGibbs.competence(x, True) == 0
    assert DGibbs.competence(z, False) == 3


def test_two_steps_share_a_model():
    with pm.Model():
        a = pm.Bernoulli("a", 0.3)
        b = pm.Bernoulli("b", 0.2 + 0.6 * a)
        draws = sample([DGibbs([a]), DGibbs([b])], draws=3000, chains=1).posterior
    assert_mean((draws["a"] * draws["b"]).values[0], 0.24, largest_error=0.02)


def test_a_variable_of_size_zero_is_harmless():
    with pm.Model() as model:
        pm.Bernoulli("none", 0.5, shape=0)
    assert drive(DGibbs(model=model), model, 3)[0]["none"].shape == (3, 0)

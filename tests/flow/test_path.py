"""The compiled event loop follows the same path as the plain one."""

import numpy as np
import pymc as pm
import pytest
import reference_flow
import targets
from exact import as_rows, flow_step
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_dgibbs.sampling.event_draws import event_draw

EVENTS = 40  # The flow is chaotic, so rounding errors would part longer paths.


def assert_same_path(model, log_table, seed, **options):
    rng = np.random.default_rng(seed)
    speed, distance = rng.uniform(0.3, 0.7, (2, log_table.ndim))
    step = flow_step(model=model, weighted=True, speeds=speed, **options)
    schedule, point = step._schedule, model.initial_point()
    names = list(point)
    start = np.concatenate(list(point.values()), axis=None)
    states, times = reference_flow.path(log_table, start, distance, speed, EVENTS)
    memory = schedule.init(rng, point)
    memory.moves["flow"].distance[:] = distance
    for state, time in zip(states[times > 0], times[times > 0], strict=True):
        draw = event_draw(schedule, memory, rng, point, tune=False)
        point = schedule.coordinates.write(point, draw.values)
        assert as_rows({name: point[name][None] for name in names}, names)[0].tolist() == list(
            state
        )
        assert draw.stats["time_weight"] == pytest.approx(time, rel=1e-5, abs=0), (
            "another holding time"
        )


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    shape=st.lists(st.integers(2, 4), min_size=1, max_size=4),
    scale=st.sampled_from([0.5, 3.0, 30.0, 500.0]),
    seed=st.integers(0, 1000),
)
def test_on_one_table(shape, scale, seed):
    log_table = scale * np.random.default_rng(seed).normal(size=shape)
    assert_same_path(targets.from_table(log_table), log_table, seed)


def test_when_only_neighbours_are_updated():
    model, _, (_, probabilities) = targets.with_law(targets.ring)
    assert_same_path(model, np.log(probabilities).reshape([2] * 5), seed=3)


@pytest.mark.usefixtures("no_joint_tables")
def test_when_terms_are_called():
    model, _, (_, probabilities) = targets.with_law(targets.regression)
    log_table = np.log(probabilities, where=probabilities > 0, out=np.full(16, -1e4))
    assert_same_path(model, log_table.reshape([2] * 4), seed=4, block_size=4)


@pytest.mark.parametrize("options", [{}, {"block_size": 40}, {"block_size": 2000}], ids=str)
def test_the_short_cut_for_spins_follows_the_general_loop(options):
    rng = np.random.default_rng(0)
    ends = rng.integers(1500, size=(2, 2000))
    with pm.Model() as model:
        x = pm.Bernoulli("x", rng.uniform(0.2, 0.8, 1500))
        pm.Potential("pairs", rng.normal(0, 0.5, 2000) * x[ends[0]] * x[ends[1]])
    fast, general = (flow_step(model=model, rng=1, occupancy=True, **options) for _ in range(2))
    general._schedule.moves["flow"]._as_spins = False
    point = model.initial_point()
    for _ in range(3):
        (expected, (stats,)), (point, (fast_stats,)) = general.step(point), fast.step(point)
        np.testing.assert_equal(point, expected)
        assert stats.pop("warning") is None
        for name, value in stats.items():
            np.testing.assert_allclose(fast_stats[name], value, atol=1e-6)
    assert fast._schedule.moves["flow"]._as_spins
    assert not general._schedule.moves["flow"]._as_spins


def test_another_table_gives_another_path():
    log_table = np.random.default_rng(0).normal(size=(3, 3))
    with pytest.raises(AssertionError, match="another holding time"):
        assert_same_path(targets.from_table(1.01 * log_table), log_table, seed=0)

"""Processes, interrupts, stores, new data and saved states leave every move's draws as they are."""

import itertools
import sys

import all_moves
import numpy as np
import pymc as pm
import pytest
import xarray as xr
import zarr
from exact import sample
from pymc.backends.zarr import ZarrTrace

import pymc_dgibbs
from pymc_dgibbs import DGibbs

RUN = {"draws": 15, "tune": 70}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param("all", marks=pytest.mark.core),
        pytest.param(None, marks=pytest.mark.long),
    ],
)
def run(request):
    """A model, a step that has every move, and its draws."""
    model = all_moves.build()
    step = DGibbs(request.param, model=model, moves=all_moves.NAMES)
    return model, step, sample(step, model=model, **RUN)


def assert_same(trace, expected):
    for name, values in expected.posterior.data_vars.items():
        np.testing.assert_array_equal(trace.posterior[name], values, err_msg=name)


@pytest.mark.parametrize("context", ["fork", "spawn"])
def test_other_processes(run, context):
    model, step, expected = run
    if context == "fork" or "lean" in step.var_names:
        assert_same(sample(step, model=model, cores=2, mp_ctx=context, **RUN), expected)
        return
    # PyMC compiles its log density again there. A last digit can differ, and grows with each draw.
    short = {"model": model, "draws": 8, "tune": 8, "mp_ctx": context}
    there, here = (sample(step, cores=cores, **short).posterior for cores in (2, 1))
    for name, values in here.data_vars.items():
        np.testing.assert_allclose(there[name], values, rtol=0, atol=1e-6, err_msg=name)


@pytest.mark.skipif(pm.__version__.startswith("5."), reason="numcodecs refuses PyMC 5's pickles")
def test_a_zarr_store(run, tmp_path):
    model, step, expected = run
    store = ZarrTrace(zarr.storage.LocalStore(tmp_path), draws_per_chunk=50)
    trace = sample(step, model=model, trace=store, **RUN)
    assert_same(trace, expected)
    xr.testing.assert_allclose(pymc_dgibbs.mean(trace), pymc_dgibbs.mean(expected))


def test_a_saved_state_replays_in_a_new_step(run):
    model, step, _ = run

    def advance(step, point, draws):
        return [point := step.step(point)[0] for _ in range(draws)]

    step.set_rng(3)
    point = advance(step, model.initial_point(), 70)[-1]
    twin = DGibbs("all" if "lean" in step.var_names else None, model=model, moves=all_moves.NAMES)
    twin.sampling_state = step.sampling_state
    np.testing.assert_equal(advance(twin, point, 40), advance(step, point, 40))


def interrupted(step, point, calls):
    """Make a draw, but raise as Ctrl-C does at one of its calls. Tell whether that came."""

    def count(frame, event, argument):
        nonlocal calls
        calls -= event == "call" and "pymc_dgibbs" in frame.f_code.co_filename
        if calls < 0:
            raise KeyboardInterrupt

    sys.setprofile(count)
    try:
        step.step(point)
    except KeyboardInterrupt:
        return True
    finally:
        sys.setprofile(None)
    return False


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_interrupt_anywhere_in_a_draw_spoils_no_later_one(run):
    model, step, _ = run
    step.set_rng(4)
    point = model.initial_point()
    for _ in range(40):
        point, _ = step.step(point)
    state, expected = step.sampling_state, step.step(point)[0]
    for calls in itertools.chain(range(0, 400, 5), range(400, 10**6, 67)):
        step.sampling_state = state
        if not interrupted(step, point, calls):
            break
        step.sampling_state = state
        np.testing.assert_equal(step.step(point)[0], expected, f"after {calls} calls")
    assert calls > 200


def test_ctrl_c_keeps_the_draws_so_far(run):
    def press(trace, draw):
        if (draw.chain, draw.draw_idx) == (1, 10):
            raise KeyboardInterrupt

    model, step, expected = run
    trace = sample(step, model=model, callback=press, **RUN)
    np.testing.assert_array_equal(trace.posterior["beta"][0], expected.posterior["beta"][0])


@pytest.mark.core
def test_new_data_gives_the_draws_of_a_new_step():
    with all_moves.build():
        step = DGibbs("all", moves=all_moves.NAMES)
        sample(step, 5, tune=5)
        pm.set_data(all_moves.CHANGE)
        trace = sample(step, **RUN)
        assert_same(trace, sample(DGibbs("all", moves=all_moves.NAMES), **RUN))
    assert (trace.posterior["cells"].values.sum(-1) == 500).all()

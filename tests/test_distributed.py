"""`sample_distributed` on a local cluster of worker processes, bound to loopback."""

import os
import subprocess
import sys

import all_moves
import dask
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import pymc_dgibbs
from pymc_dgibbs import DGibbs, sample_distributed

JOINT = np.array([[0.05, 0.25], [0.6, 0.1]])
RUN = {"draws": 300, "tune": 20, "chains": 3, "random_seed": 7, "progressbar": False}


def cluster_of(workers, threads, folder):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        # The scheduler serves its health routes even without a dashboard.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(folder),
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        cluster_of(2, 1, tmp_path_factory.mktemp("dask")) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def model():
    with pm.Model(coords={"side": ["left", "right"]}) as model:
        x = pm.Bernoulli("x", 0.5, dims="side")
        pm.Bernoulli("seen", pm.Data("joint", JOINT)[x[0], x[1]], observed=1)
        pm.Deterministic("cell", 1.0 * pm.math.eq(2 * x[0] + x[1], np.arange(4)))
    return model


@pytest.fixture(scope="module")
def local(model):
    with model:
        return pm.sample(step=DGibbs(), cores=1, **RUN)


def assert_same_draws(trace, expected):
    for group in ("posterior", "sample_stats"):
        assert set(trace[group].data_vars) == set(expected[group].data_vars)
        for name in expected[group].data_vars:
            xr.testing.assert_equal(trace[group][name], expected[group][name])


@pytest.mark.core
def test_one_seed_gives_the_draws_of_pm_sample_on_one_worker_and_on_two(
    client, model, local, tmp_path
):
    def note_worker(trace, draw):
        (tmp_path / str(os.getpid())).touch()

    with dask.annotate(workers=next(iter(client.nthreads())), allow_other_workers=False):
        on_one = sample_distributed(client, model=model, callback=note_worker, **RUN)
    assert len(list(tmp_path.iterdir())) == 1
    with model:
        on_two = sample_distributed(client, callback=note_worker, **RUN)
    assert len(list(tmp_path.iterdir())) == 2

    assert_same_draws(on_one, local)
    assert_same_draws(on_two, local)
    assert type(on_two) is type(local)
    assert set(on_two) == set(local)
    xr.testing.assert_equal(on_two["constant_data"]["joint"], local["constant_data"]["joint"])
    assert len({chain.tobytes() for chain in on_two["posterior"]["x"].values}) == 3


@pytest.mark.core
def test_a_killed_worker_loses_no_chain(client, model, local, tmp_path):
    marker = tmp_path / "killed"

    def die_once(trace, draw):
        if draw.draw_idx == 100:
            try:
                marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os._exit(1)

    trace = sample_distributed(
        client, model=model, callback=die_once, **{**RUN, "progressbar": True}
    )
    client.wait_for_workers(2)
    assert marker.exists()
    assert_same_draws(trace, local)


@pytest.mark.parametrize("progressbar", [False, True])
def test_an_error_in_the_model_reaches_the_caller(client, progressbar):
    with pm.Model() as broken:
        pm.Potential("undefined", pm.math.log(pm.Bernoulli("x", 0.5) - 2.0))
    with pytest.raises(ValueError, match="undefined"):
        sample_distributed(client, model=broken, progressbar=progressbar)


@pytest.mark.core
def test_chains_that_wait_in_a_workers_other_threads_never_start(model, tmp_path):
    def fail(trace, draw):
        with (tmp_path / "started").open("a") as file:
            file.write("x")
        raise RuntimeError("the first draw fails")

    with cluster_of(1, 3, tmp_path) as cluster, Client(cluster, set_as_default=False) as own:
        with pytest.raises(RuntimeError, match="the first draw fails"):
            sample_distributed(own, model=model, callback=fail, **RUN)
        # This chain has to wait for its turn behind any that are left.
        sample_distributed(own, model=model, **RUN | {"chains": 1, "quiet": True})
    assert (tmp_path / "started").read_text() == "x"


def test_weighted_diagnostics_work_on_the_result(client, model):
    run = {**RUN, "draws": 2000, "compute_convergence_checks": False}
    options = {"weighted": True, "vars": [model["x"]]}
    trace = sample_distributed(client, model=model, step_kwargs=options, **run)
    table = pymc_dgibbs.summary(trace, var_names=["cell"], round_to="none")
    assert np.all(np.abs(table["mean"] - JOINT.ravel()) < 5 * table["mcse_mean"])
    assert table["mcse_mean"].max() < 0.02


def test_each_chain_gets_its_own_start_and_keeps_its_warmup(client, model):
    starts = [{"x": [0, 1]}, {"x": [1, 0]}, {"x": [0, 0]}]
    trace = sample_distributed(
        client,
        model=model,
        step_kwargs={"duration": 1e-9},
        initvals=starts,
        discard_tuned_samples=False,
        compute_convergence_checks=False,
        **RUN,
    )
    assert trace["warmup_posterior"]["x"].values[:, 0].tolist() == [s["x"] for s in starts]


def test_continuous_variables_go_to_nuts(client):
    with pm.Model() as mixed:
        pm.Normal("level", 1.0 * pm.Bernoulli("x", 0.3))
    run = {**RUN, "chains": 2, "draws": 1000, "tune": 200, "target_accept": 0.9}
    trace = sample_distributed(client, model=mixed, **run)
    row = pymc_dgibbs.summary(trace, var_names=["level"], round_to="none").iloc[0]
    assert abs(row["mean"] - 0.3) < 5 * row["mcse_mean"]
    assert row["ess_bulk"] > 100
    assert trace["sample_stats"]["diverging"].shape == (2, 1000)


@pytest.mark.core
def test_true_counts_as_one_chain_as_in_every_release(client, model):
    trace = sample_distributed(client, model=model, **RUN | {"chains": True})
    assert trace["posterior"].sizes["chain"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"chains": 0}, "positive integer"),
        ({"chains": 2.5}, "positive integer"),
        ({"step": None}, "step_kwargs"),
        ({"cores": 2}, "no `cores`"),
        ({"trace": None}, "no `trace`"),
        ({"return_inferencedata": False}, "no `return_inferencedata`"),
        ({"chains": 3, "initvals": [{}, {}]}, "2 entries for 3 chains"),
    ],
)
def test_bad_arguments_are_refused(client, model, arguments, message):
    with pytest.raises(ValueError, match=message):
        sample_distributed(client, model=model, **arguments)


def test_a_cluster_is_not_a_client(client, model):
    with pytest.raises(TypeError, match=r"Client\(cluster\)"):
        sample_distributed(client.cluster, model=model)


def test_the_package_imports_without_dask_and_names_the_extra():
    script = (
        "import sys; sys.modules['distributed'] = None\n"
        "import pymc_dgibbs; pymc_dgibbs.sample_distributed(None)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: sample_distributed needs Dask" in result.stderr


def test_a_stuck_run_on_workers_warns_once_in_the_caller(client, caplog):
    settings = RUN | {"tune": 100, "compute_convergence_checks": False}
    with pm.Model():
        x = pm.Bernoulli("x", 0.5, shape=5)
        pm.Potential("tie", 20.0 * pm.math.eq(x[:, None], x).sum())
        trace = sample_distributed(client, step_kwargs={"moves": "flow"}, **settings)
    assert caplog.text.count("may be stuck in 'x'") == 1
    assert "warning" not in trace["sample_stats"]


@pytest.mark.long
def test_every_move_draws_on_workers_as_it_does_here(client):
    settings = RUN | {"draws": 15, "tune": 70, "chains": 2, "compute_convergence_checks": False}
    options = {"vars": "all", "moves": all_moves.NAMES}
    with all_moves.build():
        expected = pm.sample(step=DGibbs(**options), cores=1, **settings)
        assert_same_draws(sample_distributed(client, step_kwargs=options, **settings), expected)


def test_models_with_large_data_each_get_their_own_draws(client):
    for level in (1, 0):
        with pm.Model():
            z = pm.Bernoulli("z", 0.5)
            pm.Normal("y", z, observed=np.random.default_rng(0).normal(level, 1, 30_000))
            settings = {"draws": 5, "tune": 5, "compute_convergence_checks": False}
            assert (sample_distributed(client, **RUN | settings).posterior["z"] == level).all()

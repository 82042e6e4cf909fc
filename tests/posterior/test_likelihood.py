"""The log likelihood by unit equals enumeration."""

import arviz as az
import enumerable
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from enumerable import CASES, SHAPE, at, paths, trace_of, unit_logs
from exact import sample
from scipy import stats
from scipy.special import logsumexp

import pymc_dgibbs as dg
from pymc_dgibbs.posterior import summation


def computed(model, parameters, **options):
    trace = trace_of(parameters)
    assert dg.compute_log_likelihood(trace, model=model, progressbar=False, **options) is trace
    (logs,) = trace["log_likelihood"].data_vars.values()
    return logs, trace["log_likelihood"]


def one(**values):
    return {name: np.array(x)[None, None] for name, x in values.items()}


@pytest.mark.parametrize("build", CASES)
def test_each_unit_is_its_enumerated_sum(build):
    logs, group = computed((case := build()).model, case.parameters, by="unit")
    for place in np.ndindex(SHAPE):
        np.testing.assert_allclose(logs[place], unit_logs(case, place), atol=1e-7)
    assert group.attrs["by"] == "unit"


@pytest.mark.parametrize("build", CASES)
def test_each_observation_given_the_others(build):
    options = {} if build is enumerable.hmm else {"by": "observation"}
    logs, group = computed((case := build()).model, case.parameters, **options)
    assert group.attrs["by"] == "observation"
    for place in np.ndindex(SHAPE):
        exact = [
            logsumexp(unit.joint) - logsumexp(unit.prior + np.delete(unit.logs, n, 1).sum(1))
            for unit in case.units(**at(case.parameters, place))
            for n in range(unit.logs.shape[1])
        ]
        ours = logs.values[place]
        if build is enumerable.ragged_occupancy:
            ours = ours[[0, 2, 6, 1, 5, 3, 10, 4, 8, 7, 9]]
        elif build is enumerable.staggered_multistate:
            at_risk = np.transpose([group[f"unit_of_y_{t}"] for t in (1, 2, 3)])
            ours = ours[at_risk[at_risk >= 0]]
        np.testing.assert_allclose(ours, exact, atol=1e-7)


def test_units_are_labelled_and_show_their_observations(tmp_path):
    logs, group = computed((case := enumerable.ragged_occupancy()).model, case.parameters)
    assert logs.dims == ("chain", "draw", "site")
    assert logs["site"].values.tolist() == ["wood", "fen", "moor", "dune", "bog"]
    assert group["unit_of_seen"].values.tolist() == [0, 1, 0, 2, 3, 1, 0, 4, 3]
    assert group["unit_of_heard"].values.tolist() == [4, 2]
    group.to_netcdf(tmp_path / "logs.nc")
    with xr.open_dataset(tmp_path / "logs.nc") as saved:
        np.testing.assert_array_equal(saved["unit_of_heard"], [4, 2])
    logs, _ = computed((case := enumerable.staggered_multistate()).model, case.parameters)
    assert logs["animal"].values.tolist() == [11, 12, 13, 14, 15]


def test_masked_visits_stay_with_their_site_and_other_data_stand_alone():
    y, visited = (
        np.array([[0, 1, 0], [0, 0, 0], [0, 0, 0]]),
        np.array([[0, 1, 1], [0] * 3, [1] * 3]),
    )
    with pm.Model() as model:
        p, z = pm.Uniform("p"), pm.Bernoulli("z", 0.6, shape=3)
        pm.Bernoulli("y", (visited * z[:, None] * p).T, observed=y.T)
        pm.Binomial("trial", 5, p, observed=[2, 1])
        pm.Poisson("forecast", z.sum() + 1)
    logs, group = computed(model, one(p=0.3))
    exact = [0.6 * 0.21, 0.4 + 0.6 * 0.7**3, *stats.binom.pmf([2, 1], 5, 0.3)]
    np.testing.assert_allclose(np.exp(logs[0, 0]), exact)
    assert group["unit_of_y"].values.tolist() == [[0, -1, 1]] * 3


def test_loo_works_beside_a_unit_that_is_certain():
    with pm.Model(coords={"site": list("abcdef")}) as model:
        n, visits = pm.Poisson("n", 3, dims="site"), np.array([1, 1, 0, 1, 1, 1])
        pm.Binomial("y", n * visits, pm.Uniform("p"), observed=[1, 2, 0, 1, 0, 3], dims="site")
    trace = trace_of({"p": np.random.default_rng(0).beta(70, 80, (2, 500))})
    group = dg.compute_log_likelihood(trace, model=model)["log_likelihood"]
    assert group["y"]["unit"].values.tolist() == list("abdef")
    assert group["unit_of_y"].sel(site="c") == -1
    exact = stats.poisson.logpmf([1, 2, 1, 0, 3], 3 * trace["posterior"]["p"].values[..., None])
    np.testing.assert_allclose(group["y"], exact, atol=1e-8)
    assert az.loo(trace).n_data_points == 5


def test_potentials_are_data_if_named_and_other_data_are_conditioned_on():
    y, x = np.array([0.3, 2.0]), np.array([1, 0])
    with pm.Model() as model:
        z, mu = pm.Bernoulli("z", 0.4, shape=2), pm.Normal("mu")
        pm.Potential("y", pm.logp(pm.Normal.dist(mu * z), y).sum())
        pm.Bernoulli("x", 0.2 + 0.5 * z, observed=x)
    weights = np.c_[[0.6, 0.4]] * stats.bernoulli.pmf(x, np.c_[[0.2, 0.7]])
    both = (weights * stats.norm.pdf(y, np.c_[[0, 1.5]])).sum(0)
    np.testing.assert_allclose(
        np.exp(computed(model, one(mu=1.5), var_names=["y", "x"])[0][0, 0]), both
    )
    logs, _ = computed(model, one(mu=1.5), var_names="y")
    np.testing.assert_allclose(np.exp(logs[0, 0]), both / weights.sum(0))


def test_a_far_mode_of_a_count_is_found():
    with pm.Model() as model:
        parts = [pm.Poisson.dist(2), pm.Poisson.dist(pm.Gamma("far", 9, 0.01))]
        pm.Normal("y", pm.Mixture("n", [0.7, 0.3], parts, shape=2), 300, observed=[450, 10])
    n = np.arange(2000)[:, None]
    prior = 0.7 * stats.poisson.pmf(n, 2) + 0.3 * stats.poisson.pmf(n, 900)
    exact = (prior * stats.norm.pdf([450, 10], n, 300)).sum(0)
    np.testing.assert_allclose(np.exp(computed(model, one(far=900.0))[0][0, 0]), exact, 1e-6)


def test_ranges_follow_a_draw_that_no_pilot_foresaw():
    rates = np.full((1, 40, 20), 3.0)
    rates[0, 17, 4] = 200
    with pm.Model() as model:
        n = pm.Poisson("n", pm.Gamma("rate", 2, 1, shape=20))
        pm.Binomial("y", n, 0.25, observed=np.full(20, 2))
    logs, _ = computed(model, {"rate": rates})
    np.testing.assert_allclose(logs, stats.poisson.logpmf(2, rates / 4), atol=1e-7)


def test_survivors_and_recruits_are_summed_through_their_totals():
    y = np.array([[2, 0], [3, 1], [1, 4]])
    with pm.Model() as model:
        phi, n = pm.Uniform("phi"), [pm.Poisson("first", 4, shape=2)]
        for t in (1, 2):
            n.append(pm.Binomial(f"s_{t}", n[-1], phi) + pm.Poisson(f"g_{t}", 2, shape=2))
        pm.Binomial("y", pt.stack(n), 0.5, observed=y)
    k = np.arange(60)
    step = stats.binom.pmf(k, k[:, None], 0.7) @ stats.poisson.pmf(k - k[:, None], 2)
    seen = stats.binom.pmf(y[..., None], k, 0.5)
    exact = (((stats.poisson.pmf(k, 4) * seen[0]) @ step * seen[1]) @ step * seen[2]).sum(1)
    np.testing.assert_allclose(np.exp(computed(model, one(phi=0.7))[0][0, 0]), exact, 1e-6)


def test_entry_that_depends_on_the_whole_history():
    y = np.array([[0, 0, 1, 0, 1, 0, 0, 0], [0] * 8]).T
    with pm.Model() as model:
        phi, z = pm.Uniform("phi"), [pm.Bernoulli("z_0", 0.2, shape=2)]
        for t in range(1, 8):
            z.append(pm.Bernoulli(f"z_{t}", phi * z[-1] + 0.2 * pt.prod(1 - pt.stack(z), axis=0)))
        pm.Bernoulli("y", 0.5 * pt.stack(z), observed=y)
    z = paths(2, 8)
    chance = np.c_[np.full(256, 0.2), 0.8 * z[:, :-1] + 0.2 * np.cumprod(1 - z, 1)[:, :-1]]
    exact = stats.bernoulli.pmf(z, chance).prod(1) @ stats.bernoulli.pmf(y, z[..., None] / 2).prod(
        1
    )
    np.testing.assert_allclose(np.exp(computed(model, one(phi=0.8))[0][0, 0]), exact, 1e-6)


def test_what_cannot_be_summed_is_named_and_can_be_given():
    rng = np.random.default_rng(0)
    X, y, keep = rng.normal(size=(5, 30)), rng.normal(size=5), rng.integers(2, size=30)
    with pm.Model() as model:
        pm.Normal("y", X @ pm.Bernoulli("keep", 0.5, shape=30), observed=y)
    with pytest.raises(ValueError, match=r"\['keep'\] cannot be summed.*'y' ties.*`given`"):
        computed(model, one(keep=keep))
    logs, _ = computed(model, one(keep=keep), given="keep")
    np.testing.assert_allclose(logs[0, 0], stats.norm.logpdf(y, X @ keep))
    with pm.Model() as lattice:
        s = pm.Bernoulli("s", 0.5, shape=(40, 40))
        pm.Potential("ties", (s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum())
        pm.Normal("y", s + pm.Normal("mu"), observed=np.zeros((40, 40)))
    with pytest.raises(ValueError, match=r"\['s'\] cannot be summed out, as .* tied so densely"):
        computed(lattice, one(mu=0.0))


def test_a_reachable_nan_and_wrong_tables_are_errors(monkeypatch):
    with pm.Model() as model:
        z = pm.Categorical("z", [0.5, 0.3, 0.2], shape=2)
        pm.Normal("y", pm.Normal("mu", shape=2)[z], observed=[0.0, 1.0])
    with pytest.raises(ValueError, match=r"out of range, at a value that z\[0\]"):
        computed(model, one(mu=[0.0, 1.0]))
    log = summation.Summation.log
    monkeypatch.setattr(summation.Summation, "log", lambda *given: 1.01 * log(*given))
    with pytest.raises(ValueError, match="do not match the model"):
        computed((case := enumerable.mixture()).model, case.parameters, random_seed=0)


@pytest.mark.core
def test_comparison_agrees_with_hand_summed_twins():
    rng = np.random.default_rng(0)
    cover = rng.normal(size=120)
    y = rng.binomial(4, 0.4 * (rng.logistic(size=120) < 1.5 * cover))
    ours, twins = {}, {}
    for name, x in {"cover": cover, "flat": 0 * cover}.items():
        for is_twin in (False, True):
            with pm.Model():
                psi, p = pt.sigmoid(pm.Normal("a") + pm.Normal("b") * x), pm.Uniform("p")
                if is_twin:
                    pm.ZeroInflatedBinomial("y", psi, 4, p, observed=y)
                    twins[name] = pm.compute_log_likelihood(sample(draws=1000), progressbar=False)
                    continue
                pm.Binomial("y", 4, p * pm.Bernoulli("z", psi), observed=y)
                ours[name] = dg.compute_log_likelihood(sample(dg.DGibbs("all"), 1000))
                latent = pm.modelcontext(None)
        again = dg.compute_log_likelihood(twins[name], model=latent, extend_inferencedata=False)
        np.testing.assert_allclose(again["y"], twins[name]["log_likelihood"]["y"], atol=1e-7)
    tables = [az.compare(traces).rename(columns={"elpd_loo": "elpd"}) for traces in (ours, twins)]
    assert list(tables[0].index) == list(tables[1].index) == ["cover", "flat"]
    np.testing.assert_allclose(*(az.loo(x["cover"]).se for x in (ours, twins)), atol=0.2)
    np.testing.assert_allclose(*(x["elpd"].astype(float) for x in tables), rtol=0.01)

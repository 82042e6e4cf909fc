"""Which continuous variables a step moves, and how it behaves when it owns them all."""

import copy

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import assert_mean, drive, sample
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special, stats

import pymc_dgibbs
from pymc_dgibbs import DGibbs

Y = np.array([-0.3, 2.2, 1.9, 0.1])


def shifted(**settings):
    with pm.Model() as model:
        mu, share = pm.Normal("mu", 1, 1, **settings), pm.Beta("share", 2, 2)
        z = pm.Bernoulli("z", share, shape=4)
        pm.Normal("y", mu * z, observed=pm.Data("data", Y))
    return model


def moved(step, model):
    start = model.initial_point()
    draws, _ = drive(step, model, 20, tune=20)
    return {name for name in start if (draws[name] != start[name]).any()}


def test_by_default_it_moves_what_nuts_gets_and_claims_only_the_latents():
    step = DGibbs(model=(model := shifted()))
    assert step.vars == [model.rvs_to_values[model["z"]]]
    assert moved(step, model) == {"mu", "share_logodds__", "z"}
    assert "diverging" not in step.stats_dtypes_shapes
    trace = sample(step, 100, model=model, target_accept=0.9)
    assert trace.sample_stats["diverging"].shape == (2, 100)


@pytest.mark.parametrize(("predictors", "tuning"), [(20, 500), (60, None)])
def test_tuning_is_short_where_few_elements_jump(predictors, tuning):
    X = np.random.default_rng(0).normal(size=(30, predictors))
    with pm.Model():
        terms = pm.Bernoulli("keep", 0.5, shape=predictors) * pm.Normal("beta", shape=predictors)
        pm.Normal("y", X @ terms, observed=X[:, 0])
        assert DGibbs("all").default_tune_steps == tuning


def test_tuning_is_short_where_nuts_and_exact_draws_do_everything():
    with shifted():
        step = DGibbs("all")
        trace = sample(step, 5, tune=None if pm.__version__ >= "6" else 500, chains=1)
        assert step._chain.tuned == trace.posterior.attrs["tuning_steps"] == 500
        assert DGibbs().default_tune_steps is None
        assert DGibbs("all", moves="flow").default_tune_steps is None
        pm.Binomial("seen", pm.Poisson("count", 40), 0.5, observed=20)
        assert DGibbs("all").default_tune_steps is None


@pytest.mark.parametrize("names", [["z"], ["z", "mu"]], ids=str)
def test_a_step_that_is_given_its_variables_moves_nothing_else(names):
    model = shifted()
    assert moved(DGibbs([model[name] for name in names], model=model), model) == set(names)


@pytest.mark.parametrize("moves", ["flow", ["block", "flow"]], ids=str)
def test_other_moves_leave_the_parameters_alone(moves):
    with shifted() as model:
        pm.Potential("tie", 0.3 * model["z"][0] * model["z"][1])
    assert moved(DGibbs(model=model, moves=moves), model) == {"z"}


def test_a_variable_that_another_step_claims_is_left_alone():
    class Claims(pm.Slice):
        @staticmethod
        def competence(var, has_grad):
            return Competence.IDEAL if var.name == "mu" else Competence.INCOMPATIBLE

    STEP_METHODS.append(Claims)
    try:
        step = DGibbs(model=(model := shifted()))
    finally:
        STEP_METHODS.remove(Claims)
    assert moved(step, model) == {"share_logodds__", "z"}


def test_a_registered_step_collapses_too():
    pymc_dgibbs.register()
    try:
        trace = sample(draws=5, tune=5, model=shifted())
    finally:
        pymc_dgibbs.unregister()
    assert (trace.sample_stats["dgibbs_block_size"] == 4).all()


class Doubled(Op):
    """An op without a gradient."""

    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(2 * inputs[0])


@pytest.mark.core
def test_a_variable_without_a_gradient_flows():
    with pm.Model() as model:
        pm.Normal("y", Doubled()(pm.Normal("a")) + pm.Normal("b"), observed=3.0)
    step = DGibbs("all", model=model)
    assert "b: moved by their gradient" in step.explain(details=True)
    draws, _ = drive(step, model, 2500)
    assert_mean(np.c_[draws["a"], draws["b"], draws["a"] * draws["b"]], [1, 0.5, 1 / 6])


def test_a_continuous_change_point_flows():
    with pm.Model() as model:
        level = pm.Normal("level") * (pm.Uniform("when", 0, 4) < np.arange(4))
        pm.Normal("y", level, observed=Y)
    step = DGibbs("all", model=model)
    assert "when_interval__: shape ()\n  support: real numbers" in step.explain(details=True)
    late = np.arange(4) > np.arange(4)[:, None]
    logs = [stats.multivariate_normal.logpdf(Y, cov=np.eye(4) + np.outer(x, x)) for x in late]
    when = 4 * special.expit(drive(step, model, 2500)[0]["when_interval__"])
    assert_mean(when[:, None] // 1 == np.arange(4), special.softmax(logs))


def test_all_is_short_for_the_free_variables():
    model = shifted()
    one, other = (sample(DGibbs(v, model=model), 50, model=model) for v in ("all", model.free_RVs))
    assert one.posterior["mu"].equals(other.posterior["mu"])
    assert set(one.sample_stats.data_vars) >= {"diverging", "energy", "lp", "tree_depth", "n_steps"}
    assert one.sample_stats["diverging"].dtype == bool
    mu, share = (one.posterior[name].values[..., None] for name in ("mu", "share"))
    mixed = share * stats.norm.pdf(Y, mu) + (1 - share) * stats.norm.pdf(Y)
    prior = stats.norm.pdf(mu, 1) * stats.beta.pdf(share, 2, 2) * share * (1 - share)
    np.testing.assert_allclose(one.sample_stats["lp"], np.log(prior[..., 0] * mixed.prod(-1)))
    assert (one.sample_stats["energy"] > -one.sample_stats["lp"] - 5).all()


def test_the_flow_alone_has_no_gradient_sampler():
    step = DGibbs("all", model=(model := shifted()), moves="flow")
    assert "diverging" not in step.stats_dtypes_shapes
    assert moved(step, model) == {"mu", "share_logodds__", "z"}


def test_pymc_reports_divergences_and_target_accept_lessens_them(caplog):
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, 3) / 2), shape=3)
    settings = {"model": model, "chains": 7, "compute_convergence_checks": True}
    bold, wary = (
        sample(DGibbs("all", model=model, target_accept=rate), 1000, **settings).sample_stats
        for rate in (0.5, 0.97)
    )
    assert "divergences after tuning" in caplog.text
    # At any rate, a chain now and then sticks in the funnel's neck.
    assert wary["diverging"].sum("draw").median() < bold["diverging"].sum("draw").median() / 2
    assert bold["acceptance_rate"].mean() < 0.75 < 0.85 < wary["acceptance_rate"].mean()


@pytest.mark.parametrize("rate", [0, 1, "high", None])
def test_a_bad_target_accept(rate):
    with pytest.raises(ValueError, match="target_accept must be a number between 0 and 1"):
        DGibbs("all", model=shifted(), target_accept=rate)


@pytest.mark.core
def test_jitter_leaves_a_mixtures_components_in_the_order_of_their_priors():
    """Each other order is a local mode with at most e^-9 of the mass."""
    rng = np.random.default_rng(1)
    y = rng.normal(rng.choice([-3.0, 0.0, 3.0], 2000, p=[0.3, 0.3, 0.4]))
    with pm.Model() as model:
        z = pm.Categorical("z", pm.Dirichlet("w", np.ones(3)), shape=len(y))
        pm.Normal("y", pm.Normal("mu", [-3, 0, 3])[z], pm.HalfNormal("sigma", 2), observed=y)
        step, start, swapped = DGibbs("all"), model.initial_point(), 0
    for seed in range(100):
        step.set_rng(np.random.default_rng(seed))
        point = start
        for _ in range(30):
            point, _ = step.step(point)
        swapped += (np.diff(point["mu"]) < 0).any()
    assert swapped <= 2


@pytest.mark.parametrize(("settings", "jitters"), [({}, True), ({"initval": 1.0}, False)])
def test_starts_are_jittered_unless_the_user_chose_them(settings, jitters, monkeypatch):
    step, starts = DGibbs("all", model=(model := shifted(**settings))), []
    leap = (move := step._schedule.moves["collapsed"]).leap
    monkeypatch.setattr(
        move, "leap", lambda *given: starts.append(given[2].point["mu"]) or leap(*given)
    )
    for seed in range(4):
        drive(step, model, 0, tune=1, seed=seed)
    assert len({float(start) for start in starts}) == (4 if jitters else 1)
    assert np.abs(np.array(starts) - 1).max() <= 1


def test_an_impossible_start_of_a_parameter_is_repaired():
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Pareto("top", 3, 1), observed=[40.0, 3.0])
    draws, _ = drive(DGibbs("all", model=model), model, 4000)
    assert_mean(np.log((np.exp(draws["top_interval__"]) + 1) / 40), 1 / 5)


def test_parameters_without_a_possible_start_are_named():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), -pm.HalfNormal("sd"), observed=1.0)
    with pytest.raises(
        ValueError, match=r"not finite at the start of \['mu', 'sd_log__'\].*initval"
    ):
        drive(DGibbs("all", model=model), model, 1)


@pytest.mark.parametrize("variables", [None, "all"])
def test_new_data_is_seen(variables):
    step = DGibbs(variables, model=(model := shifted()))
    drive(step, model, 5)
    pm.set_data({"data": np.full(4, 8.0)}, model=model)
    assert_mean(drive(step, model, 1500)[0]["mu"], 33 / 5)


def counted():
    with shifted() as model:
        pm.Binomial("seen", pm.Poisson("n", 30 * pt.exp(model["mu"])), model["share"], observed=25)
    return model


def test_a_saved_state_or_a_copy_replays_tuning():
    step, point = DGibbs("all", model=(model := counted()), rng=0), model.initial_point()
    for _ in range(40):
        point, _ = step.step(point)
    state = step.sampling_state

    def go_on(step, point=point):
        for _ in range(40):
            point, _ = step.step(point)
        return {name: value.tolist() for name, value in point.items()}

    copies = copy.deepcopy(step), cloudpickle.loads(cloudpickle.dumps(step))
    expected = go_on(step)
    step.sampling_state = state
    assert [go_on(each) for each in (step, *copies)] == [expected] * 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.core
def test_one_seed_gives_the_same_draws_on_any_number_of_cores():
    model = counted()
    one, two = (sample(DGibbs("all", model=model), 50, model=model, cores=n) for n in (1, 2))
    assert one.posterior["n"].equals(two.posterior["n"])
    assert one.posterior["mu"].equals(two.posterior["mu"])


def test_occupancy_beside_the_gradient_sampler():
    model = shifted()
    trace = sample(DGibbs("all", model=model, occupancy=True), 1500, model=model)
    shares, z = trace.sample_stats["dgibbs_occupancy_z"].values, trace.posterior["z"].values
    assert_mean((shares[..., 1] - z).reshape(-1, 4), 0)

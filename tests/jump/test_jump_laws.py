"""Selection and model choice converge, as users type them, to answers that need no sampler."""

import governed
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, assert_mean, sample
from scipy.special import betaln, gammaln, softmax

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.collapsed.move import Collapsed
from pymc_dgibbs.moves.jump import choices, gated, levels
from pymc_dgibbs.moves.jump.laplace import fit

#: These give only a few effective draws in a hundred.
SLOW = governed.positive, governed.segments


def assert_converges(build, variables, caplog=None, **options):
    with pm.Model():
        answer = build()
        step = DGibbs(variables, **options)
        trace = sample(step, 15_000 if build in SLOW else 3000, tune=500, chains=1)
    draws = {name: x.values[0] for name, x in trace.posterior.items()}
    rows, law = as_rows(draws, answer.names), softmax(answer.logs)
    assert_law(rows, (answer.states, law))
    first, centre = as_rows(draws, [answer.parameter])[:, 0], law @ answer.states[:, 0]
    series = np.c_[rows[:, 0], first, first * (rows[:, 0] - centre)]
    expected = centre, law @ answer.means, law @ (answer.means * (answer.states[:, 0] - centre))
    assert_mean(series, expected, least_ess=200)
    assert not (caplog and "stuck" in caplog.text)
    return step, trace


@pytest.mark.parametrize("variables", ["all", pytest.param(None, marks=pytest.mark.long)])
@pytest.mark.parametrize("build", governed.GATED + governed.CHOSEN)
@pytest.mark.few(
    "multiplied-all",
    "order-all",
    core=[
        "three_widths-None",
        "unknown_slab-all",
        "two_places_in_a_long_series-None",
        "segments-all",
    ],
)
def test_it_converges(build, variables, caplog):
    step, trace = assert_converges(build, variables, caplog)
    assert ("low rank" if build in governed.GATED else "with a fit") in step.explain(details=True)
    assert not variables or trace.sample_stats["diverging"].mean() < 0.02


@pytest.mark.parametrize("build", [governed.switched, governed.two_places])
@pytest.mark.few(core=["switched"])
def test_it_converges_beside_nuts(build):
    assert_converges(build, None)


def test_without_the_jump_it_does_not():
    with pytest.raises(AssertionError, match=r"the law is off|too few effective draws"):
        assert_converges(governed.two_places, "all", moves=["collapsed", "flow"])


@pytest.mark.parametrize(
    "build", [governed.switched, governed.grouped, governed.narrow_or_wide, governed.three_widths]
)
def test_a_gaussian_model_has_an_exact_surrogate(build, monkeypatch):
    """Each walk's gain is the change in the model's own density, but for the prior's share."""
    with pm.Model() as model:
        build()
    step, point = DGibbs("all", model=model, rng=1), model.initial_point()
    for _ in range(200):
        point, _ = step.step(point)
    learnt = step._chain.state.moves["jump"].gated
    assert learnt.log_share == 0
    assert learnt.acceptance > 0.95


def test_a_walk_without_its_proposal_ratio_fails(monkeypatch):
    walk = gated.walk
    monkeypatch.setattr(gated, "walk", lambda *given: 1e-9 * walk(*given))
    with pytest.raises(AssertionError, match="is off"):
        assert_converges(governed.own_data, "all")


@pytest.mark.core
def test_a_change_of_scale_without_its_jacobian_fails(monkeypatch):
    class Unsummed(np.ndarray):
        def sum(self):
            return 0.0

    monkeypatch.setattr(Collapsed, "_effort", lambda *_: 1)  # More trajectories undo the harm.
    by_level = gated.Gated._by_level
    monkeypatch.setattr(gated.Gated, "_by_level", lambda *given: by_level(*given).view(Unsummed))
    with pytest.raises(AssertionError, match="is off"):
        assert_converges(governed.unknown_slab, "all")


def test_a_fit_without_its_volume_fails(monkeypatch):
    def flat(*given):
        return (found := fit(*given)) and found._replace(log_volume=0.0)

    monkeypatch.setattr(choices, "fit", flat)
    with pytest.raises(AssertionError, match="is off"):
        assert_converges(governed.order, "all")


def assert_reaches_the_tail():
    """Catches of an unknown number, whose mass falls off as 1 / n ** 2."""
    caught, cuts = np.array([41, 47, 38, 52]), np.array([70, 150, 1000, 3000])
    with pm.Model():
        chance = pm.Uniform("chance")
        n = pm.Poisson("n", pt.exp(pm.Normal("log_catch", 4, 100)) / chance)
        pm.Binomial("caught", n, chance, observed=caught)
        trace = sample(DGibbs("all"), 3000, tune=500, chains=1)
    n = np.arange(52, 10**6)
    logs = sum(gammaln(n + 1) - gammaln(n + 1 - k) for k in caught) - np.log(n)
    law = softmax(logs + betaln(1 + caught.sum(), 1 + 4 * n - caught.sum()))
    assert_mean(cuts < trace.posterior["n"].values.T, law @ (n[:, None] > cuts), least_ess=600)
    assert not trace.sample_stats["diverging"].any()


@pytest.mark.core
def test_a_count_without_a_bound_reaches_the_end_of_a_long_tail():
    assert_reaches_the_tail()


def test_levels_that_are_drawn_by_other_chances_fail(monkeypatch):
    drawn = levels.Levels.drawn

    def higher(self, *given):
        return self.tops[np.minimum(self.tops.searchsorted(drawn(self, *given)) + 16, 800)]

    monkeypatch.setattr(levels.Levels, "drawn", higher)
    with pytest.raises(AssertionError, match=r"is off|too few"):
        assert_reaches_the_tail()


def test_fits_that_fail_leave_the_law_as_it_is(monkeypatch):
    def failing(density, start, at):
        return None if start[-1] % 7 == 3 else fit(density, start, at)

    monkeypatch.setattr(choices, "fit", failing)
    assert_converges(governed.two_places, "all")


def test_labels_with_a_random_effect_each_are_still_summed_out():
    with pm.Model():
        z = pm.Bernoulli("z", logit_p=pm.Normal("effect", shape=60))
        pm.Binomial("seen", 3, z * pm.Beta("detect", 2, 2), observed=np.arange(60) % 3)
        text = DGibbs("all").explain(details=True)
    assert "60 summed out" in text
    assert "No jump move" in text


def test_counts_with_too_many_fits_to_survey_leave_the_jump_to_a_small_choice():
    with pm.Model():
        rates = pt.exp(pm.Normal("level", shape=20).cumsum() + pm.Bernoulli("kind", 0.5))
        pm.Poisson("y", pm.Poisson("n", rates) + 1, observed=np.arange(20))
        kind, counts = DGibbs("all").explain(details=True).split("\nn: ")
    assert "move jump: 1 with a fit" in kind
    assert "move jump" not in counts


def test_counts_that_outnumber_the_parameters_are_no_choices():
    with pm.Model():
        cells = pm.Multinomial("cells", 80, pm.Dirichlet("share", np.ones(5)))
        pm.Binomial("seen", cells, 0.4, observed=[9, 2, 7, 5, 8])
        assert "No jump move" in DGibbs("all").explain(details=True)


def test_a_step_that_is_given_its_variables_moves_no_coefficient():
    with pm.Model() as model:
        governed.multiplied()
    step, point = DGibbs([model["keep"]], model=model), model.initial_point()
    moved = step.step(point | {"beta": np.ones(5)})[0]
    assert (moved["beta"] == 1).all()
    assert "No jump move" in step.explain(details=True)


@pytest.mark.parametrize("build", [governed.unknown_slab, governed.two_changes])
def test_a_chain_does_not_depend_on_what_others_left_in_the_caches(build):
    with pm.Model():
        build()
        one, two = (sample(DGibbs("all"), 30, tune=70, cores=cores) for cores in (1, 2))
    assert one.posterior.equals(two.posterior)

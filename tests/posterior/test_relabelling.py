"""Traces that were scrambled by known permutations come back in one numbering."""

import enumerable
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from enumerable import trace_of
from exact import sample

import pymc_dgibbs as dg

QUIET = {"random_seed": 1, "progressbar": False}
SHAPE = 2, 40


def near(rng, centre, spread=0.05):
    return centre + spread * rng.standard_normal((*SHAPE, *np.shape(centre)))


def labels(rng, z, count):
    return np.where(rng.random((*SHAPE, len(z))) < 0.9, z, rng.integers(count, size=len(z)))


def scrambled(rng, draws, count, first=0, values=(), **axes):
    """Permute the components from `first` on, in all draws but the first chain's last."""
    draws = {name: x.copy() for name, x in draws.items()}
    for place in (x for x in np.ndindex(SHAPE) if x != (0, SHAPE[1] - 1)):
        new = np.r_[:first, first + rng.permutation(count - first)]
        for name in values:
            draws[name][place] = new[draws[name][place]]
        for name, axis in ((x, axis) for x in axes for axis in axes[x]):
            np.moveaxis(draws[name][place], axis, 0)[new] = np.moveaxis(
                draws[name][place], axis, 0
            ).copy()
    return draws


def assert_restored(model, mixed, draws):
    before = {name: x.copy() for name, x in mixed.items()}
    result = dg.relabel(trace := trace_of(mixed), model=model, **QUIET)
    assert set(result["posterior"].data_vars) == set(draws)
    for name, x in draws.items():
        np.testing.assert_allclose(result["posterior"][name], x, err_msg=name)
        np.testing.assert_array_equal(trace["posterior"][name], before[name])
    return result["posterior"].attrs["relabelled"]


@pytest.mark.parametrize("has_labels", [True, False])
def test_both_axes_of_a_transition_matrix_and_no_axis_that_is_merely_as_long(has_labels):
    rng, z = np.random.default_rng(0), np.repeat([0, 1, 2, 1], 5)
    centres = np.array([[-3, 0, 1], [0, 2, 2], [3, -1, 0.0]])
    with pm.Model() as model:
        move, mu = pm.Dirichlet("move", np.ones((3, 3))), pm.Normal("mu", 0, 3, shape=(3, 3))
        sd, state = pm.HalfNormal("sd", shape=3), pm.Categorical("z", np.ones(3) / 3, shape=20)
        pm.Potential("chain", pt.log(move)[state[:-1], state[1:]])
        pm.Normal("y", mu[state], sd, observed=rng.normal(centres[z]))
        pm.Deterministic("stay", pt.diag(move))
        pm.Deterministic("fitted", mu[state, 0])
    draws = {"move": rng.dirichlet([3] * 3, (*SHAPE, 3)), "mu": near(rng, centres)}
    draws |= {"sd": near(rng, [1, 2, 3]), "z": labels(rng, z, 3)}
    draws["stay"] = np.diagonal(draws["move"], 0, 2, 3).copy()
    draws["fitted"] = np.take_along_axis(draws["mu"][..., 0], draws["z"], 2)
    mixed = scrambled(rng, draws, 3, values=["z"], move=[0, 1], mu=[0], stay=[0])
    if not has_labels:
        del mixed["z"], draws["z"]
    words = assert_restored(model, mixed, draws)
    assert "move (move_dim_0, move_dim_1)" in words
    assert "sd" not in words


@pytest.mark.parametrize("is_summed", [False, True])
def test_a_mixture_with_or_without_labels(is_summed):
    rng, case = np.random.default_rng(0), enumerable.mixture()
    with pm.Model() as summed:
        w, mu = pm.Dirichlet("w", np.ones(3)), pm.Normal("mu", 0, 3, shape=3)
        pm.NormalMixture("y", w, mu, pm.HalfNormal("sd"), observed=[0.0, 1, 2, 3])
    draws = {"w": rng.dirichlet([9] * 3, SHAPE), "mu": near(rng, [-2, 0, 3]), "sd": near(rng, 1)}
    draws |= {} if is_summed else {"z": labels(rng, np.tile([0, 1, 2], 3), 3)}
    mixed = scrambled(rng, draws, 3, values=draws.keys() & {"z"}, w=[0], mu=[0])
    assert_restored(summed if is_summed else case.model, mixed, draws)


def test_a_component_with_a_prior_of_its_own_keeps_its_number():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, [0.1, 3, 3, 3])
        pm.Normal("y", mu[pm.Categorical("z", [0.25] * 4, shape=12)], observed=np.arange(12.0))
    draws = {"mu": near(rng, [0, 3, 6, 9]), "z": labels(rng, np.arange(12) // 3, 4)}
    draws["mu"][1], draws["z"][1] = near(rng, [3, 0, 6, 9])[1], np.repeat([1, 0, 2, 3], 3)
    assert_restored(model, scrambled(rng, draws, 4, 1, ["z"], mu=[0]), draws)


def test_a_share_becomes_its_complement():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        z = pm.Bernoulli("z", pm.Beta("share", 2, 2), shape=6)
        pm.Normal("y", pm.Normal("mu", shape=2)[z], observed=np.arange(6.0))
    draws = {
        "share": near(rng, 0.3),
        "mu": near(rng, [0, 4]),
        "z": labels(rng, np.arange(6) // 4, 2),
    }
    mixed = scrambled(rng, draws, 2, values=["z"], mu=[0])
    mixed["share"] = np.where(mixed["mu"][..., 0] > 2, 1 - draws["share"], draws["share"])
    assert_restored(model, mixed, draws)


def test_rows_and_columns_are_numbered_apart():
    rng, groups = np.random.default_rng(0), np.arange(12) % 2
    with pm.Model() as model:
        row, column = (pm.Categorical(name, [0.5] * 2, shape=12) for name in ("row", "column"))
        mu = pm.Normal("mu", shape=(2, 2))
        pm.Normal("y", mu[row[:, None], column], observed=rng.normal(size=(12, 12)))
    draws = {"mu": near(rng, [[0, 1], [2, 3]])} | {
        x: labels(rng, groups, 2) for x in ("row", "column")
    }
    mixed = scrambled(rng, draws, 2, values=["row"], mu=[0])
    assert_restored(model, scrambled(rng, mixed, 2, values=["column"], mu=[1]), draws)


def ordered():
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2, transform=pm.distributions.transforms.ordered)
        pm.Normal("y", mu[pm.Categorical("z", [0.5] * 2, shape=3)], observed=[0.0, 1, 2])
    return enumerable.Case(model, {"mu": np.array([[[0, 1.0], [0.2, 2]]])}, None, None)


def fixed_total():
    """Random values are impossible, and so say nothing about those that no draw has."""
    with pm.Model() as model:
        pm.Binomial("y", pm.Multinomial("x", 30, [0.2, 0.3, 0.5]), 0.5, observed=[3, 4, 8])
    return enumerable.Case(model, {"x": np.array([[[6, 9, 15], [7, 8, 15]]])}, None, None)


def change_points():
    """Most values are in no draw, and so could trade places unseen."""
    with pm.Model() as model:
        at, rate = pm.DiscreteUniform("at", 0, 39, shape=2), pm.Exponential("rate", 1, shape=3)
        pm.Poisson("y", rate[(np.arange(40) > at[:, None]).sum(0)], observed=np.arange(40) % 7)
    parameters = {"at": np.array([[[9, 20]] * 2]), "rate": np.array([[[1.0, 2, 4]] * 2])}
    return enumerable.Case(model, parameters, None, None)


@pytest.mark.parametrize("build", [ordered, fixed_total, *enumerable.CASES[1:]])
def test_it_says_so_if_nothing_can_be_permuted(build):
    case = build()
    with pytest.warns(UserWarning, match="No renumbering .* nothing was permuted"):
        result = dg.relabel(trace_of(case.parameters), model=case.model, **QUIET)
    for name, x in case.parameters.items():
        np.testing.assert_array_equal(result["posterior"][name], x)


def test_change_points_trade_places_but_their_values_do_not():
    case = change_points()
    mixed = case.parameters | {"at": np.array([[[20, 9], [9, 20]]])}
    assert assert_restored(case.model, mixed, case.parameters) == "at (at_dim_0)"


def test_a_symmetry_that_fails_at_one_draw_is_refused():
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        mu = pm.Normal("mu", shape=2)
        pm.Potential("wall", pt.switch(mu[1] > 7, -5.0, 0.0))
        pm.Normal("y", mu[pm.Categorical("z", [0.5] * 2, shape=3)], observed=[0.0, 1, 2])
    draws = {"mu": near(rng, [0, 4])}
    draws["mu"][0, 5] = 9, 0
    with pytest.raises(ValueError, match=r"At chain 0, draw 5, .* 'wall'"):
        dg.relabel(trace_of(draws), model=model, **QUIET)


@pytest.mark.core
def test_a_sampled_trace_agrees_across_chains_and_loses_its_occupancy():
    y = np.random.default_rng(0).normal(np.repeat([-4, 0, 5], 15))
    with pm.Model(coords={"kind": list("abc")}):
        w, mu = pm.Dirichlet("w", np.ones(3), dims="kind"), pm.Normal("mu", 0, 5, dims="kind")
        z = pm.Categorical("z", w, shape=45)
        pm.Normal("y", mu[z], observed=y)
        pm.Deterministic("first", pt.eq(z, 0).sum())
        trace = sample(dg.DGibbs("all", occupancy=True), 300, chains=4)
        result = dg.relabel(trace)
        assert dg.rhat(trace)["mu"].max() > 1.5
        assert dg.rhat(result)["mu"].max() < 1.03
        posterior = result["posterior"]
        np.testing.assert_array_equal(posterior["first"], (posterior["z"] == 0).sum("z_dim_0"))
        assert posterior["kind"].values.tolist() == list("abc")
        assert dg.marginals(result, "z")["probability"].max("value").mean() > 0.9
        without = trace_of({x: trace["posterior"][x].values for x in ("w", "mu", "first")})
        with pytest.warns(UserWarning, match=r"\['first'\] are left out"):
            assert set(dg.relabel(without)["posterior"].data_vars) == {"w", "mu"}

"""Constrained models reach every state with its right probability, from no given start."""

import constrained
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import as_rows, assert_law, assert_mean, drive, enumerate_law, sample
from scipy import special, stats

import pymc_dgibbs
from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.exchange import move


def assert_reached(model, names, law, **options):
    """The block would draw most of these small models whole, so it is left out."""
    step = DGibbs(model=model, **{"moves": ["exchange", "flow"]} | options)
    rows = as_rows(drive(step, model, 2500, tune=100)[0], names)
    assert_law(rows, law)
    assert set(map(tuple, law[0][law[1] > 0.005])) <= set(map(tuple, rows))
    return step


@pytest.mark.parametrize("build", constrained.MODELS)
@pytest.mark.few(
    "structural_zero",
    core=[
        "margins",
        "latent_total",
        "steep",
        "traffic",
        "links_that_differ_in_pairs",
        "ranks",
        "class_sizes",
    ],
)
def test_the_law(build):
    with pm.Model() as model:
        values = build()
    law = enumerate_law(model, values)
    assert "move exchange" in assert_reached(model, values, law).explain(details=True)
    assert_reached(model, values, law, moves="auto")


@pytest.mark.parametrize(
    "seed", [*range(12), *(pytest.param(n, marks=pytest.mark.long) for n in range(12, 100))]
)
def test_random_systems(seed):
    matrix, sums, most, chances, states = constrained.random_system(seed)
    with pm.Model() as model:
        if seed % 3:
            x = pm.Binomial("x", most, chances)
        else:  # The bounds show only in the density.
            x = pm.CustomDist(
                "x",
                logp=lambda v: pm.logp(pm.Binomial.dist(most, chances), v),
                dtype="int64",
                shape=6,
            )
        constrained.wall(pt.eq(matrix @ x, sums))
    law = states, special.softmax(stats.binom.logpmf(states, most, chances).sum(1))
    assert_reached(model, ["x"], law)


@pytest.mark.core
def test_a_table_whose_zeros_leave_only_a_long_cycle():
    rates = np.eye(6) + 1.1 * np.roll(np.eye(6), 1, 1)
    with pm.Model() as model:
        x = pm.Poisson("x", rates)
        constrained.wall(pt.eq(x.sum(0), 1) & pt.eq(x.sum(1), 1))
    states = np.array([np.eye(6).ravel(), np.roll(np.eye(6), 1, 1).ravel()], int)
    assert_reached(model, ["x"], (states, special.softmax([0, 6 * np.log(1.1)])), moves="auto")


def test_a_broken_twin_fails_on_a_fixed_sum(monkeypatch):
    def colder(tables, terms, proposals, *rest):
        exchange(tables._replace(log=1.5 * tables.log), terms, proposals, *rest)

    exchange = move.exchange
    monkeypatch.setattr(move, "exchange", colder)
    with pm.Model() as model:
        values = constrained.overdispersed()
    with pytest.raises(AssertionError, match="the law is off"):
        assert_reached(model, values, enumerate_law(model, values))


@pytest.mark.parametrize("is_latent", [False, True])
@pytest.mark.few(core=["False"])
def test_millions_beside_a_handful(is_latent):
    shares = np.array([0.6, 0.399, 0.001 - 1e-6, 1e-6])
    with pm.Model() as model:
        pm.Multinomial("x", pm.Poisson("n", 3e6) if is_latent else 3_000_000, shares)
    x = drive(DGibbs(model=model), model, 3000)[0]["x"]
    covariance = 3e6 * (np.diag(shares) - np.outer(shares, shares) * (not is_latent))
    scores = (x - 3e6 * shares) / np.sqrt(covariance.diagonal())
    tie = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    series = np.c_[scores, scores**2, scores[:, 0] * scores[:, 1], x[:, 0] % 2, x[:, 3] == 0]
    assert_mean(series, [0] * 4 + [1] * 4 + [tie, 0.5, np.exp(-3)], least_ess=250)


@pytest.mark.parametrize("variables", [None, "all"])
@pytest.mark.long
def test_shares_move_with_the_cells_that_pin_them(variables):
    with pm.Model():
        pm.Multinomial("x", 100, pm.Dirichlet("share", [2, 3, 5, 2]))
        draws = sample(DGibbs(variables), 1500, tune=600, chains=1).posterior
    share, x = draws["share"].values[0], draws["x"].values[0]
    series = np.c_[share, share[:, 0] ** 2, (x[:, 0] - 100 * share[:, 0]) ** 2]
    assert_mean(series, [2 / 12, 3 / 12, 5 / 12, 2 / 12, 1 / 26, 100 * 20 / 156], least_ess=150)


def test_one_hot_labels_of_many_kinds():
    rates, y = np.arange(1.0, 21), np.array([2, 9, 17])
    with pm.Model() as model:
        pm.Poisson("y", pm.Multinomial("z", 1, np.ones(20) / 20, shape=(3, 20)) @ rates, observed=y)
    kinds = drive(DGibbs(model=model), model, 2000)[0]["z"] @ rates
    means = special.softmax(stats.poisson.logpmf(y[:, None], rates), 1) @ rates
    assert_mean(np.c_[kinds, kinds[:, 0] * kinds[:, 1]], [*means, means[0] * means[1]])


def test_a_bare_sample_takes_a_multinomial_once_registered():
    with pm.Model():
        pm.Multinomial("x", 900, constrained.SHARES)
        try:
            pymc_dgibbs.register()
            x = sample(chains=1).posterior["x"].values[0]
        finally:
            pymc_dgibbs.unregister()
    assert_mean(x, 900 * constrained.SHARES)


@pytest.mark.filterwarnings("ignore:The exchanges of")
@pytest.mark.core
def test_totals_that_disagree_are_named():
    with pm.Model() as model:
        x = pm.Multinomial("table", [300, 200], constrained.SHARES)
        pm.Potential("columns", pt.switch(pt.eq(x.sum(0), [100, 200, 201]), 0, -np.inf))
        pm.Potential("harmless", pt.switch(x[0, 0] + x[1, 1] + x[0, 2] < 400, 0, -np.inf))
    with pytest.raises(ValueError, match=r"table\[0, 0\].*of 'columns' and 'table', within"):
        drive(DGibbs(model=model), model, 1)


def test_constraints_that_form_no_network_get_a_warning():
    matrix = np.random.default_rng(0).integers(3, size=(4, 12))
    with pm.Model():
        constrained.wall(pt.eq(matrix @ pm.Poisson("x", 9, shape=12), 9 * matrix.sum(1)))
        with pytest.warns(UserWarning, match="'x' may not connect"):
            assert "may not connect" in DGibbs().explain(details=True)


def cells_tied_to_bits(tie):
    """The term over all the bits keeps a block from drawing them."""
    cells, bits = pm.Multinomial("cells", 4, [0.3, 0.3, 0.4]), pm.Bernoulli("bits", 0.5, shape=20)
    pm.Normal("y", bits @ np.linspace(0, 1e-3, 20) + 0 * cells[1], observed=0.0)
    pm.Potential("tie", tie(cells[0], bits[0]))


@pytest.mark.core
def test_the_log_of_an_equation_is_a_constraint():
    with pm.Model() as model:
        cells_tied_to_bits(lambda cell, bit: pt.log(1.0 * pt.eq(cell - bit, 1)))
    bits = drive(DGibbs(model=model), model, 3000)[0]["bits"]
    assert_mean(bits[:, 0], 6 * 0.3 / (6 * 0.3 + 4 * 0.7))


def test_a_table_that_tears_the_states_apart_gets_a_warning():
    table = pt.as_tensor(np.where(np.eye(5, 2, -1), 0, -np.inf))
    with pm.Model():
        cells_tied_to_bits(lambda cell, bit: table[cell, bit])
        with pytest.warns(UserWarning, match="'cells', 'bits' may not connect"):
            DGibbs()


def test_a_fixed_sum_that_no_move_keeps_gets_a_warning():
    with pm.Model() as model:
        pm.Multinomial("x", pm.Poisson("n", 10), constrained.SHARES)
        for taken, other in ("xn", "nx"):
            with pytest.warns(UserWarning, match=rf"'x' have a fixed sum.*Give \['{other}'\]"):
                DGibbs([model[taken]])
        with pytest.warns(UserWarning, match="'x' have a fixed sum.*Use moves='auto'"):
            DGibbs(moves="flow")

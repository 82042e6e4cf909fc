"""The summed density equals brute force, and its gradient equals finite differences."""

import itertools
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import summable
from exact import assert_law
from scipy.special import logsumexp, softmax

from pymc_dgibbs import DGibbs, limits
from pymc_dgibbs.tape import arithmetic, ops

#: A jump would hold the latents of these small models.
SUMMING = ["collapsed", "flow"]


def built(build):
    with pm.Model() as model:
        values = build()
    step, point = DGibbs("all", model=model, moves=SUMMING), model.initial_point()
    move = step._schedule.moves["collapsed"]
    density, _ = move.load(move.init(None), point, step._schedule.coordinates.read(point))
    return model, values, move.parameters, density


def joint_logs(model, values):
    """Make a function that gives PyMC's own log density of every state of the summed latents."""
    logp = model.compile_logp(mode="FAST_COMPILE")
    shapes = {name: model.initial_point()[name].shape for name in values}
    each = [itertools.product(values[n], repeat=int(np.prod(s))) for n, s in shapes.items()]
    states = list(itertools.product(*each))

    def logs(point):
        typed = [
            {n: np.reshape(x, shapes[n]) for n, x in zip(values, s, strict=True)} for s in states
        ]
        with np.errstate(all="ignore"):
            return np.array([logp(point | state) for state in typed])

    return logs, np.array([np.concatenate(state) for state in states])


def assert_gradient(density, position):
    density.at(position, gradient=True)
    gradient, shifts = density.adjoints[: len(position)].copy(), 1e-6 * np.eye(len(position))
    slopes = [(density.at(position + h) - density.at(position - h)) / 2e-6 for h in shifts]
    np.testing.assert_allclose(gradient, slopes, rtol=1e-5, atol=1e-5)


def assert_exact(build):
    model, values, parameters, density = built(build)
    logs, states = joint_logs(model, values)
    assert density.count == states.shape[1]
    rng, start = np.random.default_rng(0), model.initial_point()
    for spread in (0.1, 0.5, 1.5):
        position = parameters.read(start) + rng.uniform(-spread, spread, parameters.count)
        expected = logs(parameters.write(start, position))
        assert density.at(position) == pytest.approx(logsumexp(expected), rel=1e-7, abs=1e-6)
        assert_gradient(density, position)
    density.at(position)
    drawn = np.array([density.draw(rng)[density.summed] for _ in range(4000)])
    assert_law(drawn, (states, softmax(expected)))
    return density


@pytest.mark.filterwarnings("ignore:Scan return signature:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:.*(updates|RNG|rng).*:DeprecationWarning")
@pytest.mark.filterwarnings("ignore:.*(updates|RNG|rng).*:FutureWarning")
@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
@pytest.mark.parametrize("build", summable.MODELS)
@pytest.mark.few(
    "mixture",
    "hidden_chain",
    "lattice",
    "softmax_and_probit",
    "held_beside_summed",
    "foreign_parameters",
    "count_in_a_cell",
    core=["correlated_components", "change_point", "summed_by_pymc", "imputed"],
)
def test_models(build):
    assert bool(assert_exact(build).foreign) == build.__name__.startswith("foreign")


@pytest.mark.parametrize("name", summable.TRANSFORMS)
@pytest.mark.few(core=["log", "moving interval", "simplex", "ordered", "zero sum", "cholesky"])
def test_transforms(name):
    assert_exact(partial(summable.transformed, name))


FUNCTIONS = {
    **{
        name: getattr(pt, name)
        for name in (
            *("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sqr", "reciprocal", "sin"),
            *("cos", "tan", "sinh", "cosh", "tanh", "arctan", "erf", "erfc", "erfcx", "gammaln"),
            *("sigmoid", "softplus", "max", "min", "prod", "logsumexp"),
        )
    },
    "abs": lambda x: abs(x - 1),
    "powers": lambda x: x**1.7 + 2.0**x + x ** x[::-1],
    "extremes": lambda x: pt.maximum(x, 1) * pt.minimum(x, x[::-1] + 0.1) + pt.clip(x, 0.5, 2),
    "stairs": lambda x: x * (pt.floor(x) + pt.ceil(x) + pt.sign(1 - x) + (-x).astype("int64")),
    "truths": lambda x: x * (((x > 1) | (x < 0.5)) & ~pt.isnan(x) & pt.neq(x, 3)) + pt.isinf(x),
    "log1mexp": lambda x: pt.log1mexp(-x),
    "log_erfc": lambda x: pt.log(pt.erfc(12 * x - 9)) / 100,
    "negative_gammaln": lambda x: pt.gammaln(-x),
    "logaddexp": lambda x: pt.log(pt.exp(x) + pt.exp(-x[::-1])),
    "softmax": lambda x: pt.special.softmax(x, axis=0) + pt.special.log_softmax(x, axis=0),
    "scatter": lambda x: pt.zeros(2)[[0, 1, 1]].inc(x**2),
    "unused_nan": lambda x: pt.switch(x > 1, pt.sqrt(x - 1), x),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions(name):
    with pm.Model() as model:
        pm.Potential("f", FUNCTIONS[name](pm.HalfFlat("x", shape=3)).sum())
    move, point = (
        DGibbs("all", model=model, moves=SUMMING)._schedule.moves["collapsed"],
        model.initial_point(),
    )
    density, _ = move.load(move.init(None), point, np.zeros(0))
    position = np.log([0.3, 1.4, 2.6])
    expected = model.compile_logp(mode="FAST_COMPILE")({"x_log__": position})
    assert not density.foreign
    assert density.at(position) == pytest.approx(expected, rel=1e-7)
    assert_gradient(density, position)


def test_tall_data_goes_through_the_vectorised_loops():
    rng = np.random.default_rng(0)
    y, x, group = rng.normal(size=1500), rng.normal(size=1500), rng.integers(40, size=1500)

    def build():
        a, b = pm.Flat("a", shape=40), pm.Flat("b")
        pm.Normal("y", b * pm.Bernoulli("z", logit_p=a[group] + b * x), observed=y)

    density, position = built(build)[-1], rng.normal(size=41)
    logit, b = position[group] + position[-1] * x, position[-1]
    both = np.logaddexp(-(y**2) / 2, logit - (y - b) ** 2 / 2) - np.logaddexp(0, logit)
    assert density.at(position) == pytest.approx(both.sum() - 750 * np.log(2 * np.pi))
    assert_gradient(density, position)


def test_equal_components_are_evaluated_once():
    def work(copies):
        def build():
            survive, alive = pm.Uniform("survive"), 1
            for year, row in enumerate([[0, 1], [1, 0], [0, 0]]):
                alive = pm.Bernoulli(f"alive_{year}", survive * alive, shape=2 * copies)
                pm.Bernoulli(f"seen_{year}", 0.3 * alive, observed=row * copies)

        return built(build)[-1].work

    assert work(500) == work(5)


@pytest.mark.core
def test_past_the_limit_of_the_tape_latents_are_held(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TAPE", 5)
    model, _, parameters, density = built(lambda: summable.transformed("none"))
    point = model.initial_point()
    assert density.count == 0
    assert density.at(parameters.read(point)) == pytest.approx(
        sum(model.point_logps(point, 9).values())
    )


@pytest.mark.parametrize("variables", [None, "all"])
@pytest.mark.few(core=["all"])
def test_a_wrong_tape_is_caught_and_given_up(variables, monkeypatch):
    monkeypatch.setitem(arithmetic.FUNCTIONS, "Tanh", lambda t, x: t.apply(ops.ARCTAN, x))
    with pm.Model() as model:
        summable.regression()
    with pytest.warns(UserWarning, match="collapsed move's density of .* does not match"):
        step = DGibbs(variables, model=model, moves=SUMMING)
    point = model.initial_point()
    moved, (stats,) = step.step(point)
    if variables:
        assert stats["dgibbs_block_size"] == 0
        assert np.isfinite(stats["model_logp"])
    else:
        assert moved["size"] == point["size"]

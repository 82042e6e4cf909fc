"""Each published analysis gives its answer, in PyMC with no initial values and in JAGS."""

import shutil

import numpy as np
import pytest
from exact import sample
from scipy import optimize

import pymc_dgibbs as dg
from benchmarks.casebook import CASES, dippers
from benchmarks.samplers.chains import Chain
from benchmarks.samplers.jags import Jags
from benchmarks.table import MODELS
from benchmarks.verdict import judge

#: The draws that some need for an ESS of 400: ours and JAGS's, in each of four chains.
DRAWS = {"galaxies": 1500, "hoopoes": 2000}
ITERATIONS = {"salamanders": 5000, "coal": 300, "hoopoes": 20_000, "galaxies": 25_000}
ITERATIONS |= {"dippers": 1000, "earthquakes": 5000, "diabetes": 12_000, "smallpox": 1500}


def verdict(model, answers, draws=300):
    with model:
        trace = sample(dg.DGibbs("all"), draws, tune=500, chains=4, var_names=list(answers))
    rows = {name: trace.posterior[name].values.reshape(4, draws, -1) for name in answers}
    chains = [Chain({name: x[n] for name, x in rows.items()}, np.ones(draws)) for n in range(4)]
    return judge(chains, answers)["verdict"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.few(
    "salamanders",
    "dippers",
    "earthquakes",
    core=["waterbuck", "dipper_population", "dentists", "coal", "diabetes", "smallpox"],
)
def test_the_model_gives_its_answer(name):
    case = CASES[name]
    assert verdict(case.model(), case.answer(), DRAWS.get(name, 300)) == "converged"


@pytest.mark.core
def test_a_missed_visit_is_no_failure_to_catch():
    caught = dippers.CAUGHT.copy()
    is_later = np.arange(7)[:, None] > caught.argmax(0)
    caught[is_later & (np.random.default_rng(0).random(caught.shape) < 0.2)] = np.nan
    assert verdict(dippers.model(caught), dippers.answer(caught)) == "converged"
    assert verdict(dippers.model(np.nan_to_num(caught)), dippers.answer(caught)) == "wrong"


@pytest.mark.parametrize("name", [name for name in CASES if hasattr(CASES[name], "PUBLISHED")])
def test_the_published_estimates_are_near_the_posterior_means(name):
    answers = CASES[name].answer()
    for variable, estimate in CASES[name].PUBLISHED.items():
        mean, sd, _ = answers[variable]
        assert np.all(np.abs(np.subtract(estimate, mean)) < np.multiply(sd, 0.3))


@pytest.mark.core
def test_the_dippers_histories_give_the_published_estimates_to_the_last_digit():
    logp = MODELS["dippers"].summed().compile_logp(jacobian=False, mode="FAST_COMPILE")
    names = ["survive_interval__", "detect_interval__"]
    found = optimize.minimize(
        lambda x: -logp(dict(zip(names, map(np.array, x), strict=True))), [0, 2]
    )
    np.testing.assert_allclose(1 / (1 + np.exp(-found.x)), [*dippers.PUBLISHED.values()], atol=5e-5)


@pytest.mark.skipif(not shutil.which("jags"), reason="there is no `jags`")
@pytest.mark.parametrize("name", ITERATIONS)
@pytest.mark.few(core=["salamanders", "dippers", "earthquakes", "coal"])
def test_the_twin_gives_the_same_answer(name):
    """JAGS needs many minutes for the three that are left out."""
    answers = CASES[name].answer()
    peer = Jags(CASES[name].twin(), list(answers))
    chains = [peer.run(seed, ITERATIONS[name], np.inf) for seed in range(1, 5)]
    assert judge(chains, answers)["verdict"] == "converged"

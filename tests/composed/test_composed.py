"""Whole default runs of composed models agree with enumeration and quadrature."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest
from composed.parts import TERMS, compose

from pymc_dgibbs import DGibbs
from pymc_dgibbs.moves.block import move as block

pytestmark = [
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
    pytest.mark.filterwarnings("ignore:.*Scan return signature"),
]

#: The quadrature's error at a wall, and the least effective size of a run of 2,000 draws.
QUADRATURE, LEAST_ESS = 0.005, 50

#: The data fix an effect times a count of bits, so that each count is a mode. R-hat shows it.
HELD_MODES = pytest.mark.xfail(reason="the parameter holds the chain in a mode", strict=False)
HELD = {(96, None), (96, "all"), (135, None), (135, "all")}

#: Two sums of the same bits are constrained, and form no network. The law is checked all the same.
NO_NETWORK = pytest.mark.filterwarnings("ignore:The exchanges of")


def run(model, variables, cores, seed, draws=1000):
    with model:
        step = DGibbs(variables)
        settings = {"progressbar": False, "compute_convergence_checks": False, "cores": cores}
        return pm.sample(draws, step=step, chains=2, random_seed=seed, **settings).posterior


def judged(posterior, events):
    """Give the largest error of an event's share, in standard errors, and the least ESS."""
    worst, least = 0.0, np.inf
    for event, p in events.items():
        hits = np.all([posterior[f"x{n}"].values < edge for n, edge in event], 0).astype(float)
        ess = min(float(az.ess(hits, method="mean")), hits.size) if hits.var() else hits.size
        error = np.sqrt(max(p * (1 - p), hits.var(), 1 / hits.size) / ess)
        worst = max(worst, (abs(hits.mean() - p) - QUADRATURE * (0.01 < p < 0.99)) / error)
        least = min(least, ess) if 0.04 < p < 0.96 else least
    return worst, least


def rests_on_a_lost_tail(model, variables):
    """PyMC 5 rounds a Bernoulli's far tail away, which stops its NUTS and a term with a scan."""
    tails = [rv for rv in model.observed_RVs if rv.name.startswith(("seen", "failed"))]
    has_scan = any(name.startswith("path") for name in model.named_vars)
    if not (tails and (has_scan or (variables is None and model.continuous_value_vars))):
        return False
    log = model.logp(tails)
    slopes = pytensor.grad(log, model.continuous_value_vars, disconnected_inputs="ignore")
    compiled = model.compile_fn([log, *slopes], inputs=model.value_vars, on_unused_input="ignore")
    with np.errstate(all="ignore"):
        return not all(np.isfinite(x).all() for x in compiled(model.initial_point()))


def composed_or_skipped(seed, variables):
    model, events = compose(seed)
    if pm.__version__.startswith("5.") and rests_on_a_lost_tail(model, variables):
        pytest.skip("PyMC's own density or gradient is not finite")
    return model, events


def cases():
    """CI's seeds have every part between them, and each spelling on one core and on two."""
    for seed in range(200):
        for turn, variables in enumerate([None, "all"]):
            is_chosen = seed < len(TERMS) and seed % 2 == turn
            marks = [pytest.mark.core if is_chosen else pytest.mark.long]
            marks += [HELD_MODES] * ((seed, variables) in HELD)
            marks += [NO_NETWORK] * (seed in (67, 193))
            yield pytest.param(seed, variables, 1 + (seed // 2 + seed // 4) % 2, marks=marks)


@pytest.mark.parametrize(("seed", "variables", "cores"), list(cases()))
def test_a_default_run_is_right(seed, variables, cores):
    model, events = composed_or_skipped(seed, variables)
    worst, least = judged(run(model, variables, cores, seed), events)
    if least <= LEAST_ESS:  # PyMC warns of such a run. A longer one tells slow from wrong.
        worst, least = judged(run(model, variables, cores, seed, 20_000), events)
    assert worst < 5
    assert least > LEAST_ESS


@pytest.mark.long
@pytest.mark.parametrize("seed", sorted({seed for seed, _ in HELD}))
@pytest.mark.parametrize("variables", [None, "all"])
def test_a_run_that_is_held_in_a_mode_is_warned_of(seed, variables, caplog):
    with composed_or_skipped(seed, variables)[0]:
        pm.sample(step=DGibbs(variables), chains=2, cores=1, random_seed=seed, progressbar=False)
    assert "The rhat statistic is larger" in caplog.text
    assert "The effective sample size per chain is smaller" in caplog.text


def test_a_broken_sampler_fails(monkeypatch):
    def lopsided(tables, *rest):
        eliminate(tables._replace(weight=tables.weight**1.4), *rest)

    eliminate = block.eliminate
    monkeypatch.setattr(block, "eliminate", lopsided)
    model, events = compose(0)
    with model:
        step = DGibbs(moves="block")
        posterior = pm.sample(step=step, chains=2, cores=1, random_seed=0, progressbar=False)
    assert judged(posterior.posterior, events)[0] > 5

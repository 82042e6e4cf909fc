import numpy as np
import pytest

from pymc_dgibbs.diagnostics import verdicts
from pymc_dgibbs.diagnostics.draws import read_draws
from tests.diagnostics.synthetic import trace


def sampler(seed, *probabilities):
    """Independent bits; a probability can also be a list with one number per chain."""
    per_chain = np.stack([np.broadcast_to(p, 4) for p in probabilities], axis=1)
    x = np.random.default_rng(seed).random((4, 500, len(probabilities))) < per_chain[:, None]
    return verdicts.element_figures(read_draws(trace({"x": x})))


def statuses(*samplers, exact=None):
    if exact is not None:
        exact = np.array(exact)
        exact = verdicts.exact_figures(exact, np.sqrt(exact * (1 - exact)), samplers[0].index)
    return [status for status, _ in verdicts.judge(dict(enumerate(samplers)), exact).values()]


@pytest.mark.parametrize("known", [False, True])
def test_right_samplers_pass_on_many_rare_and_certain_elements(known):
    law = [0, 1, *np.geomspace(1e-6, 0.5, 1000)]
    assert statuses(sampler(0, *law), sampler(1, *law), exact=law if known else None) == ["ok"] * 2


def test_a_disagreement_is_settled_by_the_exact_answer_or_a_majority():
    right, wrong = sampler(0, 0.3), sampler(1, 0.45)
    assert statuses(right, wrong) == ["disagrees", "disagrees"]
    assert statuses(right, wrong, exact=[0.3]) == ["ok", "disagrees"]
    assert statuses(right, wrong, sampler(2, 0.3)) == ["ok", "disagrees", "ok"]


@pytest.mark.parametrize(
    ("law", "status"),
    [
        ((1, 1), "stuck"),
        ((0.5, 1), "stuck"),
        ((0.5, [0, 0, 1, 1]), "stuck"),
        ((0.5, [0.1, 0.1, 0.9, 0.9]), "not converged"),
    ],
)
def test_a_faulty_sampler_does_not_discredit_a_good_one(law, status):
    assert statuses(sampler(0, 0.5, 0.3), sampler(1, *law)) == ["ok", status]

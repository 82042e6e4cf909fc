"""The benchmarks credit an ESS to right answers only."""

import numpy as np
import pytest

from benchmarks.verdict import Chain, Reference, judge

STANDARD_NORMAL = Reference(0.0, 0.0, 1.0, 0.0, "exact")
DRAWS = np.random.default_rng(0).normal(size=(3, 2000))


def judged(draws):
    return judge([Chain(chain, seconds=2.0, tune=0) for chain in draws], STANDARD_NORMAL)


def test_independent_draws_count_in_full():
    result = judged(DRAWS)
    assert result["verdict"] == "right"
    assert result["ess_per_s"] == pytest.approx(1000, rel=0.15)


@pytest.mark.parametrize(
    ("draws", "verdict"),
    [
        (DRAWS + 0.2, "wrong"),
        (DRAWS * 0.8, "wrong"),
        (0.1 * DRAWS + [[-1.2], [0], [1.2]], "not converged"),
        (DRAWS * [[1], [1], [0]], "stuck"),
    ],
    ids=["mean", "variance", "separate modes", "frozen chain"],
)
def test_a_bad_run_gets_no_ess(draws, verdict):
    result = judged(draws)
    assert result["verdict"] == verdict
    assert "ess_per_s" not in result

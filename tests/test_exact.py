"""The assertions that other tests rely on fail when they should, each for its own reason."""

import numpy as np
import pytest
from exact import assert_law, assert_mean

BITS = np.random.default_rng(0).random(4000) < 0.5
FAIR = np.array([[0], [1]]), np.array([0.5, 0.5])


def test_independent_draws_pass():
    assert_mean(np.column_stack([BITS, np.zeros(4000)]), [0.5, 0])
    assert_law(BITS[:, None].astype(int), FAIR)


@pytest.mark.parametrize(
    ("series", "expected", "fault"),
    [
        (np.arange(4000) > 1500, 0.5, "too few effective draws"),
        (np.arange(4000) // 450 % 2, 0.6, "too few effective draws"),
        (np.column_stack([BITS, np.arange(4000) > 1500]), 0.5, "too few effective draws"),
        (np.zeros(4000), 0, "the chain never moved"),
        (np.column_stack([BITS, np.full(4000, 3)]), [0.5, 3], "an element never moved"),
        (np.column_stack([BITS, np.zeros(4000)]), 0.5, "the mean is off"),
        (BITS, 0.56, "the mean is off"),
    ],
)
def test_a_stuck_or_biased_chain_fails(series, expected, fault):
    with pytest.raises(AssertionError, match=fault):
        assert_mean(series, expected)


def test_a_cap_on_the_error_holds():
    with pytest.raises(AssertionError, match="the error is too large"):
        assert_mean(BITS, 0.5, largest_error=0.002)


@pytest.mark.parametrize(
    ("drawn", "fault"), [(np.arange(4000) > 500, "the law is off"), (2 * BITS, "impossible state")]
)
def test_a_wrong_law_fails(drawn, fault):
    with pytest.raises(AssertionError, match=fault):
        assert_law(drawn[:, None].astype(int), FAIR)

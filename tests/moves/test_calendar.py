"""The dates on which tuning takes new estimates."""

import pytest

from pymc_dgibbs.moves.calendar import is_update

DATES = {1: [4, 6, 8, 12, 16, 24, 32, 48, 64, 96], 2: [4, 8, 16, 32, 64], 4: [4, 16, 64]}


@pytest.mark.parametrize("every", DATES)
def test_the_dates(every):
    assert [draws for draws in range(-1, 128) if is_update(draws, every)] == DATES[every]

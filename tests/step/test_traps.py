"""The models of `traps.py` get their exact answers with no warning, or else warn."""

import numpy as np
import pymc as pm
import pytest
import traps
from exact import assert_mean, sample

from pymc_dgibbs import DGibbs

STARTS = [traps.start_behind_a_wall, traps.start_below_a_stair]
RIGHT = [
    *(traps.skewed_outlier, traps.undetected_crowd, traps.wall_of_nan, traps.root_behind_a_switch),
    *(traps.widening_band, traps.cell_that_opens, *STARTS),
    *(traps.sum_counted_twice, traps.survivors_and_recruits, traps.one_count_a_year),
    *(traps.counts_of_unlike_ranges, traps.modes_of_a_weighted_sum),
]


def run(build, variables, caplog, draws):
    with pm.Model():
        means = build()
        posterior = sample(DGibbs(variables), draws, tune=500).posterior
    doubts = [record.getMessage() for record in caplog.records if "stuck" in record.getMessage()]
    return {name: np.concatenate(posterior[name].values) for name in means}, means, doubts


@pytest.mark.parametrize("variables", ["all", None])
@pytest.mark.parametrize("build", RIGHT)
@pytest.mark.few(core=[f"{b.__name__}-{None if b in STARTS else 'all'}" for b in RIGHT])
def test_the_answer_is_right(build, variables, caplog):
    draws, means, doubts = run(build, variables, caplog, 800)
    assert not doubts
    for name, mean in means.items():
        assert_mean(draws[name], mean)


@pytest.mark.parametrize("variables", ["all", None])
@pytest.mark.parametrize("build", [traps.pooled_or_not, traps.numbered_levels])
@pytest.mark.few(core=["pooled_or_not-all", "numbered_levels-all"])
def test_a_choice_that_is_held_fast_warns(build, variables, caplog):
    _, (name,), (doubt,) = run(build, variables, caplog, 20)
    assert repr(name) in doubt

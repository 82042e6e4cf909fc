"""`summary` tells label switching from chains that disagree, and permutes nothing."""

import warnings

import numpy as np
import pytest

import pymc_dgibbs as dg
from tests.diagnostics.synthetic import trace

ORDERS = np.array([[0, 1, 2], [2, 0, 1], [1, 0, 2], [0, 1, 2]])


def draws(shift=0.0, noise_shift=0.0, log_shift=0.0):
    """Chains of a hidden Markov model, of which the third may be in another mode."""
    rng, is_third = np.random.default_rng(0), np.arange(4) == 2

    def noisy(means):
        return rng.normal(means[:, None], 0.02, (4, 200, *means.shape[1:]))

    move = np.array([[0.8, 0.1, 0.1], [0.0, 0.8, 0.2], [0.3, 0.2, 0.5]])
    labels = rng.choice(3, (4, 200, 30), p=[0.9, 0.05, 0.05]) + np.arange(30)
    arrays = {
        "mu": noisy(np.array([-2.0, 0, 3])[ORDERS] + shift * is_third[:, None]),
        "move": noisy(np.array([move[order][:, order] for order in ORDERS])),
        "loading": noisy(np.array([np.eye(5, 3)[:, order] for order in ORDERS])),
        "z": np.array(
            [order.argsort()[own % 3] for order, own in zip(ORDERS, labels, strict=True)]
        ),
        "noise": noisy(1 + noise_shift * is_third),
    }
    return trace(arrays, np.ones((4, 200)), stats={"lp": noisy(log_shift * is_third)})


def test_it_names_the_variables_and_leaves_the_rows_as_they_are():
    with pytest.warns(UserWarning, match="number the components of 'mu', 'move', 'loading', 'z': "):
        table = dg.summary(draws())
    assert table.loc["mu[0]", "r_hat"] > 1.5


@pytest.mark.parametrize("trouble", [{"shift": 0.1}, {"noise_shift": 0.1}, {"log_shift": 1}])
def test_chains_in_other_modes_are_not_excused(trouble):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert dg.summary(draws(**trouble))["r_hat"].max() > 1.5

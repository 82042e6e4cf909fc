"""`explain` fits a screen, and gives its details on request."""

import re

import numpy as np
import pymc as pm

from pymc_dgibbs import DGibbs


def test_many_variables_become_a_few_families():
    with pm.Model():
        stay, z = pm.Beta("stay", 2, 2), 0
        for t in range(30):
            z = pm.Bernoulli(f"z_{t}", 0.1 + 0.8 * stay * z, shape=2)
        keep = pm.Bernoulli("keep", 0.5, shape=20)
        pm.Normal("y", np.arange(20.0) @ keep * stay, observed=9.0)
        step = DGibbs("all")
    brief, full = step.explain(), step.explain(details=True)
    assert len(brief.splitlines()) < 20 < 100 < len(full.splitlines())
    assert re.search(r"^z_0 \.\. z_29 \(.*size 60\): moved by collapsed", brief, re.MULTILINE)
    assert re.search(r"^keep \(.*size 20\): moved by .*flow", brief, re.MULTILINE)
    assert "term y: linear predictor" in brief
    assert abs(sum(map(int, re.findall(r"(\d+)% of the work", brief))) - 100) <= 2
    assert "No cluster move" in full
    assert "No cluster move" not in brief


def test_a_small_model_has_its_details_unless_they_are_declined():
    with pm.Model():
        pm.Poisson("n", 3)
        step = DGibbs()
    assert step.explain() == step.explain(details=True)
    assert step.explain(details=False).startswith("n (counts, size 1): moved by")

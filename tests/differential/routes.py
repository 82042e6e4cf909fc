"""Compare a model's conditionals with PyMC's compiled density, on each route that a term can take."""

import numpy as np
import pytest
from models.densities import assert_proportional, log_densities, methods, points

from pymc_dgibbs import DGibbs
from pymc_dgibbs.conditionals import predictors, system


def sampled(names, count, always=()):
    """Mark all but a seeded sample of the cases as long."""
    chosen = {*always, *np.random.default_rng(2021).choice(sorted(names), count, replace=False)}
    return [pytest.param(n, marks=() if n in chosen else pytest.mark.long) for n in sorted(names)]


def step_on(route, model):
    """Make a step whose terms over several coordinates are tables, formulas or opaque."""
    plan_table = system.plan_table

    def only_single(term, *rest):
        return plan_table(term, *rest) if term.node.width <= 1 else None

    with pytest.MonkeyPatch.context() as patch:
        if route != "table":
            patch.setattr(system, "plan_table", only_single)
        if route == "opaque":
            patch.setattr(predictors, "write_loop", lambda *_: None)
            patch.setattr(predictors, "degree", lambda *_: np.inf)
        return DGibbs(model=model)


def assert_every_route_matches(model, tolerance):
    """Return the methods that each route came to. A fallback would warn, and so fail."""
    compiled, start, found = model.compile_logp(), model.initial_point(), {}
    for route in ("table", "formula", "opaque"):
        step = step_on(route, model)
        states = points(step, start, most=64)
        with np.errstate(all="ignore"):
            theirs = [compiled(state) for state in states]
        assert_proportional(log_densities(step, states), theirs, tolerance)
        found[route] = methods(step)
    assert "table over 2" not in found["formula"] | found["opaque"]
    assert "formula" not in found["opaque"]
    return found

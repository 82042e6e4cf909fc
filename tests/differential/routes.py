"""Compare conditionals with PyMC's compiled density, on each route that a term can take."""

import numpy as np
import pytest
from models.densities import assert_proportional, log_densities, methods, points

from pymc_dgibbs import DGibbs
from pymc_dgibbs.target import target
from pymc_dgibbs.target.terms import terms

ROUTES = ("table", "formula", "opaque")


def step_on(route, model, start):
    """Make a step whose terms over several coordinates are tables, formulas or opaque."""
    tabulate = target.tabulate

    def only_single(term, *rest):
        return tabulate(term, *rest) if term.node.width <= 1 else None

    with pytest.MonkeyPatch.context() as patch:
        if route != "table":
            patch.setattr(target, "tabulate", only_single)
        if route == "opaque":
            patch.setattr(terms, "formula_work", lambda *_: np.inf)
            patch.setattr(terms, "degree", lambda *_: np.inf)
        return DGibbs(model=model, initial_point=start)


def assert_routes_match(model, start, tolerance, routes=ROUTES):
    """Compare all states, and return each route's step. A fallback would warn, and so fail."""
    compiled, steps = model.compile_logp(), {"table": step_on("table", model, start)}
    states = points(steps["table"], start, most=2000)
    with np.errstate(all="ignore"):
        theirs = [compiled(state) for state in states]
    for route in routes:
        if route == "opaque" and methods(steps["formula"]) <= {"table over 1", "opaque"}:
            break  # The formula route has already come to this.
        if route != "table":
            steps[route] = step_on(route, model, start)
            assert {m for m in methods(steps[route]) if "table" in m} == {"table over 1"}
        assert_proportional(log_densities(steps[route], states), theirs, tolerance)
    assert "opaque" not in steps or not any("dependents" in m for m in methods(steps["opaque"]))
    return steps

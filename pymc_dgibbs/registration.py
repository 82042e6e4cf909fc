"""Let a bare `pm.sample()` choose DGibbs."""

import functools
from typing import Any

from pymc import NUTS
from pymc.sampling import mcmc

from pymc_dgibbs.compat import step_method_lists
from pymc_dgibbs.graph.gradients import nuts_variables
from pymc_dgibbs.step import LEFT_TO_NUTS, DGibbs


class _DGibbsFirst:
    """Stands in for PyMC's `instantiate_steppers`, whose order is that of the model's variables.

    NUTS stops at an impossible start, so DGibbs must come before it and repair that.
    DGibbs is also told what NUTS gets, since the user gave it no `vars`.
    """

    def __init__(self, original: Any) -> None:
        self.original = original
        functools.update_wrapper(self, original, updated=())

    def __call__(self, model: Any, steps: Any, selected_steps: Any, **settings: Any) -> Any:
        chosen = [model.values_to_rvs[var] for var in selected_steps.get(NUTS, ())]
        token = LEFT_TO_NUTS.set([rv for rv in nuts_variables(model) if rv in chosen])
        try:
            steps = self.original(model, steps, selected_steps, **settings)
        finally:
            LEFT_TO_NUTS.reset(token)
        if not isinstance(steps, list):
            return steps
        return sorted(steps, key=lambda step: not isinstance(step, DGibbs))


def register() -> None:
    """Make `pm.sample()` choose DGibbs for discrete variables, in this process.

    Options then go through `pm.sample(dgibbs={...})`. Calling it again changes nothing.
    DGibbs runs before the other steps, so that it can repair an impossible start.
    """
    unregister()
    for methods in step_method_lists():
        methods.insert(0, DGibbs)  # The first of the most competent steps wins.
    mcmc.instantiate_steppers = _DGibbsFirst(mcmc.instantiate_steppers)


def unregister() -> None:
    """Undo `register`."""
    for methods in step_method_lists():
        methods[:] = [method for method in methods if method is not DGibbs]
    if isinstance(mcmc.instantiate_steppers, _DGibbsFirst):
        mcmc.instantiate_steppers = mcmc.instantiate_steppers.original

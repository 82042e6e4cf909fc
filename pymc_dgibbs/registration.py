"""Let a bare `pm.sample()` choose DGibbs."""

from pymc_dgibbs.compat import step_method_lists
from pymc_dgibbs.step import DGibbs


def register() -> None:
    """Make `pm.sample()` choose DGibbs for discrete variables, in this process.

    Options then go through `pm.sample(dgibbs={...})`. Calling it again changes nothing.
    PyMC may run NUTS first, which stops at an impossible start; `step=DGibbs()` repairs one.
    """
    unregister()
    for methods in step_method_lists():
        methods.insert(0, DGibbs)  # The first of the most competent steps wins.


def unregister() -> None:
    """Undo `register`."""
    for methods in step_method_lists():
        methods[:] = [method for method in methods if method is not DGibbs]

"""Say in words how a term is evaluated."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.graph.density import Term
from pymc_dgibbs.target.coordinates import Coordinates


class Report(NamedTuple):
    """How one term is evaluated, and the step's variables that it depends on."""

    source: str
    method: str
    variables: tuple[str, ...]

    @classmethod
    def of(cls, term: Term, method: str, members: np.ndarray, coordinates: Coordinates) -> "Report":
        """Add to a method why it is no faster one."""
        if term.dispute:
            method += f", as PyMC compiles it, because of {term.dispute}"
        elif not method.startswith("table"):
            cause = term.node.cause
            method += f", because of {cause}" if cause else ", as its table is too large"
        return cls(term.name, method, coordinates.names_of(members))

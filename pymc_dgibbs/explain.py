"""Say in words how a step samples each variable."""

from collections import Counter

import numpy as np

from pymc_dgibbs.chain import Chain
from pymc_dgibbs.conditionals.coordinates import Coordinates, Variable


class Explanation(str):
    """Text that shows as it reads when it is the last value in a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def explain(chain: Chain, compared: int) -> Explanation:
    """Describe each variable's support, its blocks and its terms, and what the check found."""
    lines, layout = [], chain.layout
    routes = {
        "alone": layout.lone,
        "with its neighbours": layout.tiled,
        "in one block" if layout.is_fixed else "in small blocks": layout.crowded,
    }
    for v in chain.coordinates.variables.values():
        counts = {
            route: np.diff(np.searchsorted(members, [v.span.start, v.span.stop]))[0]
            for route, members in routes.items()
        }
        flows = ", ".join(f"{count} {route}" for route, count in counts.items() if count)
        lines += [
            f"{v.name}: shape {v.shape}",
            f"  support: {_support(chain.coordinates, v)}",
            f"  elements that flow: {flows or 'none'}",
        ]
        reports = Counter(r[:2] for r in chain.conditionals.reports if v.name in r.variables)
        for (source, method), count in reports.items():
            lines.append(f"  term {source}: {method}" + f" ({count} parts)" * (count > 1))
    if chain.conditionals.whole:
        lines.append("The fast conditionals failed, so the model's log density is called whole.")
    elif compared:
        lines.append(f"These conditionals matched the model's log density at {compared} states.")
    else:
        lines.append(
            "The start is impossible, so these conditionals are checked at the first draw."
        )
    return Explanation("\n".join(lines))


def _support(coordinates: Coordinates, v: Variable) -> str:
    if not v.discrete:
        return f"real numbers, in windows of {v.size} lattice points"
    if v.span.start == v.span.stop:
        return "empty"
    ends = f"{coordinates.lower[v.span].min():.0f} to {coordinates.upper[v.span].max():.0f}"
    return f"{ends}, in windows of {v.size} values" if v.windowed else f"{ends}, enumerated"

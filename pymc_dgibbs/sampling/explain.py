"""Say in words how a step samples each variable."""

from collections import Counter

from pymc_dgibbs.moves.collapsed.move import Collapsed
from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.target.coordinates import Coordinates, StepVariable


class Explanation(str):
    """Text that shows as it reads when it is the last value in a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def explain(schedule: Schedule, compared: int) -> Explanation:
    """Describe each variable's support, its moves and its terms, and what the check found."""
    lines, target = [], schedule.target
    for v in target.coordinates.variables.values():
        lines += [f"{v.name}: shape {v.shape}", f"  support: {_support(target.coordinates, v)}"]
        for name, move in schedule.moves.items():
            if move.changes(v.span):
                lines.append(f"  move {name}: {move.explain(v.span)}")
            elif v.span.stop > v.span.start:
                lines.append(f"  no {name} move, as {move.why_not(v.span)}")
        reports = Counter(r[:2] for r in target.reports if v.name in r.variables)
        for (source, method), count in reports.items():
            lines.append(f"  term {source}: {method}" + f" ({count} parts)" * (count > 1))
    if Collapsed.name in schedule.moves and target.parameters:
        beside = "" if target.parameters.are_owned else ", besides their own step"
        lines.append(f"{', '.join(target.parameters.spans)}: moved by their gradient{beside}.")
    lines += [f"No {name} move, as {reason}." for name, reason in schedule.declined.items()]
    lines += filter(None, (move.caution() for move in schedule.moves.values()))
    if target.whole:
        lines.append("The fast conditionals failed, so the model's log density is called whole.")
    elif compared:
        lines.append(f"These conditionals matched the model's log density at {compared} states.")
    elif target.coordinates.count:
        lines.append(
            "The start is impossible, so these conditionals are checked at the first draw."
        )
    return Explanation("\n".join(lines))


def _support(coordinates: Coordinates, v: StepVariable) -> str:
    if not v.discrete:
        return f"real numbers, in windows of {v.size} lattice points"
    if v.span.start == v.span.stop:
        return "empty"
    ends = f"{coordinates.lower[v.span].min():.0f} to {coordinates.upper[v.span].max():.0f}"
    return f"{ends}, in windows of {v.size} values" if v.windowed else f"{ends}, enumerated"

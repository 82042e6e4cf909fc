"""Say in words how a step samples each variable."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.target.coordinates import Coordinates, StepVariable


class Explanation(str):
    """Text that shows as it reads when it is the last value in a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def explain(schedule: Schedule, state: State | None, compared: int, legend: str) -> Explanation:
    """Describe each variable's support, moves and terms, the moves' work, and the check."""
    lines, target, made = [], schedule.target, schedule.active(state)
    resting = [name for name in schedule.reserve if name not in made]
    for v in target.coordinates.variables.values():
        lines += [f"{v.name}: shape {v.shape}", f"  support: {_support(target.coordinates, v)}"]
        for name, move in schedule.moves.items():
            if name in resting:
                continue
            if move.changes(v.span):
                lines.append(f"  move {name}: {move.explain(v.span)}")
            elif v.span.stop > v.span.start:
                lines.append(f"  no {name} move, as {move.why_not(v.span)}")
        reports = Counter(r[:2] for r in target.reports if v.name in r.variables)
        for (source, method), count in reports.items():
            lines.append(f"  term {source}: {method}" + f" ({count} parts)" * (count > 1))
    lines += [legend] * bool(legend)
    ways = " and ".join(filter(None, (move.covers_parameters for move in made.values())))
    if ways and target.parameters:
        beside = "" if target.parameters.are_owned else ", besides their own step"
        lines.append(f"{', '.join(target.parameters.spans)}: moved {ways}{beside}.")
    lines += _shares(schedule, state)
    lines += [f"The {name} move waits in reserve, in case tuning needs it." for name in resting]
    lines += [f"No {name} move, as {reason}." for name, reason in schedule.declined.items()]
    lines += [line for move in schedule.moves.values() for line in move.remarks()]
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


def _shares(schedule: Schedule, state: State | None) -> Iterator[str]:
    """Give each move's share of the counted work: in a chain that has run here, or as planned."""
    when = "in the latest chain" if state else "as planned"
    state = state or schedule.init(np.random.default_rng(0), schedule.target.example)
    works, accounts = schedule.works(state), state.ledger.accounts
    if total := sum(works.values()):
        yield f"Shares of a draw's work, {when}:"
    for name in sorted(filter(works.get, works), key=works.__getitem__, reverse=True):
        rate = accounts[name].rate if name in accounts else 1
        often = f", made {rate:.2g} times a draw" * (rate != 1)
        yield f"  {works[name] / total:4.0%} {name}{often}"


def _support(coordinates: Coordinates, v: StepVariable) -> str:
    if not v.discrete:
        return f"real numbers, in windows of {v.size} lattice points"
    if v.span.start == v.span.stop:
        return "empty"
    ends = f"{coordinates.lower[v.span].min():.0f} to {coordinates.upper[v.span].max():.0f}"
    return f"{ends}, in windows of {v.size} values" if v.windowed else f"{ends}, enumerated"

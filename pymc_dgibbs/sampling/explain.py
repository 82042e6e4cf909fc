"""Say in words how a step samples each variable."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from pymc_dgibbs.moves.base import JointMove
from pymc_dgibbs.sampling.schedule import Schedule, State
from pymc_dgibbs.target.coordinates import Coordinates, StepVariable

#: The lines of a screen. Without details, the most lines of one kind, and the most names of a line.
_SCREEN, _LISTED, _NAMES = 50, 10, 3


class Explanation(str):
    """Text that shows as it reads when it is the last value in a notebook cell."""

    def __repr__(self) -> str:
        return str(self)


def explain(
    schedule: Schedule, state: State | None, compared: int, legend: str, details: bool | None
) -> Explanation:
    """Describe the variables and the moves' work, with `details` or by families, and the check."""
    when = "in the latest chain" if state else "as planned"
    made = schedule.active(state)
    resting = [name for name in schedule.reserve if name not in made]
    state = state or schedule.init(np.random.default_rng(0), schedule.target.example)
    works = {name: work for name, work in schedule.works(state).items() if work}
    shares = {name: work / sum(works.values()) for name, work in works.items()}
    closing = [*[legend] * bool(legend), *_shares(shares, state, when)]
    closing += [f"The {name} move waits in reserve, in case tuning needs it." for name in resting]
    notes = [line for move in schedule.moves.values() for line in move.remarks()]
    verdict = [*filter(None, (move.caution() for move in schedule.moves.values()))]
    verdict += _verdict(schedule, compared)
    lines = [*_variables(schedule, made, resting), *closing]
    lines += [f"No {name} move, as {reason}." for name, reason in schedule.declined.items()]
    lines += notes + verdict
    if details is False or (details is None and len(lines) > _SCREEN):
        lines = [*_first(_families(schedule, resting, shares)), *closing]
        lines += [*_first(_slow_terms(schedule) + notes), *verdict]
        lines.append("explain(details=True) has every term, and says why other moves declined.")
    return Explanation("\n".join(lines))


def _variables(schedule: Schedule, made: dict[str, JointMove], resting: list[str]) -> Iterator[str]:
    target = schedule.target
    for v in target.coordinates.variables.values():
        yield from (f"{v.name}: shape {v.shape}", f"  support: {_support(target.coordinates, v)}")
        for name, move in schedule.moves.items():
            if name in resting:
                continue
            if move.changes(v.span):
                yield f"  move {name}: {move.explain(v.span)}"
            elif v.elements:
                yield f"  no {name} move, as {move.why_not(v.span)}"
        reports = Counter(r[:2] for r in target.reports if v.name in r.variables)
        for (source, method), count in reports.items():
            yield f"  term {source}: {method}" + f" ({count} parts)" * (count > 1)
    ways = " and ".join(filter(None, (move.covers_parameters for move in made.values())))
    if ways and target.parameters:
        beside = "" if target.parameters.are_owned else ", besides their own step"
        yield f"{', '.join(target.parameters.spans)}: moved {ways}{beside}."


def _families(schedule: Schedule, resting: list[str], shares: dict[str, float]) -> list[str]:
    """Join the variables of one kind that the same moves change. A move's work goes by elements."""
    moves = {name: move for name, move in schedule.moves.items() if name not in resting}
    families = defaultdict[tuple[str, tuple[str, ...]], dict[str, int]](dict)
    for v in schedule.coordinates.variables.values():
        kind = "enumerated" if not v.windowed else "counts" if v.discrete else "real numbers"
        own = tuple(name for name, move in moves.items() if move.changes(v.span))
        families[kind, own][v.name] = v.elements
    if parameters := schedule.target.parameters:
        own = tuple(name for name, move in moves.items() if move.moves_parameters)
        families["parameters", own] = {x: parameters.example[x].size for x in parameters.spans}
    sizes = {key: sum(x.values()) for key, x in families.items()}
    found = dict.fromkeys(sizes, 0.0)
    for name, share in shares.items():
        served = [key for key in sizes if name in key[1]]
        served = served or [key for key in sizes if key[0] != "parameters"]
        for key in served:
            found[key] += share * sizes[key] / max(sum(sizes[x] for x in served), 1)
    return [
        f"{_named(families[key])} ({key[0]}, size {sizes[key]:,}): moved by "
        f"{', '.join(key[1]) or 'their own step'}; {found[key]:.0%} of the work"
        for key in sorted(families, key=lambda key: -found[key])
    ]


def _named(names: Iterable[str]) -> str:
    """Give names that differ only in their digits as a range."""
    runs = defaultdict[str, list[str]](list)
    for name in names:
        runs[re.sub(r"\d+", "#", name)].append(name)
    words = [run[0] if len(run) == 1 else f"{run[0]} .. {run[-1]}" for run in runs.values()]
    return ", ".join(words[:_NAMES]) + f" and {len(words) - _NAMES} more" * (len(words) > _NAMES)


def _slow_terms(schedule: Schedule) -> list[str]:
    sources = defaultdict[str, dict[str, None]](dict)
    for report in (x for x in schedule.target.reports if not x.method.startswith("table")):
        sources[report.method][report.source] = None
    return [f"term {_named(names)}: {method}" for method, names in sources.items()]


def _first(lines: list[str]) -> list[str]:
    return lines[:_LISTED] + [f"... and {len(lines) - _LISTED} more."] * (len(lines) > _LISTED)


def _shares(shares: dict[str, float], state: State, when: str) -> Iterator[str]:
    """Give each move's share of the counted work."""
    accounts = state.ledger.accounts
    if shares:
        yield f"Shares of a draw's work, {when}:"
    for name in sorted(shares, key=shares.__getitem__, reverse=True):
        rate = accounts[name].rate if name in accounts else 1
        yield f"  {shares[name]:4.0%} {name}" + f", made {rate:.2g} times a draw" * (rate != 1)


def _verdict(schedule: Schedule, compared: int) -> list[str]:
    if schedule.target.whole:
        return ["The fast conditionals failed, so the model's log density is called whole."]
    if compared:
        return [f"These conditionals matched the model's log density at {compared} states."]
    waits = "The start is impossible, so these conditionals are checked at the first draw."
    return [waits] * bool(schedule.coordinates.count)


def _support(coordinates: Coordinates, v: StepVariable) -> str:
    if not v.discrete:
        return f"real numbers, in windows of {v.size} lattice points"
    if not v.elements:
        return "empty"
    ends = f"{coordinates.lower[v.span].min():.0f} to {coordinates.upper[v.span].max():.0f}"
    return f"{ends}, in windows of {v.size} values" if v.windowed else f"{ends}, enumerated"

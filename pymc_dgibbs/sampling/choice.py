"""Choose the moves for a target."""

import numpy as np

from pymc_dgibbs.moves import MOVES
from pymc_dgibbs.moves.base import DeclinedError, JointMove, Move
from pymc_dgibbs.options import PARTS, Options
from pymc_dgibbs.target.target import Target


def choose_moves(
    target: Target, options: Options, may_lead: bool
) -> tuple[dict[str, Move], dict[str, str]]:
    """Plan the moves that the options ask for. Returns them, and why others declined, by name."""
    known = {move.name: move for move in MOVES}
    # The whole density is a last resort, in which few moves apply.
    by_choice = options.moves == "auto" or target.whole
    asked = list(known) if by_choice else options.moves
    names = [*PARTS, *known]
    if unknown := [name for name in asked if name not in names]:
        raise ValueError(f"moves has no {unknown[0]!r}. Use 'auto', or some of {names}.")
    if unknown := [name for name in options.without if name not in names]:
        raise ValueError(f"without has no {unknown[0]!r}. Use some of {names}.")
    if options.weighted and "flow" not in asked:
        raise ValueError("weighted=True weighs draws by flow time, so moves must include 'flow'.")
    c, moves, declined = target.coordinates, {}, {}
    wanted, idle = np.ones((2, c.count), bool), np.ones(c.count, bool)
    leader, may_lead = None, may_lead and options.moves == "auto" and options.allows("flow")
    for name in known:
        is_joint = known[name].moves_parameters
        # The last resort keeps the flow if it must, rather than end a run that is under way.
        is_needed = name == "flow" and target.whole and idle.any()
        if name in options.without and not is_needed:
            declined[name] = "it is switched off"
        elif leader and is_joint:
            declined[name] = f"the {leader.name} move does its job, unless tuning finds that slow"
        if name in declined or name not in asked:
            continue
        if not (c.count or (target.parameters and is_joint)):
            continue
        try:
            move = moves[name] = known[name](target, options, wanted[int(is_joint)].copy())
        except DeclinedError as reason:
            if not by_choice:
                raise ValueError(
                    f"The move {name!r} cannot apply to {list(c.variables)}: {reason}. Leave it "
                    "out of moves, or use moves='auto'."
                ) from None
            declined[name] = str(reason)
        else:
            if may_lead and isinstance(move, JointMove) and (found := move.as_leader()):
                move = moves[name] = leader = found
            wanted[int(is_joint)] &= ~(move.settles & (by_choice or is_joint))
            idle &= ~_moved_by(move, options)
    if idle.any() and "flow" in options.without:
        labels = c.labels(np.flatnonzero(idle))
        raise ValueError(
            f"With without={list(options.without)}, no move is sure to reach every value of "
            f"{labels}{', or to count its occupancy' * bool(options.occupancy)}. "
            "Drop 'flow' from without."
        )
    if idle.any():
        v = c.variable_of(int(idle.argmax()))
        reasons = "; ".join(
            f"not {name!r}, as {move.why_not(v.span)}" for name, move in moves.items()
        )
        raise ValueError(
            f"None of the moves changes {c.labels(np.flatnonzero(idle))}: {reasons}. Add 'flow' to "
            "moves, or use moves='auto'."
        )
    return moves, declined


def _moved_by(move: Move, options: Options) -> np.ndarray:
    """Mark the coordinates that can be left to a move.

    The automatic choice counts on the flow: its other moves may rest, or keep a sum as it is. So
    with the flow off, only what a move settles is safe. Those of the parameters count no occupancy.
    """
    if "flow" not in options.without or move.name == "flow":
        return move.serves
    return move.serves & move.settles & (not (move.moves_parameters and options.occupancy))

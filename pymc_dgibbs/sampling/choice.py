"""Choose the moves for a target."""

import numpy as np

from pymc_dgibbs.moves import MOVES
from pymc_dgibbs.moves.base import DeclinedError, Move
from pymc_dgibbs.options import Options
from pymc_dgibbs.target.target import Target


def choose_moves(target: Target, options: Options) -> tuple[dict[str, Move], dict[str, str]]:
    """Plan the moves that the options ask for. Returns them, and why others declined, by name."""
    known = {move.name: move for move in MOVES}
    # The whole density is a last resort, in which few moves apply.
    by_choice = options.moves == "auto" or target.whole
    asked = list(known) if by_choice else options.moves
    if unknown := [name for name in asked if name not in known]:
        raise ValueError(f"moves has no {unknown[0]!r}. Use 'auto', or some of {list(known)}.")
    if options.weighted and "flow" not in asked:
        raise ValueError("weighted=True weighs draws by flow time, so moves must include 'flow'.")
    c, moves, declined = target.coordinates, {}, {}
    wanted, idle = np.ones((2, c.count), bool), np.ones(c.count, bool)
    for name in (name for name in known if name in asked):
        is_joint = known[name].moves_parameters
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
            wanted[int(is_joint)] &= ~(move.settles & (by_choice or is_joint))
            idle &= ~move.serves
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

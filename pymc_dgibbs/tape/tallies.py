"""Count how often held labels pick each entry of a table, in place of adding one entry for each.

A sum of log densities that are looked up by given numbers is a sum over the table, weighted by
counts. The counts belong to the given stage, so a change of the table costs no pass over the data.
"""

import numpy as np

from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.recorder import IMPOSSIBLE, ONE, ZERO, Tape

#: Tallies are taken if there are so many addends for each distinct entry.
_MANY = 4


def tallied(tape: Tape, logs: np.ndarray) -> np.ndarray:
    """Give slots with the same sum as these logarithms: fewer, if they are looked up."""
    if not 0 < _MANY * len(np.unique(_entries(tape, logs, None)[0])) <= len(np.unique(logs)):
        return logs
    entries, weights = _entries(tape, logs, np.full(len(logs), ONE, np.int32))
    entries, which = np.unique(entries, return_inverse=True)
    counts = tape.add_up(weights, which, len(entries))
    # An entry that nothing picks may be infinite.
    return tape.apply(ops.SWITCH, counts, tape.apply(ops.MUL, counts, entries), ZERO)


def _entries(
    tape: Tape, slots: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Follow both branches of each given switch, and record the weight of each end if asked."""
    found = [(slots[:0], slots[:0])]
    is_weighed, weights = weights is not None, slots if weights is None else weights
    while len(slots):
        s = tape.slots
        test, yes, no = s.operands.reshape(-1, 3)[slots].T
        is_switch = (s.op[slots] == ops.SWITCH) & (s.stage[slots] == ops.MOVING)
        is_pick = is_switch & (s.stage[test * is_switch] == ops.GIVEN)
        # A check that is looked up is a lookup of checks.
        is_check = is_switch & ~is_pick & (no == IMPOSSIBLE) & _is_pick(tape, test * is_switch)
        is_end = ~(is_pick | is_check)
        found.append((slots[is_end], weights[is_end]))
        choice, one, other = s.operands.reshape(-1, 3)[test[is_check]].T
        one, other = (tape.apply(ops.SWITCH, x, ZERO, IMPOSSIBLE) for x in (one, other))
        tests, shares = np.r_[test[is_pick], choice], np.r_[weights[is_pick], weights[is_check]]
        branches = [shares, shares]
        if is_weighed:
            branches = [tape.apply(ops.SWITCH, tests, *x) for x in ((shares, ZERO), (ZERO, shares))]
        slots = np.r_[yes[is_pick], one, no[is_pick], other, yes[is_check]]
        weights = np.concatenate([*branches, weights[is_check]])
        slots, weights = slots[slots != ZERO], weights[slots != ZERO]
        if len(slots) > 4 * len(tape):  # Switches that share branches multiply the paths.
            found.append((slots, weights))
            break
    entries, weights = (np.concatenate(x) for x in zip(*found, strict=True))
    return entries, weights


def _is_pick(tape: Tape, slots: np.ndarray) -> np.ndarray:
    s = tape.slots
    is_switch = s.op[slots] == ops.SWITCH
    return is_switch & (s.stage[s.operands[3 * slots] * is_switch] == ops.GIVEN)

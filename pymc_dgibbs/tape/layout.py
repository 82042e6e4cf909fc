"""Line up steps that are alike as instructions, whose loops the compiler can vectorise."""

import numpy as np

from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.linear import Steps, steps_of
from pymc_dgibbs.tape.program import CHUNK, PICKED, RUN, SAME, Code, Program
from pymc_dgibbs.tape.recorder import Tape

#: Steps that share an operand get an instruction of their own if there are this many.
_MANY = 48


def mixed(keys: np.ndarray) -> np.ndarray:
    """Scramble whole numbers, as SplitMix64 does, so that a sum of them identifies a multiset."""
    x = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x ^= x >> np.uint64(shift)
        x *= np.uint64(factor)
    return x


def places_in(lengths: np.ndarray) -> np.ndarray:
    """Count from 0 along each of consecutive runs of these lengths."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def assemble(
    tape: Tape, outputs: np.ndarray, keeps_steps: bool = False
) -> tuple[Program, np.ndarray]:
    """Make the program that computes some slots, and give each slot's address in it.

    The moving inputs come first and the given ones next, each in the order of their making.
    """
    moving = steps_of(tape, ops.MOVING, outputs)
    given = steps_of(tape, ops.GIVEN, np.append(outputs, moving.operands))
    op, stage = tape.slots.op[: len(tape)], tape.slots.stage[: len(tape)]
    used = np.zeros(len(tape), bool)
    used[outputs] = used[moving.operands] = used[given.operands] = True
    constants = np.flatnonzero(used & (op == ops.CONSTANT))
    inputs = [np.flatnonzero((op == ops.INPUT) & (stage == s)) for s in (ops.MOVING, ops.GIVEN)]
    lined = [_lined_up(steps, stage) for steps in (given, moving)]
    order = np.concatenate([*inputs, constants, *(steps.slot for steps, _ in lined)])
    address = np.full(len(tape), -1, np.int32)
    address[order] = np.arange(len(order))
    values, codes = [np.where(op[order] == ops.CONSTANT, tape.slots.low[order], 0.0)], []
    for steps, counts in lined:
        code, copies = _encoded(steps, counts, address, stage, sum(map(len, values)))
        codes.append(code)
        values.append(tape.slots.low[copies])
    kept = moving if keeps_steps else Steps._make(x[:0] for x in moving)
    kept = Steps._make([address[kept.slot], *(x.copy() for x in kept[1:4]), address[kept.operands]])
    return Program(codes[0], codes[1], np.concatenate(values), len(inputs[0]), kept), address


def _lined_up(steps: Steps, stage: np.ndarray) -> tuple[Steps, np.ndarray]:
    """Sort the steps into instructions, with operands column by column, and count each one's."""
    slot, op, width, level, operands = steps
    if not len(slot):
        return steps, np.zeros(0, np.int64)
    starts, column = np.cumsum(width) - width, places_in(width)
    kind = (level.astype(np.int64) << 37) + (op.astype(np.int64) << 32) + width
    shared = (np.bincount(operands)[operands] >= _MANY) & (stage[operands] != ops.FIXED)
    sharing = np.add.reduceat(mixed((column << 32) + operands) * shared, starts) + mixed(kind)
    _, group, sizes = np.unique(sharing, return_inverse=True, return_counts=True)
    group = np.where(sizes[group] >= _MANY, group, -1)
    order = np.lexsort((slot, group, kind))
    slot, op, width, level, starts, kind, group = (
        x[order] for x in (slot, op, width, level, starts, kind, group)
    )
    edges = np.flatnonzero((np.diff(kind) != 0) | (np.diff(group) != 0)) + 1
    counts = np.diff(edges, prepend=0, append=len(slot))
    few = np.repeat(counts, counts) < np.clip(width, 8, _MANY)
    firsts = np.flatnonzero((places_in(counts) % CHUNK == 0) | (few & (op == ops.LINEAR)))
    counts = np.diff(firsts, append=len(slot))
    # Entry `k` of an instruction's operands is column `k // count` of its row `k % count`.
    entries = counts * width[firsts]
    column, row = np.divmod(places_in(entries), np.repeat(counts, entries))
    operands = operands[starts[np.repeat(firsts, entries) + row] + column]
    return Steps(slot, op, width, level, operands), counts


def _encoded(
    steps: Steps, counts: np.ndarray, address: np.ndarray, stage: np.ndarray, free: int
) -> tuple[Code, np.ndarray]:
    """Write the instructions, and list the constants that are to be copied from `free` on."""
    firsts = np.cumsum(counts) - counts
    width, picks, stages = steps.width[firsts], address[steps.operands], stage[steps.operands]
    lengths = np.repeat(counts, width)
    starts, row = np.cumsum(lengths) - lengths, places_in(lengths)
    offsets = picks - np.repeat(picks[starts], lengths)
    kind = np.where(np.logical_or.reduceat(offsets != row, starts), PICKED, RUN)
    kind[~np.logical_or.reduceat(offsets != 0, starts)] = SAME
    latest, at = np.maximum.reduceat(stages, starts), picks[starts].astype(np.int64)
    copied = (kind == PICKED) & (latest == ops.FIXED)
    kind[copied] = RUN
    for marks, base in ((copied, free), (kind == PICKED, 0)):
        at[marks] = base + np.cumsum(lengths[marks]) - lengths[marks]
    instructions = [steps.op[firsts], counts, address[steps.slot[firsts]], np.cumsum(width) - width]
    code = Code(
        np.column_stack([*instructions, width]).astype(np.int32),
        np.column_stack([kind, at, latest == ops.MOVING]).astype(np.int32),
        picks[np.repeat(kind == PICKED, lengths)],
    )
    return code, steps.operands[np.repeat(copied, lengths)]

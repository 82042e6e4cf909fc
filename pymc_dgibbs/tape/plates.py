"""Run each template of a tape over its rows, a chunk at a time.

A *plate* is a template with its rows. Only the data and the outputs take memory for each row. All
else stays in the processor's cache, where the backward pass finds it.
"""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.addresses import call
from pymc_dgibbs.kernels.elementary import add
from pymc_dgibbs.kernels.jit import kernel, raw
from pymc_dgibbs.limits import MAX_PLATES
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.layout import mixed
from pymc_dgibbs.tape.linear import Steps, steps_of
from pymc_dgibbs.tape.program import CHUNK, RUN, SAME, Code, Program
from pymc_dgibbs.tape.recorder import ONE, ZERO
from pymc_dgibbs.tape.rows import SLOT_BITS, IrregularError, RowTape, has_row

#: The most rows of a chunk.
_ROWS = 256

#: What a pass does: values alone, the gradient of the total too, or that of the outputs as well.
VALUES, TOTAL, OUTPUTS = range(3)


class PlateCode(NamedTuple):
    """All plates. Each has a row in `plates`, which `run_plates` names.

    Attributes
    ----------
    data
        For each chunk, its columns one after the other. They are copied to `room`.
    outputs
        Where a chunk has each output. All rows' values of one are stored in a run.
    """

    code: Code
    plates: np.ndarray
    data: np.ndarray
    outputs: np.ndarray
    room: int


@kernel
def run_plates(
    p: PlateCode, forward: int, backward: int, values: np.ndarray, adjoints: np.ndarray, extent: int
) -> float:
    """Store the outputs and give the total of all rows, after the program's own forward pass."""
    data, v, g, log, read = raw(p.data), raw(values), raw(adjoints), 0.0, 0
    for n in range(len(p.plates)):
        first, end, count, chunk, width, total, first_output, end_output, stored = p.plates[n]
        code = Code(p.code.instructions[first:end], p.code.columns, p.code.picks)
        for start in range(0, count, chunk):
            for i in range(width):
                v[p.room + i] = data[read + i]
            call(forward, (code, values))
            rows, read = min(chunk, count - start), read + width
            for i in range(rows):
                log = add(log, v[total + i])
            for k in range(first_output, end_output):
                at, to = p.outputs[k], stored + (k - first_output) * count + start
                for i in range(rows):
                    v[to + i] = v[at + i]
                for i in range(rows if extent == OUTPUTS else 0):
                    g[at + i] += g[to + i]
                    g[to + i] = 0.0
            if extent != VALUES:
                for i in range(rows):
                    g[total + i] += 1.0
                call(backward, (code, values, adjoints))
                for i in range(width):
                    g[p.room + i] = 0.0
    return log


class _Template(NamedTuple):
    rows: np.ndarray
    total: int
    outputs: np.ndarray
    steps: Steps


class Plates:
    """Finds the templates of those addends and outputs that have a row.

    Attributes
    ----------
    shared
        The slots without a row that they read, which the tape's own program has to compute.
    work
        The operands that one forward pass reads.
    """

    def __init__(self, tape: RowTape, addends: np.ndarray, outputs: np.ndarray) -> None:
        self._tape, roles = tape, (addends, outputs)
        signatures = np.zeros(max(x.max(initial=0) for x in roles) >> SLOT_BITS, np.uint64)
        for role, slots in enumerate(roles):
            for x in (x[has_row(x)] for x in _stretches(slots)):
                np.add.at(signatures, (x >> SLOT_BITS) - 1, mixed(2 * tape.plain(x) + role))
        rows = np.flatnonzero(signatures)
        _, firsts, kind = np.unique(signatures[rows], return_index=True, return_inverse=True)
        if not 0 < len(firsts) <= min(MAX_PLATES, len(rows) // 16):
            raise IrregularError
        self._kind, self._place = np.zeros((2, len(signatures)), np.int32)
        self._templates = []
        examples = [
            np.concatenate(
                [x[np.isin(x >> SLOT_BITS, rows[firsts] + 1)] for x in _stretches(slots)]
            )
            for slots in roles
        ]
        for n, first in enumerate(rows[firsts]):
            own, kept = (tape.plain(x[x >> SLOT_BITS == first + 1]) for x in examples)
            total = tape.add_up(own, np.zeros(len(own), int), 1)
            if tape.slots.stage[total[0]] != ops.BY_ROW:
                raise IrregularError
            steps = steps_of(tape, ops.BY_ROW, np.append(total, kept))
            self._templates.append(
                t := _Template(rows[kind == n], total[0], np.unique(kept), steps)
            )
            self._kind[t.rows], self._place[t.rows] = n, np.arange(len(t.rows))
        read = np.concatenate([[ZERO, ONE], *(t.steps.operands for t in self._templates)])
        self.shared = read[tape.slots.stage[read] != ops.BY_ROW]
        self.work = sum(len(t.rows) * len(t.steps.operands) for t in self._templates)

    def join(self, program: Program, address: np.ndarray) -> PlateCode:
        """Write the instructions, and give them room among the values of the tape's program."""
        self._address, room = address, len(program.values)
        stored = room + _ROWS * max(len(_by_row(self._tape, t)) for t in self._templates)
        instructions: list[tuple[int, ...]] = []
        columns: list[tuple[int, ...]] = []
        outputs: list[int] = []
        plates, data, keys, starts = [], [], [], []
        for n, t in enumerate(self._templates):
            count, slots = len(t.rows), _by_row(self._tape, t)
            chunk = max(-(-count // -(-count // _ROWS)), 2)
            at = {slot: room + chunk * i for i, slot in enumerate(slots)}
            first, first_output = len(instructions), len(outputs)
            self._encode(t.steps, at, chunk, instructions, columns)
            outputs += [at[slot] for slot in t.outputs.tolist()]
            # The last chunk is filled up with rows that count for nothing.
            padded = np.resize(t.rows, (-(-count // chunk), chunk))
            inputs = slots[: len(slots) - len(t.steps.slot)]
            data.append(np.stack([self._tape.read(x, padded) for x in inputs], 1, dtype=float))
            sizes = count, chunk, len(inputs) * chunk, at[t.total]
            plates.append((first, len(instructions), *sizes, first_output, len(outputs), stored))
            keys.append((n << SLOT_BITS) + t.outputs.astype(np.int64))
            starts.append(stored + count * np.arange(len(t.outputs)))
            stored += count * len(t.outputs)
        self._keys, self._starts = np.concatenate(keys), np.concatenate(starts)
        program.values = np.append(program.values, np.zeros(stored - room + 3 * CHUNK))
        arrays = (
            np.array(x, np.int32).reshape(-1, k) for x, k in ((instructions, 5), (columns, 3))
        )
        code = Code(*arrays, np.zeros(0, np.int32))  # type: ignore[call-arg]
        flat = np.concatenate(data, None)
        return PlateCode(code, np.array(plates, np.int64), flat, np.array(outputs, np.int64), room)

    def _encode(
        self,
        steps: Steps,
        at: dict[int, int],
        chunk: int,
        instructions: list[tuple[int, ...]],
        columns: list[tuple[int, ...]],
    ) -> None:
        s, operands = self._tape.slots, np.split(steps.operands, np.cumsum(steps.width))[:-1]
        for slot, op, read in reversed([*zip(steps.slot, steps.op, operands, strict=True)]):
            if op == ops.LINEAR and s.stage[read[0]] == ops.MOVING:  # An offset has no slope.
                read = np.array([ZERO, ONE, *read])
            instructions.append((op, chunk, at[slot], len(columns), len(read)))
            for x in read.tolist():
                moves = s.stage[x] == ops.MOVING or (x in at and s.op[x] != ops.INPUT)
                columns.append((RUN, at[x], moves) if x in at else (SAME, self._address[x], moves))

    def locate(self, slots: np.ndarray) -> np.ndarray:
        """Give the addresses of outputs, with or without a row."""
        return np.concatenate([*map(self._locate, _stretches(slots))])

    def _locate(self, slots: np.ndarray) -> np.ndarray:
        plain, marks = self._tape.plain(slots), has_row(slots)
        found, rows = self._address[plain], (slots[marks] >> SLOT_BITS) - 1
        keys = (self._kind[rows].astype(np.int64) << SLOT_BITS) + plain[marks]
        found[marks] = self._starts[np.searchsorted(self._keys, keys)] + self._place[rows]
        return found


def _stretches(slots: np.ndarray) -> list[np.ndarray]:
    """Cut a long array up, so that what is computed from it takes little memory."""
    return np.array_split(slots, 1 + len(slots) // 500_000)


def _by_row(tape: RowTape, t: _Template) -> list[int]:
    """List a template's columns, and then its steps."""
    read = np.unique(np.concatenate([[t.total], t.outputs, t.steps.operands]))
    is_column = (tape.slots.op[read] == ops.INPUT) & (tape.slots.stage[read] == ops.BY_ROW)
    return [*read[is_column].tolist(), *t.steps.slot.tolist()]

"""Refill tables and addends from a tape, in one compiled pass.

That pays where NumPy would make many small calls, as for a model that is typed as a loop, or would
compute the same few numbers again and again, as for a network with a few classes.
"""

from collections.abc import Sequence

import numpy as np

from pymc_dgibbs.graph.evaluator import Evaluator, Values
from pymc_dgibbs.graph.nodes import Node, working_dtype
from pymc_dgibbs.graph.recording import SMALL_CALL, Downstream
from pymc_dgibbs.limits import LEAST_RECORDED_FILL, MAX_RECORDED_FILL, WINDOW
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.layout import assemble
from pymc_dgibbs.tape.program import forward
from pymc_dgibbs.tape.recorder import ZERO, Tape
from pymc_dgibbs.target.coordinates import Coordinates, Lattice
from pymc_dgibbs.target.evaluation import Evaluation

#: For some outputs of an evaluation: the axes that are summed, and the entry of each sum, or -1.
Targets = list[tuple[Node, tuple[int, ...], np.ndarray]]

#: The operations that a call of NumPy is worth.
_CALL = 4000


def numpy_work(evaluation: Evaluation) -> float:
    """Count a run by NumPy, for which an element costs about three operations of a kernel's."""
    stages = evaluation.stages
    parts = [stages.first, stages.second] if stages.windowed else [stages.second]
    calls = sum(part.calls for part in parts) + 5 * len(stages.leaves) * stages.windowed
    return 3 * evaluation.rows * sum(part.work for part in parts) + _CALL * calls


def worth_recording(evaluations: Sequence[Evaluation]) -> set[Evaluation]:
    """Choose those that a tape has room for, or none if NumPy runs them quickly enough."""
    chosen, room = set(), float(MAX_RECORDED_FILL)
    for each in evaluations if sum(map(numpy_work, evaluations)) > LEAST_RECORDED_FILL else ():
        if (work := each.rows * _downstream(each).work) <= room:
            chosen.add(each)
            room -= work
    return chosen if sum(map(numpy_work, chosen)) > LEAST_RECORDED_FILL else set()


def _downstream(evaluation: Evaluation) -> Downstream:
    stages = evaluation.stages
    windowed = [leaf for leaf, v in stages.leaves.items() if v.windowed]
    return Downstream(stages.second.outputs, dict.fromkeys([*stages.parameters, *windowed]))


class RecordedNodes:
    """Does an evaluator's job on a tape, for one state."""

    def __init__(self, evaluator: Evaluator, part: Downstream) -> None:
        tape, self.needs = Tape(), evaluator.needs
        slots = {x: tape.inputs((1, *x.extent), ops.MOVING) for x in self.needs}
        slots |= {x: tape.constant(value) for x, value in Evaluator(part.fixed).run({}).items()}
        part.record(tape, slots)
        outputs = {x: np.broadcast_to(slots[x], (1, *x.extent)) for x in evaluator.outputs}
        self._program, address = assemble(tape, np.concatenate([*outputs.values()], None))
        self._outputs = [(x, address[at], working_dtype(x.var.dtype)) for x, at in outputs.items()]

    @classmethod
    def in_place_of(cls, evaluator: Evaluator) -> "RecordedNodes | Evaluator":
        """Record what NumPy would make several small calls for."""
        part = Downstream(evaluator.outputs, dict.fromkeys(evaluator.needs))
        is_small = len(part.steps) > 2 and part.work <= SMALL_CALL * len(part.steps)
        return cls(evaluator, part) if is_small else evaluator

    @np.errstate(all="ignore")
    def run(self, known: Values) -> Values:
        """Compute the outputs."""
        program = self._program
        np.concatenate([known[x] for x in self.needs], None, out=program.values[: program.inputs])
        forward(program.moving, program.values)
        return {x: program.values[at].astype(kind, copy=False) for x, at, kind in self._outputs}


class RecordedFill:
    """Some evaluations, as functions of the parameters' nodes and of the windows' candidates.

    Attributes
    ----------
    targets
        The entry that each of the values of `run` is for. Values that are always 0 are left out.
    work
        The operations of a run.
    """

    def __init__(self, batches: Sequence[tuple[Evaluation, Targets]], c: Coordinates) -> None:
        tape, self._coordinates = Tape(), c
        nodes = dict.fromkeys(x for each, _ in batches for x in each.stages.parameters)
        self._parameters = {x: tape.inputs((1, *x.extent), ops.MOVING) for x in nodes}
        candidates = tape.inputs((WINDOW, len(c.windowed)), ops.GIVEN)
        outputs, targets = [], []
        for evaluation, wanted in batches:
            slots = self._record(tape, evaluation, candidates)
            for node, summed, entries in wanted:
                shape = evaluation.rows, *node.extent
                entries = entries.reshape([1 if a in summed else n for a, n in enumerate(shape)])
                each, entries = np.broadcast_arrays(slots[node], entries)
                is_kept = (entries >= 0) & (each != ZERO)
                outputs.append(each[is_kept])
                targets.append(entries[is_kept])
        self._program, address = assemble(tape, found := np.concatenate(outputs))
        self._addresses, self.targets = address[found], np.concatenate(targets)
        self.work = self._program.work + 6 * len(found)

    def _record(self, tape: Tape, evaluation: Evaluation, candidates: np.ndarray) -> Values:
        c, stages, part = self._coordinates, evaluation.stages, _downstream(evaluation)
        slots = {node: self._parameters[node] for node in stages.parameters}
        fixed, leaves = Evaluator(part.fixed), {}
        for leaf, v in stages.leaves.items():
            indices = evaluation.indices(leaf)
            if v.windowed:  # A row with an index beyond the window has no target.
                at = indices.clip(0, WINDOW - 1), np.searchsorted(c.windowed, np.r_[v.span])
                slots[leaf] = candidates[at].reshape(len(indices), *v.shape)
            else:
                leaves[leaf] = c.candidates(v, c.lattice, indices)
        slots |= {node: tape.constant(value) for node, value in fixed.run(leaves).items()}
        part.record(tape, slots)
        return slots

    def run(self, lattice: Lattice, parameters: Values, moved: bool) -> np.ndarray:
        """Compute the values. `moved` says that the windows are new."""
        program, c, at = self._program, self._coordinates, self._coordinates.windowed
        if self._parameters:
            given = [parameters[node] for node in self._parameters]
            np.concatenate(given, None, out=program.values[: program.inputs])
        if moved:
            values = lattice.base[at] + lattice.stride[at] * np.arange(WINDOW)[:, None]
            values = np.minimum(np.maximum(values, c.lower[at]), c.upper[at])
            program.values[program.inputs :][: values.size] = values.ravel()
            program.prepare()
        forward(program.moving, program.values)
        return program.values[self._addresses]

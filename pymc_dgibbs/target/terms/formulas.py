"""Record terms on a tape whose inputs are the sums, and evaluate what a change of those reaches.

Nothing is compiled for a model, and a coordinate costs no more than its dependents do.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.nodes import Node, in_order
from pymc_dgibbs.graph.recording import range_of_type, record_step, recorded_work
from pymc_dgibbs.kernels.jit import intp, kernel
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.dependents import (
    IMPOSSIBLE,
    UNDEFINED,
    Dependents,
    rebase,
    total,
    update,
    write,
)
from pymc_dgibbs.tape.layout import assemble
from pymc_dgibbs.tape.recorder import Tape
from pymc_dgibbs.target.terms.arrays import REBASED, WHOLE, Sums

#: What each impossible element costs in the repair of a start, so that the moves make them fewer.
_PENALTY = 1e9


class _Inputs:
    """The nodes that a formula takes as they come: the predictors, and all without a coordinate."""

    def __init__(self, predictors: Collection[Node]) -> None:
        self._predictors = predictors

    def __contains__(self, node: object) -> bool:
        return node in self._predictors or not node.owned  # type: ignore[attr-defined]


def formula_work(term: Node, predictors: Collection[Node]) -> float:
    """Count the operations of a term's formula, which are endless if it can have none."""
    inputs = _Inputs(predictors)
    nodes = in_order([term], inputs)
    changing = {node for node in nodes if not node.constant}
    return sum(recorded_work(node, changing) for node in nodes if node not in inputs)


class Formula:
    """The elements of some terms, as functions of `rows` sums, in which predictors have `offsets`.

    Attributes
    ----------
    parameters
        The nodes by which other variables enter.
    """

    def __init__(self, terms: Sequence[Node], offsets: Mapping[Node, int], rows: int) -> None:
        tape, inputs = Tape(), _Inputs(offsets)
        slots = {x: tape.inputs((1, *x.extent), ops.MOVING, *range_of_type(x)) for x in offsets}
        nodes = [node for node in in_order(terms, inputs) if node not in slots]
        self.parameters = [node for node in nodes if node in inputs and not node.constant]
        for node in nodes:
            if node.constant:
                slots[node] = tape.constant(node.value[None])
            elif node in inputs:
                slots[node] = tape.inputs((1, *node.extent), ops.GIVEN, *range_of_type(node))
            else:
                slots[node] = record_step(tape, node, slots)
        elements = np.concatenate([np.broadcast_to(slots[x], (1, *x.extent)) for x in terms], None)
        self._program, address = assemble(tape, elements, keeps_steps=True)
        self._first = rows
        self.dependents = Dependents.of(self._program, address[elements])

    def load(self, parameters: Values) -> None:
        """Take in new parameters."""
        first = self._first
        for node in self.parameters:
            self._program.values[first : first + node.size] = parameters[node].ravel()
            first += node.size
        self._program.prepare()
        self.dependents.invalidate()


@kernel
def formula_log(d: Dependents, s: Sums, extent: int, repairs: bool) -> float:
    """Evaluate at the sums as they stand: the whole, or the gain since it was last `REBASED`.

    As in a table, -inf outranks NaN. It takes raw arrays, and is called by address.
    """
    moved, are_fresh = s.pending[0], s.pending[1]
    for n in range(moved):
        j = s.moved[n]
        s.is_moved[j] = 0
        if extent != WHOLE and not are_fresh:
            for entry in range(s.entry_start[s.first[j]], s.entry_start[s.first[j + 1]]):
                write(d, intp(s.entry_row[entry]), s.total[s.entry_row[entry]])
    s.pending[0] = s.pending[1] = 0
    if extent == WHOLE:
        for row in range(s.rows):
            d.values[row] = s.total[row]
        log = total(d)
    else:
        for row in range(s.rows if are_fresh else 0):
            write(d, row, s.total[row])
        log = update(d)
    if extent == REBASED:
        rebase(d)
    if repairs:
        return log - _PENALTY * (d.counts[IMPOSSIBLE] + d.counts[UNDEFINED])
    return -np.inf if d.counts[IMPOSSIBLE] else np.nan if d.counts[UNDEFINED] else log

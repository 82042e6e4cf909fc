"""Bring the inner graph of an op out into the graph around it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pytensor.graph.basic import Apply, Variable
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.subtensor import IncSubtensor

_Visit = Callable[[Apply, Apply], Sequence[Any]]


def reached(outputs: Iterable[Variable], sources: Iterable[Variable]) -> set[Variable]:
    """Find what depends on some variables, in one pass over the graph of some outputs."""
    found = set(sources)
    for apply in toposort(outputs):
        found.update(() if found.isdisjoint(apply.inputs) else apply.outputs)
    return found


def typed(old: Any, new: Any) -> Any:
    """Give a variable a type with which it can stand in for another."""
    if new.type == old.type:
        return new
    return old.type.filter_variable(new.astype(old.type.dtype))


def copied(
    outputs: Sequence[Any],
    stand_ins: Mapping[Any, Any],
    visit: _Visit = lambda old, new: new.outputs,
) -> list[Any]:
    """Copy what reads a variable that has a stand-in. `visit` may replace a copy's outputs."""
    copies = {old: typed(old, new) for old, new in stand_ins.items()}
    for apply in toposort(outputs, stand_ins):
        parents, copy = [copies.get(x, x) for x in apply.inputs], apply
        if parents != apply.inputs:
            copy = Apply(apply.op, parents, [x.type() for x in apply.outputs])
        for old, new in zip(apply.outputs, visit(apply, copy), strict=True):
            copies[old] = typed(old, new)
    return [copies.get(x, x) for x in outputs]


def copied_parts(parts: Mapping[str, Any], *given: Any) -> dict[str, Any]:
    """Do the same for tensors by name."""
    return dict(zip(parts, copied([*parts.values()], *given), strict=True))


def expanded(var: Any) -> Any:
    """Write an output of an `OpFromGraph` in terms of the op's outer inputs."""
    op = var.owner.op
    inputs = dict(zip(op.inner_inputs, var.owner.inputs, strict=True))
    return copied([op.inner_outputs[var.index]], inputs)[0]


class Step(NamedTuple):
    """One step of one output of a `Scan`, in terms of the scan's outer inputs.

    Attributes
    ----------
    carried
        What stands for the earlier states of all outputs. They have the states' shapes only.
    earlier
        Those of them that are this output's.
    initial
        This output's `lags` initial states, in one tensor, if it has any.
    """

    value: Any
    carried: list[Any]
    earlier: list[Any]
    initial: list[Any]
    lags: int


def taps_of(op: Any) -> list[Any]:
    """List the lags of each state of a `Scan`."""
    return [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices]


def step_of(output: Any, time: Any) -> Step | None:
    """Write out the step at `time`, or give None for a scan of an unusual kind."""
    op, outer = output.owner.op, output.owner.inputs
    inner, info, taps = op.inner_inputs, op.info, taps_of(op)
    if info.n_mit_mot or output.index >= len(taps) + info.n_nit_sot:
        return None
    # Inputs come as sequences, buffers of states, other carried values, and non-sequences.
    buffers = outer[1 + info.n_seqs :][: len(taps)]
    states = [[buffer[time] for _ in lags] for buffer, lags in zip(buffers, taps, strict=True)]
    carried = [state for each in states for state in each]
    fixed = op.outer_non_seqs(outer)
    count = len(inner) - info.n_seqs - len(carried) - len(fixed)
    others = outer[1 + info.n_seqs + len(taps) :][:count]
    if not all(isinstance(var.type, RandomType) for var in others):
        return None
    inputs = [*(sequence[time] for sequence in op.outer_seqs(outer)), *carried, *others, *fixed]
    value = copied([op.inner_outputs[output.index]], dict(zip(inner, inputs, strict=True)))[0]
    if output.index >= len(taps):
        return Step(value, carried, [], [], 0)
    filling = buffers[output.index].owner
    if filling is None or not isinstance(filling.op, IncSubtensor):
        return None
    return Step(value, carried, states[output.index], filling.inputs[1:2], -min(taps[output.index]))

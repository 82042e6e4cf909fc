"""Metropolis sweeps over the parameters of a summed density."""

from typing import NamedTuple

import numpy as np

from pymc_dgibbs.kernels.acceptance import accepts, kernel_accepts
from pymc_dgibbs.kernels.jit import inner, intp, kernel, raw
from pymc_dgibbs.moves.collapsed.summed import SummedDensity
from pymc_dgibbs.moves.local.colouring import Colouring, colour
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.dependents import Dependents, update, write
from pymc_dgibbs.tape.linear import Steps

#: What an element costs besides its dependents, and a call of PyTensor, in operations.
_ELEMENT, _CALL = 100, 50_000


class _Addends(NamedTuple):
    """The log density is a constant plus `weight` times the values `at`, which are `current`."""

    at: np.ndarray
    weight: np.ndarray
    current: np.ndarray


class Tries(NamedTuple):
    """Independent proposals for the parameters `at` together, which then have no step of their own.

    Each of the `rows` is tried against a level, which becomes 1 if it is accepted, or 0. `logs` has
    the proposal's log density at each, and last at the present values.
    """

    at: np.ndarray
    rows: np.ndarray
    logs: np.ndarray
    levels: np.ndarray


NO_TRIES = Tries(np.zeros(0, int), np.zeros((0, 0)), np.zeros(1), np.zeros(0))


@inner
def _try(d: Dependents, a: _Addends, count: int, tries: Tries, proposed: np.ndarray) -> None:
    for i in tries.at:
        proposed[i] = d.values[i]
    for n in range(len(tries.rows)):
        for k in range(len(tries.at)):
            write(d, tries.at[k], tries.rows[n, k])
        update(d)
        gain = tries.logs[-1] - tries.logs[n]
        for k in range(count):
            gain += a.weight[k] * (d.values[a.at[k]] - a.current[k])
        tries.levels[n] = kernel_accepts(gain, tries.levels[n])
        if tries.levels[n]:
            tries.logs[-1] = tries.logs[n]
            for k in range(count):
                a.current[k] = d.values[a.at[k]]
            for i in tries.at:
                proposed[i] = d.values[i]
    for i in tries.at:
        write(d, i, proposed[i])


@kernel
def _sweep(
    dependents: Dependents,
    colouring: Colouring,
    addends: _Addends,
    tries: Tries,
    proposed: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Try each proposal against its exponential level, which becomes 1 if it is accepted, or 0."""
    d, c, a = raw(dependents), raw(colouring), raw(addends)
    for k in range(len(addends.at)):
        a.current[k] = d.values[a.at[k]]
    _try(d, a, len(addends.at), tries, proposed)
    for each in range(c.colours):
        for n in range(c.colour_start[each], c.colour_start[each + 1]):
            i = intp(c.order[n])
            old = d.values[i]
            write(d, i, proposed[i])
            proposed[i] = old
        update(d)
        for n in range(c.colour_start[each], c.colour_start[each + 1]):
            i, gain = intp(c.order[n]), 0.0
            for entry in range(c.first[i], c.end[i]):
                k = c.reached[entry]
                gain += a.weight[k] * (d.values[a.at[k]] - a.current[k])
            is_accepted = kernel_accepts(gain, levels[i])
            levels[i] = is_accepted
            for entry in range(c.first[i], c.end[i] if is_accepted else 0):
                a.current[c.reached[entry]] = d.values[a.at[c.reached[entry]]]
            if not is_accepted:  # The next update puts its dependents back as well.
                write(d, i, proposed[i])
    update(d)


class Sweeper:
    """Sweeps the first `count` inputs of a density that has kept its steps.

    If PyTensor or an elimination has a part in the density, each element costs a whole evaluation.

    Attributes
    ----------
    work
        The operations of a sweep.
    wide
        The parameters that share a colour with no other, so that each costs an update.
    """

    def __init__(self, density: SummedDensity, count: int) -> None:
        self.density, self._dependents, self.wide = density, None, NO_TRIES.at
        self.work = count * (density.work + _CALL)
        if not density.is_taped:
            return
        program, s = density.program, density.program.steps
        # The total is left out of the steps, since it depends on everything.
        is_total = (s.slot == density.total) & (s.op == ops.LINEAR)
        is_read = is_total.repeat(s.width)
        self._form = form = s.operands[is_read]
        program.steps = Steps._make([*(x[~is_total] for x in s[:4]), s.operands[~is_read]])
        at = form[2::2].copy() if len(form) else np.array([density.total], np.int32)
        self._addends = _Addends(at, np.ones(len(at)), np.zeros(len(at)))
        self._dependents = Dependents.of(program, at[:0])
        self._colouring, self.work = colour(self._dependents, at, count)
        self.work += 2 * program.work + _ELEMENT * count
        starts = self._colouring.colour_start
        self.wide = self._colouring.order[starts[:-1][np.diff(starts) == 1]]

    def sweep(self, proposed: np.ndarray, levels: np.ndarray, tries: Tries) -> np.ndarray:
        """Try each proposal, given a standard exponential level, and mark those accepted.

        The density must stand at a possible position, and is left at the new one.
        """
        values = self.density.values
        if self._dependents:
            if len(self._form):
                self._addends.weight[:] = values[self._form[1::2]]
            _sweep(self._dependents, self._colouring, self._addends, tries, proposed, levels)
            return levels
        log = self.density.evaluate(False)
        for i, old in enumerate(values[: len(proposed)].tolist()):
            values[i] = proposed[i]
            tried = self.density.evaluate(False)
            levels[i] = accepts(tried - log, levels[i])
            values[i], log = (values[i], tried) if levels[i] else (old, log)
        self.density.evaluate(False)
        return levels

"""The model's log density by PyTensor's own code for each op, with nothing to compile.

This is what the conditionals are checked against, so it imports nothing from the package.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.graph.utils import MethodNotDefined
from pytensor.scalar import ScalarType

#: Results up to this size are kept, and reused while their inputs stay the same.
_KEPT = 20_000

#: Whole-array forms of the ops that PyTensor would apply element by element in Python.
_WHOLE_ARRAY: dict[str, Callable[..., Any]] = {
    "Cast": lambda x: x,
    "Identity": lambda x: x,
    "Second": lambda like, x: np.broadcast_to(x, np.broadcast(like, x).shape),
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Add": lambda *addends: reduce(operator.add, addends),
    "Mul": lambda *factors: reduce(operator.mul, factors),
    "Softplus": lambda x: np.logaddexp(0, x),
    "Dot": np.matmul,
}
_CONJUNCTIONS = {"All", "AND", "MakeVector", "ScalarFromTensor"}
_JUMPS = {"Floor", "Ceil", "Trunc", "RoundHalfToEven", "RoundHalfAwayFromZero", "Sign", "IntDiv"}
_LIMITS = {"Sigmoid": (0, 1), "Softmax": (0, 1), "Erf": (-1, 1), "Erfc": (0, 2), "Exp": (0, np.inf)}


class Reading(NamedTuple):
    """A log density, and the sum of its elements' sizes. NaN says that it could not be had."""

    log: float
    scale: float = 0.0


class _Failure(NamedTuple):
    """Stands for the outputs of an op that raised (-inf) or has no Python code (NaN)."""

    log: float


Hook = Callable[[Apply, list[Any]], list[Any]]


class Reference:
    """Evaluates the parts of a log density in order, and stops at one that is -inf.

    Attributes
    ----------
    size
        The number of ops.
    elements
        The number of elements that have been computed so far.
    """

    def __init__(self, inputs: Mapping[str, Any], parts: Sequence[Any]) -> None:
        self._inputs, self._program = inputs, _Program(list(inputs.values()), parts)
        self._last: dict[str, np.ndarray] = {}
        self.size, self.elements = sum(map(len, self._program.stages)), 0

    def read(self, point: Mapping[str, np.ndarray]) -> Reading:
        """Evaluate at a point."""
        parts = self._parts(point, None)
        with np.errstate(all="ignore"):
            sums = [float(part.sum()) for part in parts]
            scale = sum(float(np.abs(part).sum()) for part in parts)
        return Reading(-np.inf if -np.inf in sums else sum(sums), scale)

    def rounding_error(self, point: Mapping[str, np.ndarray]) -> float:
        """Estimate how far rounding moves the log density, by shaking each op's last digits.

        It is infinite if a probability rounds to 0 or 1, where the logarithm can be anything.
        """
        rng, decided, limits = np.random.default_rng(0), [], []

        def watch(apply: Apply, results: list[Any]) -> list[Any]:
            decided.append(None if _is_smooth(apply) else results)
            if (ends := _limits(apply)) and not isinstance(results[0], _Failure):
                margin = 1000 * np.finfo(results[0].dtype).eps
                limits.append(((results[0] == ends[0]) | (results[0] >= ends[1] - margin)).any())
            return results

        def shake(apply: Apply, results: list[Any]) -> list[Any]:
            fixed = next(decisions, None)
            if not _is_smooth(apply) or isinstance(results[0], _Failure):
                return fixed or results  # Branches stay as they were taken.
            ulps = rng.choice([-3, -2, -1, 1, 2, 3])
            return [x * (1 + x.dtype.type(ulps) * np.finfo(x.dtype).eps) for x in results]

        plain, error = self._parts(point, watch), 0.0
        for _ in range(3):
            decisions = iter(decided)
            with np.errstate(all="ignore"):
                gaps = [np.abs(a - b) for a, b in zip(plain, self._parts(point, shake))]  # noqa: B905
            if any(limits) and not all(np.isfinite(gap).all() for gap in gaps):
                return np.inf
            error = max(error, sum(float(gap[np.isfinite(gap)].sum()) for gap in gaps))
        return error

    def _parts(self, point: Mapping[str, np.ndarray], hook: Hook | None) -> list[np.ndarray]:
        for name, var in self._inputs.items():
            if name not in self._last or not np.array_equal(self._last[name], point[name]):
                self._last[name] = np.array(point[name], var.type.dtype)
        parts, before = [], self._program.elements
        with np.errstate(all="ignore"):
            for part in self._program.run(list(self._last.values()), hook):
                parts.append(np.asarray(part.log if isinstance(part, _Failure) else part, float))
                if not isinstance(part, _Failure) and (parts[-1] == -np.inf).any():
                    break  # A user's op need not accept an impossible state.
        self.elements += self._program.elements - before
        return parts


class _Program:
    """The ops of a graph in order, in one stage for each output."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self._inputs, self._outputs, self.elements = inputs, outputs, 0
        self.stages: list[list[Apply]] = []
        done = set(inputs)
        for output in outputs:
            self.stages.append([] if output in done else list(toposort([output], blockers=done)))
            done.update(var for apply in self.stages[-1] for var in apply.outputs)
        applies = [apply for stage in self.stages for apply in stage]
        self._reads = {apply: _arguments(apply) for apply in applies}
        self._last_use = {var: apply for apply in applies for var in self._reads[apply]}
        self._stored = {
            var: var.data if isinstance(var, Constant) else var.get_value(borrow=True)
            for var in (*self._last_use, *outputs)
            if var not in done
        }
        for output in outputs:
            self._last_use.pop(output, None)
        self._inner = {
            apply: _Program(apply.op.inner_inputs, apply.op.inner_outputs)
            for apply in applies
            if isinstance(apply.op, OpFromGraph)
        }
        self._kept: dict[Apply, tuple[list[Any], list[Any]]] = {}

    def run(self, given: Sequence[Any], hook: Hook | None) -> Any:
        """Yield the outputs. A `hook` sees each op's results, and may replace them."""
        values = self._stored | dict(zip(self._inputs, given, strict=True))
        for stage, output in zip(self.stages, self._outputs, strict=True):
            for apply in stage:
                arguments = [values[var] for var in self._reads[apply]]
                before, results = self._kept.get(apply, (None, []))
                if hook or before is None or any(map(operator.is_not, arguments, before)):
                    results = self._results(apply, arguments, hook)
                    size = max(getattr(x, "size", 1) for x in (*arguments, *results))
                    self.elements += size
                    if hook:
                        results = hook(apply, results)
                    elif size <= _KEPT:
                        self._kept[apply] = arguments, results
                values.update(zip(apply.outputs, results, strict=True))
                for var in self._reads[apply]:
                    if self._last_use.get(var) is apply:
                        values.pop(var, None)
            yield values[output]

    def _results(self, apply: Apply, arguments: list[Any], hook: Hook | None) -> list[Any]:
        failure = next((x for x in arguments if isinstance(x, _Failure)), None)
        if failure is None and apply in self._inner:
            return list(self._inner[apply].run(arguments, hook))
        try:
            return [failure] * len(apply.outputs) if failure else _perform(apply, arguments)
        except (NotImplementedError, MethodNotDefined):
            return [_Failure(np.nan)] * len(apply.outputs)
        except Exception:  # A user's op may raise anything.
            return [_Failure(-np.inf)] * len(apply.outputs)


def _name(apply: Apply) -> str:
    """Name one of PyTensor's ops, looking inside an elementwise or a batched one."""
    op = apply.op.scalar_op if type(apply.op).__name__ == "Elemwise" else apply.op
    kind = type(getattr(op, "core_op", op))
    is_dense = kind.__module__.startswith(("pytensor.tensor", "pytensor.scalar"))
    return kind.__name__ if is_dense else ""


def _limits(apply: Apply) -> tuple[float, float] | None:
    """Give the results at which an op has rounded a tail away, as 1 + exp(x) does at both ends."""
    if _name(apply) == "Add" and any(x.owner and _name(x.owner) == "Exp" for x in apply.inputs):
        return 1, 1 / float(np.finfo(apply.outputs[0].type.dtype).eps)
    return _LIMITS.get(_name(apply))


def _is_smooth(apply: Apply) -> bool:
    real = all(getattr(var.type, "dtype", "").startswith("float") for var in apply.outputs)
    return real and _name(apply) not in _JUMPS


def _is_of_truths(apply: Apply) -> bool:
    return _name(apply) != "AND" or apply.outputs[0].type.dtype == "bool"


def _is_parameter_check(apply: Apply) -> bool:
    return getattr(apply.op, "can_be_replaced_by_ninf", False)


def _arguments(apply: Apply) -> list[Any]:
    """List an op's inputs; for a parameter check, the conditions before they are reduced."""
    if not _is_parameter_check(apply):
        return list(apply.inputs)
    found, stack = apply.inputs[:1], apply.inputs[1:]
    while stack:
        var = stack.pop()
        if var.owner and _name(var.owner) in _CONJUNCTIONS and _is_of_truths(var.owner):
            stack += var.owner.inputs
        else:
            found.append(var)
    return found


def _perform(apply: Apply, arguments: list[Any]) -> list[Any]:
    if _is_parameter_check(apply):
        return [reduce(_ruled_out, arguments)]
    if isinstance(apply.op, HasInnerGraph):
        raise NotImplementedError
    form, output = _WHOLE_ARRAY.get(_name(apply)), apply.outputs[0].type
    is_arithmetic = type(apply.op).__name__ == "Elemwise" and _name(apply) not in ("Cast", "Switch")
    if is_arithmetic and (output.dtype.startswith("float") or _name(apply) in ("Add", "Mul")):
        arguments = [np.asarray(x, output.dtype) for x in arguments]  # As C converts them.
    if form and not isinstance(output, ScalarType):
        return [np.asarray(form(*arguments)).astype(output.dtype, copy=False)]
    cells: list[list[Any]] = [[None] for _ in apply.outputs]
    apply.op.perform(apply, arguments, cells)
    return [cell[0] for cell in cells]


def _ruled_out(log: Any, passed: Any) -> Any:
    """Give -inf to the elements with an invalid parameter, where PyMC gives it to all."""
    passed, shape = np.asarray(passed, bool), np.shape(log)
    if passed.all():
        return log
    while passed.ndim > len(shape) or any(
        n not in (1, m)
        for n, m in zip(passed.shape, shape[len(shape) - passed.ndim :], strict=True)
    ):
        passed = passed.all(-1)
    return np.where(passed, log, -np.inf).astype(np.result_type(log, np.float32))

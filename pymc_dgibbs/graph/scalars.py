"""What each scalar op computes, by the name of its class: on arrays, and in a formula's source."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import scipy.special

from pymc_dgibbs.graph.nodes import working_dtype

_LOG_GAMMA = scipy.special.gammaln(np.arange(4096))


def _log_gamma(x: np.ndarray) -> np.ndarray:
    if x.dtype.kind == "i" and x.max(initial=0) < len(_LOG_GAMMA):
        return _LOG_GAMMA.take(x, mode="clip")
    return scipy.special.gammaln(x, dtype=float)


def _power(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Raise to a power. A negative one of an integer is disputed, so any number will do there."""
    return np.power(x, y if y.dtype.kind == "f" else np.maximum(y, 0))


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


#: Forms on arrays, where the NumPy function that the op names is missing, slow or differs.
FORMS: dict[str, Callable[..., np.ndarray]] = {
    "Cast": np.asarray,
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "GammaLn": _log_gamma,
    "Identity": np.asarray,
    "Log1mexp": _log1mexp,
    "Pow": _power,
    "Second": lambda like, x: np.broadcast_arrays(like, x)[1],
    "Softplus": _softplus,
    "Switch": np.where,
}

#: In a formula every value is a float, and a truth value is 0.0 or 1.0.
TEMPLATES = {
    "Abs": "abs({0})",
    "Ceil": "np.ceil({0})",
    "Erf": "math.erf({0})",
    "Erfc": "math.erfc({0})",
    "Exp": "exp({0})",
    "Expm1": "math.expm1({0})",
    "Floor": "np.floor({0})",
    "GammaLn": "math.lgamma({0})",
    "IsInf": "1.0 * math.isinf({0})",
    "IsNan": "1.0 * math.isnan({0})",
    "Log": "log({0})",
    "Log1p": "log1p({0})",
    "Neg": "-{0}",
    "Pow": "math.pow({0}, {1})",
    "Reciprocal": "1.0 / {0}",
    "Sigmoid": "1.0 / (1.0 + exp(-{0}))",
    "Softplus": "({0} if {0} > 0.0 else 0.0) + log1p(exp(-abs({0})))",
    "Sqr": "{0} * {0}",
    "Sqrt": "math.sqrt({0})",
    "Sub": "{0} - {1}",
    "Switch": "{1} if {0} != 0.0 else {2}",
    "Tanh": "math.tanh({0})",
    "TrueDiv": "{0} / {1}",
    "Clip": "{1} if {0} < {1} else {2} if {0} > {2} else {0}",
    "Maximum": "{1} if {1} > {0} or {1} != {1} else {0}",
    "Minimum": "{1} if {1} < {0} or {1} != {1} else {0}",
    **{
        name: f"1.0 * ({{0}} {sign} {{1}})"
        for name, sign in dict(EQ="==", NEQ="!=", LT="<", LE="<=", GT=">", GE=">=").items()  # noqa: C408
    },
}
_ON_TRUTHS = {"AND": "{0} * {1}", "OR": "1.0 * ({0} + {1} > 0.0)", "Invert": "1.0 - {0}"}


def array_form(op: Any, var: Any, form: Any = None) -> Callable[..., np.ndarray]:
    """Compute `var` as the compilers do: in its kind of number, and rounded to its precision."""
    name, dtype, inputs = type(op).__name__, var.type.dtype, var.owner.inputs
    form, wide = form or FORMS.get(name) or _numpy_function(op, len(inputs)), working_dtype(dtype)
    if isinstance(form, np.ufunc) and all(x.type.dtype == "float64" for x in (var, *inputs)):
        return form
    # On its own NumPy gives 0 for the reciprocal of 2, and half precision for the root of True.
    converts = wide is not np.bool_ and name not in ("Switch", "Cast", "GammaLn")

    def compute(*values: np.ndarray) -> np.ndarray:
        result = form(*[x.astype(wide, copy=False) for x in values] if converts else values)
        return (result.astype(dtype) if dtype == "float32" else result).astype(wide, copy=False)

    return compute


def _numpy_function(op: Any, operands: int) -> Callable[..., np.ndarray]:
    if getattr(op, "nfunc_spec", None) is None:
        return np.vectorize(op.impl, otypes=[float])
    name, arity, _ = op.nfunc_spec
    function = getattr(scipy.special if "scipy" in name else np, name.rpartition(".")[2])
    return (lambda *values: reduce(function, values)) if arity == 2 != operands else function


def template(op: Any, dtype: str, operands: int) -> str | None:
    """Write an op with `{0}`, `{1}`, ... for its inputs, or give None if a formula lacks it."""
    name, kind = type(op).__name__, np.dtype(dtype).kind
    if name == "Mul" or (name == "Add" and kind != "b"):
        return (" + " if name == "Add" else " * ").join(f"{{{i}}}" for i in range(operands))
    if name == "Cast":
        return {"f": "{0}", "b": "1.0 * ({0} != 0.0)"}.get(kind, "np.trunc({0})")
    if name in _ON_TRUTHS and kind == "b" and operands <= 2:
        return _ON_TRUTHS[name]
    return TEMPLATES.get(name) if operands == op.nin else None

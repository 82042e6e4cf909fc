"""What each scalar op computes on arrays, by the name of its class."""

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

"""Every scalar op of PyTensor, over each kind of number, gives what the compiled density gives."""

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from differential.routes import assert_every_route_matches, sampled
from pytensor.tensor.elemwise import Elemwise

DTYPES = ["bool", "int8", "uint8", "int32", "int64", "uint64", "float32", "float64"]
MIXED = [("bool", "int8"), ("int8", "float32"), ("uint8", "int64"), ("float64", "int64")]

COMPLEX = {"Angle", "Complex", "ComplexFromPolar", "Conj", "Imag", "Real"}
OPS = {
    type(op).__name__: op
    for module in (ps.basic, ps.math)
    for op in vars(module).values()
    if isinstance(op, ps.ScalarOp) and type(op).__name__ not in {"Cast", *COMPLEX}
} | {f"Cast_{dtype}": ps.Cast(ps.get_scalar_type(dtype)) for dtype in DTYPES}

#: These raise, or run for hours, outside of small positive arguments.
POSITIVE = {
    "Hyp2F1",
    "PolyGamma",
    "Jv",
    "Iv",
    "Ive",
    "Kve",
    "GammaL",
    "GammaU",
    "BetaInc",
    "BetaIncInv",
}


def values(dtype, extreme, positive):
    if dtype == "bool":
        return np.array([1, positive] * 4, bool)
    if dtype.startswith("float"):
        small = [-2.5, -1, -0.3, 0, 0.5, 0.7, 1, 3.2]
        found = [-700, -40, -1e-9, 1e-30, 1 - 1e-6, 30.5, 85, 1e7] if extreme else small
    else:
        top = min(np.iinfo(dtype).max, 2**62)
        found = [-top, -100, -12, 1, 11, 64, 120, top] if extreme else [-3, -2, -1, 0, 1, 2, 3, 5]
    if positive or dtype.startswith("u"):
        found = [abs(value) or 4 * positive for value in found]
    return np.array(found, dtype)


def results(name, a, b):
    """Yield the op's result for each choice of dtypes that it takes, on mild and on extreme values."""
    op = OPS[name]
    arity = op.nin if op.nin > 0 else 3 if name == "BetaIncInv" else 2
    for dtypes in [(dtype, dtype) for dtype in DTYPES] + MIXED * (arity > 1):
        for extreme in (False, True)[: 1 if name in POSITIVE else 2]:
            arguments = []
            for slot in range(arity):
                dtype = dtypes[slot > 0]
                raises = name in ("IntDiv", "Mod") or (name == "Pow" and "float" not in dtype)
                table = values(dtype, extreme, name in POSITIVE or (raises and slot == 1))
                if name == "Hyp2F1" and slot == 3:
                    table = values("float64", False, False) / 4
                one, other = (pt.constant(np.roll(table, shift)) for shift in (slot, slot + 3))
                arguments.append(one[b] if slot == 1 else pt.switch(b < 4, one[a], other[a]))
            try:
                result = Elemwise(op)(*arguments)
            except (TypeError, ValueError):
                continue
            yield f"{' '.join(dtypes)}{' extreme' * extreme}", result


def bounded(x):
    """Keep every number apart, the infinite ones too, with ops that a formula has."""
    x = x * np.float64(1)
    finite = pt.tanh(x / 4) + pt.log1p(abs(x)) / 20
    return pt.switch(pt.isnan(x), 1.7, pt.switch(pt.isinf(x), 2.0 * (x > 0) - 3.1, finite))


def model_of(name):
    rng = np.random.default_rng(0)
    with pm.Model() as model:
        a, b = pm.DiscreteUniform("a", 0, 7), pm.DiscreteUniform("b", 0, 7)
        for label, result in results(name, a, b):
            pm.Potential(label, rng.uniform(0.5, 1.5) * bounded(result))
    return model


@pytest.mark.parametrize("name", sampled(OPS, 2, always=["Reciprocal"]))
def test_a_scalar_op(name):
    found = assert_every_route_matches(model_of(name), 1e-6)
    assert "table over 2" in found["table"] or name == "Second"

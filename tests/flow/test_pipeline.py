"""Compiling pauses the garbage collector, and leaves it as it was."""

import gc

import numba
import pytest

from pymc_dgibbs.kernels.pipeline import Pipeline

pytestmark = pytest.mark.skipif(bool(numba.config.DISABLE_JIT), reason="nothing is compiled")


@pytest.mark.parametrize("collects", [True, False])
def test_the_collector_is_left_as_it_was(collects):
    double = numba.njit(pipeline_class=Pipeline)(lambda x: 2 * x)
    (gc.enable if collects else gc.disable)()
    try:
        assert (double(2), gc.isenabled()) == (4, collects)
        with pytest.raises(numba.TypingError):
            double(None)
        assert gc.isenabled() == collects
    finally:
        gc.enable()

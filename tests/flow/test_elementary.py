"""The vectorisable elementary functions agree with NumPy's over all the doubles."""

import numba
import numpy as np
import pytest

from pymc_dgibbs.kernels import elementary

EDGES = [0.0, 1.0, np.inf, np.nan, 5e-324, 1e-300, 1.7e308, 709.78, 709.79, 745.1, 745.2, 746.5]


@pytest.mark.parametrize("name", ["exp", "log", "log1p"])
def test_agrees_with_numpy(name):
    function, rng = getattr(elementary, name), np.random.default_rng(0)

    @numba.njit
    def each(x):
        out = np.empty_like(x)
        for i in range(len(x)):
            out[i] = function(x[i])
        return out

    small = 10 ** rng.uniform(-18, 0, 20_000)
    anything = rng.integers(0x7FF0000000000000, size=20_000).view(float)
    x = np.concatenate([EDGES, anything, small, 1 + small, 1 - small, rng.uniform(0, 760, 20_000)])
    x = np.append(x, -x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(each(x), getattr(np, name)(x), rtol=1e-15, atol=1e-323)

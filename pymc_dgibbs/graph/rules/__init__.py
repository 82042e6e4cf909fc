"""One small rule per PyTensor op: its shape, its batched NumPy form and its dependence."""

from pymc_dgibbs.graph.rules import (  # noqa: F401
    checks,
    elementwise,
    indexing,
    linalg,
    movement,
    reductions,
    scan,
)

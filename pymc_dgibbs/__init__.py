"""Dynamical Gibbs sampling for PyMC. The public surface is `__all__`."""

from pymc_dgibbs.diagnostics import (
    compare_samplers,
    ess,
    marginals,
    mcse,
    mean,
    plot_comparison,
    plot_ladder,
    plot_marginals,
    plot_running,
    plot_weights,
    resample,
    rhat,
    summary,
)
from pymc_dgibbs.distributed import sample_distributed
from pymc_dgibbs.registration import register, unregister
from pymc_dgibbs.step import DGibbs

__all__ = [
    "DGibbs",
    "compare_samplers",
    "ess",
    "marginals",
    "mcse",
    "mean",
    "plot_comparison",
    "plot_ladder",
    "plot_marginals",
    "plot_running",
    "plot_weights",
    "register",
    "resample",
    "rhat",
    "sample_distributed",
    "summary",
    "unregister",
]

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
    plot_similarity,
    plot_weights,
    resample,
    rhat,
    similarity,
    summary,
)
from pymc_dgibbs.distributed import sample_distributed
from pymc_dgibbs.posterior import compute_log_likelihood, most_probable, relabel, sample_latents
from pymc_dgibbs.registration import register, unregister
from pymc_dgibbs.step import DGibbs

__all__ = [
    "DGibbs",
    "compare_samplers",
    "compute_log_likelihood",
    "ess",
    "marginals",
    "mcse",
    "mean",
    "most_probable",
    "plot_comparison",
    "plot_ladder",
    "plot_marginals",
    "plot_running",
    "plot_similarity",
    "plot_weights",
    "register",
    "relabel",
    "resample",
    "rhat",
    "sample_distributed",
    "sample_latents",
    "similarity",
    "summary",
    "unregister",
]

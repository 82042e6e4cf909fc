"""Diagnostics that respect the weights of draws, a comparison of samplers, and plots."""

from pymc_dgibbs.diagnostics.clustering import similarity
from pymc_dgibbs.diagnostics.comparison import compare_samplers
from pymc_dgibbs.diagnostics.estimates import ess, mcse, mean, rhat
from pymc_dgibbs.diagnostics.ladder import plot_ladder
from pymc_dgibbs.diagnostics.plots import (
    plot_comparison,
    plot_marginals,
    plot_running,
    plot_similarity,
    plot_weights,
)
from pymc_dgibbs.diagnostics.probabilities import marginals
from pymc_dgibbs.diagnostics.resampling import resample
from pymc_dgibbs.diagnostics.table import summary

__all__ = [
    "compare_samplers",
    "ess",
    "marginals",
    "mcse",
    "mean",
    "plot_comparison",
    "plot_ladder",
    "plot_marginals",
    "plot_running",
    "plot_similarity",
    "plot_weights",
    "resample",
    "rhat",
    "similarity",
    "summary",
]

"""What follows from a trace together with its model."""

from pymc_dgibbs.posterior.decoding import most_probable, sample_latents
from pymc_dgibbs.posterior.likelihood import compute_log_likelihood
from pymc_dgibbs.posterior.relabelling import relabel

__all__ = ["compute_log_likelihood", "most_probable", "relabel", "sample_latents"]

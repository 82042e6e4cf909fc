"""The rule by which a move accepts a proposal (Metropolis and others, 1953; Hastings, 1970)."""

from typing import Any

import numpy as np

from pymc_dgibbs.kernels.jit import inner


def accepts(log_ratio: Any, noise: Any) -> Any:
    """Accept with probability min(1, ratio) if `noise` is standard exponential.

    A standard logistic one gives Barker's ratio / (1 + ratio). A ratio that is NaN or infinite
    comes of a state that is undefined or impossible, and is rejected. It takes arrays too.
    """
    return (-noise < log_ratio) & (log_ratio < np.inf)


kernel_accepts = inner(accepts)

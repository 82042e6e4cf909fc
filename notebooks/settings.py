"""What the notebooks share: their size, quiet sampling and the look of their figures."""

import logging
import os
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT))  # for benchmarks.paper_baselines

#: `run.py --quick` sets this variable.
QUICK = bool(os.environ.get("DGIBBS_QUICK"))

#: Arguments of `pm.sample`. PyMC's convergence checks ignore the weights of event draws.
QUIET = {"cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}

COLOURS = {
    "prime speeds": "#d1495b",
    "equal speeds": "#e0a030",
    "equal speeds, in step": "#8c6d31",
    "small groups": "#7b4ea3",
    "Gibbs": "#00798c",
    "discontinuous HMC": "#66a182",
    "independent": "#555555",
}


def size(full, quick):
    """Choose between a notebook's full size and its size in a quick run."""
    return quick if QUICK else full


def band(ax, x, curves, name):
    """Plot the mean of some chains' curves, with bars between their 0.1 and 0.9 quantiles.

    Each sampler's bars stand at other places. Equal speeds often lie on prime ones, so are dashed.
    """
    colour, (low, high) = COLOURS[name], np.quantile(curves, [0.1, 0.9], 0)
    ax.plot(x, curves.mean(0), "--" if name == "equal speeds" else "-", color=colour, label=name)
    places = np.geomspace(x[0], x[-1], 43)[list(COLOURS).index(name) :: len(COLOURS)]
    ends = (np.interp(places, x, end) for end in (low, high))
    ax.vlines(places, *ends, color=colour, lw=1, alpha=0.6)


logging.disable(logging.WARNING)  # Sampling logs a few lines for every call.
warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS|IProgress not found")
pd.set_option("display.width", 200, "display.max_columns", 20)
plt.rcParams.update(
    {
        "figure.dpi": 80,
        "figure.constrained_layout.use": True,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "legend.frameon": False,
        "image.cmap": "gray",
    }
)

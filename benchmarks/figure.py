"""Draw each sampler's time to a right answer on each model."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.plan import MODELS, SAMPLERS

#: A colour, a marker, and the shift from the middle of a model's row.
STYLES = {
    "all": ("#0b4f9e", "o", -0.14),
    "default": ("#4aa3df", "o", 0.0),
    "flow": ("#8e6bbf", "v", 0.14),
    "pymc": ("#555555", "X", 0.14),
    "jags": ("#e08a00", "s", 0.14),
    "marginalize": ("#1b9e77", "P", 0.14),
    "by_hand": ("#1b9e77", "D", 0.14),
}


def draw(run: dict, path: Path) -> None:
    """Save a row of dots per model on a logarithmic axis, and beside it those with no answer."""
    models = [model for model in MODELS if f"answer/{model}/default" in run]
    figure = Figure(figsize=(9, 1.6 + 0.3 * len(models)), layout="constrained")
    timed, late = figure.subplots(1, 2, sharey=True, width_ratios=[6, 1])
    for column, (sampler, (colour, marker, shift)) in enumerate(STYLES.items()):
        entries = [run.get(f"answer/{model}/{sampler}", {}) for model in models]
        seconds = np.array([entry.get("seconds", np.nan) for entry in entries])
        rows, style = np.arange(len(models)), {"color": colour, "marker": marker, "ls": ""}
        timed.plot(seconds, rows + shift, label=SAMPLERS[sampler][0], **style)
        lost = rows[np.isnan(seconds) & [bool(entry) for entry in entries]]
        late.plot(np.full(len(lost), column), lost, **style)
    limit = min(entry.get("limit_s", np.inf) for entry in run.values())
    ticks = [0.03, 0.1, 0.3, 1, 3, 10, 30]
    timed.set(xscale="log", ylim=(len(models) - 0.4, -0.6), xlabel="seconds (less is better)")
    timed.set_xticks(ticks, map(str, ticks))
    timed.set_yticks(range(len(models)), models)
    timed.set_title(
        "Time to a right answer: four chains on one core, without compiling", loc="left"
    )
    late.set(xticks=[], xlim=(-1, len(STYLES)), title=f"None in {limit:g} s", facecolor="0.96")
    for axes in (timed, late):
        axes.grid(axis="y", color="0.9")
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.tick_params(axis="y", length=0)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)

"""Draw the effective draws per second of every sampler on every yardstick."""

from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.plan import MODELS, SAMPLERS
from benchmarks.report import cell, lookup, title

OURS, PEERS = "#0072b2", "#a6a6a6"


def draw(run: dict, path: Path) -> None:
    """Save one panel per model, with a bar per sampler on a shared logarithmic axis."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = figure.subplots(len(MODELS) // 2, 2, sharex=True).ravel()
    rates = [entry["ess_per_s"] for entry in run.values() if "ess_per_s" in entry] or [1.0]
    left = min(rates) / 3
    for model, axes in zip(MODELS, panels, strict=True):
        samplers = [sampler for sampler in SAMPLERS if f"speed/{model}/{sampler}" in run]
        for row, sampler in enumerate(samplers):
            key = f"speed/{model}/{sampler}"
            rate = lookup(run, key, "ess_per_s")
            end = left if isinstance(rate, str) else rate
            axes.barh(row, end - left, left=left, color=OURS if sampler == "dgibbs" else PEERS)
            axes.text(1.15 * end, row, cell(run, key, "ess_per_s"), va="center", fontsize=9)
        axes.set_yticks(range(len(samplers)), [SAMPLERS[sampler][0] for sampler in samplers])
        axes.set(xscale="log", xlim=(left, 5 * max(rates)), ylim=(4.6, -0.6))
        axes.set_title(model, loc="left", fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(f"Effective draws per second, one core, {title(run)} (more is better)")
    figure.savefig(path, dpi=110)

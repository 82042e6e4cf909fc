"""Turn saved results into the Markdown tables of the docs."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.plan import LARGE, LONG, MODELS, SAMPLERS, SCALED, SCALES

MARKER = "<!-- `make bench` writes everything below this line. -->"

#: How many times less time per draw than PyMC's default.
TIME_TARGETS = {"ising": 80, "mixture": 60, "occupancy": 50, "hmm": 25, "selection": 1.5}

#: How many times a peer's ESS per second. None is reported without a target.
ESS_TARGETS = {
    "pymc": {"wine": 20, "abundance": 25},
    "jags": {"mixture": 3, "occupancy": 5, "abundance": 1, "hmm": None},
    "metropolis": {"ising": 1},
}
SCALING_TARGET, LARGE_SECONDS, LARGE_MB = 15, 120, 2000
SCALING_FIELDS = {"ms_per_draw": "time per draw", "first_draw_s": "set-up", "added_mb": "memory"}

#: Below this ESS an estimate of it is uncertain by a third or more.
ROUGH_ESS = 50


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.{3 if abs(value) >= 10 else 2}g}"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def lookup(run: dict, key: str, field: str) -> float | str:
    """Return a figure, the median over seeds, or else the reason that there is none."""
    entry = run.get(key)
    if entry is None:
        return ""
    if field in entry:
        return median(entry[field]) if isinstance(entry[field], list) else entry[field]
    if "skipped" in entry:
        return "skipped"
    return entry.get("verdict") or f"failed: {entry['failed']}"


def cell(run: dict, key: str, field: str) -> str:
    value = lookup(run, key, field)
    return value if isinstance(value, str) else rough(run, field, key) + number(value)


def rough(run: dict, field: str, *keys: str) -> str:
    return "~" if field == "ess_per_s" and min(run[key]["ess"] for key in keys) < ROUGH_ESS else ""


def ratio(run: dict, over: str, under: str, field: str, meets: Callable | None) -> str:
    values = [lookup(run, key, field) for key in (over, under)]
    if "" in values:
        return ""
    for key, value in zip((over, under), values, strict=True):
        if isinstance(value, str):
            return f"{SAMPLERS.get(key.split('/')[-1], ['DGibbs'])[0]} {value}"
    value = values[0] / values[1]
    missed = meets is not None and not meets(value)
    return f"{rough(run, field, over, under)}{number(value)}x{' (missed)' * missed}"


def limit(run: dict, key: str, field: str, most: float, unit: str) -> str:
    value = lookup(run, key, field)
    if isinstance(value, str):
        return value
    return f"{number(value)} {unit}{' (missed)' * (value > most)}"


def _target_rows() -> Iterator[tuple[str, str, str, Callable[[dict], str]]]:
    """Yield the measure, the model, the target, and a function from a run to its cell."""

    def at_least(target, over, under, field):
        meets = None if target is None else lambda value: value >= target
        text = "none" if target is None else f"≥ {target}x"
        return text, partial(ratio, over=over, under=under, field=field, meets=meets)

    for model, target in TIME_TARGETS.items():
        keys = f"speed/{model}/pymc", f"speed/{model}/dgibbs"
        yield "Draws/s against PyMC default", model, *at_least(target, *keys, "ms_per_draw")
    for peer, targets in ESS_TARGETS.items():
        for model, target in targets.items():
            keys = f"speed/{model}/dgibbs", f"speed/{model}/{peer}"
            yield f"ESS/s against {SAMPLERS[peer][0]}", model, *at_least(target, *keys, "ess_per_s")
    for cache in ("cold", "warm"):
        for model in MODELS:
            keys = f"{cache}/{model}/pymc", f"{cache}/{model}/dgibbs"
            measure = f"First draw, {cache}: PyMC default's time over ours"
            yield measure, model, *at_least(1, *keys, "first_draw_s")
    for field, name in SCALING_FIELDS.items():
        for model in SCALED:
            under, over = (f"scaling/{model}/{scale}" for scale in SCALES)
            show = partial(
                ratio, over=over, under=under, field=field, meets=lambda x: x <= SCALING_TARGET
            )
            yield f"Ten times the size: {name}", model, f"≤ {SCALING_TARGET}x", show
    for name, field, most, unit in (
        ("first draw", "first_draw_s", LARGE_SECONDS, "s"),
        ("memory", "peak_mb", LARGE_MB, "MB"),
    ):
        for model in LARGE:
            show = partial(limit, key=f"large/{model}/dgibbs", field=field, most=most, unit=unit)
            yield f"A million elements: {name}", model, f"≤ {most:,} {unit}", show


def title(run: dict) -> str:
    return f"PyMC {run['setup']['versions']['pymc']}"


def targets(runs: list[dict]) -> str:
    rows = [[*labels, *map(show, runs)] for *labels, show in _target_rows()]
    header = ["Measure", "Model", "Target", *map(title, runs)]
    return table(header, [row for row in rows if any(row[3:])])


def _speed(run: dict) -> Iterator[list[str]]:
    for model in MODELS:
        for sampler, (label, _) in SAMPLERS.items():
            key = f"speed/{model}/{sampler}"
            entry = run.get(key, {})
            if "verdict" in entry:
                times = entry["ms_per_draw"]
                yield [
                    model,
                    label,
                    f"{number(median(times))} ({number(min(times))} to {number(max(times))})",
                    cell(run, key, "ess_per_s"),
                    number(entry["error"]),
                    f"{entry['errors_off']:.1f}" if "errors_off" in entry else "",
                    f"{len(times)} x ({entry['tune']:,} + {entry['draws']:,})",
                    number(entry["peak_mb"]),
                ]
            elif entry:
                yield [model, label, cell(run, key, "ms_per_draw"), *[""] * 5]


def _startup(run: dict) -> Iterator[list[str]]:
    for model in MODELS:
        for sampler, (label, _) in SAMPLERS.items():
            times = [cell(run, f"{c}/{model}/{sampler}", "first_draw_s") for c in ("cold", "warm")]
            if any(times):
                yield [model, label, *times]


def _sizes(run: dict) -> Iterator[list[str]]:
    for model in SCALED:
        keys = {f"scaling/{model}/{scale}": f"scale {scale}" for scale in SCALES}
        for key, size in {**keys, f"large/{model}/dgibbs": "a million elements"}.items():
            if key in run:
                yield [model, size, *(cell(run, key, field) for field in SCALING_FIELDS)]


def _long(run: dict) -> Iterator[list[str]]:
    for model in LONG:
        if (key := f"long/{model}/dgibbs") in run:
            yield [model, cell(run, key, "draws"), cell(run, key, "growth_mb")]


DETAILS = (
    ("Speed", _speed, ["Sampler", "ms per draw (range)", "ESS/s", "Error of the mean",
                       "Standard errors off", "Seeds x (tune + draws)", "Memory, MB"]),
    ("Time to first draw", _startup, ["Sampler", "Cold, s", "Warm, s"]),
    ("Size", _sizes, ["Size", "ms per draw", "Set-up, s", "Memory beyond imports, MB"]),
    ("Long runs", _long, ["Draws", "Growth beyond the trace, MB"]),
)  # fmt: skip


def _versions(entry: dict) -> str:
    return ", ".join(f"{name} {release}" for name, release in entry["versions"].items())


def _details(run: dict) -> Iterator[str]:
    setup = run["setup"]
    yield f"## {title(run)}"
    yield f"{setup['machine']}. {_versions(setup)}."
    if "versions" in (peer := run.get("speed/mixture/nutpie", {})):
        yield f"{SAMPLERS['nutpie'][0]} has its own environment: {_versions(peer)}."
    for heading, make_rows, header in DETAILS:
        if rows := list(make_rows(run)):
            yield f"### {heading}"
            yield table(["Model", *header], rows)


def write(page: Path, runs: list[dict], references: dict) -> None:
    """Replace all of `page` after the marker. The newest version of PyMC comes first in `runs`."""
    answers = [
        [
            model,
            f"{answer['mean']:.4f}",
            f"{answer['mean_error']:.4f}",
            f"{answer['variance'] ** 0.5:.4f}",
            answer["method"],
        ]
        for model, answer in references.items()
    ]
    parts = [
        (page.read_text().split(MARKER)[0] if page.exists() else "") + MARKER,
        "## Results",
        f"![Effective draws per second of each sampler, {title(runs[0])}](benchmarks.png)",
        targets(runs),
        *(part for run in runs for part in _details(run)),
        "## Reference answers",
        table(["Model", "Mean of the probe", "Its standard error", "sd", "Method"], answers),
    ]
    page.write_text("\n\n".join(parts) + "\n")

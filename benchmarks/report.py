"""Turn saved results into the Markdown tables of the docs."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import geometric_mean

from benchmarks import plan
from benchmarks.population_speed import GROWTH
from benchmarks.populations import SPELLINGS
from benchmarks.processes import RESULTS, Store

MARKER = "<!-- `make bench` writes everything below this line. -->"

LABELS = {name: label for name, (label, _) in plan.SAMPLERS.items()} | {
    "uncollapsed": "DGibbs(latents)",
    "numba": "A collapsed sampler in Numba",
    "dgibbs": "DGibbs()",
    "metropolis": "Metropolis in Numba",
    "swendsen_wang": "Swendsen-Wang in Numba",
}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 10 else f"{value:.2g}"


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = ["| " + " | ".join(row) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def cell(entry: dict | None, field: str) -> str:
    """Give a figure, or the reason that there is none."""
    if not entry or field in entry:
        return number(entry[field]) if entry else ""
    reasons = {"not converged": "not converged in", "out of time": "no draw in"}
    reason = reasons.get(entry["verdict"])
    return f"{reason} {entry['limit_s']:g} s" if reason else entry["verdict"]


def _rate(entry: dict) -> float:
    return entry["ess"] / entry["cpu_s"]


def rate(entry: dict | None) -> str:
    return number(_rate(entry)) if entry else ""


def _saved(name: str) -> dict:
    return Store(RESULTS / f"{name}.json").entries


def _answers(run: dict) -> Iterator[str]:
    """Leave out the models, and the tables, that have not been measured."""
    starts = [(name, *each) for name in plan.COLD for each in (("cold",) * 2, ("answer", "warm"))]
    fields = {"first_draw_s": "First draw, s", "ms_per_draw": "ms per draw", "added_mb": "MB"}
    fields["growth_mb"] = "Growth, MB"
    tables = {
        "Seconds to a right answer": (
            [LABELS[name] for name in plan.SAMPLERS],
            [
                [m, *(cell(run.get(f"answer/{m}/{name}"), "seconds") for name in plan.SAMPLERS)]
                for m in plan.MODELS
                if f"answer/{m}/default" in run
            ],
        ),
        "Seconds to the first draw": (
            [f"{LABELS[name]}, {caches}" for name, _, caches in starts],
            [
                [m, *(cell(run.get(f"{s}/{m}/{name}"), "first_draw_s") for name, s, _ in starts)]
                for m in plan.MODELS
                if f"cold/{m}/default" in run
            ],
        ),
        "Large models": (
            ["Size", *fields.values()],
            [
                [m, label, *(cell(entry, field) for field in fields)]
                for m, sizes in plan.SIZES.items()
                for label in sizes
                if (entry := run.get(f"size/{m}/{label}"))
            ],
        ),
    }
    for title, (header, rows) in tables.items():
        yield from (f"### {title}", table(["Model", *header], rows)) if rows else ()


def _collapsed() -> Iterator[str]:
    run, names = _saved("collapsed"), ("all", "default", "uncollapsed", "by_hand", "marginalize")
    models = dict.fromkeys(key.split("/")[0] for key in run)
    yield "### Summing latents out: ESS per second"
    yield table(
        ["Model", *(LABELS[name] for name in (*names, "jags"))],
        ([m, *(rate(run.get(f"{m}/{name}")) for name in (*names, "jags"))] for m in models),
    )
    ratios = {
        m: _rate(run[f"{m}/all"]) / _rate(run[f"{m}/by_hand"])
        for m in models
        if f"{m}/by_hand" in run
    }
    worst = min(ratios, key=ratios.__getitem__)
    yield (
        f'On the {len(ratios)} models that are summed by hand, `"all"` has '
        f"{number(geometric_mean(ratios.values()))} times nutpie's rate in geometric mean, and "
        f"{number(ratios[worst])} times at worst ({worst})."
    )
    yield "### Summing latents out: start and growth"
    growth = [(scale, kind) for kind in ("time", "memory") for scale in (1, 5)]
    yield table(
        [
            "Model",
            "First draw, s",
            "By hand, s",
            *(f"{k}, {s} to {10 * s}".capitalize() for s, k in growth),
        ],
        (
            [m, *(cell(run[f"{m}/{name}"], "first_draw_s") for name in ("all", "by_hand"))]
            + [cell(run.get(f"{m}/scaled_{scale}"), f"{kind}_ratio") for scale, kind in growth]
            for m in models
            if f"{m}/by_hand" in run
        ),
    )


def _other_moves() -> Iterator[str]:
    jump, exchange, lattice = map(_saved, ("jump", "exchange", "lattice"))
    runs = {f"selection/{key}": x for key, x in jump.items() if "/" not in key} | exchange
    yield "### Selection and constraints"
    yield table(
        ["Model", "Sampler", "CPU seconds", "Least ESS", "ESS per second"],
        (
            [
                key.split("/")[0],
                LABELS[key.split("/")[1]],
                cell(x, "cpu_s"),
                cell(x, "ess"),
                rate(x),
            ]
            for key, x in runs.items()
        ),
    )
    yield table(
        ["1,000 predictors", "Seconds", "Largest gap of a chain, in standard errors", "R-hat"],
        (
            [LABELS[key[5:]], cell(x, "wall_s"), cell(x, "largest_gap"), f"{x['rhat']:.3f}"]
            for key, x in jump.items()
            if key.startswith("wide/")
        ),
    )
    if draws := {key[5:]: x["us"] for key, x in jump.items() if key.startswith("draw/")}:
        names = {"numba": "selection, by the sampler in Numba"}
        yield table(
            ["A draw of", "Microseconds", "Over the loop's"],
            ([names.get(m, m), number(x), number(x / draws["numba"])] for m, x in draws.items()),
        )
    yield "### The ising lattice: ESS per second"
    fields = "magnetisation", "absolute", "energy"
    yield table(
        ["Sampler", "Magnetisation", "Its absolute value", "Energy"],
        ([LABELS[name], *(cell(x, field) for field in fields)] for name, x in lattice.items()),
    )
    yield "### The cost of looking for distant modes"
    shares = _saved("modes")
    yield table(
        ["Model", *shares], [["Share of the run", *(f"{x['share']:.1%}" for x in shares.values())]]
    )


def field_tables(run: dict) -> Iterator[str]:
    """Give nothing if no field model has been measured."""
    ratios = {m: x["ms_per_sweep"] / x["jags_ms"] for m, x in run.items() if "jags_ms" in x}

    def row(model: str, entry: dict) -> list[str]:
        fields = "ms_per_draw", "ms_per_sweep", "jags_ms"
        draw, *local = (cell(entry, field) for field in fields)
        draw += f" (cut off at {entry['draws']:,} draws)" if entry.get("is_cut_off") else ""
        return [model, draw, *local, number(ratios[model]) if model in ratios else ""]

    if run:
        header = ["Model", "Default draw, ms", "Local sweep, ms"]
        yield "### Field models"
        yield table(
            [*header, "JAGS iteration, ms", "Sweep over iteration"],
            (row(*item) for item in run.items()),
        )
    if ratios:
        worst, mean = max(ratios, key=ratios.__getitem__), number(geometric_mean(ratios.values()))
        among = (
            f"On {len(ratios)} of these {len(run)} models, the" if len(ratios) < len(run) else "The"
        )
        yield (
            f"{among} ratio of a sweep to an iteration is {mean} "
            f"in geometric mean, and {number(ratios[worst])} at worst ({worst})."
        )


def schedule_tables(run: dict) -> Iterator[str]:
    """Set each list of moves beside the automatic choice."""

    def row(model: str, moves: str, x: dict) -> list[str]:
        if "ess" not in x:
            return [model, moves, f"cut off at {x['draws']:,} of 8,000 draws", "", "", "", ""]
        auto = run.get(f"{model}/auto", {})
        ratio = number(_rate(auto) / _rate(x)) if moves != "auto" and "ess" in auto else ""
        return [model, moves, cell(x, "cpu_s"), cell(x, "ess"), f"{x['rhat']:.3f}", rate(x), ratio]

    if run:
        header = ["Model", "Moves", "CPU seconds", "Least ESS", "R-hat", "ESS per second"]
        yield "### Field models: the default run"
        rows = (row(*key.split("/"), x) for key, x in run.items())
        yield table([*header, "Automatic over this"], rows)


def population_tables(run: dict) -> Iterator[str]:
    """Give the race with JAGS, the spellings, the growth and the plain sum, as far as measured."""

    def part(name: str) -> Iterator[tuple[list[str], dict]]:
        return ((key.split("/")[1:], x) for key, x in run.items() if key.startswith(f"{name}/"))

    def raced(model: str, x: dict) -> list[str]:
        peer = x["jags_ess"] / x["jags_cpu_s"]
        own = cell(x, "cpu_s"), cell(x, "ess"), f"{x['rhat']:.3f}", rate(x)
        return [model, *own, number(peer), number(_rate(x) / peer)]

    def spelt(model: str) -> list[str]:
        each = [run.get(f"spelling/{model}/{spelling}") for spelling in SPELLINGS]
        return [model, *(cell(x, field) for field in ("ms_per_draw", "first_draw_s") for x in each)]

    def grown(title: str, model: str, *sizes: str) -> list[str]:
        small, large = (run[f"growth/{model}/{size}"] for size in sizes)
        factors = (large[field] / small[field] for field in ("ms_per_draw", "mb", "first_draw_s"))
        return [title, model.split("/")[1], " to ".join(sizes), *(f"{x:.1f}" for x in factors)]

    if rows := [raced(*key, x) for key, x in part("race")]:
        header = ["Model", "CPU seconds", "Least ESS", "R-hat", "ESS per second", "JAGS's", "Ratio"]
        yield from ("### Populations in time: beside JAGS", table(header, rows))
    if rows := [spelt(model) for model in dict.fromkeys(key[0] for key, _ in part("spelling"))]:
        header = [f"{what}, {x}" for what in ("ms per draw", "First draw, s") for x in SPELLINGS]
        yield from ("### Populations in time: spellings", table(["Model", *header], rows))
    if rows := [grown(t, *x) for t, x in GROWTH.items() if f"growth/{x[0]}/{x[2]}" in run]:
        header = ["Ten times", "Spelling", "Years/sites", "A draw", "Memory", "The first draw"]
        yield from ("### Populations in time: growth", table(header, rows))
    if rows := [[*key, cell(x, "ms_per_draw"), cell(x, "ess")] for key, x in part("sum")]:
        header = ["Bits", "Drawn by", "ms per draw", "ESS of the total, in 200 draws"]
        yield from ("### A sum of bits", table(header, rows))


def clustering_tables(run: dict) -> Iterator[str]:
    """Give the collapsed labels beside their loop, and what the search finds and costs."""

    def raced(key: str, peer: str) -> list[str]:
        x, theirs = run[key], run[key]["peer_ess_per_s"]
        return [key.split("/")[1], rate(x), peer, number(theirs), number(_rate(x) / theirs)]

    def part(name: str | tuple[str, ...]) -> list[str]:
        return [key for key in run if key.startswith(name)]

    header = ["Model", "ESS per second", "Peer", "Its ESS per second", "Ratio"]
    if {"loop/topics", "small/raters", "words/million"} <= run.keys():
        small, x = run["small/raters"], run["words/million"]
        yield "### Collapsed labels"
        yield table(header, [raced("loop/topics", "a loop in Numba")])
        yield (
            f"The whole run on raters takes {small['cpu_s']:.1f} CPU seconds, for a least ESS of "
            f"{number(small['ess'])}. On a million words a sweep takes {x['sweep_s']:.3f} s, "
            f"which is {x['sweep_s'] / x['peer_sweep_s']:.1f} times the loop's, and a draw "
            f"{x['draw_s']:.2f} s. The first takes {x['first_draw_s']:.0f} s, and the process's "
            f"peak is {x['peak_gb']:.2f} GB."
        )
    if part("race") and part("seeds") and part("cost"):
        yield "### The main mode"
        yield table(header, (raced(key, "JAGS") for key in part("race")))
        rows = ([x[6:], str(run[x]["converged"]), cell(run[x], "search_s")] for x in part("seeds"))
        yield table(["Model", "Converged, of 10 seeds", "A chain's search, s"], rows)
        shares = {
            x.split("/")[1]: run[x]["search_s"] / run[x]["cpu_s"]
            for x in part(("cost", "loop", "race"))
        }
        row = ["The search's share of the run", *(f"{x:.1%}" for x in shares.values())]
        yield table(["Model", *shares], [row])


def posterior_tables(run: dict) -> Iterator[str]:
    """Give each function's time as a share of the sampling's."""
    if run:
        names = [name for name in next(iter(run.values())) if name != "sampling"]
        rows = (
            [model, cell(x, "sampling"), *(f"{x[name] / x['sampling']:.2f}" for name in names)]
            for model, x in run.items()
        )
        yield "### After sampling: time over that of the sampling"
        yield table(["Model", "Sampling, CPU s", *(f"`{name}`" for name in names)], rows)


def scale_tables(run: dict) -> Iterator[str]:
    """Give each size's growth over that of a tenth of it."""

    def row(model: str, size: str, x: dict) -> list[str]:
        smaller = run.get(f"{model}/{int(size) // 10}")
        growths = [x["cpu_s"] / smaller["cpu_s"], _rate(smaller) / _rate(x)] if smaller else []
        figures = cell(x, "first_draw_s"), cell(x, "tuning_s"), number(1e3 / _rate(x))
        rest = [f"{growth:.1f}" for growth in growths] or ["", ""]
        return [model, f"{int(size):,}", *figures, *rest, f"{x['peak_gb']:.2f}"]

    if run:
        header = ["Model", "Latents", "First draw, s", "Tuning, s", "ms per effective draw"]
        yield "### Ten times the latents"
        rows = (row(*key.split("/"), x) for key, x in run.items())
        yield table([*header, "Growth of a draw", "Of an effective draw", "Peak, GB"], rows)


def first_draw_tables(run: dict) -> Iterator[str]:
    """Leave out a part that has not been measured."""
    cached = {"idle": "A step that does nothing", "python": '"all" with linker="py"'}
    for part, title, others in (
        ("cached", "of a new model, with the kernels cached", cached),
        ("cold", "from empty caches", {"pymc": LABELS["pymc"]}),
    ):
        rows = [
            [m, *(cell(run[f"{part}/{m}/all"], field) for field in ("first_draw_s", "step_s"))]
            + [cell(run.get(f"{part}/{m}/{other}"), "first_draw_s") for other in others]
            for section, m, name in (key.split("/") for key in run)
            if (section, name) == (part, "all")
        ]
        if rows:
            yield f"### CPU seconds to the first draw {title}"
            yield table(["Model", LABELS["all"], "Of that the step", *others.values()], rows)


def results(run: dict) -> str:
    """Write all that stands below the marker."""
    versions = ", ".join(f"{name} {release}" for name, release in run["setup"]["versions"].items())
    references = (
        [
            model,
            *(f"{x:.4f}" for x in (r["mean"], r["mean_error"], r["variance"] ** 0.5)),
            r["method"],
        ]
        for model, r in _saved("references").items()
    )
    parts = [
        *("", "## Results", f"{run['setup']['machine']}. {versions}."),
        "![Each sampler's seconds to a right answer, on each model](benchmarks.png)",
        *(*_answers(run), *_collapsed(), *_other_moves(), *field_tables(_saved("field"))),
        *schedule_tables(_saved("schedule")),
        *population_tables(_saved("populations")),
        *clustering_tables(_saved("clusterings")),
        *posterior_tables(_saved("posterior")),
        *scale_tables(_saved("scale")),
        *first_draw_tables(_saved("first_draw")),
        "### Reference answers",
        table(["Model", "Mean of the probe", "Its standard error", "sd", "Method"], references),
    ]
    return "\n\n".join(parts) + "\n"


def write(page: Path, run: dict) -> None:
    """Replace all of `page` after the marker."""
    above = page.read_text().split(MARKER)[0] if page.exists() else ""
    page.write_text(above + MARKER + results(run))

"""Run the benchmarks, merge them into the saved results, and rewrite the tables and the figure."""

import argparse
import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Generator
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path

import psutil

from benchmarks import plan
from benchmarks.plan import Job

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
REFERENCES = RESULTS / "references.json"
PEER_PYTHON = Path(f"{sys.prefix}-peer", "bin", "python")  # `make bench` installs it
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Store:
    """A JSON file that is rewritten at each entry, so that an interrupted run keeps its results."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries = json.loads(path.read_text()) if path.exists() else {}

    def put(self, key: str, value: dict) -> None:
        self.entries[key] = value
        lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(self.entries.items())]
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def describe_setup() -> dict:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    versions = {package: version(package) for package in ("pymc", "pytensor", "numba", "numpy")}
    return {
        "machine": f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB, {platform.system()}",
        "versions": {"Python": platform.python_version(), **versions},
    }


def measure(job: Job, environment: dict, timeout: float) -> Generator[None, None, dict]:
    """Run one job in a fresh process, and yield whenever it waits for its next turn."""
    python = PEER_PYTHON if job.sampler == "nutpie" and PEER_PYTHON.exists() else sys.executable
    command = [python, "-m", "benchmarks.measure", json.dumps(asdict(job))]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    lines = []
    with subprocess.Popen(command, cwd=ROOT, env=environment, text=True, **pipes) as process:
        while _take_turn(process, lines, timeout):
            yield
            print(file=process.stdin, flush=True)
    if process.returncode:
        print("".join(lines[-20:]), file=sys.stderr)
        result = {"failed": f"exit status {process.returncode}"}
    else:
        result = json.loads(next(line for line in lines[::-1] if line.startswith("{")))
    shown = re.sub(r"(\.\d{3})\d+", r"\1", json.dumps(result))
    print(f"{job.key}: {shown}", flush=True)
    return result


def _take_turn(process: subprocess.Popen, lines: list[str], timeout: float) -> bool:
    """Collect a process's output until it waits or ends, and say whether it waits."""
    timer = threading.Timer(timeout, process.kill)
    timer.start()
    try:
        for line in process.stdout:
            if line.strip() == plan.WAITING:
                return True
            lines.append(line)
        return False
    finally:
        timer.cancel()


def in_turns(tasks: list[Generator]) -> list:
    """Advance the tasks in rotation, so that a change in the machine's speed meets all alike."""
    waiting, results = deque(tasks), []
    while waiting:
        try:
            next(waiting[0])
            waiting.rotate(-1)
        except StopIteration as end:
            waiting.popleft()
            results.append(end.value)
    return results


def run_group(
    jobs: list[Job], results: Store, references: Store, timeout: float
) -> Generator[None, None, bool]:
    """Run jobs in order, on empty caches if the first is a cold start. Say whether all ran."""
    environment = {**os.environ, **ONE_THREAD}
    cold, passed = jobs[0].section == "cold", True
    with tempfile.TemporaryDirectory() as caches:
        if cold:
            flags = [os.environ.get("PYTENSOR_FLAGS"), f"base_compiledir={caches}/pytensor"]
            environment["PYTENSOR_FLAGS"] = ",".join(filter(None, flags))
            environment["NUMBA_CACHE_DIR"] = f"{caches}/numba"
        for job in jobs:
            job = replace(job, reference=references.entries.get(job.model))
            result = yield from measure(job, environment, timeout)
            passed &= "failed" not in result
            if job.section == "speed" and cold:
                start = {
                    k: v for k, v in result.items() if k in ("first_draw_s", "failed", "skipped")
                }
                results.put(replace(job, section="warm").key, start)
            if job.section != "prime":
                results.put(job.key, result)
            yield
    return passed


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.run", description=__doc__)
    add = parser.add_argument
    add("--sections", nargs="+", choices=plan.SECTIONS, default=plan.SECTIONS)
    add("--models", nargs="+", choices=plan.MODELS, default=plan.MODELS)
    add("--samplers", nargs="+", choices=plan.SAMPLERS, default=list(plan.SAMPLERS))
    add("--seeds", type=int, default=5, help="chains per sampler and model (5)")
    add("--budget", type=float, default=1.0, help="multiplies every sampling time (1)")
    add("--timeout", type=float, default=600, help="seconds before a chain or a start fails (600)")
    add("--reduced", action="store_true", help="only the speed of DGibbs and PyMC's default")
    add("--report", action="store_true", help="measure nothing; rewrite the tables and the figure")
    add("--output", type=Path, help="a folder for results, tables and figure, for a trial run")
    options = parser.parse_args()
    if options.reduced:
        options.sections, options.samplers = ["speed"], ["dgibbs", "pymc"]
        options.seeds = 3
    return options


def run_all(options: argparse.Namespace, folder: Path) -> bool:
    references = Store(REFERENCES)
    for model in options.models:
        if model not in references.entries:
            task = measure(Job("reference", model), {**os.environ, **ONE_THREAD}, options.timeout)
            (answer,) = in_turns([task])
            if "failed" in answer:
                return False
            references.put(model, answer)

    results = Store(folder / f"pymc{version('pymc').split('.')[0]}.json")
    results.put("setup", describe_setup())
    passed = []
    for model in options.models:
        groups = plan.groups(
            options.sections, model, options.samplers, options.seeds, options.budget
        )
        passed += in_turns(
            [run_group(jobs, results, references, options.timeout) for jobs in groups]
        )
    return all(passed)


def main() -> None:
    options = parse_options()
    folder = options.output or RESULTS
    passed = options.report or run_all(options, folder)

    # Imported late: a child process inherits its parent's peak memory.
    from benchmarks import figure, report

    runs = {path.stem: Store(path).entries for path in sorted(folder.glob("pymc*.json"))[::-1]}
    if not runs:
        sys.exit(f"No results in {folder}.")
    docs = options.output or ROOT / "docs"
    report.write(docs / "benchmarks.md", list(runs.values()), Store(REFERENCES).entries)
    newest = next(iter(runs.values()))
    figure.draw(newest, docs / "benchmarks.png")
    print(report.targets(list(runs.values())))
    sys.exit(0 if passed else "Some measurements failed; see above.")


if __name__ == "__main__":
    main()

"""JAGS (the Debian package `jags`) on the yardsticks, driven through its console."""

import contextlib
import os
import pty
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil

from benchmarks import yardsticks
from benchmarks.verdict import Chain

TUNE = 200


def cases() -> dict[str, tuple[str, dict, dict]]:
    """Return the BUGS text, data and initial values of each yardstick that JAGS can express."""
    X, y = yardsticks.selection_data()
    cover, seen = yardsticks.occupancy_data()
    counts, points = yardsticks.abundance_data(), yardsticks.mixture_data()
    return {
        "mixture": (
            """w ~ ddirch(one); sigma ~ dnorm(0, 0.25) T(0,); tau <- pow(sigma, -2); probe <- mu[2]
            for (k in 1:3) { mu[k] ~ dnorm(3 * (k - 2), 1) }
            for (i in 1:length(y)) { z[i] ~ dcat(w); y[i] ~ dnorm(mu[z[i]], tau) }""",
            {"y": points, "one": np.ones(3)},
            # From its own start, JAGS can settle in a permuted labelling.
            {"z": 1 + np.digitize(points, [-1.5, 1.5])},
        ),
        "hmm": (
            """for (k in 1:3) { mu[k] ~ dnorm(2 * (k - 2), 4); move[k, 1:3] ~ ddirch(one) }
            z[1] ~ dcat(one); probe <- move[2, 2]
            for (i in 2:length(y)) { z[i] ~ dcat(move[z[i - 1], ]) }
            for (i in 1:length(y)) { y[i] ~ dnorm(mu[z[i]], 1) }""",
            {"y": yardsticks.hmm_data(), "one": np.ones(3)},
            {},
        ),
        "selection": (
            """for (j in 1:100) { keep[j] ~ dbern(0.05); beta[j] ~ dnorm(0, 0.25) }
            sigma ~ dnorm(0, 0.25) T(0,); tau <- pow(sigma, -2); probe <- keep[1]
            m <- X %*% (keep * beta)
            for (i in 1:length(y)) { y[i] ~ dnorm(m[i], tau) }""",
            {"X": X, "y": y},
            {},
        ),
        "occupancy": (
            """a ~ dnorm(0, 0.25); b ~ dnorm(0, 0.25); detect ~ dunif(0, 1); probe <- a
            for (i in 1:length(cover)) { z[i] ~ dbern(ilogit(a + b * cover[i]))
              for (j in 1:4) { seen[i, j] ~ dbern(z[i] * detect) } }""",
            {"cover": cover, "seen": seen},
            {"z": np.ones(len(cover))},
        ),
        "abundance": (
            """rate ~ dgamma(2, 0.2); detect ~ dunif(0, 1); probe <- rate
            for (i in 1:200) { n[i] ~ dpois(rate)
              for (j in 1:4) { counts[i, j] ~ dbin(detect, n[i]) } }""",
            {"counts": counts},
            {"n": counts.max(1) + 2},
        ),
    }


def r_dump(arrays: dict) -> str:
    """Write arrays in the text format of R's `dump`, which JAGS reads."""
    lines = []
    for name, array in arrays.items():
        values = f"c({','.join(map(str, array.ravel('F')))})"
        if array.ndim > 1:
            values = f"structure({values}, .Dim=c({','.join(map(str, array.shape))}))"
        lines.append(f"`{name}` <- {values}\n")
    return "".join(lines)


class Jags:
    """One JAGS process per chain, with its default modules."""

    def __init__(self, case: tuple[str, dict, dict]) -> None:
        if shutil.which("jags") is None:
            raise ModuleNotFoundError("no `jags` on PATH")
        self.text, self.data, self.start = case
        self.peak = None

    @contextlib.contextmanager
    def _console(self, seed: int) -> Iterator[None]:
        with tempfile.TemporaryDirectory() as name:
            self.folder = Path(name).resolve()
            generator = f'`.RNG.name` <- "base::Mersenne-Twister"\n`.RNG.seed` <- {seed}\n'
            (self.folder / "model").write_text(f"model {{ {self.text} }}\n")
            (self.folder / "data").write_text(r_dump(self.data))
            (self.folder / "start").write_text(r_dump(self.start) + generator)
            # JAGS reads a pipe in whole blocks, but a terminal line by line.
            self.keyboard, terminal = pty.openpty()
            streams = {"stdin": terminal, "stdout": subprocess.PIPE}
            with psutil.Popen(["jags"], cwd=self.folder, text=True, **streams) as self.process:
                os.close(terminal)
                try:
                    self._do('model in "model"', 'data in "data"', "compile")
                    self._do('parameters in "start"', "initialize")
                    yield
                finally:
                    os.write(self.keyboard, b"exit\n")
            os.close(self.keyboard)

    def _do(self, *commands: str) -> None:
        """Run commands and wait for them: the answer to a closing `pwd` marks their end."""
        os.write(self.keyboard, "\n".join([*commands, "pwd\n"]).encode())
        if not any(str(self.folder) in line for line in self.process.stdout):
            raise RuntimeError(f"JAGS ended during {commands}")

    def first_draw(self) -> None:
        with self._console(1):
            self._do("update 1")

    def run(self, seed: int, seconds: float) -> Chain:
        with self._console(seed):
            start = perf_counter()
            self._do(f"update {TUNE}", "monitor probe")
            draws = max(10, int(seconds * TUNE / (perf_counter() - start)))
            start = perf_counter()
            self._do(f"update {draws}")
            elapsed = perf_counter() - start
            self.peak = self.peak or self.process.memory_info().rss
            self._do("coda *")
            return Chain(np.loadtxt(self.folder / "CODAchain1.txt")[:, 1], elapsed, TUNE)

    def monitor(self, seed: int, names: list[str], draws: int) -> tuple[np.ndarray, float]:
        """Discard so many draws and keep as many. Returns them by element, and the CPU time."""
        with self._console(seed):
            began = sum(self.process.cpu_times()[:2])
            self._do(f"update {draws}", *(f"monitor {name}" for name in names), f"update {draws}")
            seconds = sum(self.process.cpu_times()[:2]) - began
            self._do("coda *")
            return np.loadtxt(self.folder / "CODAchain1.txt")[:, 1].reshape(-1, draws).T, seconds

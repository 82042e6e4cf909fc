"""JAGS (the Debian package `jags`), driven through its console."""

import contextlib
import os
import pty
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.verdict import Chain

#: The default of rjags, and the iterations between two looks at the clock.
TUNE, CHUNK = 1000, 100


class Case(NamedTuple):
    """A model's BUGS text, data and initial values, and what is judged beside its `probe`."""

    text: str
    data: dict
    start: dict
    monitored: str = ""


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
    """One JAGS process per chain, with its default modules and any further `modules`."""

    def __init__(self, case: Case, modules: Sequence[str] = ()) -> None:
        if shutil.which("jags") is None:
            raise ModuleNotFoundError("no `jags` on PATH")
        self.text, self.data, self.start, self.monitored = case
        self.modules = modules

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
                    self._do(*(f"load {module}" for module in self.modules))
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

    def _cpu_seconds(self) -> float:
        return sum(self.process.cpu_times()[:2])

    def seconds_per_iteration(self, seconds: float) -> float:
        """Adapt briefly, and then time iterations that store nothing, for about so long."""
        names = self.monitored.split()
        with self._console(1):
            self._do(f"update {2 * CHUNK}", *(f"monitor {name}" for name in names), "update 2")
            self._draws(names)  # The console goes on after an error, but then has no draws.
            self._do(*(f"monitor clear {name}" for name in names))
            began, done, spent, batch = self._cpu_seconds(), 0, 0.0, 10
            while batch > done // 10:
                self._do(f"update {batch}")
                done, spent = done + batch, self._cpu_seconds() - began
                batch = min(done, int((seconds - spent) * done / max(spent, 0.01)))
        return spent / done

    def first_draw(self) -> None:
        with self._console(1):
            self._do("update 1")

    def _draws(self, names: list[str]) -> np.ndarray:
        """Read the monitors, as a column for each element, in the order of the names."""
        self._do("coda *")
        index = (self.folder / "CODAindex.txt").read_text().splitlines()
        owners = [name.split("[")[0] for name in names]
        order = np.argsort([owners.index(x.split()[0].split("[")[0]) for x in index], kind="stable")
        return np.loadtxt(self.folder / "CODAchain1.txt")[:, 1].reshape(len(index), -1)[order].T

    def run(self, seed: int, draws: int, seconds: float) -> Chain:
        names = ["probe", *self.monitored.split()]
        with self._console(seed):
            start, counts, times = perf_counter(), [0], [0.0]
            while counts[-1] < TUNE + draws and times[-1] < seconds:
                if counts[-1] == TUNE:
                    self._do(*(f"monitor {name}" for name in names))
                self._do(f"update {CHUNK}")
                counts.append(counts[-1] + CHUNK)
                times.append(perf_counter() - start)
            kept = self._draws(names) if counts[-1] > TUNE else np.zeros((0, 1))
        return Chain(kept, np.interp(TUNE + 1 + np.arange(len(kept)), counts, times))

    def monitor(self, seed: int, names: list[str], draws: int) -> tuple[np.ndarray, float]:
        """Discard so many draws and keep as many. Returns them by element, and the CPU time."""
        with self._console(seed):
            began = self._cpu_seconds()
            self._do(f"update {draws}", *(f"monitor {name}" for name in names), f"update {draws}")
            seconds = self._cpu_seconds() - began
            return self._draws(names), seconds

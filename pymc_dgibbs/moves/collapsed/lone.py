"""Sum out, and draw again, the coordinates that have no neighbour. The tape does the summing."""

import numpy as np

from pymc_dgibbs.kernels.jit import kernel, raw
from pymc_dgibbs.tape import arithmetic, ops
from pymc_dgibbs.tape.layout import places_in
from pymc_dgibbs.tape.recorder import IMPOSSIBLE, ZERO, Tape


def weighed(tape: Tape, logs: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Record the largest entry of each of consecutive tables, and the entries' weights by it."""
    peaks, starts = np.empty(len(lengths), logs.dtype), np.cumsum(lengths) - lengths
    for length in np.unique(lengths):
        tables = logs[starts[lengths == length, None] + np.arange(length)]
        peak = arithmetic.reduced(tape, tables, "Peak", (1,))
        # Where one entry is known to be the largest, this keeps its slope out of the peak.
        is_flat = tape.slots.op[tape.plain(peak)] == ops.PEAK
        peaks[lengths == length] = np.where(is_flat, peak, tape.apply(ops.PEAK, peak, peak))
    return peaks, tape.apply(ops.WEIGHT, logs, peaks.repeat(lengths))


@kernel
def _draw(
    values: np.ndarray,
    addresses: np.ndarray,
    starts: np.ndarray,
    coordinates: np.ndarray,
    uniforms: np.ndarray,
    index: np.ndarray,
) -> None:
    v, at, start, out = raw(values), raw(addresses), raw(starts), raw(index)
    for i in range(len(coordinates)):
        total = running = 0.0
        for entry in range(start[i], start[i + 1]):
            total += v[at[entry]]
        level, k = uniforms[i] * total, 0
        for entry in range(start[i], start[i + 1] - 1):
            running += v[at[entry]]
            k += running <= level
        out[coordinates[i]] = k


class Lone:
    """Records the sums of these coordinates, whose tables begin at `bounds` among the `entries`.

    Attributes
    ----------
    addends
        The slots that add up to the logarithm of all their sums.
    outputs
        The slots that it reads, which are to be replaced by their addresses.
    """

    def __init__(
        self, tape: Tape, entries: np.ndarray, coordinates: np.ndarray, bounds: np.ndarray
    ) -> None:
        lengths = bounds[coordinates + 1] - bounds[coordinates]
        owner, place = np.repeat(np.arange(len(lengths)), lengths), places_in(lengths)
        logs = entries[bounds[coordinates][owner] + place]
        # With one possible value there is nothing to sum, and the entry can merge with others.
        is_open = np.bincount(owner, logs != IMPOSSIBLE, len(lengths)) != 1
        certain = ~is_open[owner] & (logs != IMPOSSIBLE)
        self._certain = coordinates[~is_open], place[certain]
        self._coordinates, lengths = coordinates[is_open], lengths[is_open]
        self._starts = np.append(0, np.cumsum(lengths))
        peaks, self.outputs = weighed(tape, logs[is_open[owner]], lengths)
        totals = tape.add_up(
            self.outputs, np.repeat(np.arange(len(lengths)), lengths), len(lengths)
        )
        self.addends = np.concatenate([logs[certain], peaks, tape.apply(ops.LOG, totals), [ZERO]])

    def draw(self, values: np.ndarray, rng: np.random.Generator, index: np.ndarray) -> None:
        """Draw their indices, given the program's values."""
        if len(self._certain[0]):
            index[self._certain[0]] = self._certain[1]
        if count := len(self._coordinates):
            _draw(values, self.outputs, self._starts, self._coordinates, rng.random(count), index)

    def log_probability(self, values: np.ndarray, index: np.ndarray) -> float:
        """Give the log probability with which `draw` gives these indices."""
        weights, starts = values[self.outputs], self._starts[:-1]
        shares = weights[starts + index[self._coordinates]] / np.add.reduceat(weights, starts)
        return float(np.log(shares).sum())

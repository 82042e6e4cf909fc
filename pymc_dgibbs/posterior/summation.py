"""Sum, draw or maximise some latents exactly, over given ranges of their values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pymc_dgibbs.graph.evaluator import Values
from pymc_dgibbs.graph.sizes import TooLargeError
from pymc_dgibbs.graph.supports import Support
from pymc_dgibbs.moves.block.buckets import lay_out
from pymc_dgibbs.moves.block.elimination import add_marginals
from pymc_dgibbs.moves.block.planning import Components
from pymc_dgibbs.posterior.latents import Latents, Layer, Reader, UnsummableError, is_summed
from pymc_dgibbs.posterior.messages import decode, gather, spread
from pymc_dgibbs.target.coordinates import Coordinates, Point
from pymc_dgibbs.target.tables.factors import Factors
from pymc_dgibbs.target.tables.filling import Fill, batches
from pymc_dgibbs.target.tables.tabulation import Tabulation, uncoloured
from pymc_dgibbs.target.target import UndefinedError

#: An observation's logarithm below this counts as impossible, as it could not be subtracted again.
_DEEP = -1e9

#: A marginal below this counts as 0, as it may have lost most of its terms.
_NEGLIGIBLE = 1e-13


class Summation:
    """Each coordinate takes the values from its `lower` to its `upper`, in up to `most` entries.

    Attributes
    ----------
    roots
        One coordinate of each independent component.
    entries
        The size of the tables, or of the elimination if that is larger.
    """

    def __init__(self, latents: Latents, lower: np.ndarray, upper: np.ndarray, most: int) -> None:
        self._latents, variables = latents, latents.coordinates.variables.values()
        supports = {v.name: Support(lower[v.span], upper[v.span], ordered=False) for v in variables}
        try:
            c = Coordinates(supports, {v.name: np.zeros(v.shape, v.dtype) for v in variables})
        except TooLargeError as error:
            raise UnsummableError(
                f"{latents.typed(latents.names)} cannot be summed out. {error}"
            ) from None
        self.coordinates = c
        self._variables = {latents.leaves[name]: v for name, v in c.variables.items()}
        self._layers = [self._tabulated(layer, most) for layer in Layer]
        tables = [table for layer in self._layers for table in layer]
        self._factors = factors = Factors([table.rows for table in tables], c.size, c.starts)
        order = (components := Components(factors, np.ones(c.count, bool))).narrow(most)
        if len(left := np.setdiff1d(np.arange(c.count), order.coordinates)):
            raise UnsummableError(
                f"{latents.typed(c.names_of(left))} cannot be summed out, as the elements are tied "
                f"so densely that it would take over {most:,} table entries."
            )
        self._buckets = b = lay_out(order, factors)[0]
        is_root = np.diff(b.scope_start) == 0
        self.roots, self._sums = b.coordinate[is_root], b.message_start[:-1][is_root]
        self._labels = components.label[b.coordinate], components.label[self.roots]
        self._tables, offsets = factors.tables, iter(factors.offsets)
        self._offsets = [[next(offsets) for _ in layer] for layer in self._layers]
        self._fills = {}
        for layer, own in zip(Layer, self._layers, strict=True):
            # The tables of single coordinates come first, and are all that data have as a rule.
            is_short = layer is not Layer.OWN and all(x.rows.shape[1] == 1 for x in own)
            log = np.zeros(c.starts[-1] if is_short else factors.bounds[-1])
            if own or layer is Layer.OWN:
                self._fills[layer] = Fill(own, self._offsets[layer], c, self._variables, log)
        nodes = [node for fill in self._fills.values() for node in fill.parameters]
        self._reader, self._parameters = Reader(nodes, latents.leaves), Values()
        self.entries = max(sum(table.entries for table in tables), len(b.rows))
        self._known: tuple[int, bool] | None = None

    def _tabulated(self, layer: Layer, most: int) -> list[Tabulation]:
        c, found = self.coordinates, []
        for term in filter(is_summed, self._latents.layers[layer]):
            found.append(table := uncoloured(term, c, self._variables, layer is not Layer.DATA))
            if table.entries > most or any(table.entries > most for _ in table.colour(c.size)):
                finding = f"needs over {most:,} table entries for their values"
                raise self._latents.unsummable(term, finding)
        return found

    def load(self, point: Point) -> None:
        """Fill the tables for these parameters."""
        if self._reader.leaves:
            self._parameters, self._known = self._reader(point), None
            for fill in self._fills.values():
                fill.refill(self.coordinates.lattice, self._parameters, False)

    def sums(self, last: Layer = Layer.DATA, maximises: bool = False) -> np.ndarray:
        """Give each component's log sum, or its peak, under the layers up to the `last`.

        What follows is about those layers.
        """
        if self._known != (last, maximises):
            undefined = self._join(last, log := self._tables.log)
            log[undefined] = 0
            gather(self._tables, self._buckets, maximises and not len(undefined))
            if len(undefined):
                self._refuse_reached(undefined)
                log[undefined] = -np.inf
                gather(self._tables, self._buckets, maximises)
            self._known = last, maximises
        return self._totals()

    def _totals(self) -> np.ndarray:
        """Add each component's shifts to its last message, which is 0 unless it is impossible."""
        b, (of_buckets, of_roots) = self._buckets, self._labels
        return np.bincount(of_buckets, b.shifts)[of_roots] + b.messages[self._sums]

    @np.errstate(invalid="ignore")
    def _join(self, last: Layer, log: np.ndarray) -> np.ndarray:
        """Add layers up in `log`, where -inf outranks NaN, and list the entries that are NaN."""
        logs = [fill.log for layer, fill in self._fills.items() if layer <= last]
        log[:] = logs[0]
        for other in logs[1:]:
            log[: len(other)] += other
        if not len(at := np.flatnonzero(np.isnan(log))):
            return at
        for other in logs:
            inside = at[at < len(other)]
            log[inside[other[inside] == -np.inf]] = -np.inf
        return at[np.isnan(log[at])]

    def _refuse_reached(self, undefined: np.ndarray) -> None:
        if not len(reached := undefined[self._outside(len(self._tables.log))[undefined] > -np.inf]):
            return
        c, table = self.coordinates, np.searchsorted(self._factors.bounds, reached[0], "right") - 1
        owners = self._factors.edge_owner[self._tables.edge_factor == table - c.count]
        raise UndefinedError(
            "the log density is NaN or +inf, or an index is out of range, at a value that "
            f"{c.label(int(table if table < c.count else owners[0]))} can take. Check the data for "
            "NaN, and that the trace is this model's."
        )

    @np.errstate(all="ignore")
    def _outside(self, wanted: int) -> np.ndarray:
        count = wanted + len(self._buckets.messages)
        peaks, sums = np.full(count, -np.inf), np.zeros(count)
        spread(self._tables, self._buckets, wanted, peaks, sums)
        return peaks[:wanted] + np.log(sums[:wanted])

    @np.errstate(divide="ignore")
    def marginals(self) -> np.ndarray:
        """Give the log probability of each candidate."""
        count, b = int(self.coordinates.starts[-1]), self._buckets
        if len(b.scope):
            b, found = b._replace(rows=b.rows.copy()), np.zeros(count)
            add_marginals(self._tables, b, np.zeros(len(b.messages)), found, np.zeros(0))
            return np.log(found * (found > _NEGLIGIBLE))
        sums = np.empty(len(self.roots))
        sums[self.roots] = self._totals()
        return self._tables.log - sums.repeat(self._tables.size)

    def decoded(self, rng: np.random.Generator | None) -> np.ndarray:
        """Draw the coordinates' values, or without a generator give those of the peak."""
        index = np.zeros(self.coordinates.count, np.int64)
        decode(self._tables, self._buckets, rng.random(len(index)) if rng else np.zeros(0), index)
        return self.coordinates.lower + index

    def log(self, values: np.ndarray) -> float:
        """Add the tables up at these values."""
        t, index = self._tables, (values - self.coordinates.lower).astype(np.int64)
        self._factors.place(index)
        return float(t.log[t.start[:-1] + index].sum() + t.log[t.position].sum())

    @cached_property
    def _pointwise(self) -> tuple[Sequence, np.ndarray, np.ndarray, np.ndarray]:
        """The data's batches, their results and entries by observation, and where each begins."""
        terms, found, entries, owners = self._latents.layers[Layer.DATA], [], [], []
        first = np.cumsum([0, *(term.node.size for term in terms)])
        first = first[:-1][[is_summed(term) for term in terms]]
        given = zip(self._layers[Layer.DATA], self._offsets[Layer.DATA], first, strict=True)
        for table, offsets, start in given:
            for batch in batches([table], [offsets], self.coordinates, self._variables):
                found.append((batch.evaluation, table.term.node))
                entries.append(batch.targets[0][2])
                owners.append(np.tile(start + np.arange(len(offsets)), batch.evaluation.rows))
        entry, owner = np.concatenate(entries), np.concatenate(owners)
        kept = np.flatnonzero(entry >= 0)
        kept = kept[np.argsort(owner[kept], kind="stable")]
        return found, kept, entry[kept], np.flatnonzero(np.diff(owner[kept], prepend=-1))

    @np.errstate(all="ignore")
    def given_the_others(self) -> np.ndarray:
        """Give the log density of each observation with a latent, given all the others.

        That is the whole sum over the sum without it.
        """
        (found, kept, entries, starts), count = self._pointwise, len(self._tables.log)
        results = [
            np.broadcast_to(
                each.run(self.coordinates.lattice, self._parameters, False)[node],
                (each.rows, *node.extent),
            )
            for each, node in found
        ]
        logs = np.concatenate(results, None, dtype=float)[kept]
        logs[is_zero := ~(logs > _DEEP)] = 0
        wanted = int(entries.max()) + 1
        self._join(Layer.OTHER, rest := np.empty(count))
        rest = rest[:wanted] + np.bincount(entries, logs)
        logs = (rest + self._outside(wanted))[entries] - logs
        logs[np.isnan(logs) | (np.bincount(entries, is_zero)[entries] > is_zero)] = -np.inf
        peaks = np.maximum.reduceat(logs, starts)
        logs -= peaks.repeat(np.diff(starts, append=len(logs)))
        return -peaks - np.log(np.add.reduceat(np.exp(logs), starts))

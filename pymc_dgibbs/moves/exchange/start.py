"""Find values that meet linear constraints, by integer programming, or name those that cannot."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from pymc_dgibbs.target.constraints.reading import Rows
from pymc_dgibbs.target.coordinates import Coordinates
from pymc_dgibbs.target.target import NoPossibleStateError

_INFEASIBLE, _NODES = 2, 20_000


class Program:
    """Its unknowns are the coordinates `at`, their distances from `values`, and indicators.

    Labels have indicators, which are chosen at random by their own tables, `logs`.

    Parameters
    ----------
    distinct
        Groups of labels that should differ.
    """

    def __init__(
        self,
        c: Coordinates,
        rows: Rows | None,
        distinct: list[np.ndarray],
        ends: np.ndarray,
        logs: np.ndarray,
        values: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        owner = np.repeat(np.arange(c.count), c.size)
        taken = c.lattice.base[owner] + np.arange(len(owner)) - c.starts[owner]
        is_label, is_member = np.zeros((2, c.count), bool)
        for group in distinct:
            is_label[group] = True
        if rows:
            is_member[rows.weights.indices] = is_label[owner[rows.marks.indices]] = True
        is_gap = ~(logs > -np.inf) & (taken > ends[0, owner]) & (taken < ends[1, owner])
        is_label |= is_member & ~c.is_windowed & (np.bincount(owner, is_gap) > 0)
        self._c, self._rows, self._values = c, rows, values
        self.at = at = np.flatnonzero(is_member | is_label)
        picks = np.flatnonzero(is_label[owner] & (logs > -np.inf))
        n, place = len(at), np.searchsorted(at, owner[picks])

        def picked(weights: Any, into: np.ndarray, count: int) -> Any:
            entries = np.broadcast_to(weights, len(picks)), (into, 2 * n + np.arange(len(picks)))
            return sparse.csr_array(entries, (count, 2 * n + len(picks)))

        value, away = (sparse.eye_array(n, 2 * n + len(picks), k=k, format="csr") for k in (0, n))
        labels, counts = np.flatnonzero(is_label[at]), np.flatnonzero(~is_label[at])
        parts: list[tuple[Any, Any, Any]] = [
            (picked(1.0, place, n)[labels], 1, 1),
            ((picked(taken[picks], place, n) - value)[labels], 0, 0),
            ((away - value)[counts], -values[at[counts]], np.inf),
            ((away + value)[counts], values[at[counts]], np.inf),
        ]
        self._own = [LinearConstraint(*part) for part in parts if part[0].shape[0]]
        self._apart = []
        if distinct:
            members = (
                sparse.coo_array(
                    (
                        np.ones(sum(map(len, distinct))),
                        (
                            np.repeat(range(len(distinct)), list(map(len, distinct))),
                            np.concatenate(distinct),
                        ),
                    ),
                    (len(distinct), c.count),
                )
                .tocsc()[:, owner[picks]]
                .tocoo()
            )
            _, uses = np.unique(
                np.c_[members.row, taken[picks][members.col]], axis=0, return_inverse=True
            )
            entries = members.data, (uses.ravel(), 2 * n + members.col)
            shape = uses.max(initial=0) + 1, value.shape[1]
            self._apart = [LinearConstraint(sparse.csr_array(entries, shape), 0, 1)]
        if rows:
            blocks = (
                rows.weights[:, at],
                sparse.csr_array((len(rows.source), n)),
                rows.marks[:, picks],
            )
            self._sums = sparse.hstack(blocks, "csr")
        table = np.where(logs > -np.inf, logs, -np.inf)
        odds = (table[picks] - np.maximum.reduceat(table, c.starts[:-1])[owner[picks]]).clip(-30)
        self._cost = np.r_[np.zeros(n), rng.uniform(1, 2, n), -odds - rng.gumbel(size=len(picks))]
        lower = np.r_[ends[0, at], np.zeros(n + len(picks))]
        self._bounds = Bounds(lower, np.r_[ends[1, at], np.full(n, np.inf), np.ones(len(picks))])
        self._is_whole = np.r_[np.ones(n), np.zeros(n), np.ones(len(picks))]

    def solve(self) -> np.ndarray | None:
        """Give values that are likely, or else possible. None says that it found none."""
        rows = self._rows
        ranges = [rows.ranges.likely, rows.ranges.possible] if rows else [None]
        is_void = bool(rows and rows.ranges.is_void.any())
        attempts = [(each, self._apart) for each in ranges] + [(ranges[-1], [])] * bool(self._apart)
        for each, apart in [] if is_void else attempts:
            if (result := self._solved(each, apart)).x is not None:
                values = self._values.copy()
                values[self.at] = np.rint(result.x[: len(self.at)])
                return values
        return None

    def refuse_conflict(self) -> None:
        """Raise an error if the solver proves that no values meet the rows."""
        assert self._rows is not None
        r = self._rows.ranges
        if r.is_void.any() or self._solved(r.possible, []).status == _INFEASIBLE:
            raise self._error(self._rows)

    def _solved(self, ranges: np.ndarray | None, apart: list[Any]) -> Any:
        sums = [] if ranges is None else [LinearConstraint(self._sums, *ranges.T)]
        given = {"bounds": self._bounds, "constraints": self._own + sums + apart}
        result = milp(self._cost, **given)  # A network's relaxation has whole vertices already.
        if result.x is None or np.abs(result.x - np.rint(result.x)).max() < 1e-6:
            return result
        options = {"mip_rel_gap": 1e6, "node_limit": _NODES}
        return milp(self._cost, integrality=self._is_whole, options=options, **given)

    def _error(self, rows: Rows) -> NoPossibleStateError:
        """Leave out each source in turn, for good if the others still conflict."""
        ranges, kept = (
            rows.ranges.possible,
            rows.source == rows.source[rows.ranges.is_void.argmax()],
        )
        if not rows.ranges.is_void.any():
            kept[:] = True
            for source in [*dict.fromkeys(rows.source)][:20]:
                fewer = kept & (rows.source != source)
                loose = np.where(fewer[:, None], ranges, [-np.inf, np.inf])
                if fewer.any() and self._solved(loose, []).status == _INFEASIBLE:
                    kept = fewer
        sources = sorted(set(rows.source[kept]))
        members = np.flatnonzero(rows.kept(kept).members(self._c).sum(0))
        return NoPossibleStateError(
            f"No values of {self._c.labels(members)} meet the constraints of "
            f"{' and '.join(map(repr, sources))}, within the range that each element can have. "
            "Check that the totals agree with each other and with the data."
        )

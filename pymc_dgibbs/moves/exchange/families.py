"""Find the *families*: labels with the same values, which a constraint lets trade those."""

import numpy as np
from scipy import sparse

from pymc_dgibbs.moves.exchange import lattices
from pymc_dgibbs.moves.exchange.planning import groups_of, is_about_labels
from pymc_dgibbs.target.constraints.affine import components
from pymc_dgibbs.target.constraints.profiles import STEEP
from pymc_dgibbs.target.constraints.reading import Rows
from pymc_dgibbs.target.coordinates import StepVariable
from pymc_dgibbs.target.target import Target


class Families:
    """The families of some rows, and of `unread` variables that seem to need distinct values.

    Attributes
    ----------
    groups, order, members
        The families, the same in one array, and as marks.
    distinct
        Groups in which all values must differ, though no row's range says so.
    is_tight, is_bound
        The members that cannot change alone at the example point, and at any other.
    doubtful
        The members whose states cycles may not connect.
    """

    def __init__(
        self, target: Target, rows: Rows | None, unread: dict[str, bool], wanted: np.ndarray
    ) -> None:
        c, self._target = target.coordinates, target
        self.members, self.is_tight, self.is_bound, self.doubtful = np.zeros((4, c.count), bool)
        self.groups: list[np.ndarray] = []
        self.distinct: list[np.ndarray] = []
        if rows and (marks := is_about_labels(rows, c)).any():
            self._read(rows.kept(marks), rows.kept(~marks))
        for v in (c.variables[name] for name in sorted(unread)):
            is_free = wanted[v.span].all() and not (self.members[v.span].any() or v.windowed)
            if is_free and v.shape and 2 < v.shape[-1] <= v.size and self._needs_distinct(v):
                found = list(np.r_[v.span].reshape(-1, v.shape[-1]))
                self.groups, self.distinct = self.groups + found, self.distinct + found
                self.members[v.span] = self.is_tight[v.span] = True
                self.is_bound[v.span] = unread[v.name]
        self.order = np.concatenate([np.zeros(0, np.int64), *self.groups])

    def _read(self, rows: Rows, others: Rows) -> None:
        c, members, r = (
            self._target.coordinates,
            rows.members(self._target.coordinates),
            rows.ranges,
        )
        of_row, label = components(members)
        kind = np.unique(np.c_[label, c.size, c.lattice.base], axis=0, return_inverse=True)[1]
        self.members = (members.sum(0) > 0) & ~c.is_windowed
        self.groups = groups_of(kind.ravel(), self.members)
        is_tight = r.has_holes | (r.possible[:, 1] < np.inf) | (r.possible[:, 0] > -np.inf)
        self.is_tight = self.members & (members.T @ is_tight > 0)
        self.is_bound = self.members & (members.T @ (is_tight & rows.is_steady) > 0)
        are_pairs = r.has_holes & (np.diff(rows.marks.indptr) == 0)
        is_doubtful = np.zeros(len(label) + len(of_row), bool)
        for at in groups_of(of_row, are_pairs):
            pairs = members[at].indices.reshape(-1, 2)
            pairs, own = np.unique(np.sort(pairs), axis=0), np.unique(pairs)
            is_clique = 2 * len(pairs) == len(own) * (len(own) - 1)
            self.distinct += [own] if is_clique else list(pairs)
            is_doubtful[of_row[at[0]]] = not is_clique
        # With a row for each label's own choice, the indicators should form a network.
        owner = np.repeat(np.arange(c.count), c.size)
        choices = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
        is_odd = not lattices.is_network(sparse.vstack([rows.marks, choices]))
        is_odd |= bool(rows.weights[np.flatnonzero(~are_pairs)].nnz)
        is_odd |= bool(
            (abs(others.weights[np.flatnonzero(others.ranges.is_peaked)]) @ self.members).any()
        )
        self.doubtful = self.members & (is_doubtful[label] | is_odd)

    def _needs_distinct(self, v: StepVariable) -> bool:
        """Tell whether the terms without a table allow distinct values, and not a repeat."""
        target, c, logs = self._target, self._target.coordinates, []
        lattice, index = c.around(c.read(target.example))
        steps = np.arange(v.elements) % v.shape[-1]
        for each in (
            steps,
            v.shape[-1] - 1 - steps,
            steps.clip(1),
            (v.shape[-1] - 1 - steps).clip(1),
        ):
            index[v.span] = each
            try:
                logs.append(target.wide_log(target.example, lattice, index))
            except Exception:  # A user's op may raise anything.
                return False
        return bool(max(logs[:2]) > max(logs[2:]) + STEEP)

"""Weigh each move's work against what it achieves, and set how often it is made.

Work is counted, and never timed, so one seed gives one set of draws. What a move achieves is the
mean squared change that it makes to each element, over the element's variance (Pasarica and
Gelman, 2010). A move is *outdone* if, for every variable that it changes, some other move achieves
several times as much for the same work. It then keeps a fixed share of the work, in case it alone
can join modes. A move in reserve is called in when a draw is dear, and makes up for what is lost.

Rates change only in tuning, and the choice of moves for a draw never depends on the state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

#: The name under which the moves of a sweep are weighed together.
SWEEP = "sweep"

#: Accounts begin after so many draws, when the first guesses are over, and are read so often.
_FIRST, _PERIOD = 72, 8

#: A move is weighed if it takes this many operations. Below that a draw's own cost drowns it.
DEAR = 6_000_000

#: What outdoes a move, and the work that all such keep, over that of the moves that earn theirs.
_OUTDONE, _KEPT = 4.0, 0.15

#: An independent draw changes each variable by this many variances.
_ENOUGH = 2.0


@dataclass(eq=False)
class Account:
    """A move's mean turns in a draw, and each element's squared change in its latest turns."""

    rate: float = 1.0
    turns: int = 0
    jumps: np.ndarray | float = 0.0


@dataclass(eq=False)
class Ledger:
    """One chain's accounts, by name.

    Attributes
    ----------
    draws, watched
        The draws of tuning, and how many of those came after a move was found to be dear.
    mean, variance
        Of each element, in the latest of those.
    """

    accounts: dict[str, Account]
    draws: int = 0
    watched: int = 0
    is_open: bool = False
    mean: np.ndarray | float = 0.0
    variance: np.ndarray | float = 0.0

    def turns(self, name: str, rng: np.random.Generator) -> int:
        """Say how often a move is to be made in this draw."""
        rate = self.accounts[name].rate
        return int(rate if rate == 1 or not rate else rate + rng.random())

    def credit(self, name: str, change: np.ndarray) -> None:
        """Take in what one turn has changed."""
        account = self.accounts[name]
        account.turns += 1
        account.jumps += (change**2 - account.jumps) * min(1, 3 / account.turns)

    def follow(self, elements: np.ndarray) -> None:
        """Take in a draw of tuning."""
        self.watched += 1
        weight, gap = max(min(1, 3 / self.watched), 0.01), elements - self.mean
        self.mean += weight * gap
        self.variance = (1 - weight) * (self.variance + weight * gap**2)

    def is_due(self) -> bool:
        """Count a draw of tuning, and tell whether the accounts are to be read."""
        self.draws += 1
        return self.draws >= _FIRST and self.draws % _PERIOD == 0

    def is_still(self, variable: slice) -> bool:
        """Tell whether none of a variable's elements has been seen to change."""
        return not (np.ndim(self.variance) and np.asarray(self.variance)[variable].any())

    def call_in(self, name: str, work: float, dearest: float, rate: float = 1.0) -> None:
        """Begin to make a move in reserve, if it costs far less than the dearest does."""
        self.accounts[name].rate = rate * (2 * _OUTDONE * work <= dearest)

    def balance(
        self,
        works: Mapping[str, float],
        free: Sequence[str],
        reserve: Sequence[str],
        variables: Sequence[slice],
    ) -> None:
        """Set the rates of the `free` moves, given the work of each one's turn, and of the rest."""
        names = [name for name in works if self.accounts[name].turns]
        if self.watched < _PERIOD or len(names) < 2:
            return
        work = np.array([works[name] + 1.0 for name in names])
        progress = np.array([self._progress(name, variables) for name in names])
        worth = progress / work[:, None]
        is_outdone = (_OUTDONE * worth <= worth.max(0)).all(1) & np.isin(names, free)
        if is_outdone.all():
            return
        rates = np.ones(len(names))
        for n in np.flatnonzero(np.isin(names, reserve) & ~is_outdone):
            # It stands in for the others, and never takes more than they would have.
            lost = np.minimum(progress[is_outdone].sum(0), _ENOUGH - progress[~is_outdone].sum(0))
            wanted = np.divide(lost, progress[n], out=0 * lost, where=progress[n] > 0).max()
            rates[n] += np.clip(wanted, 0, work[is_outdone].sum() / (2 * work[n]))
        earned = (rates * work)[~is_outdone].sum() / max(is_outdone.sum(), 1)
        rates[is_outdone] = np.minimum(_KEPT * earned / work[is_outdone], 1)
        for name, rate in zip(names, rates.tolist(), strict=True):
            self.accounts[name].rate = rate

    def _progress(self, name: str, variables: Sequence[slice]) -> list[float]:
        """Give a turn's squared change in variances, on average over each variable's elements."""
        jumps, variance = np.asarray(self.accounts[name].jumps), np.asarray(self.variance)
        # One step of an element that otherwise stands still counts as a fresh draw, and no more.
        shares = jumps / np.maximum(variance, jumps / 4 + 1e-300)
        moving = variance > 0
        return [float(shares[at].sum() / max(moving[at].sum(), 1)) for at in variables]

"""The step's options, checked."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pymc_dgibbs.limits import MAX_SPEED, is_count

#: Names for a part of a move. To ask for one is to ask for the move, but it can be off by itself.
PARTS = {"ridge": "collapsed"}

_SPEEDS = ("random", "primes", "equal")


@dataclass(frozen=True, eq=False)
class Options:
    """The options of `DGibbs`, which documents them."""

    weighted: bool = False
    speeds: Any = None
    duration: float = 1.0
    events_per_draw: int = 1
    block_size: Any = "auto"
    occupancy: bool = False
    moves: Any = None
    target_accept: float = 0.8
    without: Any = None

    def __post_init__(self) -> None:
        for name in ("weighted", "occupancy"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        duration = self.duration
        if isinstance(duration, bool) or not (
            isinstance(duration, Real) and 0 < duration < math.inf
        ):
            raise ValueError(f"duration must be a positive, finite number, not {duration!r}.")
        if not (isinstance(self.target_accept, Real) and 0 < self.target_accept < 1):
            raise ValueError(
                f"target_accept must be a number between 0 and 1, not {self.target_accept!r}."
            )
        if not is_count(self.events_per_draw):
            raise ValueError(
                f"events_per_draw must be a whole number from 1, not {self.events_per_draw!r}."
            )
        if self.events_per_draw != 1 and not self.weighted:
            raise ValueError(
                "events_per_draw thins event draws, so it needs weighted=True. "
                "To space clock draws further apart, raise duration."
            )
        if not (
            is_count(self.block_size)
            or (isinstance(self.block_size, str) and self.block_size == "auto")
        ):
            raise ValueError(
                f"block_size must be 'auto' or a whole number from 1, not {self.block_size!r}."
            )
        object.__setattr__(self, "without", self._checked_without())
        object.__setattr__(self, "moves", self._checked_moves())
        object.__setattr__(self, "speeds", self._checked_speeds())

    def _checked_moves(self) -> str | tuple[str, ...]:
        """Give "auto" or the names of moves. An option of the flow's alone asks for the flow."""
        if self.moves is None:
            tunes_flow = self.weighted or self.speeds is not None or is_count(self.block_size)
            return ("flow",) if tunes_flow else "auto"
        if isinstance(self.moves, str):
            if self.moves == "auto":
                return "auto"
            names: tuple[str, ...] = (self.moves,)
        else:
            names = tuple(self.moves) if isinstance(self.moves, list | tuple | set) else ()
        if not names or not all(isinstance(name, str) for name in names):
            raise ValueError(
                f"moves must be 'auto', a move's name or a list of names, not {self.moves!r}."
            )
        return (*names, *(PARTS[name] for name in names if name in PARTS))

    def _checked_without(self) -> tuple[str, ...]:
        given = () if self.without is None else self.without
        names = tuple(given) if isinstance(given, list | tuple | set | frozenset) else (given,)
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"without must be a move's name or a list of names, not {given!r}.")
        moves = self._checked_moves()
        if names and self.moves is not None and moves != "auto":
            if both := [name for name in names if name in moves]:
                raise ValueError(
                    f"{both[0]!r} is both in moves and in without. To switch it off, drop moves; "
                    "to make it, drop without."
                )
            raise ValueError(
                "without takes moves out of the automatic choice, but moves already names all "
                "that are made. Drop without, or use moves='auto'."
            )
        if "flow" in names and self.weighted:
            raise ValueError(
                "weighted=True weighs draws by flow time, so the flow cannot be switched off. "
                "Drop 'flow' from without, or use the default clock draws."
            )
        if "flow" in names and moves != "auto":
            raise ValueError(
                "speeds and a number as block_size ask for the flow alone, which without switches "
                "off. Drop 'flow' from without, or drop those options."
            )
        return names

    def _checked_speeds(self) -> str | np.ndarray:
        if self.speeds is None:
            return "primes" if self.weighted else "random"
        if isinstance(self.speeds, str) and self.speeds in _SPEEDS:
            return self.speeds
        try:
            speeds = np.array(self.speeds, dtype=float).ravel()
        except (TypeError, ValueError):
            speeds = np.array([np.nan])
        if not ((speeds > 0) & (speeds <= MAX_SPEED)).all():
            raise ValueError(
                f"speeds must be one of {_SPEEDS} or an array of numbers in (0, {MAX_SPEED}], "
                f"not {self.speeds!r}."
            )
        return speeds

    def allows(self, move: str) -> bool:
        """Tell whether a move of the parameters may be made. Event draws hold them still."""
        is_asked = self.moves == "auto" or move in self.moves
        return is_asked and not self.weighted and move not in self.without

    @property
    def most_members(self) -> int | None:
        """The most coordinates that flow together, or None to choose."""
        return int(self.block_size) if is_count(self.block_size) else None

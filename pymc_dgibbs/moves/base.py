"""What a move is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pymc_dgibbs.options import Options
from pymc_dgibbs.target.coordinates import Lattice, Point
from pymc_dgibbs.target.target import Target


class DeclinedError(Exception):
    """A move does not apply to a target, for the reason that the message gives."""


class Sweep(NamedTuple):
    """What the moves of one sweep share.

    Attributes
    ----------
    span
        The flow time that the sweep stands for.
    occupancy
        By candidate, the flow time spent there, for a move to add to. Empty if it is not wanted.
    """

    rng: np.random.Generator
    span: float
    occupancy: np.ndarray = np.zeros(0)


class Move(ABC):
    """A change of state that leaves the target's law as it is.

    The constructor plans the move, or raises `DeclinedError`. One object then serves every chain,
    so all that a chain carries from draw to draw belongs in the record that `init` returns.

    Parameters
    ----------
    wanted
        Marks the coordinates that no earlier move has settled.

    Attributes
    ----------
    stats
        The names and types of the stats that `step` returns. They are added up over a draw.
    covers_parameters
        If it moves every parameter, and needs no other move for that, a few words on how. The
        automatic choice begins with the first such move, and keeps any later one in reserve.
    flips_modes
        Whether it can turn a whole state into its mirror image.
    serves
        Marks the coordinates that it can change.
    settles
        Marks those of them that need no other move.
    """

    name: ClassVar[str]
    stats: ClassVar[dict[str, type]] = {}
    moves_parameters: ClassVar[bool] = False
    covers_parameters: ClassVar[str] = ""
    flips_modes: ClassVar[bool] = False

    def __init__(self, target: Target, options: Options, wanted: np.ndarray) -> None:
        self.target, self.options = target, options
        self.serves, self.settles = wanted, np.zeros_like(wanted)

    def init(self, rng: np.random.Generator) -> Any:
        """Make the state of a new chain."""
        return None

    @abstractmethod
    def step(self, state: Any, sweep: Sweep) -> dict[str, float]:
        """Change the target's state, which is impossible only while a start is being repaired."""

    def adapt(self, state: Any, rng: np.random.Generator) -> None:  # noqa: B027
        """Learn from the target's state after a sweep of tuning."""

    def work(self, state: Any) -> float:
        """Count the operations of a turn on average, roughly. No cache may bear on the count."""
        return float(self.target.local_work @ self.serves)

    def warm_up(self, state: Any, sweep: Sweep) -> None:
        """Run every kernel that sampling will need, so that no worker has to compile it."""
        self.step(state, sweep)

    def mend(self, rng: np.random.Generator, point: Point, values: np.ndarray) -> np.ndarray:
        """Give values that are nearer to possible than those of an impossible start."""
        return values

    def caution(self) -> str:
        """Say what a user has to check, if the move may fail on this model."""
        return ""

    def remarks(self) -> list[str]:
        """Give any further lines for `explain`."""
        return []

    def changes(self, coordinates: slice) -> bool:
        """Tell whether it changes one variable, given the variable's coordinates."""
        return bool(self.serves[coordinates].any())

    def explain(self, coordinates: slice) -> str:
        """Say how it moves one variable, given the variable's coordinates."""
        return f"{np.count_nonzero(self.serves[coordinates])} elements"

    def why_not(self, coordinates: slice) -> str:
        """Say why it leaves one variable alone."""
        return "another move draws it exactly"


class Leap(NamedTuple):
    """What a joint move did.

    Attributes
    ----------
    point, values
        A point with the new parameters, and the coordinates' new values.
    stats, reports
        Stats that are added up over a draw, and stats that stand as they are.
    suffices
        Whether this draw needs no sweep of the other moves.
    metric
        For the next move, a metric that suits these values; a scale of NaN leaves it its own.
    """

    point: Point
    values: np.ndarray
    stats: Mapping[str, Any] = {}
    suffices: bool = False
    reports: Mapping[str, Any] = {}
    metric: np.ndarray | None = None


class JointMove(Move):
    """A move that no window confines, and that may change parameters. It precedes the sweeps.

    Attributes
    ----------
    moves_parameters
        If so, what it `settles` is left out only by later moves of that kind, as the sweeps may
        have to repair it. It then has a density of its own, and the rest of these attributes.
    spares_sweeps
        Whether it changes every coordinate, so that a sweep is needed only now and then.
    waits
        Whether it is kept in reserve, and made only if tuning calls it in.
    leads
        Whether it is all that the parameters need, until tuning finds them slow.
    compiled
        Whether that density's tape is not to be used. Each chain's state has this flag too.
    """

    moves_parameters = True
    compiled = spares_sweeps = waits = leads = False

    def as_leader(self) -> "JointMove | None":
        """Give a copy that `leads`, if that is likely to be better than a gradient."""
        return None

    def log_mass(self, rng: np.random.Generator, point: Point, values: np.ndarray) -> float:
        """As the leader, estimate the log probability of the mode that a state is in."""
        raise NotImplementedError

    def meet(self, state: Any, fits: Sequence[Any]) -> None:
        """Take in Gaussian fits of the parameters' modes, if it can go between them."""

    def load(self, state: Any, point: Point, values: np.ndarray) -> tuple[Any, Lattice]:
        """Give its `SummedDensity` around a state, and the coordinates' candidates."""
        raise NotImplementedError

    def step(self, state: Any, sweep: Sweep) -> dict[str, float]:
        """Do nothing, since a sweep holds the parameters still."""
        return {}

    def is_possible(self, state: Any, point: Point, values: np.ndarray) -> bool:
        """Tell whether the move can begin at this state."""
        return True

    def frees(self, state: Any) -> np.ndarray:
        """Mark the coordinates that it frees, and that a sweep says nothing about."""
        return np.zeros_like(self.serves)

    def rest(self, state: Any, start: Leap) -> Leap:
        """Stand for a turn in a draw that has none, with what the gradient sampler needs of it."""
        return Leap(start.point, start.values)

    def restate(self, state: Any, point: Point, values: np.ndarray) -> dict[str, Any]:
        """Give those of its reports that describe a state, for the one that the draw ended at."""
        return {}

    @abstractmethod
    def leap(self, state: Any, rng: np.random.Generator, start: Leap, tune: bool) -> Leap | None:
        """Make the move, or give None if `start` is impossible. Its point has stale coordinates."""

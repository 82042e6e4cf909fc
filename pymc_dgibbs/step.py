"""`DGibbs`, the one place that meets `pm.sample`."""

import logging
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pymc import Model, modelcontext
from pymc.stats.convergence import SamplerWarning
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator
from rich.progress import TextColumn
from rich.table import Column

from pymc_dgibbs import limits, stat_names
from pymc_dgibbs.graph.gradients import nuts_variables
from pymc_dgibbs.graph.selection import choose
from pymc_dgibbs.graph.supports import is_discrete
from pymc_dgibbs.kernels.pipeline import collector_paused
from pymc_dgibbs.moves import MOVES
from pymc_dgibbs.options import Options
from pymc_dgibbs.sample_arguments import check_nuts_settings, sample_arguments
from pymc_dgibbs.sampling.chain import Chain
from pymc_dgibbs.sampling.explain import explain
from pymc_dgibbs.sampling.sampler import Sampler
from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.target.coordinates import Point, StepVariable

_log = logging.getLogger("pymc.dgibbs")

#: While `pm.sample` builds the steps of its own choice, the variables that it gives to NUTS.
LEFT_TO_NUTS: ContextVar[Sequence[Any]] = ContextVar("left_to_nuts", default=())


@dataclass_state
class DGibbsState(StepMethodState):
    """What `sampling_state` holds."""

    tune: bool
    _chain: Chain


class DGibbs(BlockedStep):
    """Dynamical Gibbs sampling (Neklyudov, Bondesan and Welling, 2021).

    Every element moves through its values in a cycle, and stays at each for a time that is
    proportional to its conditional probability. The conditionals are read off the model's graph.
    Tied elements, as in a chain or a network, flow as one block in their exact joint conditional.
    Continuous parameters move by their gradient, with such blocks summed out, or jump together
    with a value that governs them. Conjugate ones can be integrated out while the labels flow.
    Elements under a constraint are exchanged so that it holds. Clusters and tempering cross between
    distant modes.

    Parameters
    ----------
    vars : "all", variable or list of variables, optional
        The free variables to sample. By default these are all the discrete ones; PyMC assigns
        the rest, and the step also moves those that NUTS gets, with latents summed out. "all" is
        short for `model.free_RVs`, and leaves PyMC nothing, which is faster. A step that is given
        its variables moves no others.
    moves : "auto", str or list of str, optional
        "auto" chooses from the model, and "flow" is the paper's sampler alone. A list picks from
        "jump", "collapsed", "conjugate", "local", "block", "sums", "exchange", "ridge", "peaks",
        "tempering", "cluster", "relabel" and "flow", and each of those is made in every draw. The
        default is "auto", or "flow" if `weighted=True`, `speeds` or a number as `block_size` is
        given.
    without : str or list of str, optional
        Moves to switch off, by the same names, while the rest stay automatic. It cannot be given
        with a list as `moves`. Under "all", "local" moves the continuous variables if
        "collapsed" is off. "flow" can be off only if other moves suffice for every element, and it
        returns if the step has to call the log density whole.
    target_accept : float
        The acceptance rate that the step's own gradient sampler is tuned to. Raise it towards 1
        if `DGibbs("all")` diverges. That of `pm.sample` is for PyMC's NUTS alone.
    weighted : bool
        If false, a draw is the state after a fixed flow time, and is an ordinary posterior draw.
        If true, a draw is a visited state, and is right only with its `time_weight`: read the
        trace with `summary` or `resample`. The step must then own every free variable.
    speeds : {"random", "primes", "equal"} or array, optional
        The default is "random" for clock draws and "primes" for event draws. "equal" is not
        ergodic, and is there for comparison. An array has one speed per element, in the order
        of `vars`.
    duration : float
        The flow time of a clock draw. An element with K values has about K / 2 events per unit.
    events_per_draw : int
        With `weighted=True`, keep one state in this many, or in one more, at random.
    block_size : "auto" or int
        The most elements that flow together.
    occupancy : bool
        Also store the share of each draw's flow time that each element spent at each value,
        for `marginals`. It covers the variables whose support is enumerated.
    model : Model, optional
        By default, the model of the enclosing `with` block.
    rng : int or Generator, optional
        Seeds direct calls of `step`. `pm.sample` seeds each chain from its `random_seed`.
    initial_point : dict, optional
        The point at which the model is analysed; it does not set where chains start.
    compile_kwargs : dict, optional
        Passed to PyTensor wherever the model's own log density has to be compiled.

    Examples
    --------
    >>> with pm.Model():
    ...     z = pm.Bernoulli("z", 0.3, shape=3)
    ...     pm.Normal("y", 2.0 * z, 1.0, observed=[0.1, 1.2, 2.3])
    ...     idata = pm.sample(step=DGibbs())
    """

    name = "dgibbs"
    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        stat_names.TIME_WEIGHT: (np.float64, []),
        stat_names.FLOW_TIME: (np.float64, []),
        stat_names.EVENTS: (np.int64, []),
        stat_names.WARNING: (SamplerWarning, None),
    }
    _state_class = DGibbsState

    def __init__(
        self,
        vars: Any = None,
        *,
        moves: str | Sequence[str] | None = None,
        without: str | Sequence[str] | None = None,
        target_accept: float = 0.8,
        weighted: bool = False,
        speeds: Literal["random", "primes", "equal"] | ArrayLike | None = None,
        duration: float = 1.0,
        events_per_draw: int = 1,
        block_size: Literal["auto"] | int = "auto",
        occupancy: bool = False,
        model: Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
    ) -> None:
        self._model = model = modelcontext(model)
        self._options = Options(
            weighted=weighted,
            speeds=speeds,
            duration=duration,
            events_per_draw=events_per_draw,
            block_size=block_size,
            occupancy=occupancy,
            moves=moves,
            target_accept=target_accept,
            without=without,
        )
        chosen = choose(model, vars)
        if weighted:
            _allow_event_draws(model, chosen)
        self._vars = [model.rvs_to_values[rv] for rv in chosen]
        self.var_names = [var.name for var in self._vars]
        self._is_alone, self._has_read_call = set(model.free_RVs) <= set(chosen), False
        self.rng = get_random_generator(rng)
        shared = nuts_variables(model) if vars is None else LEFT_TO_NUTS.get()
        complete = initial_point and all(var.name in initial_point for var in model.value_vars)
        with collector_paused():
            settings = dict(compile_kwargs or {})
            self._sampler = Sampler(model, chosen, self._options, settings, shared)
            self._sampler.analyse(initial_point if complete else None)
        self.tune, self._chain = True, Chain(burns_in=False)
        self._declare_stats()
        #: PyMC 6 tunes for this many draws unless it is told otherwise. None leaves it its 1,000.
        self.default_tune_steps = limits.SHORT_TUNING if self._sampler.tunes_quickly else None

    @property
    def vars(self) -> list[Any]:
        """The step's value variables. `pm.sample` asks for them first, and so shows its call."""
        if self._is_alone and not self._has_read_call and (arguments := sample_arguments()):
            check_nuts_settings(arguments, self._sampler.owns_parameters)
            self._has_read_call = True
        return self._vars

    @vars.setter
    def vars(self, values: list[Any]) -> None:
        self._vars = values

    @property
    def _schedule(self) -> Schedule:
        return self._sampler.schedule(self._chain)

    def _declare_stats(self) -> None:
        c = self._sampler.coordinates
        counted = [v for v in c.variables.values() if self._options.occupancy and not v.windowed]
        self._counted = [v.name for v in counted]
        self._digests: dict[str, int] = {}
        # New data can bring other moves into play, so every move's stats are always there.
        counts: dict[str, Any] = {
            name: (kind, []) for move in MOVES for name, kind in move.stats.items()
        }
        if self._sampler.owns_parameters:
            counts |= {name: (kind, []) for name, kind in stat_names.NUTS.items()}
        # A draw without a trajectory has no energy, step size or acceptance rate.
        unknown = [name for name, kind in stat_names.NUTS.items() if kind is float]
        self._idle: dict[str, Any] = {name: np.nan if name in unknown else 0 for name in counts}
        self._idle |= {stat_names.WARNING: None}
        stats: dict[str, Any] = type(self).stats_dtypes_shapes | counts
        for v in counted:
            stats[stat_names.occupancy(v.name)] = (np.float32, [1, *v.shape, c.value_count(v)])
            stats[stat_names.lowest_value(v.name)] = (np.int64, [])
            stats[stat_names.labels(v.name)] = (np.int64, [])
        # Zarr reads the first of these. The default backend reads the second, and takes arrays
        # only as objects, which it joins along their first axis.
        self.stats_dtypes_shapes = stats
        self.stats_dtypes = [{name: object if shape else t for name, (t, shape) in stats.items()}]

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Make one draw from `point`, and return the new point and its sample stats."""
        self._follow_data(point, thorough=self._chain.state is None)
        point, stats = self._sampler.draw(self._chain, self.rng, point, self.tune)
        stats, coordinates = self._idle | stats, self._sampler.coordinates
        for name in self._counted:
            shares, lowest = self._occupancy(coordinates.variables[name])
            stats[stat_names.occupancy(name)] = shares[None]
            stats[stat_names.lowest_value(name)] = lowest
            stats[stat_names.labels(name)] = self._label_digest(name, shares.shape[:-1])
        return point, [stats]

    def _follow_data(self, point: Point | None, thorough: bool) -> None:
        if self._sampler.data.has_changed(thorough):
            self._sampler.analyse(point)
            self._chain = Chain(self._chain.burns_in)

    def _occupancy(self, variable: StepVariable) -> tuple[np.ndarray, int]:
        if variable.windowed:
            raise ValueError(
                f"With the new data '{variable.name}' has too many values for occupancy=True. "
                "Make a new DGibbs step."
            )
        return self._sampler.coordinates.shares(variable, self._schedule.occupancy)

    def _label_digest(self, name: str, shape: tuple[int, ...]) -> int:
        if name not in self._digests:
            dims = self._model.named_vars_to_dims.get(name, ())
            self._digests[name] = stat_names.label_digest(name, shape, dims, self._model.coords)
        return self._digests[name]

    def explain(self, *, details: bool | None = None) -> str:
        """Say what moves each variable, each move's share of the work, and any slow path's cause.

        The shares are as planned, or as tuned if a chain has run in this process, as with
        `cores=1`. The text is for people, and its wording may change between releases.

        Parameters
        ----------
        details : bool, optional
            If true, give each variable's support, how each term is evaluated, and why the other
            moves declined. If false, give one line for each family of like variables. By default
            there are details if they fit a screen.
        """
        self._follow_data(None, thorough=True)
        given = self._chain.state, self._sampler.check.compared, self._sampler.legend
        return explain(self._schedule, *given, details)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain; PyMC 6 calls this."""
        self.set_rng(rng)

    def set_rng(self, rng: Any) -> None:
        """Begin a chain; PyMC 5 calls this."""
        self.rng = get_random_generator(rng, copy=False)
        self.tune, self._chain = True, Chain(burns_in=True)
        self._has_read_call = False
        self._digests = {}  # pm.set_data may have changed the labels.

    def stop_tuning(self) -> None:
        """Freeze what tuning has learnt; `pm.sample` calls this."""
        if self.tune and self._chain.state is not None:
            self._chain.state.windows.freeze()
        self.tune = False

    @staticmethod
    def competence(var: Any, has_grad: bool = False) -> Competence:
        """Claim the discrete variables, once `register` has been called."""
        whole = np.dtype(var.type.dtype).kind in "biu"
        plain = whole or (is_discrete(var) and type(var.owner.op).__name__ == "CensoredRV")
        return Competence.IDEAL if plain else Competence.INCOMPATIBLE

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[Any], dict[str, list[int]]]:
        field = f"{{task.fields[{stat_names.EVENTS}]}}"
        column = TextColumn(field, table_column=Column("Events", ratio=1))
        return [column], {stat_names.EVENTS: [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[..., dict[str, Any]], ...]:
        return (lambda stats: {stat_names.EVENTS: stats[stat_names.EVENTS]},)


def _allow_event_draws(model: Model, chosen: list[Any]) -> None:
    others = [rv.name for rv in model.free_RVs if rv not in chosen]
    if others:
        raise ValueError(
            f"weighted=True needs DGibbs to own every free variable, but {others} would go to "
            "another step, and the draws would be wrong even with their weights. Use the default "
            "clock draws, or pass vars=model.free_RVs."
        )
    _log.warning(
        "DGibbs(weighted=True): these draws are right only with their time_weight. Read them "
        "with pymc_dgibbs.summary, or pass them through pymc_dgibbs.resample before ArviZ."
    )

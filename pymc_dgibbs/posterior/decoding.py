"""Draw the latents, or find their most probable values, given each draw's parameters."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from pymc import Model

from pymc_dgibbs import limits
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import VarNames, select_names
from pymc_dgibbs.posterior.latents import Latents, UnsummableError
from pymc_dgibbs.posterior.plain import Plain, listed
from pymc_dgibbs.posterior.points import Place, Points
from pymc_dgibbs.posterior.ranges import Ranges
from pymc_dgibbs.step import DGibbs
from pymc_dgibbs.target.coordinates import Point

#: The sweeps with which the moves begin each chain, for every sweep of a later draw.
_BURN_IN = 30

#: Gives some latents for a draw.
Source = Callable[[Place, Point], Point]


def sample_latents(
    idata: Trace,
    *,
    model: Model | None = None,
    var_names: VarNames = None,
    given: VarNames = None,
    sweeps: int = 10,
    random_seed: Any = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Draw the discrete variables given each draw's parameters and the model's present data.

    After `pm.set_data` this classifies new units, which `pm.sample_posterior_predictive` does not,
    as it ignores their observations. It also recovers latents that were left out of the trace.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler, with equal weights. It is not changed.
    model : Model, optional
        By default, the model of the enclosing `with` block.
    var_names : str or list of str, optional
        The discrete free variables, by default all, and any Deterministics to return.
    given : str or list of str, optional
        Discrete variables to read from the trace like parameters. For new units, name those that
        all units share, such as a change point or the indicators of variable selection.
    sweeps : int
        Where exact draws are out of reach, the sweeps of `DGibbs` from one draw to the next.
    random_seed : int or numpy.random.Generator, optional
        Seeds the draws.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    xarray.Dataset
        The variables by chain and draw. The attribute `method`, of each and of the whole, is
        "exact" or "moves". The moves begin at the trace's own latents if it has them for the
        same data, which keeps their law. Otherwise they go on from the previous draw's, and lag
        behind the parameters unless `sweeps` is large enough; that comes with a warning.
    """
    if not limits.is_count(sweeps):
        raise ValueError(f"sweeps must be a positive integer, not {sweeps!r}.")
    job, rng = _Job(idata, model, var_names, given), np.random.default_rng(random_seed)
    job.points.warn_of_strangers()
    sources, inexact = [], set()
    for names in job.groups:
        try:
            sources.append(job.exact(names, rng, False))
        except UnsummableError as error:
            if not (own := job.stored(names)):
                warnings.warn(
                    f"{error} So {listed(names)} get {sweeps} sweeps of the moves for each draw, "
                    "and are not exact. They can be far off if the parameters hold them in one of "
                    "many modes. Check that many more `sweeps` give the same answer.",
                    stacklevel=2,
                )
            sources.append(_moved(job, names, rng, sweeps, own))
            inexact.update(names)
    result = job.run(sources, "Drawing the latents", progressbar)
    for name, reads in job.reads.items():
        result[name].attrs["method"] = "moves" if reads & inexact else "exact"
    return result.assign_attrs(method="moves" if inexact else "exact")


def most_probable(
    idata: Trace,
    *,
    model: Model | None = None,
    var_names: VarNames = None,
    given: VarNames = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Find the jointly most probable latents at each draw's parameters and the present data.

    For a chain that is Viterbi's path. It is the peak over all the latents together, also over
    those that `var_names` leaves out. Of equal peaks it gives one.

    Parameters
    ----------
    idata, model, var_names, given, progressbar
        As for `sample_latents`.
    random_seed : int or numpy.random.Generator, optional
        Seeds the states at which the tables are checked. The result does not depend on it.

    Returns
    -------
    xarray.Dataset
        The variables by chain and draw.

    Raises
    ------
    ValueError
        If the latents cannot be eliminated exactly.
    """
    job, rng = _Job(idata, model, var_names, given), np.random.default_rng(random_seed)
    job.points.warn_of_strangers()
    try:
        sources = [job.exact(names, rng, True) for names in job.groups]
        return job.run(sources, "Finding the most probable latents", progressbar)
    except UnsummableError as error:
        raise ValueError(
            f"{error} So their joint peak cannot be found either. Name them in `given`, or take "
            "each element's most probable value from `marginals`."
        ) from None


class _Job:
    """What is wanted of a trace.

    Attributes
    ----------
    reads
        The free variables of each result.
    groups
        The latents that those need, in independent sets.
    """

    def __init__(
        self, idata: Trace, model: Model | None, var_names: VarNames, given: VarNames
    ) -> None:
        self._idata, self.plain = idata, (plain := Plain(model))
        held = select_names(plain.latents, given) if given else []
        if not (latents := [name for name in plain.latents if name not in held]):
            raise ValueError("The model has no discrete free variable that is not `given`.")
        derived = {var.name: var for var in plain.model.deterministics}
        wanted = select_names([*latents, *derived], var_names) if var_names else latents
        self._derived = [name for name in wanted if name in derived]
        tensors = plain.of_values([derived[name] for name in self._derived])
        reads = {n: plain.variables_of([x]) for n, x in zip(self._derived, tensors, strict=True)}
        self.reads = {name: reads.get(name, {name}) for name in wanted}
        needed = set().union(*self.reads.values())
        self.groups = [x for x in plain.tied(latents, plain.parts) if needed.intersection(x)]
        parts = [part for names in self.groups for part in self._parts(names)]
        needed = needed.union(*(plain.reads[part] for part in parts))
        self.points = Points(idata, plain, needed.difference(latents))
        self._derive = plain.compiled(tensors)
        self._results = {x: self.points.room_for(x, plain.blank[x]) for x in wanted if x in latents}

    def _parts(self, names: list[str]) -> list[str]:
        return [part for part, reads in self.plain.reads.items() if reads.intersection(names)]

    def stored(self, names: list[str]) -> Points | None:
        """Give the trace's own draws of some latents, if it has them for the present data."""
        own, blank = self.points.posterior, self.plain.blank
        if all(name in own and own[name].shape[2:] == blank[name].shape for name in names):
            return None if self.points.other_data(True) else Points(self._idata, self.plain, names)
        return None

    def exact(self, names: list[str], rng: np.random.Generator, maximises: bool) -> Source:
        """Plan the elimination of a group. A draw has the moves to fall back on, so spends less."""
        latents = Latents(self.plain, names, self._parts(names), self.points.at((0, 0)))
        ranges = Ranges(latents, self.points, rng, limits.MAX_SUMMED // (1 if maximises else 4))

        def source(place: Place, point: Point) -> Point:
            summation = ranges.at(place, point, maximises)
            return latents.point(summation.decoded(None if maximises else rng))

        return source

    def run(self, sources: list[Source], title: str, progressbar: bool) -> xr.Dataset:
        """Go through the trace."""
        results = self._results
        for place, point in self.points.each(title, progressbar):
            for source in sources:
                point |= source(place, point)
            point |= zip(self._derived, self._derive(point), strict=True)
            for name in self.reads:
                if name not in results:
                    results[name] = self.points.room_for(name, point[name])
                results[name][place] = point[name]
        axes = {name: self.plain.axes(name, results[name].shape[2:]) for name in self.reads}
        return xr.Dataset({x: self.points.labelled(results[x], axes[x]) for x in self.reads})


def _moved(
    job: _Job, names: list[str], rng: np.random.Generator, sweeps: int, own: Points | None
) -> Source:
    """Let the moves follow the parameters along each chain, from the trace's `own` latents."""
    plain, model = job.plain, job.plain.model
    model.rvs_to_initial_values = {
        rv: x if np.ndim(x) == 0 or np.shape(x) == plain.blank[rv.name].shape else None
        for rv, x in plain.typed.rvs_to_initial_values.items()
    }
    state = model.initial_point(random_seed=0) | job.points.at((0, 0))
    step = DGibbs([model[name] for name in names], model=model, rng=rng, initial_point=state)

    def source(place: Place, point: Point) -> Point:
        nonlocal state
        state |= {name: point[name] for name in job.points.data}
        state |= own.at(place) if own else {}
        if place[1] == 0:
            step.set_rng(rng)
            for _ in range(_BURN_IN * sweeps):
                state = step.step(state)[0]
            step.stop_tuning()
        for _ in range(sweeps):
            state = step.step(state)[0]
        return {name: state[name] for name in names}

    return source

"""The log likelihood of each independent unit, with the latents summed out."""

import logging
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from pymc import Model

from pymc_dgibbs import limits
from pymc_dgibbs.diagnostics.containers import Trace, set_group
from pymc_dgibbs.diagnostics.draws import VarNames, select_names
from pymc_dgibbs.posterior.latents import (
    Latents,
    Layer,
    Reader,
    UnsummableError,
    is_normalised,
)
from pymc_dgibbs.posterior.plain import Plain, listed
from pymc_dgibbs.posterior.points import Points
from pymc_dgibbs.posterior.ranges import Ranges
from pymc_dgibbs.posterior.units import Units

_log = logging.getLogger("pymc.dgibbs")

#: A log likelihood that is never further from 0 is that of a certain event.
_CERTAIN = 3e-8


def compute_log_likelihood(
    idata: Trace,
    *,
    model: Model | None = None,
    var_names: VarNames = None,
    given: VarNames = None,
    by: Literal["auto", "unit", "observation"] = "auto",
    extend_inferencedata: bool = True,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Any:
    """Compute the log likelihood of each independent unit, with the discrete latents summed out.

    A unit is all the observations that latents tie together: a site with its visits, or an animal
    with its years. Its entry is log p(unit | parameters), so `az.loo` and `az.compare` leave out
    one unit at a time. Continuous variables are always read from the trace.

    Parameters
    ----------
    idata : DataTree or InferenceData
        A trace from any sampler, with equal weights. It need not hold the latents.
    model : Model, optional
        By default, the model of the enclosing `with` block.
    var_names : str or list of str, optional
        The data, by default all observed variables. It may name Potentials. Any Potential or
        observed variable that it does not name is conditioned on, like a part of the prior.
    given : str or list of str, optional
        Discrete variables to read from the trace like parameters, and not to sum out, such as the
        indicators of variable selection.
    by : {"auto", "unit", "observation"}
        "observation" gives each observation's density given all the others. "auto" does so if the
        latents form one unit with most of the data, as in a single hidden Markov chain.
    extend_inferencedata : bool
        Whether to put the result in the trace, in place of any `log_likelihood` group. If false,
        the model may have other data than the trace, such as units that were held out.
    random_seed : int or numpy.random.Generator, optional
        Seeds the states at which the sum is checked. The result does not depend on it.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    DataTree, InferenceData or xarray.Dataset
        The trace, or else the group alone. It has one variable, with the units in the order of
        their first observations. For each observed `y`, the coordinate `unit_of_y` has the position
        of every observation's unit. A unit whose data are certain, such as a site that was never
        visited, has no entry, and the position -1. The attribute `by` is "unit" or "observation".

    Raises
    ------
    ValueError
        If a latent cannot be summed out, or the trace does not fit the model. The trace is then
        left as it was.
    """
    if by not in ("auto", "unit", "observation"):
        raise ValueError(f"by must be 'auto', 'unit' or 'observation', not {by!r}.")
    plain = Plain(model)
    if not (var_names or plain.observed):
        raise ValueError(
            "The model has no observed variable. Name the Potentials that are its likelihood in "
            f"var_names, from among {listed(plain.potentials)}."
        )
    asked = [var_names] if isinstance(var_names, str) else list(var_names or [])
    data = select_names(plain.observed + [x for x in plain.potentials if x in asked], asked)
    names, parts = _summed(plain, data, select_names(plain.latents, given) if given else [])
    points = Points(idata, plain, set().union(*(plain.reads[x] for x in parts)).difference(names))
    if extend_inferencedata:
        _refuse_another_model(plain, points)
    points.warn_of_strangers()
    try:
        latents = Latents(plain, names, parts, points.at((0, 0)), data)
        units = Units(latents, by)
        logs = _logs(latents, units, points, np.random.default_rng(random_seed), progressbar)
    except UnsummableError as error:
        raise ValueError(
            f"{error} To condition on the trace's values instead, name those variables in `given`."
        ) from None
    if taken := [name for name in plain.potentials if name in parts and name not in data]:
        _log.info(f"DGibbs: {listed(taken)} count as prior. Name any data in var_names.")
    if units.are_single and by == "auto":
        _log.info("DGibbs: the data are one unit, so each observation is given all the others.")
    # ArviZ refuses an entry that never varies.
    is_told = np.maximum(logs.max((0, 1)), -logs.min((0, 1))) > _CERTAIN
    if is_told.any() and not is_told.all():
        _log.info(f"DGibbs: {np.count_nonzero(~is_told)} units have no information, and no entry.")
        logs = logs[..., is_told]
        units.keep(is_told)
    name = data[0] if len(data) == 1 else "units"
    group = units.holdings(plain).assign({name: points.labelled(logs, units.axis(plain))})
    group.attrs["by"] = "observation" if units.are_single else "unit"
    if not extend_inferencedata:
        return group
    set_group(idata, "log_likelihood", group)
    return idata


def _summed(plain: Plain, data: Sequence[str], given: Sequence[str]) -> tuple[list[str], set[str]]:
    """Give the latents that bear on the data, and the parts of their sum."""
    names, parts = [name for name in plain.latents if name not in given], set(plain.parts)
    for name in names[::-1]:  # One that nothing reads, such as a forecast, sums to 1.
        if is_normalised(plain.model[name]) and sum(name in plain.reads[x] for x in parts) == 1:
            names.remove(name)
            parts.remove(name)
    read = set().union(*(plain.reads[name] for name in data))
    kept = {x for group in plain.tied(names, parts) if read.intersection(group) for x in group}
    return [x for x in names if x in kept], {x for x in parts if x in data or plain.reads[x] & kept}


def _refuse_another_model(plain: Plain, points: Points) -> None:
    """Demand the model of the trace, or that of which the trace's has the latents summed out."""
    has_latents = any(name in points.posterior for name in plain.latents)
    if has_latents and points.strangers:
        raise ValueError(
            f"The trace has {points.strangers}, which the model does not. Pass the model that it "
            "was sampled from. If you added those variables, drop them for this call."
        )
    if name := points.other_data(has_latents):
        raise ValueError(
            f"The trace was sampled with other data for '{name}' than the model has. Pass its own "
            "model, or for data that were held out, pass extend_inferencedata=False."
        )


def _logs(
    latents: Latents, units: Units, points: Points, rng: np.random.Generator, progressbar: bool
) -> np.ndarray:
    """Divide the sum over all terms by that without the data, unless the latter is 1."""
    logs, c = points.room_for("log_likelihood", np.zeros(units.count)), latents.coordinates
    is_conditioned = any(not term.is_guard for term in latents.layers[Layer.OTHER])
    # Without an observation a count may range as widely as in its prior.
    divides = len(c.windowed) if units.are_single else is_conditioned or not latents.is_normalised
    layers = (Layer.OTHER, Layer.DATA) if divides else (Layer.DATA,)
    ranges = Ranges(latents, points, rng, limits.MAX_SUMMED, layers) if c.count else None
    nodes = [term.node for term in latents.layers[Layer.DATA]]
    is_free = ~units.has_latent
    reader = Reader(nodes, latents.leaves) if is_free.any() else None
    anywhere = c.write({}, np.clip(0, c.lower, c.upper))
    for place, point in points.each("Summing the latents out", progressbar):
        row = logs[place]
        if ranges and units.are_single:
            row[units.has_latent] = ranges.at(place, point).given_the_others()
        elif ranges:
            owners = units.of_coordinates[ranges.at(place, point).roots]
            sums = ranges.sums[Layer.DATA] - ranges.sums.get(Layer.OTHER, 0)
            row += np.bincount(owners + 1, sums, units.count + 1)[1:]
        if reader:
            values = reader(point | anywhere)
            free = np.concatenate([values[node] for node in nodes], None)[is_free]
            row += np.bincount(units.flat[is_free], free, units.count)
            if not np.isfinite(row).all():
                raise ValueError(
                    f"At {points.where(place)}, the data of unit {np.isfinite(row).argmin()} are "
                    "impossible or NaN. Check the data, and that the trace is this model's."
                )
    return logs

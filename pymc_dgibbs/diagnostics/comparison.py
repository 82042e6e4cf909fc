"""Run several samplers on one model and tabulate their speed and their agreement."""

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc import step_methods
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers

from pymc_dgibbs.diagnostics import precision, verdicts
from pymc_dgibbs.diagnostics.containers import Trace
from pymc_dgibbs.diagnostics.draws import VarNames, read_draws, select_names
from pymc_dgibbs.diagnostics.enumeration import exact_moments
from pymc_dgibbs.step import DGibbs

# A child of PyMC's logger, so that these lines appear and are silenced along with PyMC's own.
_log = logging.getLogger("pymc.dgibbs")

_COLUMNS = [
    "status",
    "setup_s",
    "sampling_s",
    "min_ess_per_s",
    "median_ess_per_s",
    "max_r_hat",
    "never_moved",
    "disagreement_z",
    "exact_error",
    "exact_z",
    "reason",
]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The result of `compare_samplers`. It prints as its table.

    Attributes
    ----------
    table : pandas.DataFrame
        A row per sampler.
    traces : dict
        The trace of each sampler that ran, by name.
    exact : pandas.Series or None
        The exact mean of each element, if the model was enumerated.
    """

    table: pd.DataFrame
    traces: dict[str, Trace] = field(default_factory=dict)
    exact: pd.Series | None = None

    def __repr__(self) -> str:
        figures = self.table.drop(columns="reason").to_string(float_format=_three_digits)
        reasons = [f"{name}: {reason}" for name, reason in self.table["reason"].items() if reason]
        return "\n".join([figures, *reasons])

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format=_three_digits)


def compare_samplers(
    model: pm.Model | None = None,
    samplers: Mapping[str, Callable[[], Any] | None] | None = None,
    *,
    var_names: VarNames = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    cores: int = 1,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **sample_kwargs: Any,
) -> Comparison:
    """Run samplers on one model, and compare their speed and their answers.

    A sampler that is stuck, has not converged or disagrees gets no ESS per second.

    Parameters
    ----------
    model : pymc.Model, optional
        By default the model in context.
    samplers : mapping of str to callable or None, optional
        Step factories by name. Each is called without arguments inside the model's context and
        returns what `pm.sample` takes as `step`. None stands for PyMC's built-in choice. The
        default is ``{"DGibbs": DGibbs, "PyMC": None}``.
    var_names : str or list of str, optional
        The variables and Deterministics to judge by, by default all. A leading ``~`` excludes.
    draws, tune, chains, cores, random_seed, progressbar, **sample_kwargs
        Passed to `pm.sample` for every sampler.

    Returns
    -------
    Comparison
        With `table`, `traces` and `exact`. The table has a row per sampler and these columns:

        - `status`: "ok", "stuck", "not converged", "disagrees" or "failed", with a `reason`.
        - `setup_s`: seconds up to the first draw, compiling included.
        - `sampling_s`: seconds from the first draw to the last, tuning included.
        - `min_ess_per_s`, `median_ess_per_s`: bulk ESS of moving elements over `sampling_s`.
        - `max_r_hat`, and `never_moved`, the number of elements that never moved.
        - `disagreement_z`: the largest gap to another sampler's mean, in standard errors.
        - `exact_error`, `exact_z`: the largest error of a mean, plain and in standard errors;
          only for fully discrete models of at most 65,536 states.
    """
    model = pm.modelcontext(model)
    samplers = {"DGibbs": DGibbs, "PyMC": None} if samplers is None else samplers
    _check_arguments(samplers, draws, sample_kwargs)
    names = select_names([rv.name for rv in model.free_RVs + model.deterministics], var_names)
    options = {"compute_convergence_checks": False, **sample_kwargs}
    options.update(draws=draws, tune=tune, chains=chains, cores=cores)
    options.update(random_seed=random_seed, progressbar=progressbar)

    rows: dict[str, dict[str, Any]] = {}
    traces, figures = {}, {}
    for number, (name, factory) in enumerate(samplers.items(), start=1):
        if progressbar:
            _log.info("Comparing samplers: %s (%d of %d)", name, number, len(samplers))
        try:
            traces[name], rows[name] = _run(model, factory, options)
            figures[name] = verdicts.element_figures(read_draws(traces[name], names))
        except Exception as error:
            rows[name] = {"status": "failed", "reason": f"{type(error).__name__}: {error}"}
            _log.warning("The sampler %s failed. %s", name, rows[name]["reason"])

    exact = _enumerate(model, names, next(iter(figures.values())).index) if figures else None
    for name, (status, reason) in verdicts.judge(figures, exact).items():
        rows[name].update(_agreement(name, figures, exact), status=status, reason=reason)
        if status == "ok":
            rate = figures[name].query("not still")["ess_bulk"] / rows[name]["sampling_s"]
            rows[name].update(min_ess_per_s=rate.min(), median_ess_per_s=rate.median())

    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="sampler"), _COLUMNS)
    if exact is None:
        return Comparison(table.drop(columns=["exact_error", "exact_z"]), traces)
    return Comparison(table, traces, exact["mean"])


def _check_arguments(samplers: Any, draws: int, sample_kwargs: Mapping[str, Any]) -> None:
    if not isinstance(samplers, Mapping) or not samplers:
        raise TypeError(
            "samplers must map at least one name to a step factory, as in {'DGibbs': DGibbs}."
        )
    for name, factory in samplers.items():
        if factory is not None and not callable(factory):
            raise TypeError(
                f"The sampler {name!r} must be a function that builds a step, or None for PyMC's "
                "choice, so that its set-up can be timed. Write lambda: DGibbs(...)."
            )
    if not isinstance(draws, Integral) or draws < precision.MIN_DRAWS:
        raise ValueError(f"draws must be an integer of at least {precision.MIN_DRAWS}: {draws!r}.")
    for option in {"step", "trace", "return_inferencedata"} & set(sample_kwargs):
        raise TypeError(
            f"compare_samplers sets {option!r} itself, for each sampler. Leave it out, and choose "
            "steps with samplers={name: factory}."
        )


def _run(
    model: pm.Model, factory: Callable[[], Any] | None, options: Mapping[str, Any]
) -> tuple[Trace, dict[str, Any]]:
    """Sample, and time it by its draws, since steps may compile as late as their first one."""
    first = last = np.nan
    callback = options.get("callback")

    def note_time(**details: Any) -> None:
        nonlocal first, last
        last = time.perf_counter()
        first = min(last, first)
        if callback is not None:
            callback(**details)

    start = time.perf_counter()
    with model:
        step = None if factory is None else factory()
        if step is None:
            step = _built_in_steps(model, options.get("compile_kwargs"))
        trace = pm.sample(**{**options, "step": step, "callback": note_time})
    return trace, {"setup_s": first - start, "sampling_s": last - first}


def _built_in_steps(model: pm.Model, compile_kwargs: dict[str, Any] | None) -> Any:
    """Build the steps that PyMC chooses when DGibbs is not registered."""
    methods = [method for method in step_methods.STEP_METHODS if not issubclass(method, DGibbs)]
    steps, selected = assign_step_methods(model, None, methods=methods)
    return instantiate_steppers(model, steps, selected, compile_kwargs=compile_kwargs)


def _enumerate(model: pm.Model, names: list[str], labels: pd.Index) -> pd.DataFrame | None:
    try:
        moments = exact_moments(model, names)
    except Exception as error:  # The runs are worth keeping without an exact answer.
        _log.warning("The model could not be enumerated. %s: %s", type(error).__name__, error)
        return None
    if moments is None:
        return None
    mean, sd = (np.concatenate([np.ravel(moments[name][k]) for name in names]) for k in (0, 1))
    return verdicts.exact_figures(mean, sd, labels)


def _agreement(
    name: str, figures: Mapping[str, pd.DataFrame], exact: pd.DataFrame | None
) -> dict[str, float]:
    own = figures[name]
    gaps = [verdicts.gaps(own, theirs).max() for other, theirs in figures.items() if other != name]
    row = {
        "max_r_hat": own["r_hat"].max(),
        "never_moved": own["still"].sum(),
        "disagreement_z": max(gaps, default=np.nan),
    }
    if exact is not None:
        row["exact_error"] = (own["mean"] - exact["mean"]).abs().max()
        row["exact_z"] = verdicts.gaps(own, exact).max()
    return row


def _three_digits(figure: float) -> str:
    return f"{figure:.0f}" if 100 <= abs(figure) < 1e6 else f"{figure:.3g}"

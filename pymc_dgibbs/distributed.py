"""Run one chain of `pm.sample` per task on a Dask cluster, and join the chains."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import cloudpickle
import pymc as pm
import xarray as xr
from pymc.stats.convergence import WarningType, log_warnings, run_convergence_checks
from pymc.util import (
    drop_warning_stat,
    get_random_generator,
    get_state_from_generator,
    random_generator_from_state,
)

from pymc_dgibbs import stat_names
from pymc_dgibbs.diagnostics.containers import Trace, groups_of, with_groups
from pymc_dgibbs.limits import is_count
from pymc_dgibbs.step import DGibbs

if TYPE_CHECKING:
    from distributed import Client

#: Arguments of `pm.sample` that have no meaning here, each with its remedy.
_REFUSED = {
    "step": "each task builds its own DGibbs, so pass its options as `step_kwargs`",
    "cores": "the cluster's workers decide how many chains run at once",
    "trace": "the chains would overwrite each other, so save the returned trace instead",
    "return_inferencedata": "the result is always a trace for ArviZ",
}

# PyTensor changes process-wide settings while it compiles, so a worker's threads take turns.
_ONE_CHAIN_PER_PROCESS = threading.Lock()


def sample_distributed(
    client: Client,
    *,
    model: pm.Model | None = None,
    chains: int = 4,
    step_kwargs: Mapping[str, Any] | None = None,
    random_seed: Any = None,
    **sample_kwargs: Any,
) -> Trace:
    """Sample with `DGibbs` on a Dask cluster, one chain per task.

    Scheduling, retries and the progress bar are Dask's. Needs the extra ``dask``.

    Parameters
    ----------
    client : distributed.Client
        Its workers need the same versions of PyMC and of this package as the caller.
    model : pymc.Model, optional
        Defaults to the model of the enclosing ``with`` block.
    chains : int
        The number of chains.
    step_kwargs : mapping, optional
        Arguments of `DGibbs`.
    random_seed : int or numpy.random.Generator, optional
        One seed gives the same draws, whatever the number of workers.
    **sample_kwargs
        Arguments of `pymc.sample`, except ``step``, ``cores``, ``trace`` and
        ``return_inferencedata``. A list of ``initvals`` has one entry per chain.

    Returns
    -------
    xarray.DataTree or arviz.InferenceData
        What `pymc.sample` returns. Its ``sampling_time`` is the sum over the chains.

    Raises
    ------
    ValueError
        For a bad number of chains or of ``initvals``, or one of the excepted arguments.
        An error in a chain is raised as it is, and cancels the chains that still wait.
    """
    _check_client(client)
    from distributed import Event, progress

    model = pm.modelcontext(model)
    _check_arguments(chains, sample_kwargs)
    show_progress = sample_kwargs.pop("progressbar", True) and not sample_kwargs.get("quiet")
    check_convergence = sample_kwargs.pop("compute_convergence_checks", True)

    keep_warnings = sample_kwargs.pop("keep_warning_stat", False)

    # One pickle, so that variables named in the options stay the model's own, and so that each
    # task, a retried one too, unpacks a fresh copy.
    seed_state = get_state_from_generator(get_random_generator(random_seed))
    job = cloudpickle.dumps((model, dict(step_kwargs or {}), sample_kwargs, seed_state))
    stop = f"dgibbs-stop-{uuid.uuid4()}"
    # Dask would make a large keyword argument a task, under a key that all runs share.
    futures = client.map(_sample_chain, range(chains), [job] * chains, pure=False, stop=stop)
    try:
        if show_progress:
            progress(futures, notebook=False, scheduler=client.scheduler.address)
        trace = _relay_doubts(_join_chains(client.gather(futures)), keep_warnings)
    except BaseException:
        Event(stop, client).set()
        raise
    finally:
        client.cancel(futures)

    if check_convergence and not sample_kwargs.get("quiet"):
        log_warnings(run_convergence_checks(trace, model))
    return trace


def _check_client(client: object) -> None:
    try:
        from distributed import Client
    except ImportError as error:
        raise ImportError(
            "sample_distributed needs Dask: install pymc-dgibbs with its extra `dask`."
        ) from error
    if not isinstance(client, Client):
        raise TypeError(
            f"`client` must be a dask.distributed.Client, not {type(client).__name__}. "
            "For a cluster, pass `Client(cluster)`."
        )


def _check_arguments(chains: int, sample_kwargs: Mapping[str, Any]) -> None:
    if not (is_count(chains) or chains is True):  # Releases have taken True for 1.
        raise ValueError(f"`chains` must be a positive integer, not {chains!r}.")
    for name, remedy in _REFUSED.items():
        if name in sample_kwargs:
            raise ValueError(f"sample_distributed takes no `{name}`: {remedy}.")
    initvals = sample_kwargs.get("initvals")
    if isinstance(initvals, Sequence) and len(initvals) != chains:
        raise ValueError(
            f"`initvals` has {len(initvals)} entries for {chains} chains. "
            "Pass one entry per chain, or one dict for all."
        )


def _sample_chain(chain: int, job: bytes, stop: str) -> Trace | None:
    """Run a chain on a worker, unless the event `stop` is set before its turn.

    Dask counts a task that waits for the lock as running, and so cannot cancel it.
    """
    from distributed import Event

    with _ONE_CHAIN_PER_PROCESS:
        if (event := Event(stop)).is_set():
            return None
        try:
            return _sample(chain, *cloudpickle.loads(job))
        except Exception:
            event.set()
            raise


def _sample(
    chain: int, model: pm.Model, step_kwargs: dict, sample_kwargs: dict, seed_state: Any
) -> Trace:
    if isinstance(sample_kwargs.get("initvals"), Sequence):
        sample_kwargs["initvals"] = sample_kwargs["initvals"][chain]
    # `pm.sample` gives each chain the generator's next child: skip the earlier chains'.
    rng = random_generator_from_state(seed_state)
    rng.spawn(chain)
    with model:
        return pm.sample(
            step=DGibbs(**step_kwargs),
            chains=1,
            cores=1,
            random_seed=rng,
            progressbar=False,
            keep_warning_stat=True,
            compute_convergence_checks=False,
            **{**sample_kwargs, "quiet": True},
        )


def _relay_doubts(trace: Trace, keep: bool) -> Trace:
    """Log the first of the step's warnings, which the workers have kept to themselves."""
    stats = groups_of(trace).get("sample_stats", xr.Dataset())
    found = stats[stat_names.WARNING].values.flat if stat_names.WARNING in stats else ()
    log_warnings([w for w in found if getattr(w, "kind", None) is WarningType.CONVERGENCE][:1])
    return trace if keep else drop_warning_stat(trace)


def _join_chains(traces: Sequence[Trace]) -> Trace:
    """Join one-chain traces in order. Groups without chains, such as the data, are the first's."""
    chains = [groups_of(trace) for trace in traces]
    groups = {}
    for name, group in chains[0].items():
        parts = [chain[name] for chain in chains]
        if "chain" in group.dims:
            # An exact join refuses chains of unequal length, where the default pads with NaN.
            group = xr.concat(
                parts,
                "chain",
                data_vars="minimal",
                coords="minimal",
                compat="override",
                join="exact",
            )
            group = group.assign_coords(chain=range(len(parts)))
        if "sampling_time" in group.attrs:
            group = group.assign_attrs(sampling_time=sum(p.attrs["sampling_time"] for p in parts))
        groups[name] = group
    return with_groups(traces[0], groups)

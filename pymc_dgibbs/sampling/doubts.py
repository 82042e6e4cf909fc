"""Word a doubt about a chain as a warning that `pm.sample` logs, once for all its chains."""

import logging
from typing import Any

import numpy as np
from pymc.stats import convergence

from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.sampling.scouts import Region


class _Message(str):
    """A warning's text, which knows the run and the chain that it is from."""

    run: Any
    chain: Any


class _OncePerRun(logging.Filter):
    """Drops a doubt if another chain of the same run has voiced one.

    Chains may run in other processes, but PyMC logs their warnings in the caller's.
    """

    run: Any = None
    chains: frozenset[Any] = frozenset()

    def filter(self, record: logging.LogRecord) -> bool:
        """Pass all but those repeats. A chain that speaks twice is a new run with the same seed."""
        message = record.msg
        if not isinstance(message, _Message):
            return True
        is_new = message.run != self.run or message.chain in self.chains
        self.run, self.chains = (
            message.run,
            frozenset({message.chain, *(() if is_new else self.chains)}),
        )
        return is_new


_FILTER = _OncePerRun()


def log_doubts_once() -> None:
    """Put the filter on PyMC's logger, where it touches no other message."""
    convergence.logger.addFilter(_FILTER)


def doubt(schedule: Schedule, region: Region, rng: np.random.Generator) -> Any:
    """Make the warning about a region that the chain with this generator never reached."""
    c, moves = schedule.coordinates, schedule.options.moves
    names = ", ".join(map(repr, c.names_of(region.coordinates)[:5]))
    remedy = (
        "Run more chains with more tuning and compare them, start some in each region with "
        "initvals, or sum these variables out."
    )
    message = _Message(
        f"DGibbs may be stuck in {names}. A short run from another start settled at other values "
        f"of {c.labels(region.coordinates)}, about as probable as the chain's own, and the chain "
        "never went there. The posterior can be wrong although R-hat and ESS look fine. "
        + (remedy if moves == "auto" else f"Try moves='auto'. {remedy}")
    )
    seed = rng.bit_generator.seed_seq
    message.run = list(c.variables), getattr(seed, "entropy", None)
    message.chain = getattr(seed, "spawn_key", None)
    return convergence.SamplerWarning(convergence.WarningType.CONVERGENCE, message, "warn")

"""What a user is told before sampling, where the moves may not reach every state."""

from collections.abc import Iterator, Sequence
from typing import Any

from pymc import Model

from pymc_dgibbs.graph.selection import fixed_sums
from pymc_dgibbs.moves.block.move import BlockMove
from pymc_dgibbs.moves.exchange.move import Exchange
from pymc_dgibbs.sampling.schedule import Schedule


def cautions(model: Model, chosen: Sequence[Any], schedule: Schedule) -> Iterator[str]:
    """Yield the moves' own, and one for each fixed sum that no move keeps."""
    yield from filter(None, (move.caution() for move in schedule.moves.values()))
    block, exchange = (schedule.moves.get(move.name) for move in (BlockMove, Exchange))
    for rv, total in fixed_sums(model, chosen).items():
        if missing := [
            each.name for each in (rv, *total) if each not in chosen and each.dtype[0] != "f"
        ]:
            remedy = f"Give {missing} to the same step."
        else:
            span = schedule.coordinates.variables[model.rvs_to_values[rv].name].span
            if (exchange and exchange.changes(span)) or (block and block.settles[span].all()):
                continue
            remedy = "Use moves='auto' and clock draws, or write it as a sequence of Binomials."
        yield (
            f"The elements of '{rv.name}' have a fixed sum, and with these settings no move "
            f"changes them and their total together, so they may never move. {remedy}"
        )

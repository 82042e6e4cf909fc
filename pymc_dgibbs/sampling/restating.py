"""Decide whether a model is sampled in the states that its user did not name.

Only a block can move those, so it has to cover them. Totals are summed over windows, whose strides
would hide a small addend beside a large total, and large counts move faster smoothly. So a short
run from the lowest counts looks at their size. Either way the posterior is the same.
"""

import numpy as np

from pymc_dgibbs import limits
from pymc_dgibbs.moves.block.move import BlockMove
from pymc_dgibbs.options import Options
from pymc_dgibbs.sampling.schedule import Schedule
from pymc_dgibbs.target.coordinates import Coordinates, Point
from pymc_dgibbs.target.states.restatement import Restatement

#: The draws of that run.
_PILOT = 10


def may_restate(options: Options) -> bool:
    """Tell whether a block is made, and no option is about the model's own elements."""
    is_own = options.occupancy or isinstance(options.speeds, np.ndarray)
    return options.allows(BlockMove.name) and not is_own


def piloted(
    schedule: Schedule, restatement: Restatement, plain: Coordinates, point: Point
) -> Point | None:
    """Give a start in the new variables, if a block covers them and their counts are small."""
    block, c = schedule.moves.get(BlockMove.name), schedule.coordinates
    if not (block and block.settles[restatement.is_new].all()):
        return None
    if not (is_total := restatement.is_new & c.is_windowed).any():
        return schedule.target.example
    is_count = (plain.size >= limits.FEWEST_COUNTED) & plain.whole & np.isfinite(plain.lower)
    lowest = np.where(is_count, plain.lower, plain.read(point))
    rng, point = np.random.default_rng(0), restatement.extended(plain.write(point, lowest))
    state = schedule.init(rng, point)
    for _ in range(_PILOT):
        draw = schedule.clock_draw(state, rng, point, True)
        if np.quantile(np.abs(draw.values[is_total]), 0.9) > limits.MAX_TOTAL:
            return None
        point = c.write(draw.point, draw.values)
    return point

"""The ways to change the state. A new move needs its own file and a place in `MOVES`."""

from pymc_dgibbs.moves.base import Move
from pymc_dgibbs.moves.block.move import BlockMove
from pymc_dgibbs.moves.cluster import Cluster
from pymc_dgibbs.moves.collapsed.move import Collapsed
from pymc_dgibbs.moves.conjugate.move import Conjugate
from pymc_dgibbs.moves.exchange.move import Exchange
from pymc_dgibbs.moves.flow.move import Flow
from pymc_dgibbs.moves.jump.move import Jump
from pymc_dgibbs.moves.local.move import Local
from pymc_dgibbs.moves.partial_sums.move import PartialSums
from pymc_dgibbs.moves.peaks import Peaks
from pymc_dgibbs.moves.relabel import Relabel
from pymc_dgibbs.moves.tempering.move import Tempering

#: In the order in which they are planned. The joint ones are made first, in this order too.
MOVES: list[type[Move]] = [
    Conjugate,
    Jump,
    Collapsed,
    Local,
    BlockMove,
    PartialSums,
    Exchange,
    Peaks,
    Tempering,
    Cluster,
    Relabel,
    Flow,
]

from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.ranked import Ranked

class InTurn(Ranked):
    def __init__(
        self,
        system: System,
        tallies: Tallies,
        tolerance: Tolerance,
        *,
        skips: bool = ...,
        splits: bool = ...,
    ) -> None: ...

class Filling(Ranked): ...
class DivisorFilling(Filling): ...

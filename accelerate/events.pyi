from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.core import Core

class EventCore(Core):
    def __init__(
        self,
        system: System,
        tallies: Tallies,
        tolerance: Tolerance,
        pausable_pools: int = ...,
    ) -> None: ...

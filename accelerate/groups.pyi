from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.events import EventCore

class Grouped(EventCore):
    def __init__(
        self, system: System, tallies: Tallies, tolerance: Tolerance, pooled: bool = ...
    ) -> None: ...

class ByPriority(Grouped):
    def __init__(
        self,
        system: System,
        tallies: Tallies,
        tolerance: Tolerance,
        *,
        skips: bool = ...,
        splits: bool = ...,
    ) -> None: ...

class PreemptiveFirstFit(Grouped): ...
class ServerFilling(Grouped): ...

class MaxWeight(Grouped):
    def __init__(
        self, system: System, tallies: Tallies, tolerance: Tolerance, *, only_present: bool
    ) -> None: ...

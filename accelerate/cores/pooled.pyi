from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.events import EventCore

class Pooled(EventCore):
    def __init__(
        self,
        spec: Spec,
        tallies: Tallies,
        tolerance: Tolerance,
        pool_numbers: list[int] | None = ...,
    ) -> None: ...

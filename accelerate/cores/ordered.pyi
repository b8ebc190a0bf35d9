from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.events import EventCore
from wcfs_sim.accelerate.cores.queue import Queue

class Ordered(EventCore):
    @property
    def queue(self) -> Queue: ...
    def __init__(self, spec: Spec, tallies: Tallies, tolerance: Tolerance) -> None: ...

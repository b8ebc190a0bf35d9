from collections.abc import Iterator

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.base import Core

class EventCore(Core):
    def __init__(self, spec: Spec, tallies: Tallies, tolerance: Tolerance) -> None: ...
    def charge(self, costs: Iterator[Floats]) -> None: ...

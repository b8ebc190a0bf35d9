from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.events import EventCore

class Ranked(EventCore):
    def __init__(self, system: System, tallies: Tallies, tolerance: Tolerance) -> None: ...

from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.core import Core
from wcfs_sim.accelerate.states import States

class Automaton(Core):
    def __init__(
        self, system: System, tallies: Tallies, tolerance: Tolerance, states: States
    ) -> None: ...

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.base import Core
from wcfs_sim.accelerate.cores.states import States

class Automaton(Core):
    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, states: States
    ) -> None: ...

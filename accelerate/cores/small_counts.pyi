from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.base import Core
from wcfs_sim.accelerate.cores.count_plans import CountPlan

class Counts(Core):
    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, plan: CountPlan
    ) -> None: ...

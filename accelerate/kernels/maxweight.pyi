from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.kernels.line_per_need import Grouped

class MaxWeightKernel(Grouped):
    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, *, only_present: bool
    ) -> None: ...

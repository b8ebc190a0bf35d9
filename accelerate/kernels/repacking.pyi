from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.ordered import Ordered

class InTurn(Ordered):
    def __init__(
        self,
        spec: Spec,
        tallies: Tallies,
        tolerance: Tolerance,
        *,
        skips: bool = ...,
        splits: bool = ...,
    ) -> None: ...

class Filling(Ordered): ...
class DivisorFillingKernel(Filling): ...

import numpy as np

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.ordered import Ordered

MOST_NUMBERS: int
DEEPEST: int

class DirectCalls(Ordered):
    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
    ) -> None: ...

class RememberedRates(DirectCalls): ...

import numpy as np

from wcfs_sim._stats.tallies import Tallies
from wcfs_sim._systems.base import System
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.ranked import Ranked

MOST_NUMBERS: int
DEEPEST: int

class DirectCalls(Ranked):
    def __init__(
        self, system: System, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
    ) -> None: ...

class RememberedRates(DirectCalls): ...

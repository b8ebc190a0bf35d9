from wcfs_sim._systems.spec import Spec
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.keys import Keys

class Queue:
    keys: Keys | None
    def __init__(self, spec: Spec, tolerance: Tolerance) -> None: ...

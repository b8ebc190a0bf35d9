from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.pooled import Pooled

class NonpreemptiveKernel(Pooled):
    def __init__(self, spec: Spec, tallies: Tallies, tolerance: Tolerance) -> None: ...

class FirstFitKernel(NonpreemptiveKernel): ...
class EASYKernel(NonpreemptiveKernel): ...

from wcfs_sim._systems.dispatching import DispatchCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.servers import Servers

QUEUE_COLUMNS: dict[str, int]

class Dispatching(Servers):
    calls: int
    def __init__(
        self,
        spec: Spec,
        tallies: Tallies,
        tolerance: Tolerance,
        caller: DispatchCaller,
        learner: object = None,
    ) -> None: ...

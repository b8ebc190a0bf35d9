from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.ordered import Ordered
from wcfs_sim.accelerate.tracing.learner import Learner

class DirectCalls(Ordered):
    def __init__(
        self,
        spec: Spec,
        tallies: Tallies,
        tolerance: Tolerance,
        caller: PolicyCaller,
        learner: Learner | None = ...,
    ) -> None: ...
    @property
    def calls(self) -> int: ...

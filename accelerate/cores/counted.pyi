from typing import Any

from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.pooled import Pooled
from wcfs_sim.accelerate.tracing.learner import Learner

class Counted(Pooled):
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
    def count_value(self, column: int) -> float: ...
    def walk_decision(self) -> tuple[int, Any]: ...
    def ask_decision(self) -> tuple[Any, float]: ...

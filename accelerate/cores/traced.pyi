from typing import Any

from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.accelerate.cores.calls import DirectCalls
from wcfs_sim.accelerate.tracing.learner import Learner

COLUMNS: dict[str, int]

class TracedDecisions(DirectCalls):
    def __init__(
        self,
        spec: Spec,
        tallies: Tallies,
        tolerance: Tolerance,
        caller: PolicyCaller,
        learner: Learner,
        key_learner: Learner | None,
    ) -> None: ...
    def job_value(self, position: int, column: int) -> float: ...
    def keyed_job_value(self, position: int, column: int) -> float: ...
    def walk_decision(self) -> tuple[int, Any]: ...
    def ask_decision(self) -> tuple[Any, float]: ...
    def walk_key(self) -> tuple[int, Any]: ...
    def ask_key(self) -> tuple[Any, float]: ...

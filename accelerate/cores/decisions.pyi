from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim.accelerate.tracing.learner import Learner

class DecisionSource:
    def __init__(self, caller: PolicyCaller, learner: Learner | None) -> None: ...

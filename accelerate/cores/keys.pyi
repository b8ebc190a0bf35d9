from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim.accelerate.tracing.learner import OrderLearner

class Keys:
    def __init__(self, caller: PolicyCaller, learner: OrderLearner | None = ...) -> None: ...

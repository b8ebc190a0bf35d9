from wcfs_sim._systems.referee import Referee
from wcfs_sim.accelerate.tracing.learner import Learner

class Asker:
    def __init__(self, referee: Referee, learner: Learner | None) -> None: ...

"""Limited processor sharing: the k oldest jobs share one processor, and the others wait.

A job ages at its share of the processor's speed, which may depend on how many are sharing it. So
with fewer than k present, each arrival and completion changes the rate of all the others.
"""

from wcfs_sim._systems.catalogue import LPS
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class LPSModel(Model):
    system_type = LPS
    system: LPS

    def life(self, job: Job) -> Steps:
        speeds = self.system.speeds
        while self.unfinished(job):
            share = yield self.turn(job)
            sharing = len(self.grants)
            speed = speeds[sharing - 1] if speeds else 1
            yield from self.serve(job, rate=share * speed)

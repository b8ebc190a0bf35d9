"""The M/G/infinity: every job has a server of its own at once, and stays for its duration."""

from wcfs_sim._systems.catalogue import MGInfinity
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class MGInfinityModel(Model):
    system_type = MGInfinity

    def life(self, job: Job) -> Steps:
        yield self.turn(job)
        yield from self.serve(job, rate=1)

"""The M/G/infinity: every job has a server of its own at once, and stays for its duration."""

from wcfs_sim.models.base import Model, Steps
from wcfs_sim.policies._interface import Job


class MGInfinityModel(Model):
    def life(self, job: Job) -> Steps:
        yield self.turn(job)
        yield from self.serve(job, rate=1)

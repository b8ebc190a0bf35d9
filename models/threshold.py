"""Threshold parallelism: a job can spread over any number of servers up to its threshold.

The speedup is perfect, so on q of the k servers it ages at rate q/k. Its q can change while it
runs: under FCFS the last job in service has only the servers that are left over.
"""

from wcfs_sim.models.base import Model, Steps
from wcfs_sim.policies._interface import Job


class ThresholdModel(Model):
    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            servers = yield self.turn(job)
            yield from self.serve(job, rate=servers / self.k)

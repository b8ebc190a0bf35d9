"""Threshold parallelism: a job can spread over any number of servers up to its threshold.

The speedup is perfect, so on q of the k servers it ages at rate q/k. Its q can change while it
runs: under FCFS the last job in service has only the servers that are left over.
"""

from wcfs_sim._systems.catalogue import Threshold
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class ThresholdModel(Model):
    system_type = Threshold

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            servers = yield self.turn(job)
            yield from self.serve(job, rate=servers / self.system.servers)

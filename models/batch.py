"""The batch-processing M/G/k: the k oldest jobs are served together, or nobody is.

Service needs a job on every server. When a completion leaves fewer than k jobs, the others stop
until arrivals make up a full batch again. So the last k - 1 jobs of a finite list never finish.
"""

import simpy

from wcfs_sim._systems.catalogue import Batch
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class BatchModel(Model):
    system_type = Batch

    def set_up(self) -> None:
        self.k = self.system.servers
        self.servers = simpy.Resource(self.env, capacity=self.k)
        self.batch_fills = self.env.event()

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            yield self.turn(job)
            with self.servers.request() as server:
                yield server
                if self.servers.count < self.k:
                    yield self.batch_fills
                else:
                    self.batch_fills.succeed()
                    self.batch_fills = self.env.event()
                yield from self.serve(job, rate=1 / self.k)

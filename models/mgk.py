"""The M/G/k: k equal servers, each with 1/k of the capacity, and one job to a server.

Under FCFS the k oldest jobs are in service and none is ever interrupted. Under SRPT a job
gives up its server when k others have less left to do.
"""

import simpy

from wcfs_sim._systems.catalogue import MGk
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class MGkModel(Model):
    system_type = MGk

    def set_up(self) -> None:
        self.k = self.system.servers
        self.servers = simpy.Resource(self.env, capacity=self.k)

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            yield self.turn(job)
            with self.servers.request() as server:
                yield server
                yield from self.serve(job, rate=1 / self.k)

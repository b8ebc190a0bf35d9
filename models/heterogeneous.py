"""The heterogeneous M/G/k: each server has its own speed, at which the job on it ages.

The policy says which server each job gets. A preemptive one, such as Fastest Server First, moves
jobs between servers when another job completes.
"""

import simpy

from wcfs_sim._systems.catalogue import Heterogeneous
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class HeterogeneousModel(Model):
    system_type = Heterogeneous
    system: Heterogeneous

    def set_up(self) -> None:
        self.servers = [simpy.Resource(self.env) for _ in self.system.speeds]

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            chosen = int((yield self.turn(job)))
            with self.servers[chosen].request() as server:
                yield server
                yield from self.serve(job, rate=self.system.speeds[chosen])

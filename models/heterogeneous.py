"""The heterogeneous M/G/k: a job ages at the speed of the server that it is on.

The policy says which server each job gets. A preemptive one, such as Fastest Server First, moves
jobs between servers when another job completes.
"""

import simpy

from wcfs_sim.models.base import Model, Steps
from wcfs_sim.policies._interface import Job


class HeterogeneousModel(Model):
    def set_up(self) -> None:
        self.speeds = self.spec.speeds
        self.servers = [simpy.Resource(self.env) for _ in self.speeds]

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            chosen = int((yield self.turn(job)))
            with self.servers[chosen].request() as server:
                yield server
                yield from self.serve(job, rate=self.speeds[chosen])

"""The Red and Blue M/G/k: jobs come in two colours, and only one colour is in service at a time.

The policy counts off jobs in arrival order until it has k of one colour, and serves those. When it
changes colour, every job in service gives up its server before the first of the others starts.
"""

import simpy

from wcfs_sim._systems.catalogue import RedBlue
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class RedBlueModel(Model):
    system_type = RedBlue

    def set_up(self) -> None:
        self.k = self.system.servers
        self.servers = simpy.Resource(self.env, capacity=self.k)
        self.colour_in_service: int | None = None
        self.servers_empty = self.env.event()

    def life(self, job: Job) -> Steps:
        colour = job.class_index
        while self.unfinished(job):
            yield self.turn(job)
            while self.colour_in_service not in (colour, None):
                yield self.servers_empty
            self.colour_in_service = colour
            with self.servers.request() as server:
                yield server
                yield from self.serve(job, rate=1 / self.k)
            if not self.servers.count:
                self.colour_in_service = None
                self.servers_empty.succeed()
                self.servers_empty = self.env.event()

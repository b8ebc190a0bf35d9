"""Multiserver jobs: a job runs only while it holds exactly the number of servers that it needs.

Holding v of the k servers it ages at rate v/k, so its size is v x duration / k. A preempted job
gives all its servers back, and later resumes where it stopped.
"""

import simpy

from wcfs_sim._systems.catalogue import MultiserverJobs
from wcfs_sim.models.base import Model
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job


class MultiserverJobModel(Model):
    system_type = MultiserverJobs

    def set_up(self) -> None:
        self.k = self.system.servers
        self.idle_servers = simpy.Container(self.env, capacity=self.k, init=self.k)

    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            yield self.turn(job)
            yield self.idle_servers.get(job.need)
            yield from self.serve(job, rate=job.need / self.k)
            yield self.idle_servers.put(job.need)

"""A dispatcher: each server has a queue of its own, and a job joins the shortest."""

from collections import deque

import wcfs_sim as wcfs


class JoinShortestQueue(wcfs.Policy):
    """It is told what changed, so it never walks the jobs, however many there are."""

    sees = ("state",)

    def __init__(self):
        self.queues = []
        self.queue_of = {}

    def choose(self, system):
        return min(self.queues, key=len)

    def allocate(self, jobs, system):
        self.queues = self.queues or [deque() for _ in system.speeds]
        for job in system.departed:
            self.queue_of.pop(job).popleft()
        for job in system.arrived:
            self.queue_of[job] = self.choose(system)
            self.queue_of[job].append(job)
        return {queue[0]: server for server, queue in enumerate(self.queues) if queue}


if __name__ == "__main__":
    size = wcfs.distributions.Exponential(mean=1)
    dispatched = wcfs.Heterogeneous(speeds=[0.5, 0.5], size=size, policy=JoinShortestQueue)
    print(wcfs.compare(dispatched, wcfs.MGk(servers=2, size=size), load=0.8, jobs=2e5))

"""Policies as users would write them. None has a kernel, and none is tuned for the tracer."""

import wcfs_sim as wcfs
from wcfs_sim.policies import ServerFilling


def fit(jobs, free):
    served = {}
    for job in jobs:
        if job.need <= free:
            served[job] = job.need
            free -= job.need
    return served


class MyServerFilling(wcfs.Policy):
    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        candidates = []
        for job in jobs:
            candidates.append(job)
            if sum(each.need for each in candidates) >= system.servers:
                break
        return fit(sorted(candidates, key=lambda job: -job.need), system.servers)


class LeastRemaining(wcfs.Policy):
    front = 4
    sees = ("sizes",)

    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: job.remaining_size): 1}


class Untraceable(LeastRemaining):
    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: job.remaining_size.real): 1}


class TwoSmallest(wcfs.Policy):
    front = 4
    sees = ("sizes",)

    def allocate(self, jobs, system):
        return fit(sorted(jobs, key=lambda job: job.remaining_size), system.servers)


class TwoYoungest(wcfs.Policy):
    front = 4
    sees = ("ages",)

    def allocate(self, jobs, system):
        return fit(sorted(jobs, key=lambda job: job.age), system.servers)


class TwoLongestWaiting(wcfs.Policy):
    front = 4
    sees = ("ages", "time")

    def allocate(self, jobs, system):
        def waited(job):
            return system.now - job.arrival_time - job.time_in_service

        return fit(sorted(jobs, key=waited, reverse=True), system.servers)


class Lottery(wcfs.Policy):
    front = 4
    sees = ("random",)

    def allocate(self, jobs, system):
        return {jobs[system.rng.integers(len(jobs))]: 1}


class TakingTurns(wcfs.Policy):
    """The oldest job and the youngest of the front start in turn. It never preempts."""

    front = 4
    sees = ("allocation", "state")
    youngest_next = False

    def allocate(self, jobs, system):
        served = {job: 1 for job in jobs if job.allocation}
        waiting = [job for job in jobs if job not in served]
        while waiting and len(served) < system.servers:
            served[waiting.pop(-1 if self.youngest_next else 0)] = 1
            self.youngest_next = not self.youngest_next
        return served


class RemainingOverNeed(ServerFilling):
    sees = ("sizes",)

    def order(self, job):
        return job.remaining_size / job.need

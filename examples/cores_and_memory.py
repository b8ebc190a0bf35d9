"""A system of one's own: a machine on which each job holds both cores and memory."""

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


class CoresAndMemory(wcfs.System):
    """The servers are cores. A job of class c also holds `wants[c]` of the `memory`."""

    def __init__(self, memory, wants, **keywords):
        self.memory, self.wants = memory, tuple(wants)
        keywords.setdefault("policy", WhileBothFit(memory, self.wants))
        super().__init__(**keywords)

    def rates(self, grants):
        if any(cores != job.need for job, cores in grants.items()):
            raise wcfs.RuleBrokenError("a job must get exactly the cores that it needs")
        if sum(grants.values()) > self.servers:
            raise wcfs.RuleBrokenError("it used more cores than there are")
        if sum(self.wants[job.class_index] for job in grants) > self.memory:
            raise wcfs.RuleBrokenError("it used more memory than there is")
        return {job: job.need / self.servers for job in grants}


class WhileBothFit(wcfs.Policy):
    """Serve jobs in arrival order, up to the first that lacks either cores or memory."""

    def __init__(self, memory, wants):
        self.memory, self.wants = memory, wants

    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        served, cores, memory = {}, system.servers, self.memory
        for job in jobs:
            cores -= job.need
            memory -= self.wants[job.class_index]
            if cores < 0 or memory < 0:
                break
            served[job] = job.need
        return served


if __name__ == "__main__":
    classes = [
        wcfs.JobClass(probability=0.7, servers=1, duration=Exponential(mean=2)),
        wcfs.JobClass(probability=0.3, servers=4, duration=Exponential(mean=1)),
    ]
    for memory in (32, 48, 64, 128):
        machine = CoresAndMemory(memory, wants=[16, 4], servers=8, classes=classes)
        print(f"With {memory} GB it is stable below load {wcfs.max_stable_load(machine):.3f}")

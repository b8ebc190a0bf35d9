"""The studies in `results-own-code` and `results-built-in`, as 0.2.0 stored them from this file.

Stored keys go by the compiled code, so leave these classes and functions as they are.
"""

import sys

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential
from wcfs_sim.policies import FCFS

SIZE = Exponential(mean=1)
CLASSES = [wcfs.JobClass(probability=1 / 3, servers=need, duration=SIZE) for need in (2, 1, 4)]
OPTIONS = {"loads": 0.5, "jobs": 300, "workers": 1, "progress": False}


class SmallestInFront(wcfs.Policy):
    sees = ("sizes",)

    def __init__(self, front):
        self.front = front

    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: job.size): 1}


class Sublinear(wcfs.System):
    def __init__(self, power, **keywords):
        self.power = power
        super().__init__(**keywords)

    def rates(self, grants):
        return {job: cores**self.power / self.servers for job, cores in grants.items()}


class EqualShares(wcfs.Policy):
    front = 4

    def allocate(self, jobs, system):
        return dict.fromkeys(jobs, system.servers / len(jobs))


class RoundedKey(FCFS):
    sees = ("sizes", "ages")

    def order(self, job):
        return round(job.size, 9) - job.age


class Constant(Exponential):
    def sample(self, rng, count):
        return [1.0] * count

    def moment(self, order):
        return 1.0


def cluster(name, **keywords):
    return wcfs.MultiserverJobs(servers=4, classes=CLASSES, name=name, **keywords)


def sound():
    """Those that 0.2.0 got right."""
    return [
        wcfs.MGk(servers=1, size=SIZE, policy=SmallestInFront(3), name="own policy"),
        Sublinear(0.5, servers=4, size=SIZE, policy=EqualShares, name="own system"),
        wcfs.MGk(servers=2, size=SIZE, policy="srpt", resume_cost=0.1, name="resume cost"),
    ]


def faulty(by_assignment=False):
    """Those that it got wrong. The last two were set up by assignments, which it half ignored."""
    costly = wcfs.MGk(servers=1, size=SIZE, policy="srpt", resume_cost=0.1, name="assigned cost")
    ordered = cluster("assigned order", policy="fcfs", order="narrowest")
    if by_assignment:
        costly = wcfs.MGk(servers=1, size=SIZE, policy="srpt", name=costly.name)
        ordered = cluster(ordered.name, policy="fcfs")
        costly.resume_cost, ordered.policy.order = 0.1, "narrowest"
    return [
        cluster("tied order", policy="fcfs", order=lambda job: job.class_index != 0),
        wcfs.MGk(servers=1, size=Exponential(mean=1e6), policy=RoundedKey, name="rounded key"),
        wcfs.MGk(servers=1, size=Constant(mean=1), name="own sample"),
        costly,
        ordered,
    ]


def with_private_state():
    """Built-in policies whose keys held our private attributes. They are in `results-built-in`."""
    return [
        cluster("quickswap", policy="adaptive-quickswap"),
        cluster("depth", policy=wcfs.policies.Conservative(depth=2)),
        wcfs.MGk(servers=1, size=SIZE, policy=wcfs.policies.Nudge(small=1, large=1), name="nudge"),
    ]


if __name__ == "__main__":
    import stored_study  # So that the classes have the module that the tests give them.

    wcfs.sweep(stored_study.sound() + stored_study.faulty(True), out=sys.argv[1], **OPTIONS)
    wcfs.sweep(stored_study.with_private_state(), out=sys.argv[2], **OPTIONS)

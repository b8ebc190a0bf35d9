"""The systems that the benchmarks run."""

import csv
from pathlib import Path

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential

PAPER = {
    system.name: system
    for name in ("wcfs", "not-wcfs", "servers", "sizes")
    for system in wcfs.read_scenario(
        Path(wcfs.__file__).parent / f"_studies/paper/{name}.toml"
    ).systems
}


class MyServerFilling(wcfs.Policy):
    """ServerFilling as a user would write it, so that it gets no kernel."""

    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        candidates = []
        for job in jobs:
            candidates.append(job)
            if sum(each.need for each in candidates) >= system.servers:
                break
        served, free = {}, system.servers
        for job in sorted(candidates, key=lambda job: -job.need):
            if job.need <= free:
                served[job] = job.need
                free -= job.need
        return served


class LeastRemaining(wcfs.Policy):
    """The paper's known-size example, which takes the direct-call route."""

    front = 4
    sees = ("sizes",)

    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: job.remaining_size): 1}


def under(policy, name="ServerFilling"):
    """The paper's multiserver jobs under another policy."""
    return wcfs.MultiserverJobs(servers=4, classes=PAPER[name].classes, policy=policy)


def powers_of_two(servers):
    count = servers.bit_length()
    classes = [
        wcfs.JobClass(probability=1 / count, servers=2**power, size=Exponential(mean=1))
        for power in range(count)
    ]
    return wcfs.MultiserverJobs(servers=servers, classes=classes)


def borg(path):
    """From a CSV file with the columns servers, probability and mean_duration."""
    with open(path, newline="") as file:
        classes = [
            wcfs.JobClass(
                probability=float(row["probability"]),
                servers=int(row["servers"]),
                duration=Exponential(mean=float(row["mean_duration"])),
            )
            for row in csv.DictReader(file)
        ]
    return wcfs.MultiserverJobs(servers=2048, classes=classes, policy="most-servers-first")

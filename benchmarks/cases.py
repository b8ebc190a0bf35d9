"""The systems that the benchmarks run."""

import csv
import runpy
from pathlib import Path

import policies as own

import wcfs_sim as wcfs
from wcfs_sim import policies
from wcfs_sim.distributions import Exponential

PAPER = {
    system.name: system
    for name in ("wcfs", "not-wcfs", "servers", "sizes")
    for system in wcfs.read_scenario(
        Path(wcfs.__file__).parent / f"_studies/paper/{name}.toml"
    ).systems
}
BURSTS = wcfs.MarkovModulated(rates=[1, 4], generator=[[-0.02, 0.02], [0.06, -0.06]])

CALL_CENTRE = wcfs.MGk(
    servers=100,
    duration=Exponential(mean=1),
    patience=Exponential(mean=2),
    name="M/M/100 with patience",
)


def under(policy="server-filling", **keywords):
    """The paper's multiserver jobs under another policy or other assumptions."""
    return wcfs.MultiserverJobs(
        servers=4, classes=PAPER["ServerFilling"].classes, policy=policy, **keywords
    )


def powers_of_two(servers):
    count = servers.bit_length()
    classes = [
        wcfs.JobClass(probability=1 / count, servers=2**power, size=Exponential(mean=1))
        for power in range(count)
    ]
    return wcfs.MultiserverJobs(servers=servers, classes=classes)


def borg(path, policy):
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
    return wcfs.MultiserverJobs(servers=2048, classes=classes, policy=policy)


def with_needs(servers, probabilities, policy, **more):
    """Exponential durations of mean 1, and a probability for each need."""
    classes = [
        wcfs.JobClass(probability=probability, servers=need, duration=Exponential(mean=1))
        for need, probability in probabilities.items()
    ]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, **more)


def one_step_away():
    """Systems a little larger than the paper's, and their aims as multiples of its time a job."""
    exponential = Exponential(mean=1)

    def evenly(servers, needs, policy):
        classes = [
            wcfs.JobClass(probability=1 / len(needs), servers=need, size=exponential)
            for need in needs
        ]
        return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy)

    srpt = wcfs.MGk(servers=10, size=PAPER["M/G/4"].size, policy="srpt")
    return {
        "SRPT, 10 servers": (srpt, 5),
        "DivisorFilling, 12 servers": (evenly(12, [1, 2, 3, 4, 6, 12], "divisor-filling"), 6),
        "MaxWeight, 16 servers": (evenly(16, [1, 2, 4, 8], "maxweight"), 6),
        "ServerFilling-SRPT, 16 servers": (evenly(16, [1, 2, 4, 8], "server-filling-srpt"), 6),
    }


def cores_and_memory():
    kind = example("cores_and_memory.py", "CoresAndMemory")
    classes = PAPER["ServerFilling"].classes
    return kind(memory=8, wants=[2, 8], servers=4, classes=classes, policy=own.MyServerFilling)


def example(file, name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / file))[name]


def users_policies():
    """Each case's system, the load that it is stable up to, and the ratio that we aim for.

    SMASH's limit is its utilisation, measured under overload.
    """
    size = PAPER["M/G/4"].size

    def shared(policy):
        return wcfs.LPS(limit=4, size=size, policy=policy)

    def servers(count, policy):
        return wcfs.MGk(servers=count, size=size, policy=policy)

    wide_or_narrow = with_needs(8, {1: 0.9, 8: 0.1}, policies.Quickswap(threshold=4))
    four = {1: 0.4, 2: 0.3, 4: 0.2, 8: 0.1}
    return {
        "Least remaining size in a front of 4": (shared(own.LeastRemaining), 1, 100),
        "SRPT-except-k+1": (servers(2, policies.SEK(cut=1)), 1, 140),
        "A front of 4 sorted by remaining size": (servers(2, own.TwoSmallest), 1, 50),
        "A front of 4 sorted by age": (servers(2, own.TwoYoungest), 1, 50),
        "A front of 4 sorted by waiting time": (servers(2, own.TwoLongestWaiting), 1, 50),
        "A lottery": (shared(own.Lottery), 1, 50),
        "A rule with state": (servers(2, own.TakingTurns), 1, 50),
        "Ordered by size, never preempting (SJF)": (servers(4, "sjf"), 1, 60),
        "Ordered by size (PSJF)": (servers(4, "psjf"), 1, 60),
        "Ordered by remaining size over need": (under(own.RemainingOverNeed), 1, 60),
        "Quickswap": (wide_or_narrow, 1, 80),
        "Adaptive Quickswap, 4 classes": (with_needs(16, four, "adaptive-quickswap"), 1, 80),
        "SMASH, 16 servers": (with_needs(16, four, policies.SMASH(window=4)), 0.944, 15),
        "Nudge, by direct calls": (servers(1, policies.Nudge(small=0.5, large=1)), 1, 3),
    }


FORMULAS = {"slowdown": "response_time / duration", "late": "response_time > 10"}
FUNCTIONS = {
    "slowdown": lambda jobs: jobs.response_time / jobs.duration,
    "late": lambda jobs: jobs.response_time > 10,
}

"""The paper's systems, under the names that the tables of reference values use."""

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential, Hyperexponential

SIZE = Hyperexponential(probabilities=[0.5, 0.5], rates=[2, 2 / 3])
SPEEDS = [0.4, 0.3, 0.2, 0.1]


def multiserver(policy, **options):
    classes = [
        wcfs.JobClass(probability=0.5, servers=1, duration=Exponential(mean=2)),
        wcfs.JobClass(probability=0.5, servers=4, duration=Exponential(mean=1.5)),
    ]
    return wcfs.MultiserverJobs(servers=4, classes=classes, policy=policy, **options)


def threshold(policy, **options):
    classes = [
        wcfs.JobClass(probability=0.5, threshold=1, size=Exponential(mean=0.5)),
        wcfs.JobClass(probability=0.5, threshold=4, size=Exponential(mean=1.5)),
    ]
    return wcfs.Threshold(servers=4, classes=classes, policy=policy, **options)


def with_needs(servers, needs, policy="server-filling", size=None, **options):
    """Equally likely needs, and sizes that do not depend on them."""
    size = size or Exponential(mean=1)
    classes = [wcfs.JobClass(probability=1 / len(needs), servers=v, size=size) for v in needs]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, **options)


def powers_of_two(servers, policy="server-filling", **options):
    return with_needs(servers, [2**i for i in range(servers.bit_length())], policy, **options)


def skewed(x):
    size = Hyperexponential(
        probabilities=[1 / (2 * x), 1 - 1 / (2 * x)], rates=[1 / x, (2 * x - 1) / x]
    )
    return wcfs.Heterogeneous(speeds=SPEEDS, size=size)


def srpt_k8(policy):
    classes = [
        wcfs.JobClass(probability=0.25, servers=v, duration=Exponential(rate=v))
        for v in (1, 2, 4, 8)
    ]
    return wcfs.MultiserverJobs(servers=8, classes=classes, policy=policy, order="remaining-size")


SIX = {
    "mg1": wcfs.MGk(servers=1, size=SIZE),
    "mg4": wcfs.MGk(servers=4, size=SIZE),
    "heterogeneous": wcfs.Heterogeneous(speeds=SPEEDS, size=SIZE),
    "lps": wcfs.LPS(limit=4, size=SIZE),
    "threshold-fcfs": threshold("fcfs"),
    "server-filling": multiserver("server-filling"),
}
SKEWED = {f"heterogeneous-x{x}": skewed(x) for x in (1, 2, 4, 8)}
SYSTEMS = {
    **SIX,
    "msj-fcfs": multiserver("fcfs"),
    **{name: threshold(name) for name in ("inelastic-first", "elastic-first")},
    **{
        name: multiserver(name)
        for name in ("most-servers-first", "least-servers-first", "maxweight", "maxweight-all")
    },
    **{f"server-filling-k{k}": powers_of_two(k) for k in (2, 4, 8, 16)},
    **SKEWED,
    "server-filling-srpt-k8": srpt_k8("server-filling"),
    "first-fit-srpt-k8": srpt_k8("preemptive-first-fit"),
    "greedy-srpt-k8": srpt_k8("fcfs"),
}

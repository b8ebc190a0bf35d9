"""Keys on built-in packers, and the slow first drafts as their notes advise writing them."""

import math

import first_drafts


def f1(job):
    return math.log10(job.requested_time) * job.need + 870 * math.log10(job.arrival_time + 1)


def wfp3(job, system):
    return -(((system.now - job.arrival_time) / job.requested_time) ** 3) * job.need


def untraceable(job):
    return job.requested_time.real * job.need


def accumulated(job, system):
    return -(1.0, 0.5)[job.class_index] * (system.now - job.arrival_time)


def tiresias(job):
    return sum(job.age >= threshold for threshold in (0.25, 2))


def like(draft, **changes):
    """A first draft's jobs and servers, under another policy."""
    system = first_drafts.CASES[draft][0]
    return type(system)(servers=system.servers, classes=system.classes, **changes)


def on_cluster(policy, order):
    return like("wfp3-easy", policy=policy, order=order)


REWRITTEN = {
    "wfp3-easy": on_cluster("easy", wfp3),
    "accumulating-priority": like(
        "accumulating-priority", policy="nonpreemptive", order=accumulated
    ),
    # Its thresholds are in servers x time. On 8 servers, that is 8 times the age.
    "tiresias": like(
        "tiresias", policy="preemptive-first-fit", order=tiresias, checkpoints=[0.25, 2]
    ),
}

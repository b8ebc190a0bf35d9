"""Every built-in policy in every order, and a few users' policies, for tests over all of them."""

import math

import numpy as np
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim.distributions import Deterministic, Exponential
from wcfs_sim.policies import SEK, SMASH, Nudge, Quickswap

EXP = Exponential(mean=1)
ONE = Deterministic(value=1)
ORDERS = ["arrival", "remaining-size", "widest", "narrowest"]


def as_users(system, **declarations):
    """The same rule, written by a user: it gets no kernel and no proof."""
    rule = type(system.policy)

    def allocate(self, jobs, view):
        return rule.allocate(self, jobs, view)

    policy = type(f"My{rule.__name__}", (rule,), {"allocate": allocate, **declarations})()
    vars(policy).update(vars(system.policy))
    return type(system)(**system._arguments() | {"policy": policy})


def on_direct_calls(system):
    """The same rule, with a call in it that cannot be traced."""
    rule = type(system.policy)

    def allocate(self, jobs, view):
        return rule.allocate(self, jobs, view) if id(self) else None

    return as_users(system, allocate=allocate, sees=(*system.policy.sees, "time"))


class LeastRemaining(wcfs.Policy):
    sees = ("sizes",)
    front = 3

    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: round(job.remaining_size, 6)): 1}


class RoundRobin(wcfs.Policy):
    sees = ("state", "time")
    front = 3

    def __init__(self):
        self.turns = 0
        self.ends = -math.inf

    def allocate(self, jobs, system):
        if system.now + system.tolerance >= self.ends:
            self.turns, self.ends = self.turns + 1, system.now + 0.375
        system.wake_after(self.ends - system.now)
        return {jobs[self.turns % len(jobs)]: 1}


class Lottery(wcfs.Policy):
    sees = ("random",)
    front = 3

    def allocate(self, jobs, system):
        return {jobs[system.rng.integers(len(jobs))]: 1}


class YoungFirst(wcfs.Policy):
    """Jobs younger than 0.5 go first."""

    sees = ("ages",)

    def allocate(self, jobs, system):
        young = [job for job in jobs if job.age < 0.5 - 1e-6]
        if young:
            system.wake_after(0.5 - young[0].age)
        return {(young or jobs)[0]: 1}


class SEKWithNoAlarm(SEK):
    """Grosof's published means fit this rule, under which the large job may run on past the cut."""

    def allocate(self, jobs, system):
        if len(jobs) == 3 and jobs[1].remaining_size < self.cut < jobs[2].remaining_size:
            return {jobs[0]: 1, jobs[2]: 1}
        return dict.fromkeys(jobs[:2], 1)


class Holds(wcfs.Policy):
    front = 1

    def __init__(self, thing):
        self.thing = thing

    def allocate(self, jobs, system):
        return {jobs[0]: 1}


@st.composite
def multiserver(draw, policy, orders=("arrival",)):
    servers = draw(st.sampled_from([1, 2, 4, 6, 8, 10, 12, 30, 32, 128]))
    needs = range(1, servers + 1)
    if policy == "divisor-filling":
        needs = [need for need in needs if servers % need == 0]
    elif policy in ("server-filling", "server-filling-srpt"):
        needs = [2**i for i in range(8) if servers % 2**i == 0]
    elif policy == "quickswap":
        needs, policy = [1, servers], Quickswap(threshold=draw(st.integers(0, 3)))
    elif policy == "smash":
        policy = SMASH(window=draw(st.integers(1, 4)))
    classes = _classes(draw, "servers", needs, overestimate=st.sampled_from([1, 1, 1.5, 4]))
    order = draw(st.sampled_from(orders)) if len(orders) > 1 else None
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, order=order)


@st.composite
def threshold(draw):
    servers = draw(st.sampled_from([1, 3, 4, 8, 32]))
    classes = _classes(draw, "threshold", range(1, servers + 1))
    order = draw(st.sampled_from([*ORDERS, draw(st.permutations(range(len(classes))))]))
    return wcfs.Threshold(servers=servers, classes=classes, order=order)


def _classes(draw, key, needs, **more):
    chosen = draw(st.lists(st.sampled_from(list(needs)), min_size=1, max_size=4))
    keys = [{key: need, **{name: draw(each) for name, each in more.items()}} for need in chosen]
    return [wcfs.JobClass(probability=1 / len(chosen), size=EXP, **each) for each in keys]


def _build(system, **arguments):
    return st.builds(system, size=st.just(EXP), **arguments)


_SERVERS = st.sampled_from([1, 2, 3, 4, 7, 20])
_SPEEDS = st.lists(st.sampled_from([0.25, 0.3, 0.5, 1, 2]), min_size=1, max_size=6)
_COLOURS = st.just([wcfs.JobClass(probability=0.5, size=EXP)] * 2)
_WITH_NO_KERNEL = ["most-servers-first-nonpreemptive", "smash", "quickswap", "adaptive-quickswap"]
_REORDERED = ["fcfs", "server-filling", "server-filling-best-effort", "divisor-filling"]

BUILT_IN = {
    **{name: _build(wcfs.MGk, servers=_SERVERS, policy=st.just(name)) for name in ("fcfs", "srpt")},
    **{
        name: _build(wcfs.Heterogeneous, speeds=_SPEEDS, policy=st.just(name))
        for name in wcfs.Heterogeneous._policies
    },
    "lps": _build(wcfs.LPS, limit=_SERVERS),
    "lps-speeds": (_SPEEDS | _SPEEDS.map(lambda speeds: speeds * 17)).map(
        lambda speeds: wcfs.LPS(limit=len(speeds), speeds=speeds, size=EXP)
    ),
    "threshold": threshold(),
    **{
        f"msj-{name}": multiserver(name)
        for name in wcfs.MultiserverJobs._policies
        if name not in _WITH_NO_KERNEL
    },
    **{
        f"msj-{name}-reordered": multiserver(name, ORDERS)
        for name in [*_REORDERED, "preemptive-first-fit", "maxweight"]
    },
    "red-blue": st.builds(wcfs.RedBlue, servers=_SERVERS, classes=_COLOURS),
}
OTHERS = {
    "batch": _build(wcfs.Batch, servers=_SERVERS),
    **{
        name: _build(wcfs.MGk, servers=_SERVERS, policy=st.just(policy))
        for name, policy in [
            ("sjf", "sjf"),
            ("sek", SEK(cut=0.3)),
            ("nudge", Nudge(small=0.3, large=0.3)),
        ]
    },
    "las": _build(wcfs.LPS, limit=_SERVERS, policy=st.just("las")),
    **{name: multiserver(name) for name in _WITH_NO_KERNEL},
    "mg-infinity": st.just(wcfs.MGInfinity(duration=EXP)),
    **{
        policy.__name__: st.just(wcfs.LPS(limit=3, size=EXP, policy=policy))
        for policy in (LeastRemaining, RoundRobin, Lottery, YoungFirst)
    },
}


@st.composite
def job_lists(draw, system):
    """Times and durations on a coarse binary grid, so that ties are common and exact."""
    count = draw(st.integers(1, 40))

    def column(choices):
        # One draw of bytes is many times quicker than a draw for each job.
        return np.array(list(draw(st.binary(min_size=count, max_size=count)))) % choices

    span, longest = draw(st.sampled_from([0, 8, 40, 200])), draw(st.sampled_from([2, 16, 16]))
    return {
        "arrival": column(span + 1) / 4,
        "duration": (1 + column(longest)) / 4,
        "class_index": column(len(spec_of(system).needs)),
    }

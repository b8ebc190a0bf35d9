"""An `order` method, a CountPolicy, and `arrived` and `departed`."""

import math

import numpy as np
import pandas as pd
import paper
import pytest
from assertions import assert_same
from catalogue import job_lists, multiserver
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim.policies import FCFS

JOBS = [(i / 4, need, 1) for i, need in enumerate([4, 1, 1, 4] * 5)]


def policy(base, **members):
    return type("Mine", (base,), members)


def widest_classes_first(self, present, running, system):
    counts, free = [0] * len(present), system.servers
    for index in sorted(range(len(present)), key=lambda index: -system.needs[index]):
        counts[index] = min(present[index], free // system.needs[index])
        free -= counts[index] * system.needs[index]
    return counts


def untraceably(method):
    return lambda *arguments: method(*arguments) if id(arguments) else None


TWINS = {
    "remaining-size": policy(FCFS, sees=("sizes",), order=lambda _, j: round(j.remaining_size, 7)),
    "narrowest": policy(FCFS, order=lambda _, job: job.need),
    "widest": policy(FCFS, sees=("time",), order=lambda _, job: (-job.need, job.arrival_time)),
    "arrival": policy(FCFS, sees=("ages",), order=untraceably(lambda _, job: 0)),
}


@pytest.mark.slow
@pytest.mark.parametrize("order", TWINS)
@settings(max_examples=15)
@given(data=st.data())
def test_an_order_method_matches_the_named_order(order, data):
    named = data.draw(multiserver("fcfs"))
    named, own = (
        wcfs.MultiserverJobs(servers=named.servers, classes=named.classes, **keywords)
        for keywords in ({"policy": "fcfs", "order": order}, {"policy": TWINS[order]})
    )
    jobs = data.draw(job_lists(named))
    expected = wcfs.simulate(named, jobs=jobs).records
    for engine in ("fast", "simpy"):
        records = wcfs.simulate(own, jobs=jobs, engine=engine).records
        np.testing.assert_allclose(records, expected, rtol=0, atol=1e-8)


def test_an_order_that_sees_only_classes_is_a_priority():
    system = paper.multiserver("fcfs", order=lambda job: job.need)
    assert wcfs.simulate(system, 0.3, jobs=100).route != "traced decisions"
    assert (wcfs.check(system).finite_skip, wcfs.check(system).search) == (False, "proof")


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda method: method, untraceably])
@settings(max_examples=15)
@given(data=st.data())
def test_a_count_policy_matches_the_kernel(wrap, data):
    needs = data.draw(st.lists(st.integers(1, 40), min_size=1, max_size=5, unique=True))
    servers = data.draw(st.sampled_from([max(needs), 100]))
    counted, built_in = (
        paper.with_needs(servers, needs, each)
        for each in (
            policy(wcfs.CountPolicy, serve=wrap(widest_classes_first)),
            "most-servers-first",
        )
    )
    jobs = data.draw(job_lists(built_in))
    for engine in ("fast", "simpy"):
        ours = wcfs.simulate(counted, jobs=jobs, engine=engine)
        assert_same(ours, wcfs.simulate(built_in, jobs=jobs))


class Crowded(wcfs.System):
    """Each job slows the others, and the second class more so."""

    def rates(self, grants):
        crowd = sum(1 + job.class_index for job in grants)
        return {job: job.need / self.servers / math.sqrt(crowd) for job in grants}


@pytest.mark.parametrize("wrap", [lambda method: method, untraceably])
def test_a_count_policy_on_a_users_system(wrap):
    rule = policy(wcfs.CountPolicy, serve=wrap(widest_classes_first))
    system = Crowded(servers=6, classes=paper.with_needs(6, [1, 2], "fcfs").classes, policy=rule)
    assert wcfs.cross_validate(system, 0.2, jobs=500, stretches=8).agree


@pytest.mark.parametrize("wrap", [lambda method: method, untraceably])
@pytest.mark.parametrize(
    ("serve", "rule"),
    [
        (lambda _, present, running, system: present, r"allocated \d+ servers"),
        (lambda _, present, running, system: [present[0] + 1, 0], "1 jobs of class 0, which has 0"),
        (lambda _, present, running, system: [-1, 1], "served -1 jobs of class 0"),
        (lambda _, present, running, system: [0, 0], "served nobody"),
        (lambda _, present, running, system: [0], "not a list of 2 whole numbers"),
        (lambda _, present, running, system: [0, present[1] / 2], "not a list of 2 whole numbers"),
        (lambda _, present, running, system: None, "returned None"),
        (lambda _, present, running, system: 1 / 0, r"raised ZeroDivisionError.*, line \d+"),
        (lambda _, present, running, system: system.now, 'add "time"'),
        (lambda self, *_: setattr(self, "n", 1) or [0, 1], 'attributes: add "state"'),
    ],
)
def test_a_faulty_count_policy_is_named(serve, rule, wrap, engine):
    system = paper.multiserver(policy(wcfs.CountPolicy, serve=wrap(serve)))
    with pytest.raises(wcfs.PolicyError, match=f"policy Mine, shown .* running: .*{rule}"):
        wcfs.simulate(system, jobs=JOBS, engine=engine)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda rule: wcfs.LPS(limit=2, policy=rule), "grants shares or particular servers"),
        (lambda rule: wcfs.Heterogeneous(speeds=[1], policy=rule), "shares or particular servers"),
        (lambda rule: paper.multiserver(rule, order="widest"), "no front and no order"),
        (lambda rule: paper.multiserver(policy(rule, front=2)), "no front and no order"),
    ],
)
def test_where_a_count_policy_is_refused(build, message):
    with pytest.raises(wcfs.InputError, match=message):
        build(policy(wcfs.CountPolicy, serve=widest_classes_first))


def flips(self, jobs, system):
    self.sign = -self.sign
    return {jobs[0]: jobs[0].need}


@pytest.mark.parametrize(
    ("members", "rule"),
    [
        ({"order": lambda _, job: "first"}, "`order` returned 'first'"),
        ({"order": lambda _, job: job.size * math.nan}, "`order` returned nan"),
        ({"order": lambda _, job: (0,) * 5}, "a tuple of up to 4"),
        ({"order": lambda _, job: job.age}, 'add "ages"'),
        ({"order": lambda self, job: self.sign, "sign": 1, "allocate": flips}, "only by the job"),
    ],
)
def test_a_faulty_order_is_named(members, rule, engine):
    system = paper.multiserver(policy(FCFS, sees=("sizes", "state"), **members))
    with pytest.raises(wcfs.PolicyError, match=f"policy Mine, shown .*{rule}"):
        wcfs.simulate(system, jobs=JOBS, engine=engine)


def test_a_policy_is_told_what_came_and_left(engine):
    told = []

    def allocate(self, jobs, system):
        arrived = [job.size for job in system.arrived]
        departed = [(job.size, job.remaining_size, job.allocation) for job in system.departed]
        told.append((arrived, departed))
        return {job: round(job.size) - 1 for job in jobs}

    rule = policy(wcfs.Policy, sees=("state", "sizes", "allocation"), allocate=allocate)
    system = wcfs.Heterogeneous(speeds=[1, 1, 1], policy=rule)
    wcfs.simulate(system, jobs=[(0, 3), (0, 1), (1, 2), (9, 1)], engine=engine)
    assert told == [([3, 1], []), ([2], [(1, 0, 0)]), ([1], [(3, 0, 2), (2, 0, 1)])]


@pytest.mark.parametrize(
    ("members", "rule"),
    [({"sees": ("time",)}, 'add "state"'), ({"sees": ("state",), "front": 2}, "declare no front")],
)
def test_only_a_policy_with_state_and_no_front_is_told(members, rule, engine):
    faulty = policy(wcfs.Policy, allocate=lambda _, jobs, system: system.arrived, **members)
    with pytest.raises(wcfs.PolicyError, match=rule):
        wcfs.simulate(paper.multiserver(faulty), jobs=JOBS, engine=engine)


def test_jobs_that_a_policy_keeps_stay_as_they_were():
    """A long queue is not copied for each call, so this must be noticed."""

    class Remembers(wcfs.Policy):
        sees, before = ("state",), ()

        def allocate(self, jobs, system):
            new = [job for job in jobs if job not in self.before]
            self.before = jobs
            return {(new or jobs)[-1]: 1}

    system, jobs = wcfs.MGk(servers=1, policy=Remembers), [(i / 8, 1) for i in range(40)]
    assert_same(*(wcfs.simulate(system, jobs=jobs, engine=each) for each in ("fast", "simpy")))


@pytest.mark.parametrize("front", [2, 20, None])
def test_a_job_that_has_left_or_was_not_shown_cannot_be_served(front, engine):
    def allocate(self, jobs, system):
        self.first = getattr(self, "first", jobs[0])
        return {self.first: 1}

    rule = policy(wcfs.Policy, sees=("state", "sizes"), allocate=allocate, front=front)
    for order, jobs in [("arrival", [(0, 1)] * 30), ("remaining-size", [(0, 9), *[(1, 1)] * 30])]:
        with pytest.raises(wcfs.PolicyError, match="not one of the jobs"):
            wcfs.simulate(wcfs.MGk(servers=1, policy=rule, order=order), jobs=jobs, engine=engine)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["adaptive-quickswap", "most-servers-first-nonpreemptive", "sjf"])
def test_they_replay_logs_and_can_be_checked(name):
    rule = {"sjf": wcfs.policies.SJF}.get(name, name)
    log = {"submit": [0, 1, 2], "servers": [3, 4, 2], "duration": [10, 6, 5]}
    replay = wcfs.replay(pd.DataFrame(log), rule, servers=4)
    assert replay.records.completion.tolist() == ([10, 21, 15] if name == "sjf" else [10, 16, 21])
    assert not wcfs.check(paper.multiserver(rule)).wcfs


@pytest.mark.slow
def test_a_sample_gives_no_verdict_on_an_order_or_a_dispatcher():
    for rule in ("sjf", wcfs.policies.Nudge(small=1, large=1)):
        verdict = wcfs.check(wcfs.MGk(servers=2, size=paper.SIZE, policy=rule))
        assert (verdict.wcfs, verdict.n, verdict.search) == (None, None, "sampled")

"""Policies from the literature, against values that were found without this project.

The exact values come from Markov chains and classical integrals. Those for two servers are from
Isaac Grosof's simulator (github.com/isaacg1/srpt-improve), and the inexact ones on 16 servers from
a separate simulator: both are good to 0.2%. Under `make thorough`, every test would show an error
of 0.5%.
"""

import runpy
from collections import deque

import numpy as np
import paper
import pytest
from assertions import assert_near
from catalogue import SEKWithNoAlarm
from commands import ROOT

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential
from wcfs_sim.policies import SEK, SMASH, Nudge, Quickswap

EXP = Exponential(mean=1)
FOUR = {1: 0.4, 2: 0.3, 4: 0.2, 8: 0.1}
FOUR_LOAD = 4.5210526 * 2.6 / 16
ONE_OR_ALL = {1: 0.9, 8: 0.1}
NONPREEMPTIVE = "most-servers-first-nonpreemptive"


def example(file, name):
    return runpy.run_path(str(ROOT / "examples" / file))[name]


def cluster(servers, chances, policy):
    classes = [wcfs.JobClass(probability=p, servers=v, duration=EXP) for v, p in chances.items()]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "load", "value", "their_error"),
    [
        (wcfs.MGk(servers=1, size=EXP, policy="sjf"), 0.8, 2.882219, 0),
        (wcfs.MGk(servers=1, size=EXP, policy="psjf"), 0.8, 2.658897, 0),
        (wcfs.LPS(limit=1000, size=paper.SIZE, policy="las"), 0.8, 4.597388, 0),
        (cluster(8, ONE_OR_ALL, Quickswap(threshold=4)), 0.7, 3.961051, 0),
        (cluster(16, FOUR, SMASH(window=4)), FOUR_LOAD, 1.6123, 0.002),
        (cluster(16, FOUR, NONPREEMPTIVE), FOUR_LOAD, 1.5174, 0.002),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_mean_response_times(system, load, value, their_error):
    result = assert_near(system, load, value, their_error, costly=system.servers > 8)
    assert "Python" not in result.notes


@pytest.mark.slow
def test_means_on_native_routes():
    assert_near(cluster(16, FOUR, "server-filling"), FOUR_LOAD, 1.640, 0.002, costly=True)
    assert_near(wcfs.MGk(servers=2, size=EXP, policy="srpt"), 0.9, 4.500183, 0.002, costly=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "load", "value"),
    [
        (cluster(8, ONE_OR_ALL, Quickswap(threshold=0)), 0.7, 5.070986),
        (cluster(8, ONE_OR_ALL, NONPREEMPTIVE), 0.7, 5.070986),
        (cluster(16, FOUR, "fcfs"), FOUR_LOAD, 2.405156),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_means_that_are_quicker_to_solve(system, load, value):
    assert wcfs.solve(system, load).mean_response_time == pytest.approx(value, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("cut", "theirs"), [(0.5, 4.492767), (1, 4.492388), (1.5, 4.511944)])
def test_sek_gains_or_loses_what_its_author_found(cut, theirs):
    srpt, sek = (wcfs.MGk(servers=2, size=EXP, policy=x) for x in ("srpt", SEKWithNoAlarm(cut=cut)))
    found = wcfs.compare(sek, srpt, 0.9, jobs=3e6)
    assert found.half_width < 0.002
    assert found.difference == pytest.approx(theirs - 4.500183, abs=2 * found.half_width)


def test_sek_stops_the_large_job_at_the_cut(engine):
    # The large job runs in the second's place until it has 1 left, at time 0.5.
    system = wcfs.MGk(servers=2, policy=SEK(cut=1))
    assert completions(system, [(0, 0.5), (0, 0.75), (0, 1.25)], engine) == pytest.approx([1, 2, 3])


def completions(system, jobs, engine):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


def busy_cluster(needs, count=400):
    rng = np.random.default_rng(1)
    return np.column_stack(
        [rng.exponential(0.2, count).cumsum(), rng.choice(needs, count), rng.exponential(1, count)]
    )


def test_smash_with_a_window_of_1_is_fcfs(engine):
    smash, fcfs = (wcfs.MultiserverJobs(servers=16, policy=x) for x in (SMASH(window=1), "fcfs"))
    jobs = busy_cluster([1, 2, 4, 8])
    assert completions(smash, jobs, engine) == pytest.approx(completions(fcfs, jobs, "fast"))


class AdaptiveByJobs(wcfs.Policy):
    """Adaptive Quickswap, a job at a time."""

    sees, triggered = ("allocation", "state"), False

    def allocate(self, jobs, system):
        served = {job: job.need for job in jobs if job.allocation}
        for job in sorted((job for job in jobs if job not in served), key=lambda job: -job.need):
            if job.need + sum(served.values()) <= system.servers:
                served[job], self.triggered = job.need, False
            elif self.triggered:
                return served
        running = {job.need for job in served}
        waiting = {job.need for job in jobs if job not in served}
        self.triggered = bool(waiting - running) and not waiting & running
        return served


@pytest.mark.slow
def test_adaptive_quickswap_follows_its_definition(engine):
    ours, theirs, without_trigger = (
        completions(wcfs.MultiserverJobs(servers=15, policy=x), busy_cluster([1, 3, 5, 8]), engine)
        for x in ("adaptive-quickswap", AdaptiveByJobs, NONPREEMPTIVE)
    )
    assert ours == pytest.approx(theirs)
    assert ours != pytest.approx(without_trigger)


def test_nudge_lets_one_small_job_pass_a_large_one(engine):
    system = wcfs.MGk(servers=1, policy=Nudge(small=2, large=4))
    jobs = [(0, 10), (1, 5), (2, 1), (3, 1), (4, 3), (5, 1)]
    assert completions(system, jobs, engine) == pytest.approx([10, 16, 11, 17, 20, 21])


@pytest.mark.slow
def test_nudge_beats_fcfs_at_every_quantile():
    """As its paper proves for light tails (Grosof, Yang, Scully and Harchol-Balter, 2021)."""
    nudge, fcfs = (
        wcfs.simulate(wcfs.MGk(servers=1, size=EXP, policy=x), 0.8, jobs=2e5, records=True).records
        for x in (Nudge(small=1, large=1), "fcfs")
    )
    levels = [0.3, 0.5, 0.9, 0.99]
    assert (nudge.response_time.quantile(levels) < fcfs.response_time.quantile(levels)).all()


def test_las_at_its_limit_and_with_speeds(engine):
    jobs = [(0, 4), (1, 4), (2, 0.5)]
    assert completions(wcfs.LPS(limit=9, policy="las"), jobs, engine) == [8.5, 8.5, 2.5]
    doubled = wcfs.LPS(limit=2, speeds=[1, 2], policy="las")
    assert completions(doubled, jobs[:2], engine) == pytest.approx([5, 5])
    assert completions(wcfs.LPS(limit=2, policy="las"), [(0, 1)] * 3, engine) == [2, 2, 3]


def test_set_up_times_against_welch():
    time, load = 5, 0.8
    system = wcfs.MGk(servers=1, size=EXP, policy=example("set_up_times.py", "SetUp")(time))
    exact = 1 / (1 - load) + (2 * time + load * time**2) / (2 + 2 * load * time)
    assert assert_near(system, load, exact).route == "traced decisions"


class JoinShortestQueue(wcfs.Policy):
    """It is told what changed, so it never walks the jobs, however many there are."""

    sees = ("state",)

    def __init__(self):
        self.queues = []
        self.queue_of = {}

    def allocate(self, jobs, system):
        self.queues = self.queues or [deque() for _ in system.speeds]
        for job in system.departed:
            self.queue_of.pop(job).popleft()
        for job in system.arrived:
            self.queue_of[job] = min(self.queues, key=len)
            self.queue_of[job].append(job)
        return {queue[0]: server for server, queue in enumerate(self.queues) if queue}


class FirstShortest(wcfs.Dispatcher):
    def cost(self, job, queue):
        return queue.length, queue.index


@pytest.mark.parametrize(
    ("kind", "policy"), [(wcfs.Heterogeneous, JoinShortestQueue), (wcfs.Dispatch, FirstShortest)]
)
def test_join_the_shortest_queue_against_lindleys_recursion(kind, policy):
    system = kind(speeds=[0.5, 0.5], size=EXP, policy=policy)
    jobs = wcfs.simulate(system, 0.8, jobs=2e4, records=True).records
    queues, ends = [[], []], []
    for arrival, size in zip(jobs.arrival, jobs["size"], strict=True):
        queues = [[end for end in queue if end > arrival] for queue in queues]
        queue = min(queues, key=len)
        queue.append(max([arrival, *queue]) + size / 0.5)
        ends.append(queue[-1])
    np.testing.assert_allclose(jobs.completion, ends, rtol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cluster(16, FOUR, "smash"), r"needs window: write wcfs.policies.SMASH\(window="),
        (lambda: cluster(16, FOUR, Quickswap(threshold=1)), "needs of 1 and 16, not 2"),
        (lambda: SEK(cut=-1), "cut must be positive"),
    ],
)
def test_bad_arguments_are_refused(build, message):
    with pytest.raises(wcfs.InputError, match=message):
        build()


def test_a_default_name_has_the_policys_arguments():
    assert cluster(16, FOUR, SMASH(window=4)).name == "multiserver-jobs-16 smash(window=4)"

"""Systems inside a user's own SimPy program."""

import math

import numpy as np
import paper
import pytest
import simpy
from catalogue import BUILT_IN, OTHERS, Lottery, job_lists
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs

ONE_SERVER = wcfs.MGk(servers=1)


def submit_each(env, station, jobs):
    """Returns a list that fills with completion times. A job is (delay, what to submit)."""
    ends = [math.nan] * len(jobs)

    def visit(number, delay, job):
        yield env.timeout(delay)
        yield station.submit(**job)
        ends[number] = env.now

    for number, (delay, job) in enumerate(jobs):
        env.process(visit(number, delay, job))
    return ends


def ends_of(system, jobs, start=0, seed=0):
    env = simpy.Environment(start)
    ends = submit_each(env, wcfs.Station(env, system, seed), jobs)
    env.run()
    return ends


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN | OTHERS)
@settings(max_examples=3)
@given(data=st.data())
def test_a_station_agrees_with_the_fast_engine(name, data):
    system = data.draw((BUILT_IN | OTHERS)[name])
    columns = data.draw(job_lists(system))
    jobs = [
        (arrival, {"duration": duration, "class_index": class_index})
        for arrival, duration, class_index in zip(*columns.values(), strict=True)
    ]
    fast = wcfs.simulate(system, jobs=columns).records.completion
    np.testing.assert_allclose(ends_of(system, jobs), fast, rtol=0, atol=1e-8)


def test_requests_follow_the_classes_overestimates():
    def backfilled_job_ends(overestimate):
        classes = [
            wcfs.JobClass(probability=1 / 3, servers=need, size=paper.SIZE, overestimate=factor)
            for need, factor in ((3, 1), (4, 1), (1, overestimate))
        ]
        system = wcfs.MultiserverJobs(servers=4, classes=classes, policy="easy")
        jobs = [(0, {"duration": time, "class_index": c}) for c, time in enumerate((10, 10, 4))]
        return ends_of(system, jobs)[2]

    assert (backfilled_job_ends(2), backfilled_job_ends(3)) == (4, 24)


def test_stations_that_share_every_instant_do_not_wait_on_each_other():
    env = simpy.Environment()
    jobs = [(0, {"size": 2}), (0, {"size": 1})]
    first_come, shortest, shared = (
        submit_each(env, wcfs.Station(env, system), jobs)
        for system in (ONE_SERVER, wcfs.MGk(servers=1, policy="srpt"), wcfs.LPS(limit=2))
    )
    env.run()
    assert (first_come, shortest, shared) == ([2, 3], [3, 1], [3, 2])


def test_the_policy_is_asked_once_an_instant_however_the_jobs_come():
    calls = []

    class Watched(wcfs.policies.FCFS):
        sees = ("time", "state")
        front = 9

        def allocate(self, jobs, system):
            calls.append((system.now, len(jobs)))
            return super().allocate(jobs, system)

    env = simpy.Environment(initial_time=100)
    upstream = wcfs.Station(env, ONE_SERVER)
    station = wcfs.Station(env, wcfs.MGk(servers=1, policy=Watched))

    def sender():
        station.submit(size=1)
        yield upstream.submit(size=1)
        for _ in range(3):
            yield env.timeout(0)
            station.submit(size=1)

    env.process(sender())
    env.run()
    assert calls == [(100, 1), (101, 3), (102, 2), (103, 1)]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_completions_that_only_rounding_parts_are_one_instant(unit):
    # If the first two were seen to leave one by one, the last would jump in ahead of the wide job.
    classes = [wcfs.JobClass(probability=0.5, servers=need, size=paper.SIZE) for need in (1, 2)]
    system = wcfs.MultiserverJobs(servers=2, classes=classes, policy="first-fit")
    listed = [(0.3, 0), (0.3 + 1e-13, 0), (1, 1), (2, 0)]
    jobs = [(0, {"duration": time * unit, "class_index": c}) for time, c in listed]
    assert np.array(ends_of(system, jobs)) / unit == pytest.approx([0.3, 0.3, 1.3, 3.3])


def test_a_huge_job_does_not_blur_the_instants_of_the_others():
    jobs = [(0, {"duration": time}) for time in (1e15, 1, 2, 1)]
    assert ends_of(wcfs.MGk(servers=3), jobs) == [1e15, 1, 2, 2]


@pytest.mark.parametrize("start", [-50, 2**31])
def test_the_clock_may_start_anywhere(start):
    jobs = [(0, {"size": 3}), (1, {"size": 1})]
    assert ends_of(wcfs.LPS(limit=2), jobs, start) == [start + 4, start + 3]


def test_a_run_can_stop_and_go_on():
    env = simpy.Environment()
    station = wcfs.Station(env, wcfs.MGk(servers=1, policy="srpt"))
    long = station.submit(size=5)
    env.run(until=2)
    env.run(until=station.submit(size=1))
    assert (env.now, long.triggered) == (3, False)
    env.run(until=long)
    assert env.now == 6


def test_interrupting_the_sender_leaves_its_job_running():
    env = simpy.Environment()
    station = wcfs.Station(env, ONE_SERVER)

    def impatient():
        with pytest.raises(simpy.Interrupt):
            yield station.submit(size=5)

    sender = env.process(impatient())
    env.run(until=1)
    sender.interrupt()
    env.run(until=station.submit(size=1))
    assert env.now == 6


def test_the_seed_fixes_a_policys_draws():
    system, jobs = wcfs.LPS(limit=3, policy=Lottery), [(0, {"size": 1})] * 20
    assert ends_of(system, jobs, seed=1) == ends_of(system, jobs, seed=1) != ends_of(system, jobs)


def test_a_broken_rule_stops_the_users_run():
    class Greedy(wcfs.Policy):
        def allocate(self, jobs, system):
            return dict.fromkeys(jobs, 1)

    with pytest.raises(wcfs.PolicyError, match="allocated 2 servers, but there are only 1"):
        ends_of(wcfs.MGk(servers=1, policy=Greedy), [(0, {"size": 1})] * 2)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({}, "exactly one of size or duration"),
        ({"size": 1, "duration": 1}, "exactly one of size or duration"),
        ({"size": 0}, "size must be positive"),
        ({"duration": math.inf}, "duration must be a finite number"),
        ({"size": paper.SIZE}, "size must be a finite number"),
        ({"size": 1, "class_index": 1}, "class_index must be from 0 to 0, not 1"),
        ({"size": 1, "class_index": -1}, "class_index must be at least 0"),
    ],
)
def test_a_bad_job_is_refused_and_leaves_no_trace(job, message):
    env = simpy.Environment()
    station = wcfs.Station(env, ONE_SERVER)
    with pytest.raises(wcfs.InputError, match=message):
        station.submit(**job)
    env.run(until=station.submit(size=2))
    assert env.now == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((ONE_SERVER, simpy.Environment()), "env must be a simpy.Environment"),
        ((simpy.Environment(), wcfs.MGk), "expected a system"),
        ((simpy.Environment(), ONE_SERVER, -1), "seed must be at least 0"),
    ],
)
def test_a_bad_station_is_refused(arguments, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.Station(*arguments)

"""The engines against each other, and each kernel against its Python definition, job for job."""

from unittest import mock

import numpy as np
import paper
import pytest
from assertions import assert_same
from catalogue import BUILT_IN, OTHERS, as_users, job_lists, on_direct_calls
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._studies.schedule import stretches_of_service
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.explicit import job_list

EVERYTHING = BUILT_IN | OTHERS


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERYTHING)
@given(data=st.data())
def test_every_engine_and_route_gives_one_lawful_schedule(name, data):
    system = data.draw(EVERYTHING[name])
    jobs = data.draw(job_lists(system))
    fast = wcfs.simulate(system, jobs=jobs)
    assert_same(fast, wcfs.simulate(system, jobs=jobs, engine="simpy"))
    stranded = min(system.servers - 1, len(jobs["arrival"])) if name == "batch" else 0
    assert fast.unfinished <= stranded
    assert_each_job_gets_its_size_within_the_capacity(system, jobs, fast.records)
    if name in BUILT_IN:
        learnt = wcfs.simulate(as_users(system), jobs=jobs)
        direct = wcfs.simulate(on_direct_calls(system), jobs=jobs)
        assert learnt.route != "native kernel"
        assert direct.route == "direct calls"
        assert_same(fast, learnt)
        assert_same(fast, direct)


def assert_each_job_gets_its_size_within_the_capacity(system, jobs, records):
    spec = spec_of(system)
    job, start, end, rate = stretches_of_service(job_list(spec, jobs)).to_numpy(float).T
    assert (start >= jobs["arrival"][job.astype(int)] - 1e-8).all()
    middles = (start + end)[:, None] / 2
    totals = ((start + 1e-8 < middles) & (middles < end)) @ rate
    assert (totals <= max(spec.capacity, *spec.speeds, 0) + 1e-9).all()
    received = np.bincount(job.astype(int), rate * (end - start), len(records))
    done = records.completion.notna()
    np.testing.assert_allclose(received[done], records["size"][done], rtol=0, atol=1e-8)


CHAOTIC = {"slowest-first"}
"""Each move to a slower server magnifies a rounding error, so only early jobs can be compared."""


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_kernels_match_their_definitions_under_long_queues(name, data):
    """Longer runs than above, with continuous times, and with a long idle gap in the middle."""
    system = data.draw(BUILT_IN[name])
    rng = np.random.default_rng(data.draw(st.integers(0, 2**32)))
    gaps = rng.exponential(spec_of(system).time_unit / 1.2, 120)
    gaps[60] *= data.draw(st.sampled_from([1, 1e5]))
    jobs = {
        "arrival": gaps.cumsum(),
        "size": rng.exponential(1, 120),
        "class_index": rng.integers(len(spec_of(system).needs), size=120),
    }
    direct = on_direct_calls(system)
    ours, theirs = (wcfs.simulate(each, jobs=jobs).records for each in (system, direct))
    first = ours.completion.nsmallest(40).index if name in CHAOTIC else ours.index
    np.testing.assert_allclose(ours.loc[first], theirs.loc[first], rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERYTHING)
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data())
def test_where_a_block_ends_changes_nothing(name, data):
    system = data.draw(EVERYTHING[name])
    jobs = data.draw(job_lists(system))
    whole = wcfs.simulate(system, jobs=jobs)
    with mock.patch("wcfs_sim._execution.job_lists.BLOCK", data.draw(st.integers(1, 5))):
        assert_same(whole, wcfs.simulate(system, jobs=jobs))


@pytest.mark.parametrize(
    "policy", ["server-filling", "most-servers-first", "preemptive-first-fit", "maxweight", "easy"]
)
def test_kernels_with_hundreds_of_one_need_in_service(policy):
    system, rng = paper.with_needs(1024, [1, 256, 1024], policy), np.random.default_rng(0)
    jobs = {
        "arrival": np.sort(rng.integers(0, 64, 1500)) / 8,
        "duration": rng.integers(1, 32, 1500) / 8,
        "class_index": rng.choice(3, 1500, p=[0.985, 0.01, 0.005]),
    }
    direct = on_direct_calls(system)
    assert_same(wcfs.simulate(system, jobs=jobs), wcfs.simulate(direct, jobs=jobs))


def ordered_system(servers, needs, policy, order):
    classes = [
        wcfs.JobClass(probability=1 / len(needs), servers=need, size=paper.SIZE) for need in needs
    ]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, order=order)


@pytest.mark.parametrize(
    ("servers", "needs", "policy", "order"),
    [
        (16, [1, 2, 4, 8, 16], "server-filling", None),
        (12, [1, 3, 3, 6], "server-filling", None),
        (40, [1, 1], "fcfs", "remaining-size"),
        (11, [3], "fcfs", "remaining-size"),
    ],
)
def test_cores_that_keep_jobs_in_an_order_of_their_own(servers, needs, policy, order):
    system = ordered_system(servers, needs, policy, order)
    rng = np.random.default_rng(0)
    # On a grid, so that many events share an instant, with a gap that restarts the clock.
    jobs = {
        "arrival": np.sort(rng.integers(0, 1500, 1500)) / 2 + 2**16 * (np.arange(1500) > 1000),
        "size": rng.integers(1, 8, 1500) / 8,
        "class_index": rng.integers(len(needs), size=1500),
    }
    ours = wcfs.simulate(system, jobs=jobs)
    assert ours.preemptions_per_job > 0.1
    assert_same(ours, wcfs.simulate(on_direct_calls(system), jobs=jobs))


@pytest.mark.slow
@pytest.mark.parametrize("servers", [12, 25, 30, 35, 60])
@pytest.mark.parametrize("narrowest", [1, 2])
@pytest.mark.parametrize("order", ["arrival", "remaining-size", "narrowest"])
def test_divisor_filling_takes_every_branch_of_its_recursion(servers, narrowest, order):
    needs = [need for need in range(narrowest, servers + 1) if servers % need == 0]
    system, rng = ordered_system(servers, needs, "divisor-filling", order), np.random.default_rng(0)
    jobs = {
        "arrival": np.sort(rng.integers(0, 100, 200)) / 2,
        "size": rng.integers(1, 8, 200) / 8,
        "class_index": rng.integers(len(needs), size=200),
    }
    assert_same(wcfs.simulate(system, jobs=jobs), wcfs.simulate(system, jobs=jobs, engine="simpy"))


@pytest.mark.parametrize(
    ("servers", "needs", "policy"),
    [
        (64, [1, 2, 64], "server-filling"),
        (64, [1, 2, 64], "preemptive-first-fit"),
        (9_999_999, [303_031, 3_333_333, 5_000_000], "server-filling-best-effort"),
    ],
)
def test_jobs_come_and_go_deep_in_a_long_sorted_queue(servers, needs, policy):
    system = ordered_system(servers, needs, policy, "remaining-size")
    rng = np.random.default_rng(0)
    jobs = {
        "arrival": np.sort(rng.integers(0, 40, 300)) / 4,
        "size": rng.integers(1, 32, 300) / 128,
        "class_index": rng.choice(3, 300, p=[0.7, 0.25, 0.05]),
    }
    assert_same(wcfs.simulate(system, jobs=jobs), wcfs.simulate(system, jobs=jobs, engine="simpy"))


@pytest.mark.parametrize("policy", ["sjf", "srpt"])
def test_a_long_job_ends_on_time_however_many_events_pass(policy):
    count = 200_000
    jobs = {"arrival": 2.0 * np.arange(count), "duration": np.r_[2 * count, np.ones(count - 1)]}
    records = wcfs.simulate(wcfs.MGk(servers=3, policy=policy), jobs=jobs).records
    assert records.completion[0] == pytest.approx(2 * count, rel=1e-14)


@pytest.mark.parametrize("policy", [wcfs.policies.MaxWeight, wcfs.policies.MaxWeightAll])
def test_maxweight_empties_after_more_counts_than_it_remembers(policy):
    # The first ends are staggered, so that the jobs leave one at a time and every count is met.
    ends = 1 + np.arange(40_000) / 8
    jobs = [(0, 1, end if index < 8 else 1) for index, end in enumerate(ends)]
    result = wcfs.simulate(paper.with_needs(8, [1], policy), jobs=jobs)
    np.testing.assert_allclose(result.records.completion, ends)

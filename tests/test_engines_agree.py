"""The engines against each other, and each kernel against its Python definition, job for job."""

from collections import defaultdict
from unittest import mock

import numpy as np
import paper
import pytest
from catalogue import BUILT_IN, OTHERS, as_users, job_lists, on_direct_calls
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._studies.schedule import stretches_of_service
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.explicit import job_list

EVERYTHING = BUILT_IN | OTHERS
MEASURES = ("mean_queueing_time", "mean_waiting_time", "mean_work", "mean_number", "utilisation")


def assert_same(ours, theirs):
    np.testing.assert_allclose(ours.records, theirs.records, rtol=0, atol=1e-8)
    for name in (*MEASURES, "preemptions_per_job", "overhead", "unfinished"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=1e-8), name


@pytest.mark.parametrize("name", EVERYTHING)
@given(data=st.data())
def test_engines_agree_on_jobs_with_ties(name, data):
    system = data.draw(EVERYTHING[name])
    jobs = data.draw(job_lists(system))
    fast = wcfs.simulate(system, jobs=jobs)
    assert_same(fast, wcfs.simulate(system, jobs=jobs, engine="simpy"))
    stranded = min(system.servers - 1, len(jobs["arrival"])) if name == "batch" else 0
    assert fast.unfinished <= stranded


@pytest.mark.parametrize("name", BUILT_IN)
@given(data=st.data())
def test_every_route_gives_the_same_schedule(name, data):
    system = data.draw(BUILT_IN[name])
    jobs = data.draw(job_lists(system))
    built_in = wcfs.simulate(system, jobs=jobs)
    learnt = wcfs.simulate(as_users(system), jobs=jobs)
    direct = wcfs.simulate(on_direct_calls(system), jobs=jobs)
    assert learnt.route != "native kernel"
    assert direct.route == "direct calls"
    assert_same(built_in, learnt)
    assert_same(built_in, direct)


@pytest.mark.parametrize("name", EVERYTHING)
@given(data=st.data())
def test_each_job_gets_its_size_within_the_capacity(name, data):
    system = data.draw(EVERYTHING[name])
    jobs = data.draw(job_lists(system))
    records = wcfs.simulate(system, jobs=jobs).records
    stretches = list(stretches_of_service(job_list(spec_of(system), jobs)).itertuples())
    received = defaultdict(float)
    for each in stretches:
        received[each.job] += each.rate * (each.end - each.start)
        assert each.start >= records.arrival[each.job] - 1e-8
        middle = (each.start + each.end) / 2
        total = sum(other.rate for other in stretches if other.start + 1e-8 < middle < other.end)
        assert total <= max(spec_of(system).capacity, *spec_of(system).speeds, 0) + 1e-9
    for job, record in records.dropna().iterrows():
        assert received[job] == pytest.approx(record["size"], abs=1e-8)


@pytest.mark.parametrize("name", BUILT_IN)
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
    first = ours.completion.nsmallest(40).index  # Chaos spoils the later ones for some policies.
    first = first if "filling" in name or "first" in name else ours.index
    np.testing.assert_allclose(ours.loc[first], theirs.loc[first], rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", EVERYTHING)
@settings(max_examples=10)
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

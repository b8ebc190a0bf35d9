"""Properties of the built-in policies' decisions."""

from itertools import combinations_with_replacement, product

import paper
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim.policies._maxweight import heaviest_packing


def divisors(servers):
    return [need for need in range(1, servers + 1) if servers % need == 0]


def divisor_filling(servers):
    return paper.with_needs(servers, divisors(servers), "divisor-filling")


def assert_fills(caller, classes):
    rate = sum(caller.probe(classes).rates)  # The policy caller refuses any rate above 1.
    assert rate == pytest.approx(1) if len(classes) == caller.view.servers else rate > 0


@pytest.mark.slow
@pytest.mark.parametrize("servers", [*range(1, 13), 14, 15, 16])
def test_divisor_filling_on_every_multiset(servers):
    caller, classes = PolicyCaller(spec_of(divisor_filling(servers))), range(len(divisors(servers)))
    for length in range(1, servers + 1):
        for front in combinations_with_replacement(classes, length):
            assert_fills(caller, front)


@st.composite
def divisor_fronts(draw):
    servers = draw(st.integers(1, 360) | st.sampled_from([30, 60, 120, 180, 210, 315, 350, 360]))
    # Few kinds of need, or there would nearly always be enough 1-server jobs for the easy case.
    kinds = draw(st.lists(st.integers(0, len(divisors(servers)) - 1), min_size=1, max_size=5))
    length = draw(st.just(servers) | st.integers(1, servers))
    return servers, draw(st.randoms(use_true_random=True)).choices(kinds, k=length)


@pytest.mark.slow
@settings(max_examples=300)
@given(divisor_fronts())
def test_divisor_filling_up_to_360_servers(front):
    servers, classes = front
    system = divisor_filling(servers)
    caller = PolicyCaller(spec_of(system))
    assert_fills(caller, classes)
    # The kernel must choose the same jobs: those are the ones that end first.
    jobs = {"arrival": [0] * len(classes), "duration": [1] * len(classes), "class_index": classes}
    ends = wcfs.simulate(system, jobs=jobs).records.completion
    assert (ends < 1.5).tolist() == [rate > 0 for rate in caller.probe(classes).rates]


@given(
    st.dictionaries(st.integers(1, 9), st.integers(1, 6), min_size=1, max_size=4),
    st.integers(9, 12),
    st.booleans(),
)
def test_maxweight_is_the_heaviest_of_all_packings(present, servers, only_present):
    needs = sorted(present, reverse=True)
    ranges = [range(1 + (present[need] if only_present else servers // need)) for need in needs]
    _, heaviest = max(
        (sum(present[need] * z for need, z in zip(needs, packing, strict=True)), packing)
        for packing in product(*ranges)
        if sum(need * z for need, z in zip(needs, packing, strict=True)) <= servers
    )
    assert tuple(heaviest_packing(present, servers, only_present).values()) == heaviest


JOB = st.tuples(st.integers(0, 40), st.integers(1, 8), st.integers(1, 12), st.integers(0, 12))


@pytest.mark.slow
@settings(max_examples=200)
@given(st.lists(JOB, min_size=1, max_size=30))
def test_conservative_never_starts_a_job_later_than_its_reservation(drawn):
    promised = {}

    class Watched(wcfs.policies.Conservative):
        def allocate(self, jobs, system):
            served = super().allocate(jobs, system)
            for job in jobs:
                promised.setdefault(job._index, self._plan.slots[job][0])
            return served

    first = min(drawn)[0]
    jobs = [(at - first, need, runs, runs + extra) for at, need, runs, extra in sorted(drawn)]
    for policy in (Watched, "conservative"):  # The second runs on the kernel.
        records = wcfs.simulate(wcfs.MultiserverJobs(servers=8, policy=policy), jobs=jobs).records
        starts = records.arrival + records.waiting_time
        assert all(start <= promised[job] + 1e-9 for job, start in starts.items())
        assert not records.preemptions.any()


@pytest.mark.parametrize(("servers", "needs"), [(4, [1, 3]), (6, [2, 3]), (12, [1, 8])])
def test_server_filling_refuses_needs_that_it_cannot_pack(servers, needs):
    with pytest.raises(wcfs.InputError, match=r"cannot pack a need of .*divisor-filling"):
        paper.with_needs(servers, needs)
    best_effort = paper.with_needs(servers, needs, "server-filling-best-effort")
    assert wcfs.check(best_effort).work_conserving is False

"""The largest inputs to theory and to MaxWeight: bounded work, and bounded memory."""

import os
import subprocess
import sys

import numpy as np
import paper
import pytest
from catalogue import EXP, as_users
from commands import HELPERS
from hypothesis import given
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim.policies import _knapsack


@pytest.fixture
def shown(monkeypatch):
    """The length of each front that a policy is asked about."""
    lengths, ask = [], PolicyCaller.ask

    def counting(self, jobs, *rest):
        lengths.append(len(jobs))
        return ask(self, jobs, *rest)

    monkeypatch.setattr(PolicyCaller, "ask", counting)
    return lengths


@pytest.mark.parametrize("sees", [(), ("ages",)])
def test_simulate_does_not_search_a_huge_front(sees, shown):
    system = as_users(wcfs.LPS(limit=10**6, size=EXP), sees=sees)
    assert wcfs.simulate(system, 0.5, jobs=100).upper_bound is None
    assert sum(shown) < 10_000


def test_a_study_searches_once_and_the_next_call_sees_a_change(shown):
    share = [1]

    class Shares(wcfs.Policy):
        front = 200

        def allocate(self, jobs, system):
            return dict.fromkeys(jobs, share[0] / len(jobs))

    system = wcfs.LPS(limit=200, size=EXP, policy=Shares)
    assert wcfs.simulate(system, 0.1, jobs=10).bounds_proven
    first = sum(shown)
    assert wcfs.sweep(system, [0.1, 0.2, 0.3], jobs=10, workers=1).bounds_proven.all()
    assert sum(shown) - first < 1.2 * first
    share[0] = 0.5
    assert wcfs.simulate(system, 0.1, jobs=10).upper_bound is None


@pytest.mark.parametrize("front", [30, None])
@pytest.mark.parametrize("sees", [(), ("ages",)])
def test_only_check_fails_a_policy_on_a_front_that_no_run_shows(front, sees):
    class ForShortQueues(wcfs.Policy):
        def allocate(self, jobs, system):
            return {jobs[0]: ([1] * 10)[len(jobs)]}

    ForShortQueues.front, ForShortQueues.sees = front, sees
    system = wcfs.LPS(limit=1, size=EXP, policy=ForShortQueues)
    result = wcfs.simulate(system, 0.05, jobs=2000)
    assert result.mean_response_time == pytest.approx(1 / 0.95, abs=2 * result.half_width)
    assert result.upper_bound is None
    assert not front or "made-up front" in result.notes
    with pytest.raises(wcfs.PolicyError, match="IndexError"):
        wcfs.check(system)


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "wcfs_or_not"), [(10**4, False), (10**7, None)])
def test_check_keeps_to_its_budget(servers, wcfs_or_not, shown):
    assert wcfs.check(as_users(paper.with_needs(servers, [1, 3], "fcfs"))).wcfs is wcfs_or_not
    assert sum(shown) < 500_000


def test_solve_refuses_many_servers_at_a_glance(shown):
    with pytest.raises(wcfs.NotSolvableError, match="jobs in its transitions"):
        wcfs.solve(wcfs.MGk(servers=10**5, size=EXP), 0.5)
    assert len(shown) == 1


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (1500 << 20,) * 2)
import paper, pytest, wcfs_sim as wcfs
from wcfs_sim.distributions import Erlang, Hyperexponential

assert wcfs.check(paper.with_needs(10**7, [1, 4], "fcfs")).work_conserving is False
for policy in ("maxweight", "maxweight-all"):
    system = paper.with_needs(10**7, range(39_989, 10**7, 39_989), policy)
    assert wcfs.check(system).finite_skip is False
    result = wcfs.simulate(system, jobs=[(0, each.servers, 1) for each in system.classes])
    assert result.unfinished == 0
    if policy == "maxweight":  # One job of each need: the 21 narrowest fit, and no 22 do.
        assert (result.records.completion < 1.5).sum() == 21

branches = Hyperexponential(probabilities=[1 / 30_000] * 30_000, means=range(1, 30_001))
for system in (
    wcfs.MGk(servers=2, size=branches),
    paper.with_needs(4, [1] * 250, "fcfs", Erlang(phases=1000, mean=1)),
):
    with pytest.raises(wcfs.NotSolvableError, match="phases"):
        wcfs.solve(system, 0.5)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_the_largest_inputs_under_a_cap_on_memory():
    if "asan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("the address sanitizer reserves more than any cap")
    # Arrow's own allocator reserves a gigabyte of addresses, which would count against the cap.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    command = [sys.executable, "-c", CAPPED]
    subprocess.run(command, cwd=HELPERS, env=environment, check=True)


def knapsack_by_table(present, servers, only_present):
    """The textbook recurrence over every number of servers, with the places to break ties."""
    best = [(0, ())] * (servers + 1)
    for need in sorted(present):
        most = present[need] if only_present else servers
        best = [
            max(
                (best[free - n * need][0] + n * present[need], (n, *best[free - n * need][1]))
                for n in range(min(most, free // need) + 1)
            )
            for free in range(servers + 1)
        ]
    return dict(zip(sorted(present, reverse=True), best[servers][1], strict=True))


@given(st.integers(0, 2**32), st.booleans())
def test_maxweight_and_its_kernel_agree_with_the_full_table(seed, only_present):
    rng = np.random.default_rng(seed)
    needs = rng.choice(np.arange(1, 25), rng.integers(1, 9), replace=False).tolist()
    # Counts near a multiple of the needs make the densities tie, or nearly.
    slope, servers = rng.choice([0, 0.5, 1]), int(rng.integers(24, 150))
    present = {need: max(int(slope * need + rng.integers(0, 4)), 1) for need in needs}
    places = knapsack_by_table(present, servers, only_present)
    assert _knapsack.heaviest_packing(present, servers, only_present) == places

    policy = "maxweight" if only_present else "maxweight-all"
    jobs = [(0, need, 1) for need in needs for _ in range(present[need])]
    records = wcfs.simulate(wcfs.MultiserverJobs(servers=servers, policy=policy), jobs=jobs).records
    served = [n < places[need] for need in needs for n in range(present[need])]
    assert (records.completion < 1.5).tolist() == served


def test_maxweight_refuses_a_decision_that_would_fill_the_memory(monkeypatch, engine):
    monkeypatch.setattr(_knapsack, "MOST_STEPS", 50)
    jobs = [(0, need, 1) for need in range(7, 14) for _ in range(need)]
    system = wcfs.MultiserverJobs(servers=300, policy="maxweight")
    with pytest.raises(wcfs.InputError, match="more than 50 packings"):
        wcfs.simulate(system, jobs=jobs, engine=engine)

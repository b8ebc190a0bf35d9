"""Preemption that costs. The exact means come from Markov chains solved outside this project."""

import math

import numpy as np
import paper
import pytest
import simpy
from assertions import assert_near, assert_same
from catalogue import BUILT_IN, OTHERS, as_users, job_lists, on_direct_calls
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.factors import resume_costs
from wcfs_sim._workloads.random_jobs import policy_seed
from wcfs_sim.distributions import Empirical, Exponential

EXP = Exponential(mean=1)
PACKERS = "server-filling", "server-filling-best-effort", "divisor-filling", "preemptive-first-fit"
PREEMPTIVE = {
    name: (BUILT_IN | OTHERS)[name]
    for name in (
        *(f"msj-{each}{order}" for each in (*PACKERS, "maxweight") for order in ("", "-reordered")),
        *("msj-fcfs-reordered", "msj-server-filling-srpt", "srpt", "threshold", "red-blue"),
        *("batch", "sek", "RoundRobin", "Lottery", "YoungFirst"),
    )
}


def run(system, jobs, engine):
    return wcfs.simulate(system, jobs=jobs, engine=engine)


@pytest.mark.parametrize(
    ("jobs", "ends", "waits", "paid"),
    [
        ([(0, 10), (1, 3)], [14, 4], [4, 0], 1),
        ([(0, 10), (1, 3), (4.5, 1)], [15.5, 4, 5.5], [5.5, 0, 0], 1.5),
    ],
)
def test_a_job_preempted_while_paying_owes_a_whole_new_cost(jobs, ends, waits, paid, engine):
    result = run(wcfs.MGk(servers=1, policy="srpt", resume_cost=1), jobs, engine)
    assert result.records.completion.tolist() == pytest.approx(ends)
    assert result.records.waiting_time.tolist() == pytest.approx(waits)
    assert result.overhead == pytest.approx(paid / max(ends))
    assert result.utilisation == pytest.approx(1 - result.overhead)


def test_a_change_of_server_or_share_costs_nothing(engine):
    jobs = [(0, 1), (0.25, 3), (0.5, 2)]
    for kind, keys in (wcfs.Heterogeneous, {"speeds": [2, 1]}), (wcfs.LPS, {"limit": 3}):
        free, costly = (run(kind(**keys, resume_cost=cost), jobs, engine) for cost in (0, 5))
        np.testing.assert_allclose(costly.records, free.records, atol=1e-12)


def test_a_change_of_share_while_paying_does_not_move_its_end(engine):
    # The wide job resumes on one server at 2, has both from 3, and has paid at 4.
    system = wcfs.Threshold(servers=2, policy="inelastic-first", resume_cost=2)
    jobs = [(0, 2, 3), (1, 1, 0.5), (1, 1, 1)]
    assert run(system, jobs, engine).records.completion.tolist() == pytest.approx([6, 2, 3])


def test_jobs_that_resume_together_draw_oldest_first(engine):
    system = wcfs.MultiserverJobs(servers=4, policy="most-servers-first", resume_cost=EXP)
    jobs = [(0, 1, 5), (0, 2, 5), (0, 1, 5), (1, 4, 1)]
    costs = next(resume_costs(spec_of(system), policy_seed(0)))[:3]
    assert run(system, jobs, engine).records.completion[:3].tolist() == pytest.approx(6 + costs)


def test_the_end_of_a_payment_is_no_instant(engine):
    class Newest(wcfs.Policy):
        sees = ("time", "ages")

        def allocate(self, jobs, system):
            calls.append((system.now, jobs[0].age, jobs[0].time_in_service))
            return {jobs[-1]: 1}

    calls = []
    run(
        wcfs.MGk(servers=1, policy=Newest, resume_cost=1),
        [(0, 9), (1, 1), (2.5, 1), (6, 1)],
        engine,
    )
    before = [(0, 0, 0), (1, 1, 1), (2, 1, 1), (2.5, 1, 1), (3.5, 1, 1)]
    assert sorted(set(calls)) == [*before, (6, 2.5, 2.5), (7, 2.5, 2.5)]


@pytest.mark.slow
@pytest.mark.parametrize("name", PREEMPTIVE)
@settings(max_examples=settings().max_examples // 2)
@given(data=st.data())
def test_every_route_charges_alike(name, data):
    free = data.draw(PREEMPTIVE[name])
    # Shorter than a round robin's turn, which would otherwise make no progress.
    cost = data.draw(st.sampled_from([0.25, Empirical(samples=[0.125, 0.25, 0.75, 2])]))
    system = type(free)(**free._arguments() | {"resume_cost": cost})
    jobs = data.draw(job_lists(system))
    reference = run(system, jobs, "simpy")
    others = [as_users(system), on_direct_calls(system)] if name in BUILT_IN else []
    for each in (system, *others):
        assert_same(run(each, jobs, "fast"), reference)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cost", "load", "exact"),
    [(0.1, 0.5, 3.552700), (0.1, 0.8, 8.177593), (0.5, 0.5, 3.751606), (0.5, 0.8, 10.411214)],
)
def test_server_filling_with_exponential_costs(cost, load, exact):
    system = paper.multiserver("server-filling", resume_cost=Exponential(mean=cost))
    result = assert_near(system, load, exact, costly=exact > 10)
    for name in ("plain_response_time", "work_response_time"):
        assert abs(getattr(result, name) - exact) < 2 * result.half_widths[name]
    assert abs(result.utilisation - load) < 2 * result.half_widths["utilisation"]
    assert (result.lower_bound, result.upper_bound, result.bounds_proven) == (None, None, None)
    assert "Theorem 2 needs preemption to be free" in result.notes


def test_a_policy_that_never_preempts_pays_nothing():
    free, costly = (paper.multiserver("easy", resume_cost=cost) for cost in (None, 3))
    ours, theirs = (wcfs.simulate(each, 0.5, jobs=1e5) for each in (free, costly))
    assert (theirs.plain_response_time, theirs.overhead) == (ours.plain_response_time, 0)


def test_costs_can_make_a_queue_unstable_below_load_1():
    assert (
        wcfs.simulate(paper.multiserver("server-filling", resume_cost=8), 0.9).status == "unstable"
    )


def test_theory_claims_nothing_that_a_cost_may_break():
    system = paper.multiserver("server-filling", resume_cost=1)
    verdict, bounds = wcfs.check(system), wcfs.bounds(system, 0.5)
    assert (verdict.wcfs, verdict.work_conserving, verdict.finite_skip) == (None, None, True)
    assert (bounds.upper_bound, bounds.reason) == (None, "Theorem 2 needs preemption to be free")
    assert wcfs.check(paper.multiserver("fcfs", resume_cost=1)).wcfs is False


def test_a_station_charges_too():
    env = simpy.Environment()
    station = wcfs.Station(env, wcfs.MGk(servers=1, policy="srpt", resume_cost=1))
    long = station.submit(size=10)
    env.run(1)
    station.submit(size=3)
    env.run(long)
    assert env.now == pytest.approx(14)


@pytest.mark.parametrize("cost", [-1, "5min", True, np.nan, [1]])
def test_a_bad_cost_is_refused(cost):
    with pytest.raises(wcfs.InputError, match="resume_cost must be"):
        wcfs.MGk(servers=1, resume_cost=cost)


class ShortTurns(wcfs.Policy):
    sees, turn = ("state",), 0

    def __init__(self, quantum):
        self.quantum = quantum

    def allocate(self, jobs, system):
        self.turn += 1
        system.wake_after(self.quantum)
        return {jobs[self.turn % len(jobs)]: 1}


@pytest.mark.slow
def test_turns_too_short_to_pay_for_are_an_error_and_not_a_hang(engine):
    def makespan(quantum, size):
        system = wcfs.MGk(servers=1, policy=ShortTurns(quantum), resume_cost=1)
        return run(system, [(0, size), (0, size)], engine).records.completion.max()

    with pytest.raises(wcfs.PolicyError, match="ShortTurns was woken 10,000 times"):
        makespan(0.5, 4)
    # More turns than that, but each pays and then gets on. Each job's first is free.
    assert makespan(2, 6002) == 2 * (2 + 2 * 6000)


class Levels(wcfs.Policy):
    """A job drops a level with each unit of service."""

    front, sees = 1, ("ages",)

    def order(self, job):
        return math.floor(job.age + 1e-9)

    def allocate(self, jobs, system):
        system.wake_after(self.order(jobs[0]) + 1 - jobs[0].age)
        return {jobs[0]: 1}


def test_any_number_of_wake_ups_may_pass_during_one_payment(engine):
    # The first job is stopped 1e-5 short of a level, and asks to be woken that often as it pays.
    system = wcfs.MGk(servers=1, policy=Levels, resume_cost=0.2)
    ends = run(system, [(0, 3), (2 - 1e-5, 0.5)], engine).records.completion
    assert ends.tolist() == pytest.approx([3 + 0.5 + 0.2, 2.5 - 1e-5], abs=1e-8)


class YoungestInTurns(wcfs.Policy):
    sees, turn = ("ages",), 0.375

    def allocate(self, jobs, system):
        system.wake_after(self.turn)
        return dict.fromkeys(sorted(jobs, key=lambda job: round(job.age, 6))[: system.servers], 1)


@pytest.mark.slow
@pytest.mark.parametrize("servers", [1, 2])
@settings(max_examples=12)
@given(data=st.data())
def test_skipping_the_wake_ups_during_a_payment_changes_nothing(servers, data):
    cost = Empirical(samples=[0.125, 0.75, 2])
    system = wcfs.MGk(servers=servers, policy=YoungestInTurns, resume_cost=cost)
    jobs = data.draw(job_lists(system))
    every_one = run(as_users(system, sees=("ages", "time")), jobs, "simpy")
    assert_same(run(system, jobs, "fast"), every_one)
    assert_same(run(system, jobs, "simpy"), every_one)


def test_turns_that_are_nothing_beside_their_cost_are_an_error_too(engine):
    system = as_users(wcfs.MGk(servers=1, policy=YoungestInTurns, resume_cost=1), turn=1 / 30_000.5)
    with pytest.raises(wcfs.PolicyError, match="give it longer turns"):
        run(system, [(0, 100), (0, 100)], engine)

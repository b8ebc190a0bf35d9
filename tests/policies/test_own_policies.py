"""Users' policies: the routes that they take, and the errors that faulty ones get."""

import itertools
import math
import random
from dataclasses import dataclass

import numpy as np
import paper
import pytest
from catalogue import LeastRemaining, Lottery, RoundRobin, YoungFirst, as_users, on_direct_calls

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim.accelerate.cores import states
from wcfs_sim.accelerate.tracing import tree

CALLS = itertools.count()


def policy(rule, **declarations):
    return type("Faulty", (wcfs.Policy,), {"allocate": rule, **declarations})


def head(jobs):
    return {jobs[0]: jobs[0].need}


def counts_its_calls(self, jobs, system):
    self.calls = getattr(self, "calls", 0) + 1
    return head(jobs)


FAULTS = {
    "served nobody": lambda self, jobs, system: {},
    r"allocated \d+ servers, but there are only 4": lambda self, jobs, system: {
        job: job.need for job in jobs
    },
    "gave 1 servers to a job that needs 4": lambda self, jobs, system: {jobs[0]: 1},
    "gave nan servers": lambda self, jobs, system: {jobs[0]: math.nan},
    r"raised ZeroDivisionError.*test_own_policies.py, line \d+": lambda self, jobs, system: 1 / 0,
    "returned list, not a dict": lambda self, jobs, system: [jobs[0]],
    "not one of the jobs": lambda self, jobs, system: {0: 1},
    'job.size without declaring it: add "sizes"': lambda self, jobs, system: jobs[0].size,
    'job.age without declaring it: add "ages"': lambda self, jobs, system: jobs[0].age,
    'system.rng without declaring it: add "random"': lambda self, jobs, system: system.rng,
    "system.wake_after without": lambda self, jobs, system: system.wake_after(1),
    'changed its own attributes: add "state"': counts_its_calls,
    "two different answers": lambda self, jobs, system: head([jobs[next(CALLS) % len(jobs)]]),
}
ROUTES = {
    "remembered decisions": {"front": 4},
    "traced decisions": {},
    "rates by counts": {"front": 4, "order": "widest"},
    "traced or direct": {"sees": ("allocation",)},
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("rule", FAULTS)
def test_a_faulty_policy_is_named_with_its_jobs_and_the_rule(rule, route, engine):
    system = paper.multiserver(policy(FAULTS[rule], **ROUTES[route]))
    jobs = [(i / 4, need, 1) for i, need in enumerate([4, 1, 1, 4] * 5)]
    with pytest.raises(wcfs.PolicyError, match=rf"policy Faulty, shown \[Job\(class.*{rule}"):
        wcfs.simulate(system, jobs=jobs, engine=engine)


@pytest.mark.parametrize(
    ("system", "grants", "rule"),
    [
        (wcfs.LPS(limit=2), [0.7, 0.7], "shares sum to 1.4"),
        (wcfs.LPS(limit=2), [math.nan], "a share of nan"),
        (wcfs.LPS(limit=1), [0.5, 0.5], "served 2 jobs, but the limit is 1"),
        (wcfs.Heterogeneous(speeds=[1, 2]), [1, 1], "two jobs on one server"),
        (wcfs.Heterogeneous(speeds=[1, 2]), [2], "numbered 0 to 1"),
        (paper.threshold("fcfs"), [2], "can use 0 to 1"),
        (paper.threshold("fcfs"), [1, 4], "allocated 5 servers"),
        (wcfs.RedBlue(servers=2), [1, 1], "both colours"),
    ],
)
def test_each_system_has_its_own_rules(system, grants, rule, engine):
    faulty = policy(lambda self, jobs, _: dict(zip(jobs, grants, strict=False)))
    system = type(system)(**system._arguments() | {"policy": faulty})
    jobs = {"arrival": [0, 0], "size": [1, 1], "class_index": [0, len(spec_of(system).needs) - 1]}
    with pytest.raises(wcfs.PolicyError, match=rule):
        wcfs.simulate(system, jobs=jobs, engine=engine)


@pytest.mark.parametrize(
    ("rule", "declarations", "message"),
    [
        (lambda self, jobs, system: {}, {"front": 4}, "no later job can change that"),
        (lambda self, jobs, system: system.wake_after(1) or {}, {"sees": "time"}, "nobody 10,0"),
        (lambda _, jobs, system: system.wake_after(1e-30) or head(jobs), {"sees": "time"}, "once"),
        (lambda self, jobs, system: system.wake_after(0), {"sees": "time"}, "must be positive"),
    ],
)
def test_a_policy_that_may_idle_cannot_stall_for_ever(rule, declarations, message, engine):
    system = paper.multiserver(policy(rule, may_idle=True, **declarations))
    with pytest.raises(wcfs.PolicyError, match=message):
        wcfs.simulate(system, jobs=[(0, 1, 1)] * 5, engine=engine)


@pytest.mark.parametrize("route", ["remembered decisions", "traced decisions", "rates by counts"])
def test_remembered_decisions_are_asked_again(route):
    """The policy changes its mind after all its fronts have been learnt."""
    changed = []

    def rule(self, jobs, system):
        return {jobs[0]: 0.5 if changed else 1}

    system = paper.threshold(policy(rule, **ROUTES[route]))
    engine, blocks = start(system)
    engine.feed(next(blocks))
    changed.append(True)
    with pytest.raises(wcfs.PolicyError, match="two different answers"):
        list(map(engine.feed, itertools.islice(blocks, 20)))


def start(system, load=0.05):
    from wcfs_sim._tallies.engine import RouteCache
    from wcfs_sim._tallies.tallies import Tallies
    from wcfs_sim._workloads.random_jobs import policy_seed, random_blocks, tolerance_of
    from wcfs_sim.accelerate.routes import start

    tallies = Tallies([0, 10**9], len(spec_of(system).needs), 1.0)
    spec = spec_of(system)
    engine = start(spec, tallies, tolerance_of(spec), policy_seed(0), RouteCache())
    return engine, random_blocks(spec, load, 0, 0)


@pytest.mark.parametrize(
    "choose",
    [
        lambda jobs: jobs[-1],
        lambda jobs: jobs[1:3][-1] if jobs[1:] else jobs[0],
        lambda jobs: next(reversed(jobs)),
        lambda jobs: jobs[len(jobs) // 2],
        lambda jobs: (jobs[:0] + jobs)[-1],
        lambda jobs: (jobs + jobs[:1])[1],
        lambda jobs: [job for job, _ in zip(jobs, range(2), strict=False)][-1],
    ],
)
@pytest.mark.parametrize("front", [6, None])
def test_every_way_of_reading_the_jobs_is_remembered_rightly(choose, front):
    rule = policy(lambda self, jobs, system: head([choose(jobs)]), front=front)
    fast, simpy = (
        wcfs.simulate(
            paper.multiserver(rule),
            jobs=[(i / 2, 1 + i % 2 * 3, 0.75) for i in range(30)],
            engine=engine,
        )
        for engine in ("fast", "simpy")
    )
    np.testing.assert_allclose(fast.records, simpy.records, atol=1e-9)


def test_the_global_generator_is_caught():
    faulty = policy(lambda self, jobs, system: head([random.choice(jobs)]), front=4)
    random.seed(0)
    with pytest.raises(wcfs.PolicyError, match="draw from system.rng"):  # noqa: RUF043
        wcfs.simulate(paper.multiserver(faulty), 0.5, jobs=1000)


@pytest.mark.parametrize(
    ("declarations", "message"),
    [
        ({"sees": ("size",)}, "Did you mean 'sizes'"),
        ({"order": "widdest"}, "Did you mean 'widest'"),
        ({"order": (0, 0)}, "list each class"),
        ({"front": 0}, "at least 1"),
        ({"front": lambda self: 4}, "`front` of Faulty.. raised TypeError"),
    ],
)
def test_bad_declarations_are_refused_when_the_system_is_built(declarations, message):
    with pytest.raises(wcfs.InputError, match=message):
        paper.multiserver(policy(head, **declarations))


@pytest.mark.parametrize(
    ("system", "route"),
    [
        (paper.SIX["server-filling"], "remembered decisions"),
        (as_users(paper.SIX["server-filling"]), "remembered decisions"),
        (paper.powers_of_two(64), "native kernel"),
        (as_users(paper.powers_of_two(8, "most-servers-first")), "traced decisions"),
        (paper.multiserver("easy"), "native kernel"),
        (as_users(paper.multiserver("easy")), "traced decisions"),
        (on_direct_calls(paper.multiserver("easy")), "direct calls"),
    ],
)
def test_the_result_names_the_route(system, route):
    assert wcfs.simulate(system, 0.2, jobs=300).route == route


def test_a_subclass_with_its_own_rule_inherits_neither_kernel_nor_proof():
    class OneAtATime(wcfs.policies.ServerFilling):
        def allocate(self, jobs, system):
            return head(jobs)

    class ShortSighted(wcfs.policies.ServerFilling):
        front = 1

    for subclass in (OneAtATime, ShortSighted):
        system = paper.powers_of_two(128, subclass)
        assert wcfs.simulate(system, jobs=[(0, 1, 1)] * 3).records.completion.tolist() == [1, 2, 3]
        assert not wcfs.check(system).wcfs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "limit", "system"),
    [
        (states, "MOST_STATES", paper.SIX["server-filling"]),
        (states, "MOST_STATES", paper.SYSTEMS["msj-fcfs"]),
        (states, "MOST_STATES", paper.with_needs(6, [1, 2], "fcfs")),
        (tree, "MOST_STEPS", paper.multiserver("preemptive-first-fit")),
    ],
)
def test_a_full_table_degrades_to_direct_calls(module, limit, system, monkeypatch):
    def run():
        return wcfs.simulate(as_users(system), 0.6, jobs=3000)

    roomy = run()
    monkeypatch.setattr(module, limit, 6)
    cramped = run()
    assert cramped.route == f"{roomy.route}, then direct calls"
    assert cramped.to_dict() | {"route": ""} == pytest.approx(roomy.to_dict() | {"route": ""})


@pytest.mark.slow
@pytest.mark.parametrize("rule", [LeastRemaining, RoundRobin, Lottery, YoungFirst])
def test_sizes_ages_state_and_chance_cross_validate(rule):
    system = wcfs.LPS(limit=3, size=paper.SIZE, policy=rule)
    validation = wcfs.cross_validate(system, 0.5, jobs=2000, stretches=20)
    assert (validation.agree, validation.means_agree) == (True, True), validation.notes


def test_what_a_policy_sees_of_a_job(engine):
    seen = []

    def rule(self, jobs, system):
        job = jobs[-1]
        progress = job.age, job.remaining_size, job.time_in_service, job.allocation
        seen.append((system.now, job.arrival_time, job.size, job.requested_time, *progress))
        return {job: job.need for job in jobs}

    sees = ("allocation", "ages", "requests", "sizes", "time", "state")
    system = wcfs.MultiserverJobs(servers=4, policy=policy(rule, sees=sees))
    wcfs.simulate(system, jobs=[(0, 1, 3, 3), (1, 2, 8, 9)], engine=engine)
    assert seen[1:] == [(1, 1, 4, 9, 0, 4, 0, None), (3, 1, 4, 9, 1, 3, 2, 2)]


def test_every_run_starts_from_the_policys_first_state():
    system = wcfs.LPS(limit=3, size=paper.SIZE, policy=RoundRobin())
    assert wcfs.simulate(system, 0.5, jobs=500) == wcfs.simulate(system, 0.5, jobs=500)
    assert system.policy.turns == 0


def test_policies_may_be_dataclasses_or_hold_arrays():
    @dataclass(frozen=True)
    class Frozen(wcfs.Policy):
        front: int = 1

        def allocate(self, jobs, system):
            return {jobs[0]: np.int64(1)}

    class WithArray(Frozen):
        def __init__(self):
            vars(self)["weights"] = np.ones(3)

    for rule in (Frozen(), WithArray()):
        system = wcfs.LPS(limit=1, size=paper.SIZE, policy=rule, order="arrival")
        assert wcfs.solve(system, 0.5).delta == pytest.approx(1)
        assert wcfs.simulate(system, 0.5, jobs=100).upper_bound == pytest.approx(2.25)

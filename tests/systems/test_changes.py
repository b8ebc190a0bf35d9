"""A change to a system, a policy or what they read counts in full, or is refused."""

import functools
import itertools
import math
import os
import random
import sys
import threading
from collections import deque

import numpy as np
import paper
import pytest
from scipy import stats

import wcfs_sim as wcfs
from wcfs_sim.distributions import Deterministic, Erlang, Exponential, Uniform
from wcfs_sim.policies import SMASH, Conservative

EXP = Exponential(mean=1)


def ends(system, jobs, engine="fast"):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


# What a policy reads


@pytest.mark.parametrize("where", ["dict", "class", "environment", "file", "policy"])
def test_the_next_call_sees_a_change(where, tmp_path, monkeypatch):
    table, file = {}, tmp_path / "count"

    class Some(wcfs.Policy):
        front = 2

        def allocate(self, jobs, system):
            return dict.fromkeys(jobs[: read(self)], 1)

    system = wcfs.MGk(servers=2, size=EXP, policy=Some)
    read, write = {
        "dict": (lambda _: table["count"], lambda x: table.update(count=x)),
        "class": (lambda self: self.count, lambda x: setattr(Some, "count", x)),
        "environment": (lambda _: int(os.environ["N"]), lambda x: monkeypatch.setenv("N", str(x))),
        "file": (lambda _: int(file.read_text()), lambda x: file.write_text(str(x))),
        "policy": (lambda self: self.count, lambda x: setattr(system.policy, "count", x)),
    }[where]
    for count, mean in [(1, 5), (2, 2 / 0.91)]:
        write(count)
        assert wcfs.solve(system, 0.3).mean_response_time == pytest.approx(mean)
        assert wcfs.max_stable_load(system) == count / 2
        assert wcfs.simulate(system, 0.6, jobs=10).bounds_proven is (count == 2 or None)


def test_a_changed_declaration_or_order_counts(engine):
    ranks = [0, 1]

    class Last(wcfs.Policy):
        front = 1

        def order(self, job):
            return ranks[job.class_index]

        def allocate(self, jobs, system):
            return {jobs[-1]: 1}

    classes = [wcfs.JobClass(probability=0.5, size=EXP)] * 2
    system, jobs = wcfs.MGk(servers=1, classes=classes, policy=Last), [(0, 0, 1), (0, 1, 1)]
    assert ends(system, jobs, engine) == [1, 2]
    ranks.reverse()
    assert ends(system, jobs, engine) == [2, 1]
    Last.front = 2
    assert ends(system, jobs, engine) == [1, 2]
    Last.front = 0
    with pytest.raises(wcfs.InputError, match="`front`"):
        ends(system, jobs, engine)


@pytest.mark.parametrize("where", ["closure", "class", "policy"])
def test_vary_refuses_a_function_that_changes_its_earlier_systems(where):
    most = [2]

    class Some(wcfs.Policy):
        front = 2

        def allocate(self, jobs, system):
            return dict.fromkeys(jobs[: most[0]], 1)

    shared = wcfs.MGk(servers=2, size=EXP, policy=Some)

    def build(count):
        if where == "closure":
            most[0] = count
        else:
            (Some if where == "class" else shared.policy).front = count
        return shared if where == "policy" else wcfs.MGk(servers=2, size=EXP, policy=Some)

    with pytest.raises(wcfs.InputError, match=r"with count=1 reads .*, which building a later one"):
        wcfs.sweep(build, 0.3, vary={"count": [1, 2]})


def test_an_order_that_does_not_repeat_itself_is_refused():
    with pytest.raises(wcfs.PolicyError, match="two keys"):
        wcfs.MGk(servers=1, order=lambda job: random.random())


# Assignments


@pytest.mark.slow
@pytest.mark.parametrize("before", [True, False])
@pytest.mark.parametrize(
    ("kind", "name", "first"),
    [(SMASH, "window", 1), (Conservative, "depth", 1), (Conservative, "depth", None)],
)
def test_setting_a_policys_argument_counts_in_full(kind, name, first, before):
    policy = kind(**{name: first})
    if before:
        setattr(policy, name, 3)
    system = paper.with_needs(8, [1, 2, 4], policy)
    places = {system: "found"}
    wcfs.simulate(system, 0.7, jobs=100)
    setattr(system.policy, name, 3)
    right = paper.with_needs(8, [1, 2, 4], kind(**{name: 3}))
    assert wcfs.simulate(system, 0.7, jobs=2000) == wcfs.simulate(right, 0.7, jobs=2000)
    assert (system.name, places[system]) == (right.name, "found")


@pytest.mark.parametrize(
    ("value", "name"),
    [
        *((wcfs.MGk(servers=1), x) for x in ("resume_cost", "arrivals", "order", "servers")),
        *((wcfs.MGk(servers=1), x) for x in ("can_exceed_capacity", "rates")),
        *((Exponential(mean=1), x) for x in ("rate", "rates", "scv", "sample")),
        (Uniform(low=0, high=1), "mean"),
        (Erlang(phases=2, mean=1), "scale"),
    ],
)
def test_an_assignment_that_would_be_ignored_is_refused(value, name):
    with pytest.raises(AttributeError, match=f"`{name}` cannot be set: build a new one"):
        setattr(value, name, 1)


@pytest.mark.parametrize(
    "setting",
    [
        {"resume_cost": 1},
        {"arrivals": Deterministic(value=1)},
        {"order": "remaining-size"},
        {"order": [0]},
        {"order": staticmethod(lambda job: 0)},
        {"policy": "srpt"},
        {"capacity": 2},
        {"arrivals": stats.uniform()},
    ],
)
def test_so_is_such_an_attribute_of_a_subclass(setting):
    system = type("Mine", (wcfs.MGk,), setting)(servers=1)
    with pytest.raises(wcfs.InputError, match=f"give {min(setting)}=... to the constructor"):
        ends(system, [(0, 1)])


def test_a_users_own_attributes_stay_theirs(engine):
    class Taxed(wcfs.System):
        resume_cost = 0

        def __init__(self):
            super().__init__(servers=1)
            self.arrivals = "from the north"

        def rates(self, grants):
            return dict.fromkeys(grants, 1 - self.resume_cost)

    system = Taxed()
    system.resume_cost, system.colour = 0.5, "red"
    assert ends(system, [(0, 1)], engine) == [2]


# Each run has its own policy


def by_lambda(self):
    return lambda job: self.sign * job.size


def by_default(self):
    return lambda job, owner=self: owner.sign * job.size


def by_two_lambdas(self):
    inner = by_lambda(self)
    return lambda job: inner(job)


def by_part(self):
    signs = self.signs
    return lambda job: signs[0] * job.size


def by_method_of_a_part(self):
    sign = self.signs.__getitem__
    return lambda job: sign(0) * job.size


def by_method(self):
    return self.signed


def by_cache(self):
    return functools.cache(self.signed)


def by_partial(self):
    return functools.partial(by_lambda(self))


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        by_lambda,
        by_default,
        by_two_lambdas,
        by_part,
        by_method_of_a_part,
        by_method,
        by_cache,
        by_partial,
    ],
)
def test_a_function_in_self_reads_the_running_policy(make, engine, tmp_path):
    class Flips(wcfs.Policy):
        front, sees = 2, ("state", "sizes")

        def __init__(self):
            self.sign, self.signs = 1, [1]
            self.keys = (make(self),)

        def signed(self, job):
            return self.sign * job.size

        def allocate(self, jobs, system):
            self.sign = self.signs[0] = -1
            return {min(jobs, key=self.keys[0]): 1}

    system = wcfs.MGk(servers=1, size=EXP, policy=Flips)
    assert ends(system, [(0, 1), (0, 2)], engine) == [3, 2]
    assert (system.policy.sign, system.policy.signs) == (1, [1])
    frame = wcfs.sweep(system, 0.5, jobs=200, workers=1, out=tmp_path, engine=engine)
    assert (
        frame.mean_response_time[0]
        == wcfs.simulate(system, 0.5, jobs=200, engine=engine).mean_response_time
    )


def test_a_closure_from_its_constructor_starts_afresh_in_each_run(engine):
    class Alternates(wcfs.Policy):
        sees = ("state",)

        def __init__(self):
            calls, seen = 0, []

            def count():
                nonlocal calls
                calls += 1
                seen.append(calls)
                return calls + len(seen)

            self.count = count

        def allocate(self, jobs, system):
            return {jobs[0 if self.count() == 2 else -1]: 1}

    system = wcfs.MGk(servers=1, policy=Alternates)
    assert [ends(system, [(0, 1)] * 3, engine) for _ in range(2)] == [[1, 3, 2]] * 2


def test_a_method_of_its_own_queue_fills_its_own_queue(engine):
    class Queued(wcfs.Policy):
        sees = ("state",)

        def __init__(self):
            self.queue = deque()
            self.join = self.queue.extend

        def allocate(self, jobs, system):
            self.join(system.arrived)
            for job in system.departed:
                self.queue.remove(job)
            return {self.queue[-1]: 1}

    assert ends(wcfs.MGk(servers=1, policy=Queued), [(0, 2), (1, 2)], engine) == [4, 3]


@pytest.mark.parametrize("thing", [sys.__stderr__, threading.Lock(), (x for x in ())])
def test_what_cannot_be_copied_is_named(thing):
    class Holds(wcfs.policies.FCFS):
        def __init__(self):
            self.fine, self.log = [1], thing

    with pytest.raises(wcfs.InputError, match=r"Holds cannot be copied.*: self\.log gave"):
        wcfs.MGk(servers=1, policy=Holds)


# State that was not declared

CALLS = 0


class Tally:
    calls = 0


def counters():
    """Each returns how often it has been called."""
    cell, count, table = 0, itertools.count(1), np.zeros(2000)
    generator = (number for number in itertools.count(1))
    chained = itertools.chain([0], itertools.count(1))

    def in_a_global(policy):
        global CALLS
        CALLS += 1
        return CALLS

    def in_a_closure(policy):
        nonlocal cell
        cell += 1
        return cell

    def in_an_object(policy):
        policy.tally.calls += 1
        return policy.tally.calls

    def in_the_class(policy):
        type(policy).calls += 1
        return policy.calls

    def in_an_array(policy):
        table[1000] += 1
        return table[1000]

    def in_an_iterator(policy):
        return next(count)

    def in_nested_iterators(policy):
        return next(chained)

    def in_a_generator(policy):
        return next(generator)

    def in_a_slot(policy):
        policy.slot += 1
        return policy.slot

    def by_a_walrus(policy):
        nonlocal cell
        return (cell := cell + 1)

    return [
        in_a_generator,
        in_a_slot,
        by_a_walrus,
        in_a_global,
        in_a_closure,
        in_an_object,
        in_the_class,
        in_an_array,
        in_an_iterator,
        in_nested_iterators,
    ]


@pytest.mark.slow
@pytest.mark.parametrize("count", counters(), ids=lambda each: each.__name__)
def test_hidden_state_gets_no_shortcut(count):
    class Tires(wcfs.Policy):
        __slots__ = ("slot",)
        front, calls, most = 2, 0, math.inf

        def __init__(self):
            self.tally, self.slot = Tally(), 0

        def allocate(self, jobs, system):
            return dict.fromkeys(jobs[: 1 if count(self) > self.most else 2], 1)

    system = wcfs.MGk(servers=2, size=EXP, policy=Tires)
    result = wcfs.simulate(system, 0.3, jobs=200)
    assert (result.route, result.upper_bound) == ("direct calls", None)
    assert "at the speed of Python" in result.notes
    assert wcfs.check(system).wcfs is None
    with pytest.warns(UserWarning, match="keeps changing it. The answer is wrong if"):
        assert wcfs.solve(system, 0.3).mean_response_time == pytest.approx(2 / 0.91)
    Tires.most = count(Tires()) + 20_000
    with pytest.raises(wcfs.NotSolvableError, match="keeps changing it"):
        wcfs.solve(system, 0.3)


def test_a_flag_that_only_a_long_queue_sets():
    is_hurried = False

    class Hysteresis(wcfs.CountPolicy):
        def serve(self, present, running, system):
            nonlocal is_hurried
            if present[0] >= 10 or present[0] <= 1:
                is_hurried = present[0] >= 10
            return [min(present[0], 1 + is_hurried)]

    with pytest.raises(wcfs.NotSolvableError, match="reads is_hurried"):
        wcfs.solve(wcfs.MGk(servers=2, size=EXP, policy=Hysteresis), 0.6)


def test_rates_and_orders_may_keep_no_state(engine):
    calls = itertools.count()

    class Flaky(wcfs.System):
        def rates(self, grants):
            return dict.fromkeys(grants, 0.5 if random.random() < 0.001 else 1)

    tiring = wcfs.MGk(servers=1, order=lambda job: next(calls) > 5000)
    for system in (Flaky(servers=1), tiring):
        with pytest.raises(
            wcfs.PolicyError, match="gave two answers for the same jobs, as it reads"
        ):
            ends(system, [(0, 1)], engine)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_tally_or_a_table_of_answers_is_not_state():
    calls, log, answers, lengths = [0], [], {}, {}

    class Bookkeeper(wcfs.Policy):
        front = 2

        def allocate(self, jobs, system):
            calls[0] += 1
            lengths[len(jobs)] = lengths.get(len(jobs), 0) + 1
            log.append(len(jobs))
            return dict.fromkeys(jobs[: answers.setdefault(len(jobs), 2)], 1)

    system = wcfs.MGk(servers=2, size=EXP, policy=Bookkeeper)
    assert wcfs.simulate(system, 0.3, jobs=200).route == "remembered decisions"
    assert wcfs.solve(system, 0.3).mean_response_time == pytest.approx(2 / 0.91)

"""Draws a system and a list of jobs across every feature, and holds each route to the SimPy model.

The tests run the first few hundred seeds. To search on:

python tests/helpers/generated.py FIRST MINUTES
"""

import math
import random
import sys
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest

import wcfs_sim as wcfs
from wcfs_sim import distributions as dist
from wcfs_sim import policies
from wcfs_sim._execution.job_lists import run_job_list, tallies_for
from wcfs_sim._execution.stretches import ends_of, first_difference, hangs_on_rounding, runner
from wcfs_sim._systems.base import spec_of
from wcfs_sim._tallies.engine import RouteCache, UntraceableError
from wcfs_sim._tallies.tallies import TOTALS
from wcfs_sim._workloads.explicit import job_list
from wcfs_sim._workloads.random_jobs import policy_seed, random_blocks
from wcfs_sim.accelerate import routes
from wcfs_sim.accelerate.kernels import catalogue

EVERY_WAY = {f"route {number}" for number in range(len(routes.ROUTES))} | {
    f"kernel {number}" for number in range(len(catalogue.KERNELS))
}


# A user's own parts. `unit` is the scale of time.


class Halves(dist.Distribution):
    rem_sup = math.inf

    def __init__(self, unit):
        self.unit = unit

    def moment(self, order):
        return (0.5**order + 1.5**order) / 2 * self.unit**order

    def survival(self, t):
        return (t < 0.5 * self.unit) / 2 + (t < 1.5 * self.unit) / 2

    def sample(self, rng, count):
        return (0.5 + rng.integers(2, size=count)) * self.unit


class Speedup(wcfs.System):
    can_exceed_capacity = True

    def rates(self, grants):
        return {job: (1 + job.class_index % 2) * x**0.5 / self.servers for job, x in grants.items()}


class Link(wcfs.System):
    """A grant is in bytes, and a negative one is a place in a buffer."""

    def rates(self, grants):
        return {job: max(share, 0) / 10**10 for job, share in grants.items()}


class Own(wcfs.Policy):
    def __init__(self, unit, front):
        self.unit, self.front = unit, front

    def allocate(self, jobs, system):
        served, free = {}, system.servers
        for job in self.ranked(jobs, system):
            if job.need <= free:
                served[job] = job.need
                free -= job.need
        return served


class LastClassFirst(Own):
    def ranked(self, jobs, system):
        return sorted(jobs, key=lambda job: -job.class_index)


class Counting(Own):
    """Its count is hidden state, which never sways it."""

    calls = [0]

    def ranked(self, jobs, system):
        self.calls[0] += 1
        return jobs if self.calls[0] else []


class ByGuess(Own):
    sees = ("estimates", "requests")

    def ranked(self, jobs, system):
        return sorted(jobs, key=lambda job: (job.estimated_size, job.requested_time))


class Lottery(Own):
    sees = ("random", "allocation")

    def ranked(self, jobs, system):
        lucky = jobs[system.rng.integers(len(jobs))]
        return [*(job for job in jobs if job.allocation and job is not lucky), lucky]


class Shifts(Own):
    """It rests for one unit of time in four, by the list's own clock."""

    sees, may_idle = ("time",), True

    def ranked(self, jobs, system):
        phase = (system.now + system.tolerance) % (4 * self.unit)
        system.wake_after(
            (3 if phase < 3 * self.unit else 4) * self.unit - phase + system.tolerance
        )
        return jobs if phase < 3 * self.unit else []


class Turns(Own):
    sees, turn = ("state",), 0

    def ranked(self, jobs, system):
        self.turn = (self.turn + 1) % 3
        return jobs[::-1] if self.turn else jobs


class RoundedKey(policies.PreemptiveFirstFit):
    sees = ("sizes", "ages")

    def __init__(self, unit, front):
        self.unit, self.front = unit, front

    def order(self, job):
        return round((round(job.size, 9) - job.age) / self.unit, 6), job.need


class Dozing(Own):
    """After a unit of time with no job, it takes half a unit to start again."""

    sees, may_idle = ("empty", "state", "time"), True
    off_at, ready_at = math.inf, -math.inf

    def ranked(self, jobs, system):
        now = system.now
        if not jobs:
            self.off_at = min(self.off_at, now + self.unit * 1.01)
            system.wake_after(self.unit * 0.37)
            return []
        self.ready_at = now + self.unit * 0.51 if now > self.off_at else self.ready_at
        self.off_at = math.inf
        if now + system.tolerance < self.ready_at:
            system.wake_after(self.ready_at - now)
            return []
        return jobs


class Youngest(Own):
    sees = ("ages",)

    def ranked(self, jobs, system):
        system.report("first_need", jobs[0].need / system.servers)
        return sorted(jobs, key=lambda job: round(math.log1p(job.age / self.unit), 6))


class LongestLine(wcfs.CountPolicy):
    def __init__(self, unit, front):
        pass

    def serve(self, present, running, system):
        best = max(range(len(present)), key=lambda index: present[index])
        system.report("longest", min(present[best], 3))
        fit = min(present[best], system.servers // system.needs[best])
        return (fit * (index == best) for index in range(len(present)))


class Rotate(wcfs.Policy):
    """Each job takes over what the next one had. The last of three waits in the buffer."""

    front, sees = 3, ("allocation",)

    def __init__(self, buffered):
        self.shares = (6 * 10**9, 3 * 10**9, -1 if buffered else 10**9)

    def allocate(self, jobs, system):
        had = [job.allocation for job in jobs]
        return dict(zip(jobs, self.shares if None in had or len(had) < 3 else had[1:] + had[:1]))  # noqa: B905


class RotateByKey(Rotate):
    def order(self, job):
        return job.allocation is None, job.allocation or 0


class Cheapest(wcfs.Dispatcher):
    sees = ("sizes", "estimates")

    def __init__(self, unit, sample):
        self.unit, self.sample = unit, sample

    def cost(self, job, queue):
        if queue.length < 2:
            return queue.length, -queue.speed
        return round(math.log1p((queue.work + job.estimated_size) / queue.speed / self.unit), 5) + 1


class Sticky(wcfs.Dispatcher):
    sees = ("state", "random", "time", "sizes")
    last = 0

    def __init__(self, unit):
        self.unit = unit

    def choose(self, job, queues, system):
        is_due = round(system.now / self.unit, 3) % 2 > 1
        if queues[self.last].length > job.class_index or is_due:
            self.last = int(system.rng.integers(len(queues)))
        return self.last if round(queues[0].work / self.unit, 5) else 0


OWN_POLICIES = (
    *(LastClassFirst, Counting, ByGuess, Lottery, Shifts, Turns, RoundedKey, LongestLine),
    *(Dozing, Youngest),
)


# Draws


def draw_distribution(rng, unit):
    return rng.choice(
        [
            dist.Exponential(mean=unit * rng.choice([1, 0.25, 3])),
            dist.Deterministic(value=unit * rng.choice([1, 0.25])),
            dist.Empirical(samples=[unit / 2, unit, 3 * unit]),
            dist.two_moment(mean=unit, scv=rng.choice([0.4, 20])),
            dist.Uniform(low=0, high=2 * unit),
            dist.Pareto(shape=1.8, low=unit / 2),
            dist.Gamma(shape=0.02, mean=unit),  # Many are shorter than an instant.
            Halves(unit),
        ]
    )


def draw_patience(rng, unit, chance):
    limits = [0, unit / 2, 2 * unit, math.inf, draw_distribution(rng, unit)]
    return rng.choice(limits) if rng.random() < chance else None


def draw_classes(rng, unit, key=None, needs=(), count=None):
    count = count or rng.choice([1, 2, 2, 3, 3, 4, 6])
    shared, by_size = draw_distribution(rng, unit), key == "threshold" or count == 2
    return [
        wcfs.JobClass(
            probability=1 / count,
            overestimate=rng.choice([None, None, 2, dist.Uniform(low=1, high=4)]),
            estimate_error=rng.choice([None, dist.Exponential(mean=1)]),
            patience=draw_patience(rng, unit, 0.04),
            **{
                "size" if by_size else "duration": rng.choice(
                    [shared, draw_distribution(rng, unit)]
                )
            },
            **({key: rng.choice(needs)} if key else {}),
        )
        for _ in range(count)
    ]


def draw_policy(rng, kind, unit, rigid):
    if rigid and rng.random() < 0.3:
        return rng.choice(OWN_POLICIES)(unit, rng.choice([2, 3, 4, 6, None]))
    with_arguments = {
        "sek": policies.SEK(cut=unit / 3),
        "nudge": policies.Nudge(small=unit / 2, large=unit / 2),
        "smash": policies.SMASH(window=rng.randint(1, 4)),
        "quickswap": policies.Quickswap(threshold=rng.randint(0, 3)),
        "conservative": policies.Conservative(depth=rng.choice([None, None, 1, 3])),
    }
    name = rng.choice(list(kind._policies))
    return with_arguments.get(name) or kind._policies[name]()


def draw_key(rng, unit):
    def by_area(job):
        return round(math.log(job.requested_time / unit) * job.need, 6)

    def by_progress(job):
        return job.allocation is None, -round(job.time_in_service / unit, 6)

    def by_wait(job, system):
        return round(-math.sqrt((system.now - job.arrival_time) / unit) * (1 + job.class_index), 4)

    def untraceable(job):
        return float(f"{job.remaining_size / unit:.5f}") / job.need

    named = rng.choice(["newest", "size", "requested-time", "age", "gittins"])
    return rng.choice([named, named, by_area, by_progress, by_wait, by_wait, untraceable])


def draw_order(rng, classes, unit):
    ranks = [rng.randrange(2 + (classes > 3)) for _ in range(classes)]
    named = rng.choice(["remaining-size", "widest", "narrowest"])
    orders = [named, rng.sample(range(classes), classes), lambda job: ranks[job.class_index]]
    return rng.choice([None, None, None, None, *orders, draw_key(rng, unit), draw_key(rng, unit)])


def draw_dispatch(rng, unit):
    servers = rng.choice([1, 2, 3, 5, 8])
    speeds = [rng.choice([0.25, 0.3, 1, 2]) for _ in range(servers)]
    sample = rng.choice([None, rng.randint(1, servers)])
    dispatchers = [
        *("random", "round-robin", "idle-queue", Cheapest(unit, sample), Sticky(unit)),
        *(policies.ShortestQueue(sample), policies.LeastWork(sample)),
        *[policies.SizeInterval([unit * (x + 1) / 3 for x in range(max(servers - 1, 1))])]
        * (servers > 1),
    ]
    size = [draw_distribution(rng, unit) for _ in range(2)]
    return wcfs.Dispatch(
        **rng.choice([{"servers": servers}, {"speeds": speeds}]),
        classes=[
            wcfs.JobClass(probability=0.5, size=x, estimate_error=dist.Exponential(mean=1))
            for x in size
        ],
        policy=rng.choice(dispatchers),
        discipline=rng.choice(["fcfs", "processor-sharing", "srpt"]),
        arrivals=rng.choice([None, None, dist.Deterministic(value=1)]),
        arrival_batch=rng.choice([None, None, 3]),
    )


def draw_system(rng, unit):
    if rng.random() < 0.08:
        return draw_dispatch(rng, unit)
    kind = rng.choices(
        [
            *(wcfs.MultiserverJobs, wcfs.MGk, wcfs.Threshold, wcfs.Heterogeneous, wcfs.LPS),
            *(wcfs.RedBlue, wcfs.Batch, wcfs.MGInfinity, Speedup, Link),
        ],
        [24, 5, 5, 4, 3, 1, 1, 1, 2, 2],
    )[0]
    servers = rng.choice([1, 2, 3, 4, 4, 4, 6, 8, 12, 16, 30, 64])
    speeds = [rng.choice([0.25, 0.3, 1, 2]) for _ in range(min(servers, 6))]
    policy = draw_policy(rng, kind, unit, kind in (wcfs.MultiserverJobs, wcfs.MGk, Speedup))
    keywords = {"servers": servers, "classes": draw_classes(rng, unit)}
    if kind in (wcfs.MultiserverJobs, wcfs.Threshold):
        needs = range(1, servers + 1)
        if isinstance(policy, policies.Quickswap):
            needs = [1, servers]
        elif isinstance(policy, policies.ServerFilling) and not policy.best_effort:
            needs = [2**power for power in range(7) if servers % 2**power == 0]
        elif isinstance(policy, policies.DivisorFilling):
            needs = [need for need in needs if servers % need == 0]
        key = "threshold" if kind is wcfs.Threshold else "servers"
        keywords["classes"] = draw_classes(rng, unit, key, needs)
    elif kind is wcfs.RedBlue:
        keywords["classes"] = draw_classes(rng, unit, count=2)
    elif kind in (wcfs.Heterogeneous, wcfs.LPS, wcfs.MGInfinity):
        del keywords["servers"]
        keywords |= {"speeds": speeds} if kind is wcfs.Heterogeneous else {}
        if kind is wcfs.LPS:
            keywords |= rng.choice([{"limit": servers}, {"limit": len(speeds), "speeds": speeds}])
    elif kind is Link:
        policy = rng.choice([Rotate, RotateByKey])(rng.random() < 0.5)
    elif kind is Speedup and isinstance(policy, policies.Quickswap):
        policy = policies.FCFS()

    if kind not in (wcfs.Batch, wcfs.MGInfinity):
        keywords["policy"] = policy
        if not (isinstance(policy, wcfs.CountPolicy) or callable(policy.order)):
            keywords["order"] = draw_order(rng, len(keywords["classes"]), unit)
        if kind is wcfs.MGk and rng.random() < 0.2:  # SRPT has a route of its own.
            keywords |= {"policy": (policy := policies.FCFS()), "order": "remaining-size"}
        is_gittins = keywords.get("order") == "gittins"
        if not isinstance(policy, wcfs.CountPolicy) and (is_gittins or rng.random() < 0.12):
            step = unit / rng.choice([1, 4, 5])
            keywords["checkpoints"] = rng.choice([step, [step / 2, step, 3 * step]])
    # Under `las` a turn can be too short to pay a cost, which is an error.
    if kind is not wcfs.MGInfinity and not isinstance(policy, policies.LAS) and rng.random() < 0.25:
        keywords["resume_cost"] = rng.choice([unit / 8, dist.Exponential(mean=unit / 8)])
    # A policy that sets alarms can restart a job for ever, which is an error too.
    sets_alarms = isinstance(policy, policies.LAS | Shifts) or "checkpoints" in keywords
    keywords["restart"] = rng.random() < 0.15 and not sets_alarms
    keywords["patience"] = draw_patience(rng, unit, 0.15)
    keywords["room"] = rng.choice([1, 2, 3, 5, 9, 20]) if rng.random() < 0.15 else None
    if rng.random() < 0.15:
        keywords["arrival_batch"] = rng.choice([2, 7, dist.Empirical(samples=[1, 1, 4])])
    bursts = wcfs.MarkovModulated(rates=[1, 6], generator=np.array([[-1, 1], [2, -2]]) / 8 / unit)
    gaps = [dist.Deterministic(value=1), dist.Erlang(phases=2, mean=1), Halves(1), bursts]
    return kind(**keywords, arrivals=rng.choice([None, None, None, rng.choice(gaps)]))


def draw_jobs(rng, spec, unit):
    count = rng.choice([3, 10, 25, 25, 60])
    if rng.random() < 0.5:
        load = rng.choice([0.5, 0.9, 1.5, 4])
        block = next(random_blocks(spec, load, rng.randrange(2**32), 0)).split(count)[0]
        jobs = {"arrival": block.gaps.cumsum(), "class_index": block.classes, "size": block.sizes}
    else:  # On a grid, so that ties are common.
        span, longest = rng.choice([0, 8, 40, 200]), rng.choice([2, 16])
        jobs = {
            "arrival": np.sort([rng.randint(0, span) for _ in range(count)]) * (unit / 4),
            "class_index": [rng.randrange(len(spec.needs)) for _ in range(count)],
            "duration": [rng.randint(1, longest) * unit / 4 for _ in range(count)],
        }
    if rng.random() < 0.05 and not spec.discipline:
        jobs["patience"] = [rng.choice([math.nan, 0, 1, 2, 9]) * unit / 4 for _ in range(count)]
    jobs["arrival"] += rng.choice([0, 0, 0, 7, -50, 2**14]) * unit
    if not spec.policy.may_idle and rng.random() < 0.1:
        jobs["arrival"][count // 2 :] += 2**13 * unit  # The engines restart their clocks.
    return jobs


def draw_case(seed):
    rng = random.Random(seed)
    unit = rng.choice([1, 1e-6, 1e9, 2.0 ** rng.randint(-19, 29), 10 ** rng.uniform(-6, 9)])
    spec = spec_of(draw_system(rng, unit))
    return spec, job_list(spec, draw_jobs(rng, spec, unit), seed)


# The comparison


@contextmanager
def only(route, kernels=()):
    with (
        mock.patch.object(routes, "ROUTES", [route]),
        mock.patch.object(catalogue, "KERNELS", kernels),
    ):
        yield


def ways_to_run(jobs):
    """The name of each route and kernel that takes this system, while it is the only one."""
    setup = routes.Setup(jobs.spec, tallies_for(jobs), jobs.tolerance, policy_seed(0), RouteCache())
    for number, route in enumerate(routes.ROUTES):
        kernels = list(enumerate(catalogue.KERNELS)) if route.core is routes._kernel else []
        for place, kernel in kernels or [(None, None)]:
            with only(route, [kernel] if kernel else []):
                try:
                    suits = not jobs.spec.beyond(route.handles) and route.core(setup)
                except UntraceableError:
                    suits = False
                if suits:
                    yield [f"route {number}", *[f"kernel {place}"] * bool(kernel)]


def check_case(seed, seen):
    """Adds to `seen` the features that were drawn, and the ways that agreed with SimPy."""
    spec, jobs = draw_case(seed)
    seen.update([*spec.features, "cases"])
    reference = run_job_list(jobs, "simpy", seed, RouteCache())[0]
    right = reference.records
    least = 1e-8 * jobs.durations.mean() + 4 * jobs.tolerance.time
    for names in ways_to_run(jobs):
        cache = RouteCache()
        tallies = run_job_list(jobs, "fast", seed, cache)[0]
        found = tallies.records
        where = f"seed {seed}, {names}: {spec.system}"
        assert not cache.mistraced, f"{where}: {cache}"
        job = first_difference(ends_of(jobs, found.response), ends_of(jobs, right.response), least)
        if job is not None:
            runners = runner("fast", seed, cache), runner("simpy", seed, RouteCache())
            assert hangs_on_rounding(jobs, job, runners, least), f"{where}: job {job} differs"
            seen["differ by rounding"] += 1
            continue
        done = ~np.isnan(right.response)
        assert np.allclose(found.waiting[done], right.waiting[done], atol=4 * least), where
        assert (found.preemptions == right.preemptions)[done].all(), f"{where}: preemptions"
        served = right.completed
        assert np.allclose(found.delay[served], right.delay[served], atol=4 * least), (
            f"{where}: start"
        )
        assert (found.server == right.server).all(), f"{where}: servers"
        assert (found.outcomes == right.outcomes).all(), f"{where}: outcomes"
        assert (tallies.class_unserved == reference.class_unserved).all(), where
        span = reference.totals[0, TOTALS.index("duration")]
        for name in ("idle", "waiting", "overhead", "abandoned_wait") if done.all() else ():
            ours, theirs = (each.totals[0, TOTALS.index(name)] for each in (tallies, reference))
            assert abs(ours - theirs) <= 1e-6 * span + 8 * least * len(done), f"{where}: {name}"
        if done.all() and "empty" not in spec.sees:
            near = pytest.approx(reference.levels[0], abs=1e-6 * span + 8 * least * len(done))
            assert tallies.levels[0] == near, f"{where}: levels"
        seen.update(["agree", *names * (not cache.why_direct)])


if __name__ == "__main__":
    seed, stop, seen = int(sys.argv[1]), time.monotonic() + 60 * float(sys.argv[2]), Counter()
    while time.monotonic() < stop:
        try:
            check_case(seed, seen)
        except Exception:
            seen["failed"] += 1
            print(seed, traceback.format_exc(limit=-1)[-900:], flush=True)
        seed += 1
    print(*(f"{name}: {count:,}" for name, count in seen.most_common()), sep="\n")
    sys.exit(bool(seen["failed"]))

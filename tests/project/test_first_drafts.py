"""Legal programs one step off the usual path, with their right answers."""

import collections
import datetime

import numpy as np
import pandas as pd
import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim.distributions import Deterministic, Empirical, Exponential
from wcfs_sim.policies import FCFS

EXP = Exponential(mean=1)


def ends(system, jobs, engine="fast"):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


def assert_traced_as_on_simpy(system, load):
    fast, simpy = (
        wcfs.simulate(system, load, jobs=3000, engine=engine, records=True)
        for engine in ("fast", "simpy")
    )
    assert fast.route == "traced decisions"
    np.testing.assert_allclose(fast.records.completion, simpy.records.completion, rtol=1e-9)


# Lists of jobs


@pytest.mark.slow
@pytest.mark.parametrize("start", [0, -100, 1.7e9])
def test_the_clock_is_the_lists(start, engine):
    class OpensLater(wcfs.Policy):
        front, sees, may_idle = 1, ("time",), True

        def allocate(self, jobs, system):
            # An `assert` would lead the search for hidden state through all of pytest.
            if jobs[0].arrival_time != start + 7:
                raise AssertionError(jobs[0].arrival_time)
            if system.now + system.tolerance < start + 10:
                system.wake_after(start + 10 - system.now)
                return {}
            return {jobs[0]: 1}

    assert ends(wcfs.MGk(servers=1, policy=OpensLater), [(start + 7, 1)], engine) == [start + 11]


DATES = pd.to_datetime(["2025-01-01 00:00:00", "2025-01-01 00:00:10"])


@pytest.mark.parametrize(
    "jobs",
    [
        pd.DataFrame({"arrival": DATES, "size": [60, 60]}),
        pd.DataFrame({"arrival": DATES.tz_localize("UTC"), "size": [60, 60]}),
        {"arrival": [0, 10], "duration": DATES - DATES[0] + pd.Timedelta("1min")},
        [(date, 60.0) for date in DATES.to_numpy()],
        [(0, np.timedelta64(60, "s"))],
        [(0, datetime.timedelta(seconds=60))],
    ],
)
def test_dates_and_spans_of_time_are_refused(jobs):
    with pytest.raises(wcfs.InputError, match=r"dates or spans of time.*total_seconds"):
        ends(wcfs.MGk(servers=1), jobs)


def test_named_tuples_go_by_their_names():
    job = collections.namedtuple("Job", "size arrival")
    assert ends(wcfs.MGk(servers=1), [job(2, 0), job(4, 1)]) == [2, 6]


def test_times_too_large_for_their_durations_are_warned_of():
    jobs = {"arrival": 1_700_000_000 * 10**9 + np.array([0, 100]), "size": [150, 150]}
    with pytest.warns(UserWarning, match="count the times from the first arrival"):
        ends(wcfs.MGk(servers=1), jobs)


def test_nor_is_anything_else_misread_as_a_number():
    with pytest.raises(wcfs.InputError, match="job 1: size must be"):
        ends(wcfs.MGk(servers=1), {"arrival": [0, 1], "size": np.ma.array([1, 2], mask=[0, 1])})
    with pytest.raises(wcfs.InputError, match="complex"):
        ends(wcfs.MGk(servers=1), [(0, 1 + 1j)])
    with pytest.raises(wcfs.InputError, match="finite number"):
        Empirical(samples=np.array([5], dtype="timedelta64[ns]"))


# Keys and grants


def test_a_key_that_python_must_work_out_follows_the_job(engine):
    class Shortest(FCFS):
        sees = ("sizes", "ages")

        def order(self, job):
            return round(job.size, 9) - job.age

    jobs = [(0, 4000), (3000, 2000)]
    assert ends(wcfs.MGk(servers=1, policy=Shortest), jobs, engine) == [4000, 6000]


def test_a_grant_taken_from_another_jobs_allocation():
    class Swap(wcfs.Policy):
        front, sees = 2, ("allocation",)

        def allocate(self, jobs, system):
            if len(jobs) == 2 and jobs[0].allocation is not None and jobs[1].allocation is not None:
                return {jobs[0]: jobs[1].allocation, jobs[1]: jobs[0].allocation}
            return dict(zip(jobs, (0.9, 0.1), strict=False))

    assert_traced_as_on_simpy(wcfs.LPS(limit=2, size=Deterministic(value=1), policy=Swap), 0.6)


def link(unit):
    class Link(wcfs.System):
        def rates(self, grants):
            return {job: bits / (10 * unit) for job, bits in grants.items()}

    class Split(wcfs.Policy):
        front, sees = 2, ("allocation",)

        def allocate(self, jobs, system):
            first = 9 * unit if (jobs[0].allocation or 0) > 3 * unit else 4 * unit
            return dict(zip(jobs, (first, 10 * unit - first), strict=False))

    return Link(servers=2, size=EXP, policy=Split)


@pytest.mark.slow
def test_grants_of_any_size():
    assert_traced_as_on_simpy(link(10**9), 0.4)
    small, huge = (wcfs.simulate(link(unit), 0.4, jobs=1000) for unit in (1, 10**30))
    assert huge.mean_response_time == pytest.approx(small.mean_response_time)
    assert "grant a float" in huge.notes


class Parked(wcfs.System):
    def rates(self, grants):
        return {job: float(grant == 1) for job, grant in grants.items()}


def test_a_grant_that_gives_no_service_is_still_the_allocation(engine):
    class ParkFirst(wcfs.Policy):
        front, sees, may_idle = 1, ("allocation", "time"), True

        def allocate(self, jobs, system):
            if jobs[0].allocation is None:
                system.wake_after(1)
                return {jobs[0]: 2}
            return {jobs[0]: 1}

    assert ends(Parked(servers=1, policy=ParkFirst), [(0, 3)], engine) == [4]


def test_to_the_solver_too():
    class ParkedFirst(wcfs.Policy):
        front, sees = 2, ("allocation",)

        def allocate(self, jobs, system):
            # Only a job that has been parked takes over.
            return dict(zip(jobs, (2, 1) if jobs[-1].allocation == 2 and jobs[1:] else (1, 2)))  # noqa: B905

    classes = [wcfs.JobClass(probability=0.5, size=Exponential(mean=x)) for x in (0.1, 1.9)]
    system = Parked(servers=1, classes=classes, policy=ParkedFirst)
    exact, found = wcfs.solve(system, 0.5).mean_response_time, wcfs.simulate(system, 0.5, jobs=1e5)
    fcfs = wcfs.solve(Parked(servers=1, classes=classes), 0.5).mean_response_time
    assert abs(found.mean_response_time - exact) < 2 * found.half_width < abs(fcfs - exact)


def test_a_grant_of_0_is_none(engine):
    class Stays(wcfs.Policy):
        sees = ("allocation",)

        def allocate(self, jobs, system):
            running = [job for job in jobs if job.allocation is not None] or [jobs[-1]]
            return {job: int(job in running) for job in jobs}

    assert ends(wcfs.MGk(servers=1, policy=Stays), [(0, 2), (1, 1), (1, 1)], engine) == [2, 4, 3]


# Verdicts


class OfficeHours(wcfs.Policy):
    front, sees, may_idle = 2, ("time",), True

    def allocate(self, jobs, system):
        return dict.fromkeys(jobs, 1) if system.now < 1200 else {}


class HalfAtNight(OfficeHours):
    may_idle = False

    def allocate(self, jobs, system):
        return dict.fromkeys(jobs[: 2 if system.now < 1200 else 1], 1)


class Tires(wcfs.Policy):
    front, sees, calls, most = 2, ("state",), 0, 10**9

    def allocate(self, jobs, system):
        self.calls = min(self.calls + 1, self.most)
        return dict.fromkeys(jobs[: 2 if self.calls < self.most else 1], 1)


class TiresSoon(Tires):
    most = 100


class Toggles(wcfs.Policy):
    front, sees, flipped = 3, ("state",), False

    def allocate(self, jobs, system):
        self.flipped = not self.flipped
        return dict.fromkeys((jobs[::-1] if self.flipped else jobs)[: system.servers], 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "verdict"),
    [(OfficeHours, None), (HalfAtNight, None), (Tires, None), (TiresSoon, False), (Toggles, True)],
)
def test_no_verdict_rests_on_a_time_or_a_state_that_was_not_seen(policy, verdict):
    system = wcfs.MGk(servers=2, size=EXP, policy=policy)
    assert wcfs.check(system).wcfs is verdict
    for found in (wcfs.bounds(system, 0.2), wcfs.simulate(system, 0.2, jobs=50)):
        assert (found.upper_bound is not None) == bool(verdict)


@pytest.mark.parametrize("servers", [1, 2])
@pytest.mark.parametrize("load", [0.5, 0.9999])
def test_a_state_that_toggles_at_each_call_is_solved(servers, load):
    """With exponential sizes, it matters only how many jobs are served."""
    systems = (wcfs.MGk(servers=servers, size=EXP, policy=x) for x in (Toggles, "fcfs"))
    ours, fcfs = (wcfs.solve(system, load) for system in systems)
    assert (ours.delta, ours.delta_limit) == pytest.approx((fcfs.delta, fcfs.delta_limit), rel=1e-6)


# Mistakes


def test_serve_may_return_a_generator(engine):
    class OneEach(wcfs.CountPolicy):
        def serve(self, present, running, system):
            return (min(count, 1) for count in present)

    system = wcfs.MGk(servers=1, size=EXP, policy=OneEach)
    assert ends(system, [(0, 1), (0, 1)], engine) == [1, 2]
    assert wcfs.solve(system, 0.5).mean_response_time == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("sees", [(), ("sizes",)])
@pytest.mark.parametrize(
    ("guess", "has"),
    [
        (lambda job, system: job.id, "A job has class_index, need, .*arrival_time"),
        (lambda job, system: setattr(job, "mark", 1), "keep anything more in a dict"),
        (lambda job, system: system.time, "A system has servers, .*now, .*wake_after"),
    ],
)
def test_a_wrong_guess_is_told_what_there_is(guess, has, sees, engine):
    class Guesses(wcfs.Policy):
        def allocate(self, jobs, system):
            return guess(jobs[0], system)

    Guesses.sees = sees
    with pytest.raises(wcfs.PolicyError, match=has):
        wcfs.simulate(paper.multiserver(Guesses), 0.5, jobs=10, engine=engine)

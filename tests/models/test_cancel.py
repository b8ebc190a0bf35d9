"""Jobs that leave a station unserved, or are taken back."""

import random

import pytest
import simpy

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


def run(system, jobs):
    """Each job is (arrival, duration, how long until it is cancelled, class)."""
    env, left = simpy.Environment(), {}
    station = wcfs.Station(env, system)

    def customer(number, arrival, duration, delay=None, class_index=0):
        yield env.timeout(arrival)
        event = station.submit(duration=duration, class_index=class_index)
        event.callbacks.append(lambda _: left.update({number: (event.value, env.now)}))
        if delay is not None:
            if delay:
                yield env.timeout(delay)
            is_taken_back = station.cancel(event)
            assert not station.cancel(event)
            assert ((yield event) == "cancelled") == is_taken_back

    for number, job in enumerate(jobs):
        env.process(customer(number, *job))
    env.run()
    return [left[number] for number in range(len(jobs))]


def test_the_event_says_how_the_job_left():
    system = wcfs.MGk(servers=1, room=3, patience=2)
    assert run(system, [(0, 5), (0, 1), (0, 1, 1), (0, 1), (4, 1, 9)]) == [
        ("completed", 5),
        ("abandoned", 2),
        ("cancelled", 1),
        ("lost", 0),
        ("completed", 6),
    ]


def test_a_job_in_service_gives_its_server_back():
    assert run(wcfs.MGk(servers=1), [(0, 5, 2), (1, 1)]) == [("cancelled", 2), ("completed", 3)]


class Cores(wcfs.MGk):
    pass


class CoresModel(wcfs.models.Model):
    """With no `with` block, so that an interrupt would lose its core."""

    system_type = Cores

    def set_up(self):
        self.cores = simpy.Container(self.env, init=self.system.servers)

    def life(self, job):
        while self.unfinished(job):
            yield self.turn(job)
            yield self.cores.get(1)
            yield from self.serve(job)
            yield self.cores.put(1)


CLASSES = [wcfs.JobClass(probability=0.5, servers=n, duration=Exponential(mean=1)) for n in (1, 4)]


@pytest.mark.parametrize("limits", [{}, {"room": 4, "patience": 3}])
@pytest.mark.parametrize(
    "make",
    [
        lambda **more: Cores(servers=2, policy="srpt", resume_cost=0.5, restart=True, **more),
        lambda **more: wcfs.MGk(servers=2, policy=wcfs.policies.Nudge(small=1, large=1), **more),
        lambda **more: wcfs.LPS(limit=3, policy="las", **more),
        lambda **more: wcfs.Heterogeneous(speeds=[0.75, 0.25], **more),
        *(
            lambda policy=policy, **more: wcfs.MultiserverJobs(
                servers=4, classes=CLASSES, policy=policy, **more
            )
            for policy in ("server-filling", "easy", "conservative", "adaptive-quickswap")
        ),
    ],
)
def test_every_job_leaves_once_whenever_it_is_cancelled(make, limits):
    rng, system = random.Random(0), make(**limits)
    delays, classes = [None, None, 0, 0.5, 1, 2, 4], len(system.classes or [0])
    jobs = [
        (rng.randrange(200) / 2, rng.randint(1, 6) / 2, rng.choice(delays), rng.randrange(classes))
        for _ in range(150)
    ]
    *left, last = run(system, [*jobs, (10_000, 1)])
    assert last[0] == "completed"
    assert last[1] <= 10_001 + 1e-6
    for (arrival, _, delay, _), (outcome, time) in zip(jobs, left, strict=True):
        if delay is not None:
            assert time == arrival + delay if outcome == "cancelled" else time <= arrival + delay


def test_only_its_own_events_can_be_cancelled():
    env = simpy.Environment()
    ours, other = (wcfs.Station(env, wcfs.MGk(servers=1)) for _ in range(2))
    for event in (other.submit(size=1), env.timeout(1), None):
        with pytest.raises(wcfs.InputError, match="this station's `submit`"):
            ours.cancel(event)


@pytest.mark.parametrize("room", [None, 3])
@pytest.mark.parametrize("durations", [[3, 1], [1, 3], [300, 20, 1, 0.1]])
def test_with_no_patience_a_station_gives_the_outcomes_of_a_list(durations, room):
    system, env = wcfs.MGk(servers=2, patience=0, room=room), simpy.Environment()
    station = wcfs.Station(env, system)
    events = [station.submit(duration=each) for each in durations]
    env.run()
    right = ["completed", "completed", "abandoned", "lost" if room else "abandoned"]
    assert [event.value for event in events] == right[: len(durations)]
    assert not any(map(station.cancel, events))

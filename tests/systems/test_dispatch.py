"""A queue at each server."""

import json
import math
import random
import re

import numpy as np
import pandas as pd
import pytest
import simpy
from assertions import assert_same

import wcfs_sim as wcfs
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.trial_loads import TrialLoad
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._systems.base import spec_of
from wcfs_sim.distributions import Deterministic, Exponential, Uniform
from wcfs_sim.policies import LeastWork, ShortestQueue, SizeInterval

EXP = Exponential(mean=1)
DISCIPLINES = "fcfs", "processor-sharing", "srpt"


def on(servers, policy, size=EXP, **keywords):
    return wcfs.Dispatch(servers=servers, size=size, policy=policy, **keywords)


def costing(cost, **declared):
    return type("Own", (wcfs.Dispatcher,), {"cost": lambda self, *x: cost(*x), **declared})


def choosing(choose, **declared):
    return type("Own", (wcfs.Dispatcher,), {"choose": lambda self, *x: choose(*x), **declared})


# Against theory


@pytest.mark.parametrize(
    ("system", "right"),
    [
        (on(3, "random"), 15),
        (on(2, "shortest-queue"), 5.911473),
        (on(4, "least-work"), 6.982163),
        (on(2, SizeInterval(cuts=[1.678347])), 7.363841),
        (on(2, "random", Uniform(low=0, high=2), discipline="processor-sharing"), 10),
        (on(2, "random", discipline="srpt"), 2 * 2.352773),  # Schrage and Miller's formula.
        # Each server is an E2/M/1, whose root s solves s = (1.6 / (2.6 - s))^2.
        (on(2, "round-robin"), 2 / (1 - (4.2 - math.sqrt(4.2**2 - 4 * 2.56)) / 2)),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
@pytest.mark.slow
def test_known_means(system, right):
    result = wcfs.simulate(system, 0.8, precision=0.005)
    assert abs(result.mean_response_time - right) < 2 * result.half_width
    assert (result.status, result.route) == ("ok", "traced decisions")


@pytest.mark.slow
def test_the_power_of_two_choices():
    """The limit is within about 1 / k of the mean on k servers."""
    servers, limit = 1000, sum(0.8 ** (2**i - 2) for i in range(1, 20))
    result = wcfs.simulate(on(servers, ShortestQueue(sample=2)), 0.8, jobs=8e6)
    error = 2 * result.half_width / servers + 2 * limit / servers
    assert abs(result.mean_response_time / servers - limit) < error < 0.015 * limit
    assert result.status == "ok"


def test_least_work_gives_each_job_its_wait_in_the_mgk(engine):
    systems = on(4, "least-work"), wcfs.MGk(servers=4, size=EXP)
    ours, theirs = (wcfs.simulate(x, 0.9, jobs=3000, records=True, engine=engine) for x in systems)
    pd.testing.assert_frame_equal(ours.records.drop(columns="server"), theirs.records, atol=1e-7)


def test_ties_are_broken_fairly():
    for policy in ("idle-queue", ShortestQueue(sample=3), costing(lambda job, queue: math.inf)):
        servers = wcfs.simulate(on(5, policy), 0.01, jobs=2e4, records=True).records.server
        assert np.abs(np.bincount(servers) - 4000).max() < 4 * math.sqrt(2e4 * 0.2 * 0.8)


# By hand


@pytest.mark.parametrize(
    ("discipline", "ends", "starts", "preemptions"),
    [
        ("fcfs", [4, 0.5, 5, 2], [0, 0, 4, 1], 0),
        ("processor-sharing", [5, 0.5, 3, 2], [0, 0, 1, 1], 0),
        ("srpt", [5, 0.5, 2, 2], [0, 0, 1, 1], 1),
    ],
)
def test_each_discipline(discipline, ends, starts, preemptions, engine):
    system = wcfs.Dispatch(speeds=[1, 2], policy="round-robin", discipline=discipline)
    records = wcfs.simulate(system, jobs=[(0, 4), (0, 1), (1, 1), (1, 2)], engine=engine).records
    assert records.completion.tolist() == ends
    assert records.start.tolist() == starts
    assert (records.server.tolist(), records.preemptions.sum()) == ([0, 1, 0, 1], preemptions)


def test_a_job_sees_this_instants_departures_and_earlier_arrivals(engine):
    policy = costing(lambda job, queue: (queue.length, queue.index))
    jobs = [(0, 0.1 + 0.2), (0.3, 1), (0.3, 1), (0.3, 1)]
    result = wcfs.simulate(wcfs.Dispatch(speeds=[1, 1], policy=policy), jobs=jobs, engine=engine)
    assert result.records.server.tolist() == [0, 0, 1, 0]


def test_a_schedule_is_drawn():
    figure = wcfs.plot_schedule(wcfs.Dispatch(servers=2, policy="round-robin"), [(0, 1), (1, 2)])
    assert figure.axes[0].get_xlim()[1] >= 5


# The engines and routes


@pytest.mark.slow
@pytest.mark.parametrize("discipline", DISCIPLINES)
@pytest.mark.parametrize("policy", ["shortest-queue", LeastWork(sample=2), "round-robin"], ids=str)
def test_the_engines_agree_past_restarts_of_the_clock(policy, discipline):
    system = on(3, policy, discipline=discipline)
    assert_same(
        *(wcfs.simulate(system, 0.8, jobs=5000, records=True, engine=x) for x in ("fast", "simpy"))
    )


def test_a_cost_that_only_later_reads_the_job_is_not_kept():
    def cost(job, queue):
        return queue.length + (job.size * queue.index if queue.length > 3 else 0)

    system = on(5, costing(cost, sees=("sizes",)))
    fast, simpy = (
        wcfs.simulate(system, 0.9, jobs=3000, records=True, engine=x) for x in ("fast", "simpy")
    )
    assert fast.records.server.tolist() == simpy.records.server.tolist()
    assert fast.route == "traced decisions"


@pytest.mark.slow
def test_a_choose_with_too_many_paths_is_called_and_told_to_write_a_cost():
    policy = choosing(lambda job, queues, system: sorted(queues, key=lambda x: x.length)[0].index)
    result = wcfs.simulate(on(30, policy), 0.9, jobs=2e4)
    assert (result.route, "write `cost` instead" in result.notes) == ("direct calls", True)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["idle-queue", "least-work"])
def test_cross_validation(policy):
    system = on(3, policy, Deterministic(value=1), arrival_batch=2)
    validation = wcfs.cross_validate(system, 0.5, jobs=6000, stretches=22)
    assert (validation.agree, validation.means_agree) == (True, True), validation.notes


# Stability and theory


@pytest.mark.parametrize(
    ("system", "load"),
    [
        (wcfs.Dispatch(speeds=[1, 3], size=EXP), 0.5),
        (on(2, SizeInterval(cuts=[3])), 0.7),
        (on(2, choosing(lambda job, queues, system: 0)), 0.55),
        (on(200, costing(lambda job, queue: queue.index > 0, sample=2)), 0.6),
    ],
)
def test_one_overloaded_server_is_unstable(system, load):
    assert wcfs.simulate(system, load, jobs=2e6).status == "unstable"


@pytest.mark.slow
def test_exact_limits_lie_in_the_brackets_of_a_users_copy():
    def system(policy):
        return wcfs.Dispatch(speeds=[1, 1, 10], size=EXP, policy=policy)

    exact = wcfs.stability(system(ShortestQueue(sample=2)))
    assert (exact.method, exact.low) == ("exact", 0.5)  # A third of the jobs miss the fast server.
    own = costing(lambda job, queue: queue.length, sample=2)
    found = wcfs.stability(system(own), precision=0.05, workers=1)
    assert found.low <= 0.5 <= found.high <= found.low + 0.05
    assert wcfs.stability(system("least-work")).low == 1


def split(speed, share):
    """A share of the jobs goes at random to a slow server, so each server is an M/M/1."""
    policy = choosing(lambda job, _, system: int(system.rng.random() < share), sees=("random",))
    return wcfs.Dispatch(speeds=[1, speed], size=EXP, policy=policy)


@pytest.mark.slow
def test_a_run_is_as_long_as_its_slowest_queue_needs(engine):
    """The slow server has a load of 0.8, and so a relaxation of 50 / 0.16 jobs of the whole."""
    result = wcfs.simulate(split(0.1, 0.16), arrival_rate=0.5, jobs=2e4, engine=engine)
    needed = float(re.search(r"at least ([\d,]+) jobs", result.notes)[1].replace(",", ""))
    assert result.status == "imprecise"
    assert 1 / 4 < needed / (2 * 500 * 50 / 0.16) < 4  # Its noise is about 35%.


@pytest.mark.slow
def test_a_slow_server_that_is_overloaded_is_never_called_stable():
    system = split(0.001, 0.002)
    assert wcfs.simulate(system, 0.6, jobs=3e6).status != "ok"
    trial = TrialLoad(spec_of(system), 0.6, precision=0.5, seed=0)
    with open_workers(1) as workers:
        complete([trial], workers)
    assert trial.finding != "stable"


def test_theory_says_why_it_does_not_apply():
    system = on(2, "least-work")
    verdict = wcfs.check(system)
    assert (verdict.wcfs, "never moves" in verdict.reason) == (False, True)
    assert "a central queue" in wcfs.bounds(system, 0.5).reason
    for each in (system, on(2, "random"), on(2, "round-robin")):
        with pytest.raises(wcfs.NotSolvableError, match="queue of its own"):
            wcfs.solve(each, 0.5)
        assert wcfs.max_stable_load(each) == 1
    with pytest.raises(wcfs.NotSolvableError, match="queue of its own"):
        wcfs.max_stable_load(on(2, "idle-queue"))
    with pytest.raises(wcfs.NotSolvableError, match="takes rigid jobs"):
        wcfs.optimal(system, 0.5)


# Studies


def test_the_cost_of_giving_up_the_central_queue():
    central = wcfs.MGk(servers=2, size=EXP)
    found = wcfs.compare(on(2, "shortest-queue"), central, 0.8, jobs=1e6)
    assert abs(found.difference - (5.911473 - 2 / (1 - 0.8**2))) < 2 * found.half_width < 0.02


def test_measures_by_server():
    system = wcfs.Dispatch(speeds=[1, 2], size=EXP)
    groups = wcfs.simulate(system, 0.4, jobs=3e5, by="server").groups
    errors = (groups.mean_response_time - [1 / 0.4, 1 / 1.4]).abs()
    assert (errors < 2 * groups.mean_response_time_half_width).all()
    many = wcfs.simulate(on(40, "round-robin"), 0.4, jobs=1e4, by="server").groups
    assert many.server.tolist() == list(range(40))
    with pytest.raises(wcfs.InputError, match="there can be 256 bins"):
        wcfs.simulate(on(300, "random"), 0.4, by="server")


@pytest.mark.slow
def test_a_scenario_varies_it_on_workers_and_resumes(cli, tmp_path):
    (tmp_path / "own.py").write_text(
        "import wcfs_sim\nclass Own(wcfs_sim.Dispatcher):\n    sample = 2\n"
        "    def cost(self, job, queue): return queue.length\n"
    )
    system = (
        '[[system]]\nmodel = "dispatch"\nservers = 4\nsize = { dist = "exponential", mean = 1 }\n'
    )
    (tmp_path / "s.toml").write_text(
        f'loads = [0.5]\n{system}policy = "own.py:Own"\n'
        f'vary = {{ discipline = ["fcfs", "srpt"] }}\n'
        f'{system}policy = "shortest-queue"\nvary = {{ "policy.sample" = [2, 3] }}\n'
    )
    run = "run", tmp_path / "s.toml", "--jobs", 2e4, "--out", tmp_path / "out", "--format", "json"
    first = json.loads(cli(*run, "--workers", 2)[1])
    means = [row["mean_response_time"] for row in first]
    assert means[0] == means[2] > max(means[1], means[3])
    assert len({*means}) == 3
    assert json.loads(cli(*run, "--workers", 1)[1]) == first


# Bad input


class Counts(wcfs.Dispatcher):
    sent = 0

    def choose(self, job, queues, system):
        self.sent += 1
        return self.sent % len(queues)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (choosing(lambda job, queues, system: 2), "returned 2, not an index from 0 to 1"),
        (choosing(lambda job, queues, system: -1), "returned -1"),
        (choosing(lambda job, queues, system: queues[0].length + queues[1].length), "not an index"),
        (choosing(lambda job, queues, system: 1.0), "returned 1.0"),
        (choosing(lambda job, queues, system: queues[0]), r"returned Queue\(index=0"),
        (choosing(lambda job, queues, system: system.report("x", 1)), "has no wake_after, report"),
        (choosing(lambda job, queues, system: random.randrange(2)), "two different answers"),
        (Counts, 'add "state"'),
        (costing(lambda job, queue: math.nan), "its `cost` returned nan"),
        (costing(lambda job, queue: (queue.length > 2) * math.inf), "its `cost` returned nan"),
        (costing(lambda job, queue: 1e308 * queue.length * 0), "its `cost` returned nan"),
        (costing(lambda job, queue: 1 / (3 - queue.length) * 0), "ZeroDivisionError"),
        (costing(lambda job, queue: queue.work), 'queue.work without declaring it: add "sizes"'),
        (costing(lambda job, queue: queue.jobs), "A queue has index, speed, length, work"),
    ],
)
def test_a_faulty_dispatcher(policy, message, engine):
    with pytest.raises(wcfs.PolicyError, match=message):
        wcfs.simulate(on(2, policy), 0.9, jobs=3000, engine=engine)


def zero(*_):
    return 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        *(
            (lambda name=name: on(2, "random", **{name: 1}), name)
            for name in ("patience", "room", "restart", "resume_cost", "order", "checkpoints")
        ),
        (
            lambda: on(
                2, "random", None, classes=[wcfs.JobClass(probability=1, size=EXP, patience=1)]
            ),
            "patience",
        ),
        (
            lambda: wcfs.simulate(
                on(2, "random"), jobs={"arrival": [0], "size": [1], "patience": [1]}
            ),
            "patience",
        ),
        (lambda: on(2, "random", speeds=[1, 1]), "servers.*speeds"),
        (lambda: on(2, "random", discipline="lifo"), "unknown discipline"),
        (lambda: on(2, wcfs.policies.FCFS), "takes a wcfs.Dispatcher"),
        (lambda: wcfs.MGk(servers=2, policy=ShortestQueue), "needs a wcfs.Dispatch"),
        (lambda: on(2, wcfs.Dispatcher), "exactly one of `cost` and `choose`"),
        (lambda: on(2, ShortestQueue(sample=3)), "sample"),
        (lambda: on(2, choosing(zero, sample=1)), "applies only to `cost`"),
        (lambda: on(2, costing(zero, sees=("state",))), "write `choose`"),
        (lambda: on(2, costing(zero, sees=("empty",))), "sees empty"),
        (lambda: on(2, costing(zero, front=2)), "no `front`"),
        (lambda: on(3, SizeInterval(cuts=[1])), "take 2 cuts"),
        (lambda: on(2, "size-interval"), "needs cuts"),
        (lambda: SizeInterval(cuts=[2, 1]), "rising order"),
        (lambda: wcfs.Station(simpy.Environment(), on(2, "random")), "cannot be a Station"),
    ],
)
def test_what_it_does_not_handle_is_refused_by_name(build, message):
    with pytest.raises(wcfs.InputError, match=message):
        build()

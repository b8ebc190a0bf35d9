"""Any order on any packer: keys, keys that go by the time, checkpoints and Gittins."""

import math
import random

import numpy as np
import paper
import pytest
import scipy.stats
from assertions import assert_near, assert_same

import wcfs_sim as wcfs
from wcfs_sim import distributions as dist
from wcfs_sim._systems.base import spec_of
from wcfs_sim.policies import EASY, FCFS, Conservative, Nonpreemptive

EXP = dist.Exponential(mean=1)
TWO = [wcfs.JobClass(probability=0.5, size=EXP)] * 2
PACKERS = [
    *("fcfs", "nonpreemptive", "preemptive-first-fit", "first-fit", "easy", "conservative"),
    *("server-filling", "divisor-filling", Conservative(depth=2)),
]
CROSSED = "a served job's key passed a waiting job's"


def f1(job):
    return math.log10(job.requested_time) * job.need + 870 * math.log10(job.arrival_time + 1)


def wfp3(job, system):
    return -(((system.now - job.arrival_time) / job.requested_time) ** 3) * job.need


def accumulated(job, system):
    return -(1, 0.5)[job.class_index] * (system.now - job.arrival_time)


def untraceable(job):
    return float(f"{job.size:.6f}")


def completions(system, jobs, engine):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


def busy_cluster(count=250):
    rng = np.random.default_rng(1)
    durations = rng.exponential(size=count)
    return {
        "arrival": rng.exponential(0.4, count).cumsum(),
        "servers": rng.choice([1, 2, 4, 8], count),
        "duration": durations,
        "requested_time": durations * rng.uniform(1, 3, count),
    }


@pytest.mark.slow
@pytest.mark.parametrize("order", ["narrowest", "newest", "requested-time", f1, wfp3, untraceable])
@pytest.mark.parametrize("policy", PACKERS, ids=str)
def test_every_packer_is_native_in_any_order(policy, order):
    system = wcfs.MultiserverJobs(servers=8, policy=policy, order=order)
    fast, simpy = (wcfs.simulate(system, jobs=busy_cluster(), engine=x) for x in ("fast", "simpy"))
    assert_same(fast, simpy)
    assert fast.route in ("native kernel", "remembered rates")
    assert ("its `order` was called in Python" in fast.notes) == (order is untraceable)


def test_easy_reserves_for_the_first_waiting_job_in_its_order(engine):
    jobs = [(0, 3, 10), (1, 2, 1), (1, 4, 1), (2, 1, 20)]
    for order, ends in {"arrival": [10, 11, 23, 22], "widest": [10, 12, 11, 31]}.items():
        system = wcfs.MultiserverJobs(servers=4, policy="easy", order=order)
        assert completions(system, jobs, engine) == ends


@pytest.mark.parametrize(
    ("policy", "order", "ends"),
    [
        ("nonpreemptive", "newest", [4, 9, 6, 5]),
        ("fcfs", "newest", [9, 6, 4, 3]),
        ("nonpreemptive", "size", [4, 9, 5, 6]),
    ],
)
def test_named_orders_on_one_server(policy, order, ends, engine):
    system = wcfs.MGk(servers=1, policy=policy, order=order)
    assert completions(system, [(0, 4), (1, 3), (2, 1), (2, 1)], engine) == ends


def assert_classes(system, load, means):
    classes = wcfs.simulate(system, load, jobs=6e6).classes
    errors = (classes.mean_response_time - means).abs()
    assert (errors < 2 * classes.mean_response_time_half_width).all()
    assert (classes.mean_response_time_half_width < 0.012 * classes.mean_response_time).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "means"), [([0, 1], [3.185185, 7.925926]), (accumulated, [4.666667, 6.444444])]
)
def test_cobhams_and_kleinrocks_priorities(order, means):
    assert_classes(
        wcfs.MGk(servers=2, classes=TWO, policy="nonpreemptive", order=order), 0.8, means
    )


@pytest.mark.slow
def test_lcfs_has_the_mean_of_fcfs_and_five_times_its_second_moment():
    system = wcfs.MGk(servers=1, size=EXP, policy="nonpreemptive", order="newest")
    assert_near(system, 0.8, 5)
    waits = wcfs.simulate(system, 0.8, jobs=4.8e6, records=True).records.waiting_time.to_numpy()
    squares = (waits**2).reshape(30, -1).mean(axis=1)
    assert abs(squares.mean() - 200) < 4 * scipy.stats.sem(squares) < 25


def test_nonpreemptive_in_arrival_order_is_fcfs_to_the_theory():
    ours, fcfs = (wcfs.MGk(servers=3, size=EXP, policy=x) for x in ("nonpreemptive", "fcfs"))
    assert wcfs.bounds(ours, 0.8).upper_bound == wcfs.bounds(fcfs, 0.8).upper_bound
    exact = [wcfs.solve(each, 0.8).mean_response_time for each in (ours, fcfs)]
    assert exact[0] == pytest.approx(exact[1])


@pytest.mark.slow
def test_theory_is_withheld_where_the_key_reads_more_than_is_declared():
    def running_first(job):
        return job.allocation is None

    class Declares(FCFS):
        sees = ("allocation",)

    declared = wcfs.MGk(servers=2, size=EXP, policy=Declares, order=running_first)
    assert wcfs.solve(declared, 0.8).mean_response_time == pytest.approx(50 / 9)
    for order in (lambda job: job.allocation is None and job.size > 5, accumulated, "age"):
        system = wcfs.MGk(servers=2, classes=TWO, policy=Declares, order=order)
        with pytest.raises(wcfs.InputError, match=r"the order (reads more|goes by the system)"):
            wcfs.solve(system, 0.8)
        assert wcfs.check(system).wcfs is None
        assert wcfs.bounds(system, 0.8).upper_bound is None


def test_a_key_sees_everything_but_its_policy_and_a_method_do_not(engine):
    class Peeks(wcfs.Policy):
        def allocate(self, jobs, system):
            return {jobs[jobs[0].size < 0]: 1}

    class Undeclared(EASY):
        def order(self, job, system):
            return system.now

    for policy, order, sight in (Peeks, f1, "sizes"), (Undeclared, None, "time"):
        system = wcfs.MultiserverJobs(servers=1, policy=policy, order=order)
        with pytest.raises(wcfs.PolicyError, match=f'add "{sight}"'):
            completions(system, [(0, 1, 1)], engine)


@pytest.mark.parametrize("policy", ["easy", "server-filling"])
@pytest.mark.parametrize(
    ("order", "message"),
    [
        (lambda job: math.log(job.size - 0.25), "math domain error|expected a positive"),
        (lambda job, system: math.log(system.now - job.arrival_time), "math domain|a positive"),
        (lambda job: math.inf * (job.size - 0.25), "returned nan"),
        (lambda job: [1.0, 2.0][int(2.5 - job.size)], "IndexError"),
        (lambda job, system: system.wake_after(1), "may only read the system"),
        (lambda job, system: system.rng.random(), "may only read the system"),
    ],
)
def test_a_faulty_key_raises_on_every_route(order, message, policy, engine):
    system = wcfs.MultiserverJobs(servers=4, policy=policy, order=order)
    jobs = [(10 * number, 1, 4 + number % 3) for number in range(50)] + [(600, 1, 1)]
    with pytest.raises(wcfs.PolicyError, match=message):
        completions(system, jobs, engine)


def test_a_key_may_not_draw_in_secret():
    system = wcfs.MGk(servers=1, size=EXP, order=lambda job, system: job.size * random.random())
    with pytest.raises(wcfs.PolicyError, match="gave two answers"):
        wcfs.simulate(system, 0.5, jobs=100)


def test_a_key_that_takes_the_system_may_go_by_the_state(engine):
    class FairShare(Nonpreemptive):
        sees = ("allocation", "state")

        def __init__(self):
            self.started = [0, 0]

        def order(self, job, system):
            return self.started[job.class_index]

        def allocate(self, jobs, system):
            served = super().allocate(jobs, system)
            for job in served:
                self.started[job.class_index] += job.allocation is None
            return served

    system = wcfs.MGk(servers=1, classes=TWO, policy=FairShare)
    jobs = [(0, kind, 1) for kind in (0, 0, 0, 1, 1)]
    assert completions(system, jobs, engine) == [1, 3, 5, 2, 4]


def test_an_untraceable_key_is_called_once_for_each_job():
    calls = []

    def counted(job):
        calls.append(None)
        return job.size

    system = paper.multiserver("server-filling", order=counted)
    for jobs in (20_000, 40_000):  # The self-check adds the same number to each.
        before = len(calls)
        result = wcfs.simulate(system, 0.8, jobs=jobs)
        spent = len(calls) - before
    assert result.route == "native kernel"
    assert 40_000 < spent < 60_000


# Checkpoints


@pytest.mark.parametrize("checkpoints", [0.1, [0.7, 0.1, 0.3]])
@pytest.mark.parametrize("cost", [None, 0.013])
def test_a_job_at_a_checkpoint_has_exactly_that_age(checkpoints, cost, engine):
    ages = set()

    class Watches(wcfs.Policy):
        sees = ("ages",)

        def allocate(self, jobs, system):
            ages.update(job.age for job in jobs)
            return {min(jobs, key=lambda job: job.age): 1}

    system = wcfs.MGk(servers=3, policy=Watches, checkpoints=checkpoints, resume_cost=cost)
    wcfs.simulate(system, jobs=[(1000.1, 0.95), (1000.1, 0.95)], engine=engine)
    multiples = {count / 10 for count in range(10)}
    assert ages == ({0, *checkpoints} if isinstance(checkpoints, list) else multiples)


@pytest.mark.parametrize(("step", "threshold"), [(0.3, 0.9), (0.7, 2.1), (1 / 49, 1), (0.1, 0.3)])
def test_a_multiple_of_a_checkpoint_is_the_number_that_was_meant(step, threshold, engine):
    for order in (lambda job: job.age >= threshold, lambda job: job.age == threshold):
        system = wcfs.MGk(servers=1, order=order, checkpoints=step)
        records = wcfs.simulate(system, jobs=[(0, 3), (0, 3)], engine=engine).records
        assert records.start.tolist() == [0, threshold]


def test_a_key_may_be_an_array_with_no_dimensions(engine):
    system = wcfs.MGk(servers=1, order=lambda job: np.where(job.size > 2, 1.0, 0.0))
    assert completions(system, [(0, 3), (1, 1)], engine) == [4, 2]


def test_checkpoints_make_a_quantum(engine):
    system = wcfs.MGk(servers=1, order="age", checkpoints=1)
    assert completions(system, [(0, 2.5), (0, 2), (0.5, 1)], engine) == [5.5, 5, 2.5]


def test_a_restart_passes_the_checkpoints_again(engine):
    def level(job):
        return job.class_index + 2 * (job.age >= 2)

    system = wcfs.MGk(servers=1, classes=TWO, order=level, checkpoints=[2], restart=True)
    # The long job restarts at 1, when the first short one comes, and at 4, when it has aged 2.
    jobs = [(0, 1, 3), (1, 0, 1), (3, 1, 1)]
    with pytest.raises(wcfs.PolicyError, match="restarted jobs over"):
        completions(system, [*jobs, (3.5, 1, 3)], engine)
    assert completions(system, jobs[:2], engine) == [5, 2]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"checkpoints": 0}, "must be positive"),
        ({"checkpoints": []}, "is empty"),
        ({"checkpoints": "often"}, "a list of ages"),
        ({"checkpoints": [1, math.nan]}, "finite number"),
        ({"checkpoints": 1e-9}, "further apart"),
        ({"order": "gittins"}, "needs `checkpoints`"),
        ({"order": "gittins", "size": None}, "give the system a size"),
    ],
)
def test_bad_checkpoints_are_refused(keywords, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.MGk(**{"servers": 1, "size": EXP} | keywords)


@pytest.mark.slow
def test_a_key_that_worsens_is_noted_and_checkpoints_cure_it():
    size = dist.Deterministic(value=1)
    coarse, fine = (
        wcfs.simulate(wcfs.MGk(servers=1, size=size, order="age", **keywords), 0.8, jobs=1e6)
        for keywords in ({}, {"checkpoints": 0.02})
    )
    assert CROSSED in coarse.notes
    assert CROSSED not in fine.notes
    # Schrage's formula, for a job whose last turn begins at age 0.98.
    exact = 0.98 / (1 - 0.8 * 0.98) + 0.02 + 0.8 / 2 / (1 - 0.8) / (1 - 0.8 * 0.98)
    assert abs(fine.mean_response_time - exact) < 2 * fine.half_width < 0.1 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "is_noted"),
    [
        (wcfs.MGk(servers=2, size=EXP, order=lambda job: job.age), True),
        (wcfs.LPS(limit=1, size=EXP, order=lambda job: -job.remaining_size), True),
        (wcfs.MGk(servers=2, size=EXP, order=lambda job: job.remaining_size), False),
        (wcfs.MGk(servers=2, size=EXP, order="age", policy="nonpreemptive"), False),
        (wcfs.MGk(servers=2, size=EXP, order=lambda job, system: job.age), True),
        (wcfs.MGk(servers=1, classes=TWO, order=accumulated), True),
        (wcfs.MGk(servers=1, classes=TWO, order=accumulated, policy="nonpreemptive"), False),
        (wcfs.MGk(servers=2, size=EXP, order=lambda job, at: at.now - job.arrival_time), False),
        (wcfs.MGk(servers=2, size=EXP, policy="sjf"), False),
        (wcfs.LPS(limit=2, size=EXP, policy="las"), False),
    ],
)
def test_only_a_key_that_crosses_unseen_is_noted(system, is_noted, engine):
    assert (CROSSED in wcfs.simulate(system, 0.7, jobs=300, engine=engine).notes) == is_noted


def test_the_note_survives_a_results_folder(tmp_path):
    system = wcfs.MGk(servers=1, size=EXP, order="age")
    for _ in range(2):
        assert CROSSED in wcfs.sweep(system, 0.7, jobs=500, out=tmp_path, workers=1).notes[0]


# Gittins


@pytest.mark.slow
def test_gittins_on_three_sizes():
    system = wcfs.MGk(servers=1, size=dist.Empirical(samples=[1, 6, 14]), order="gittins")
    assert spec_of(system).checkpoints.ages == (1, 6)
    assert assert_near(system, 0.8, 24.487).route == "native kernel"


def test_gittins_on_very_many_sizes_warns_that_it_is_slow():
    with pytest.warns(UserWarning, match="each of 1,999 sizes"):
        wcfs.MGk(servers=1, size=dist.Empirical(samples=range(1, 2001)), order="gittins")


def rank_at(system, age):
    spec = spec_of(system)
    job = wcfs.Job(frozenset({"ages"}), 0, 0, 1, 1000.0)
    job._passed = age, job._remaining
    return spec.policy_for_keys().order(job)


@pytest.mark.parametrize("seed", range(5))
def test_ranks_of_finitely_many_values_follow_the_definition(seed):
    rng = np.random.default_rng(seed)
    samples = rng.choice(np.round(rng.lognormal(0, 1.5, 12), 2) + 0.01, 40)
    system = wcfs.MGk(servers=1, size=dist.Empirical(samples=samples), order="gittins")
    for age in [0, *samples[samples < samples.max()], *rng.uniform(0, samples.max(), 40)]:
        left = samples[samples > age]
        right = min((np.minimum(left, stop) - age).sum() / (left <= stop).sum() for stop in left)
        assert rank_at(system, age) == pytest.approx(right)


@pytest.mark.slow
def test_ranks_at_checkpoints_follow_the_definition():
    def system(size, checkpoints):
        return wcfs.MGk(servers=1, size=size, order="gittins", checkpoints=checkpoints)

    # With no memory they all tie. With a rising hazard a job is best run to its end.
    assert {rank_at(system(EXP, 0.1), 0.1 * count) for count in range(300)} == {1}
    assert rank_at(system(dist.Uniform(low=0, high=4), [1, 3]), 1) == pytest.approx(1.5, rel=1e-4)
    # With a falling one, until its next checkpoint.
    pareto = dist.Pareto(shape=2, low=1)
    assert rank_at(system(pareto, 1), 3) == pytest.approx((1 / 3 - 1 / 4) / (1 / 9 - 1 / 16))


def test_gittins_takes_scipys_finite_distributions():
    sizes = (
        scipy.stats.randint(1, 4),
        scipy.stats.rv_discrete(values=([1, 2, 3], [1 / 3] * 3))(),
        dist.Mixture(
            probabilities=[1 / 3] * 3, components=[dist.Deterministic(value=x) for x in (1, 2, 3)]
        ),
    )
    for size in sizes:
        assert rank_at(wcfs.MGk(servers=1, size=size, order="gittins"), 1.25) == pytest.approx(1.25)


@pytest.mark.parametrize(
    "size",
    [
        *(EXP, paper.SIZE, dist.Uniform(low=1, high=3), dist.Gamma(shape=0.4, mean=2)),
        *(dist.Weibull(shape=0.6, mean=1), dist.Lognormal(mean=2, scv=3)),
        *(dist.Pareto(shape=2.5, low=0.5), dist.BoundedPareto(shape=1, low=0.5, high=9)),
        *(dist.Empirical(samples=[1, 1, 2]), dist.two_moment(mean=1, scv=0.3)),
        dist.PhaseType(initial=[0.9, 0.1], generator=[[-30, 20], [0.1, -0.5]]),
    ],
    ids=repr,
)
def test_survival_matches_the_draws(size):
    draws, times = size.sample(np.random.default_rng(0), 40_000), [-1, 0, 0.3, 1, 2.5, 1e9]
    for time, chance in zip(times, size.survival(times), strict=True):
        assert size.survival(time) == pytest.approx(chance)
        error = math.sqrt(max(chance * (1 - chance), 0) / len(draws))
        assert abs((draws > time).mean() - chance) <= 4 * error + 1e-12


def test_a_subclass_keeps_its_own_use_of_survival():
    class Fragile(dist.Exponential):
        survival = 0.9

    class Doubled(dist.Exponential):
        def sample(self, rng, count):
            return 2 * super().sample(rng, count)

    class Wrong(dist.Exponential):
        def survival(self, t):
            return math.exp(-2 * t)

    ours, theirs = (wcfs.MGk(servers=1, size=each) for each in (EXP, Fragile(mean=1)))
    assert wcfs.solve(theirs, 0.5).mean_response_time == wcfs.solve(ours, 0.5).mean_response_time
    for kind, message in (Fragile, "write its"), (Doubled, "write its"), (Wrong, "integral is 0.5"):
        with pytest.raises(wcfs.InputError, match=message):
            wcfs.MGk(servers=1, size=kind(mean=1), order="gittins", checkpoints=0.5)


# From files


def test_replay_and_scenarios_take_an_order_by_name_or_from_a_file(tmp_path, cli):
    (tmp_path / "keys.py").write_text("def longest(job):\n    return -job.requested_time\n")
    log = tmp_path / "log.csv"
    log.write_text("submit,servers,duration,requested_time\n0,1,4,4\n1,1,3,3\n1,1,1,1\n")
    for order, mean in ("requested-time", 5), (f"{tmp_path}/keys.py:longest", 17 / 3):
        flags = "--servers", 1, "--policy", "easy", "--order", order, "--format", "json"
        status, out, _ = cli("replay", log, *flags)
        assert (status, f'"mean_response_time": {float(mean)}' in out) == (0, True)
    status, _, said = cli("replay", log, "--servers", 1, "--order", f"{tmp_path}/keys.py:long")
    assert (status, "longest" in said) == (2, True)
    (tmp_path / "s.toml").write_text(
        '[[system]]\nmodel = "mgk"\nservers = 1\nsize = { dist = "exponential", mean = 1 }\n'
        'order = "keys.py:longest"\ncheckpoints = [1, 2]\n'
    )
    (system,) = wcfs.read_scenario(tmp_path / "s.toml").systems
    assert completions(system, [(0, 1), (0, 3)], "fast") == [4, 3]

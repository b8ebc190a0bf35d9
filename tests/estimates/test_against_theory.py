"""Simulations against exact values.

The tolerance is twice the 95% half-width, about four standard errors. Both estimators are held to
it, so that the theory in one of them is never checked against itself.
"""

import math
import zlib

import paper
import pytest
from catalogue import as_users
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EXACT, PUBLISHED
from scipy import integrate, stats

import wcfs_sim as wcfs
from wcfs_sim import distributions as d


def assert_near(result, exact):
    for name in ("plain_response_time", "work_response_time"):
        if (value := getattr(result, name)) is not None:
            assert value == pytest.approx(exact, abs=2 * result.half_widths[name]), name


def rows(table, keep):
    return [(name, load) for name in table for load in table[name] if keep(name, load)]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "load"), rows(EXACT, lambda _, load: load <= 0.8))
def test_the_fast_engine_would_show_a_bias_of_1_percent(name, load):
    # The plain mean to 0.3%: a bias of 1% is then nearly three standard errors past the tolerance.
    precision = 0.003 if name in paper.SIX or load < 0.8 else 0.01
    result = wcfs.simulate(paper.SYSTEMS[name], load, precision=precision, estimator="plain")
    assert result.status == "ok"
    assert_near(result, EXACT[name][load])


VARIANTS = {*(f"server-filling-k{k}" for k in (2, 4)), *paper.SKEWED}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in EXACT if name not in VARIANTS])
def test_the_simpy_models(name):
    assert_near(
        wcfs.simulate(paper.SYSTEMS[name], 0.5, jobs=15e3, engine="simpy"), EXACT[name][0.5]
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", paper.SIX)
@pytest.mark.parametrize(("load", "jobs", "within"), [(0.99, 2e7, 0.01), (0.999, 1e8, 0.03)])
def test_delta_in_heavy_traffic(name, load, jobs, within):
    result = wcfs.simulate(paper.SIX[name], load, jobs=jobs)
    assert (result.status, result.estimator) == ("ok", "work")
    exact_delta = EXACT[name][load] - 1.25 * load / (1 - load)
    assert result.delta == pytest.approx(exact_delta, abs=min(within, 2 * result.half_width))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "load"), rows(PUBLISHED, lambda name, _: name != "maxweight-all"))
def test_against_the_authors_simulations(name, load):
    published = PUBLISHED[name][load]
    # Near a limit their own noise is 1%. Elsewhere this would show an error of 0.5%.
    near_a_limit = load > 0.8 or (name == "greedy-srpt-k8" and load == 0.5)
    goal = {"jobs": 2e6} if near_a_limit else {"precision": 0.0014}
    result = wcfs.simulate(paper.SYSTEMS[name], load, **goal)
    if published == math.inf:
        assert result.status == "unstable"
    else:
        tolerance = 2 * result.half_width + published * (0.01 if near_a_limit else 0.002)
        assert result.mean_response_time == pytest.approx(published, abs=tolerance)
        assert near_a_limit or tolerance < 0.005 * published


def test_the_published_maxweight_is_the_maximum_over_all_packings():
    result = wcfs.simulate(paper.SYSTEMS["maxweight-all"], 0.5, jobs=2e6)
    assert result.mean_response_time == pytest.approx(PUBLISHED["maxweight-all"][0.5], rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "second_moment"),
    [
        (d.Deterministic(value=1), 1),
        (d.Uniform(low=0, high=2), 4 / 3),
        (d.Lognormal(mean=1, scv=1), 2),
        (stats.gamma(2, scale=0.5), 1.5),
    ],
)
def test_pollaczek_khinchine(size, second_moment, engine):
    system, jobs = wcfs.MGk(servers=1, size=size), 4e6 if engine == "fast" else 1e4
    result = wcfs.simulate(system, 0.6, jobs=jobs, engine=engine)
    assert_near(result, 1 + 0.6 * second_moment / 2 / 0.4)


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "load"), [(3, 0.7), (10, 0.9), (1024, 0.97)])
def test_erlang_c(servers, load):
    offered, blocking = servers * load, 1.0
    for count in range(1, servers + 1):
        blocking = offered * blocking / (count + offered * blocking)
    wait = blocking / (1 - load * (1 - blocking)) / (servers - offered)
    result = wcfs.simulate(
        wcfs.MGk(servers=servers, duration=d.Exponential(mean=1)), load, jobs=5e6
    )
    assert_near(result, 1 + wait)
    right = {"mean_queueing_time": wait, "mean_number": offered * (1 + wait), "utilisation": load}
    for name, value in right.items():
        assert getattr(result, name) == pytest.approx(value, abs=2 * result.half_widths[name])


@pytest.mark.slow
def test_schrage_and_millers_formula_for_srpt(engine):
    rate = 0.7

    def load_below(x):
        return rate * (1 - (1 + x) * math.exp(-x))

    def response_time(x):
        # For exponential sizes the truncated second moment is 2 x load_below / rate.
        waiting = load_below(x) / (1 - load_below(x)) ** 2
        return waiting + integrate.quad(lambda t: 1 / (1 - load_below(t)), 0, x)[0]

    exact = integrate.quad(lambda x: response_time(x) * math.exp(-x), 0, 50)[0]
    system = wcfs.MGk(servers=1, size=d.Exponential(mean=1), policy="srpt")
    jobs = 1e7 if engine == "fast" else 2e4
    assert_near(wcfs.simulate(system, rate, jobs=jobs, engine=engine), exact)


def test_processor_sharing_is_insensitive_to_the_sizes():
    system = wcfs.LPS(limit=10**6, size=d.BoundedPareto(shape=1.5, low=1, high=50))
    assert_near(wcfs.simulate(system, 0.7, jobs=2e6), system.size.mean / 0.3)


@pytest.mark.slow
def test_mg_infinity(engine):
    system = wcfs.MGInfinity(duration=d.Uniform(low=1, high=3))
    result = wcfs.simulate(system, 20, jobs=2e4, engine=engine)
    assert_near(result, 2)
    assert result.mean_number == pytest.approx(20, abs=2 * result.half_widths["mean_number"])
    assert (result.delta, result.upper_bound, result.mean_queueing_time) == (None, None, None)
    assert result.mean_waiting_time == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.5, 0.9])
def test_the_tails_of_the_mm1(load):
    result = wcfs.simulate(wcfs.MGk(servers=1, size=d.Exponential(mean=1)), load, jobs=3e7)
    for name, level in {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p999": 0.999}.items():
        exact = -math.log(1 - level) / (1 - load)
        assert getattr(result, name) == pytest.approx(exact, abs=2 * result.half_widths[name])
        assert result.half_widths[name] < 0.1 * exact


def test_each_class_has_its_own_mean_and_tails():
    """Under Elastic First the elastic jobs see an M/M/1 of their own."""
    result = wcfs.simulate(paper.SYSTEMS["elastic-first"], 0.6, jobs=4e6)
    elastic, rate = result.classes.loc[1], 2 / 3 - 0.3
    for name, exact in {"mean_response_time": 1 / rate, "p95": math.log(20) / rate}.items():
        assert elastic[name] == pytest.approx(exact, abs=2 * elastic[f"{name}_half_width"])
    curve = result.survival(1).query("0.1 < survival < 0.9")
    assert curve.survival.tolist() == pytest.approx(
        (math.e ** (-rate * curve.time)).tolist(), abs=0.01
    )


class Arbitrary(wcfs.Policy):
    """A fixed but random order for each front, then every job that fits."""

    def __init__(self, salt, front):
        self.salt, self.front = salt, front

    def allocate(self, jobs, system):
        key = bytes([self.salt, *(job.class_index for job in jobs)])
        served, free = {}, system.servers
        for place in sorted(range(len(jobs)), key=lambda i: zlib.adler32(key) * (i + 7) ** 3 % 101):
            if jobs[place].need <= free:
                served[jobs[place]] = jobs[place].need
                free -= jobs[place].need
        return served


@st.composite
def small_systems(draw):
    servers = draw(st.integers(1, 3))
    sizes = st.builds(d.two_moment, mean=st.floats(0.5, 2), scv=st.sampled_from([0.5, 1, 1, 2]))
    needs = draw(st.lists(st.integers(1, servers), min_size=1, max_size=2))
    classes = [
        wcfs.JobClass(probability=1 / len(needs), servers=v, size=draw(sizes)) for v in needs
    ]
    policy = Arbitrary(draw(st.integers(0, 255)), draw(st.integers(1, 4)))
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy)


@pytest.mark.slow
@settings(max_examples=2 * settings().max_examples)
@given(small_systems(), st.floats(0.2, 0.85))
def test_the_solver_the_engine_and_the_bounds_agree_on_random_policies(system, share):
    load = share * wcfs.max_stable_load(system)
    exact, result = wcfs.solve(system, load), wcfs.simulate(system, load, jobs=1e6)
    assert_near(result, exact.mean_response_time)
    front_time = pytest.approx(exact.mean_front_time, abs=2 * result.half_widths["mean_front_time"])
    assert result.mean_front_time == front_time
    if wcfs.check(system).wcfs:
        bounds = wcfs.bounds(system, load)
        assert bounds.lower_bound - 1e-9 <= exact.mean_response_time
        assert exact.mean_response_time <= bounds.sharp_upper_bound + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        wcfs.Batch(servers=3, size=paper.SIZE),
        wcfs.RedBlue(servers=3, classes=[wcfs.JobClass(probability=0.5, size=paper.SIZE)] * 2),
        wcfs.Heterogeneous(speeds=[4, 3, 2, 1], size=paper.SIZE, policy="slowest-first"),
        paper.with_needs(6, [1, 2, 3, 6], "divisor-filling"),
        paper.with_needs(7, [1, 3], "fcfs"),
        as_users(paper.with_needs(7, [1, 3], "fcfs"), front=20),
        wcfs.MGk(servers=32, size=paper.SIZE),
    ],
    ids=lambda system: system.name,
)
def test_the_other_systems_against_the_solver(system):
    exact, result = wcfs.solve(system, 0.7), wcfs.simulate(system, 0.7, jobs=4e6)
    assert_near(result, exact.mean_response_time)
    error = 2 * result.half_widths["mean_queueing_time"]
    assert result.mean_queueing_time == pytest.approx(exact.mean_queueing_time, abs=error)

"""The chains on counts of jobs: priorities, MaxWeight, a CountPolicy, and the best policy."""

import json
import math
import pickle

import numpy as np
import pytest
from paper import SIZE, SYSTEMS, multiserver, threshold, with_needs
from reference import EXACT, MAX_STABLE_LOAD, OPTIMAL, QUICKSWAP_BY_THRESHOLD

import wcfs_sim as wcfs
from wcfs_sim._execution.capture import Capture, behaviour_of
from wcfs_sim._execution.rebuilding import unpack
from wcfs_sim._systems.base import spec_of
from wcfs_sim._theory.exact import best, counts, cut
from wcfs_sim.distributions import Erlang, Exponential
from wcfs_sim.policies import Quickswap

EXP = Exponential(mean=1)


def cluster(servers, classes, policy="fcfs", **options):
    """Each class is (probability, need, mean duration)."""
    classes = [
        wcfs.JobClass(probability=p, servers=need, duration=Exponential(mean=mean))
        for p, need, mean in classes
    ]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, **options)


def assert_within_its_error(solution, exact):
    assert abs(solution.mean_response_time - exact) <= solution.truncation_error < 3e-6 * exact


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(EXACT.keys() - MAX_STABLE_LOAD.keys()))
def test_reference_values(name):
    for load, expected in EXACT[name].items():
        solution = wcfs.solve(SYSTEMS[name], load)
        assert solution.mean_response_time == pytest.approx(expected, rel=1e-6, abs=1e-5)


@pytest.mark.slow
def test_quickswap():
    system = cluster(8, [(0.9, 1, 1), (0.1, 8, 1)], Quickswap(threshold=4))
    expected = QUICKSWAP_BY_THRESHOLD[4]
    assert wcfs.solve(system, 0.7).mean_response_time == pytest.approx(expected, abs=1e-5)


THREE = [(0.5, 1, 0.5), (0.3, 1, 1.0), (0.2, 1, 2.0)]


def cobham(load, preempts):
    """E[T] of each class of THREE on one server, where the first is the most urgent."""
    shares, _, means = np.array(THREE).T
    loads = load * shares * means / (shares @ means)
    ahead, with_own = 1 - loads.cumsum() + loads, 1 - loads.cumsum()
    if preempts:
        return means / ahead + (loads * means).cumsum() / ahead / with_own
    return means + loads @ means / ahead / with_own


@pytest.mark.parametrize("preempts", [True, False])
def test_cobhams_formulas(preempts):
    if preempts:
        system = cluster(1, THREE, order=[0, 1, 2])
    else:  # It never pays the cost.
        system = cluster(1, THREE, "most-servers-first-nonpreemptive", resume_cost=5)
    solution, expected = wcfs.solve(system, 0.3), cobham(0.3, preempts)
    assert solution.class_response_times == pytest.approx(expected, rel=3e-6)
    assert_within_its_error(solution, np.array(THREE)[:, 0] @ expected)


def test_sweeps_agree_with_factoring(monkeypatch):
    monkeypatch.setattr(cut, "WIDEST_FACTORED", 0)
    solution = wcfs.optimal(cluster(1, THREE), 0.4)
    assert solution.states > 1000
    # On one server the best rule is to serve the class of least mean size.
    assert solution.class_response_times == pytest.approx(cobham(0.4, True), rel=3e-6)


def test_a_chain_that_stops_short_reports_its_larger_error(monkeypatch):
    monkeypatch.setattr(counts, "MOST_EFFORT", 700_000)
    solution = wcfs.solve(SYSTEMS["elastic-first"], 0.8)
    missed = abs(solution.mean_response_time - EXACT["elastic-first"][0.8])
    assert 1e-4 < missed < solution.truncation_error < 1e-2


def test_the_mm_infinity():
    solution = wcfs.solve(wcfs.MGInfinity(duration=Exponential(mean=3)), 20)
    poisson = [math.exp(-20) * 20**n / math.factorial(n) for n in range(30)]
    assert solution.number_distribution(29) == pytest.approx(poisson, rel=1e-6)
    assert solution.delta is None


class UntilTwelveWait(wcfs.CountPolicy):
    may_idle = True

    def serve(self, present, running, system):
        return [int(present[0] >= 12)]


def test_a_policy_that_waits_for_more_than_the_first_cut_holds():
    solution = wcfs.solve(wcfs.MGk(servers=1, size=EXP, policy=UntilTwelveWait), 0.5)
    assert_within_its_error(solution, (11 + 1) / 0.5)


class OneAtATime(wcfs.CountPolicy):
    def serve(self, present, running, system):
        return [1]


def test_both_kinds_of_chain_agree_on_other_arrivals():
    for arrivals in (
        Erlang(phases=3, mean=1),
        wcfs.MarkovModulated(rates=[1, 4], generator=[[-0.2, 0.2], [0.6, -0.6]]),
    ):
        cut_off, endless = (
            wcfs.solve(wcfs.MGk(servers=1, size=EXP, policy=policy, arrivals=arrivals), 0.8)
            for policy in (OneAtATime, "fcfs")
        )
        assert_within_its_error(cut_off, endless.mean_response_time)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "engine"), [(Quickswap(threshold=1), "simpy"), ("adaptive-quickswap", "fast")]
)
def test_against_simulation(policy, engine):
    system, jobs = multiserver(policy), 2e5 if engine == "fast" else 4e3
    result = wcfs.simulate(system, 0.5, jobs=jobs, engine=engine, workers=1)
    exact = wcfs.solve(system, 0.5).mean_response_time
    assert result.mean_response_time == pytest.approx(exact, abs=2 * result.half_width)


@pytest.fixture
def small_budgets(monkeypatch):
    monkeypatch.setattr(counts, "MOST_EFFORT", 1_000_000)
    monkeypatch.setattr(best, "MOST_EFFORT", 5_000_000)


@pytest.mark.usefixtures("small_budgets")
def test_no_mean_is_given_near_or_past_the_limit():
    for solver, load in ((wcfs.solve, 0.8), (wcfs.optimal, 0.9999)):
        with pytest.raises(wcfs.NotSolvableError, match="near or past the limit of stability"):
            solver(SYSTEMS["least-servers-first"], load)
    assert wcfs.solve(SYSTEMS["maxweight"], arrival_rate=2).status == "unstable"


class Tally(OneAtATime):
    sees, calls = ("state",), 0

    def serve(self, present, running, system):
        self.calls += 1
        return [1]


@pytest.mark.usefixtures("small_budgets")
@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (with_needs(4, [1, 4], "maxweight", SIZE), "not exponential"),
        (with_needs(4, [1, 1, 4], "maxweight"), "not finite-skip"),
        (with_needs(4, [1, 1, 4], "most-servers-first"), "a place of its own"),
        (multiserver("most-servers-first", resume_cost=EXP), "may preempt"),
        (wcfs.MGk(servers=1, size=EXP, policy=Tally), r"unbounded.*self\.calls"),
    ],
)
def test_refusals(system, reason):
    with pytest.raises(wcfs.NotSolvableError, match=reason):
        wcfs.solve(system, 0.5)


def test_a_count_policy_is_held_to_the_rules():
    with pytest.raises(wcfs.PolicyError, match="not a list of 2 whole numbers"):
        wcfs.solve(multiserver(OneAtATime), 0.5)
    with pytest.raises(wcfs.NotSolvableError, match="limit of stability"):
        wcfs.max_stable_load(SYSTEMS["maxweight"])


# The best policy


@pytest.fixture(scope="module")
def optimum():
    return {load: wcfs.optimal(multiserver("fcfs"), load) for load in OPTIMAL}


def test_the_reference_optimum_is_attained_by_its_policy(optimum):
    for load, expected in OPTIMAL.items():
        again = wcfs.solve(multiserver(optimum[load].policy), load)
        assert optimum[load].mean_response_time == pytest.approx(expected, abs=1e-5)
        assert again.mean_response_time == pytest.approx(expected, abs=1e-5)


def test_no_policy_beats_the_optimum_on_a_larger_grid():
    # Value iteration bounds the optimum from below, even where losing an arrival is free.
    classes, side, load = [(0.7, 2, 1.0), (0.3, 3, 2.0)], 24, 0.4
    system = cluster(5, classes)
    rate, (a, b) = load / spec_of(system).time_unit, np.indices((side, side))
    values, packings = np.zeros((side, side)), [(2, 0), (1, 1)]
    for _ in range(2000):
        around = np.pad(values, 1, "edge")
        more = rate * (0.7 * (around[2:, 1:-1] - values) + 0.3 * (around[1:-1, 2:] - values))
        less = around[:-2, 1:-1] - values, (around[1:-1, :-2] - values) / 2
        served = [np.minimum(a, x) * less[0] + np.minimum(b, y) * less[1] for x, y in packings]
        change = a + b + more + np.min(served, axis=0)
        values += change / (rate + 2)
    assert wcfs.optimal(system, load).mean_number == pytest.approx(change.min(), rel=1e-5)


def test_a_load_that_no_policy_can_carry():
    # Jobs of need 3 run one at a time on 4 servers, and those of need 2 never run beside them.
    solution = wcfs.optimal(cluster(4, [(0.5, 2, 1), (0.5, 3, 1)]), 0.9)
    assert (solution.status, solution.policy) == ("unstable", None)
    assert solution.max_stable_load == pytest.approx((2 + 3) / 4 / (1 / 2 + 1))


def test_the_best_policy_runs_on_both_engines(optimum, engine):
    system, jobs = multiserver(optimum[0.5].policy), 2e5 if engine == "fast" else 4e3
    result = wcfs.simulate(system, 0.5, jobs=jobs, engine=engine, workers=1)
    assert result.mean_response_time == pytest.approx(OPTIMAL[0.5], abs=2 * result.half_width)


def test_the_best_policy_goes_to_workers_and_keys_its_own_pieces(optimum):
    light, heavy = (spec_of(multiserver(each.policy, name="best")) for each in optimum.values())
    shipped = Capture(light, "fast", keyed=True)
    assert behaviour_of(unpack(shipped.packed), "fast") == behaviour_of(light, "fast")
    assert shipped.description != Capture(heavy, "fast", keyed=True).description
    assert pickle.loads(pickle.dumps(optimum[0.5])).policy == light.policy


def test_the_best_policy_far_beyond_its_cut(optimum):
    system = multiserver(optimum[0.5].policy)
    for present in [(10**6, 0), (0, 10**6), (3, 10**6), (10**6, 1), (10**6, 10**6)]:
        narrow, wide = system.policy.serve(present, (0, 0), spec_of(system).view)
        assert narrow + 4 * wide == 4
    assert (
        wcfs.solve(system, 0.85).mean_response_time
        < 1.1 * wcfs.solve(SYSTEMS["maxweight"], 0.85).mean_response_time
    )
    with pytest.raises(wcfs.PolicyError, match=r"made for needs \(1, 4\) on 4 servers"):
        wcfs.solve(with_needs(8, [1, 4], system.policy), 0.5)


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (threshold("fcfs"), "rigid jobs"),
        (with_needs(8, [1, 2, 4, 8]), "up to 3 classes"),
        (with_needs(4, [1, 4], size=SIZE), "not exponential"),
        (multiserver("fcfs", resume_cost=EXP), "no resume cost"),
        (with_needs(4096, [1, 2, 4]), "packings"),
    ],
)
def test_what_has_no_optimum_here(system, reason):
    with pytest.raises(wcfs.NotSolvableError, match=reason) as refusal:
        wcfs.optimal(system, 0.5)
    assert "To simulate it" not in str(refusal.value)


@pytest.mark.parametrize("policy", ["maxweight", "fcfs"])
@pytest.mark.parametrize("solver", [wcfs.solve, wcfs.optimal])
def test_a_system_with_no_classes(solver, policy):
    with pytest.raises(wcfs.InputError, match="no distribution of jobs"):
        solver(wcfs.MultiserverJobs(servers=4, policy=policy), 0.5)


@pytest.mark.slow
def test_the_plot_shows_the_policys_packings(optimum):
    axes = wcfs.plot_packings(optimum[0.8]).axes[0]
    wide_served = axes.collections[0].get_array()
    view = spec_of(multiserver("fcfs")).view
    for present in [(1, 0), (1, 3), (3, 9), (5, 2)]:
        assert wide_served[present[::-1]] == optimum[0.8].policy.serve(present, (0, 0), view)[1]
    with pytest.raises(wcfs.InputError, match="from `optimal`"):
        wcfs.plot_packings(wcfs.solve(multiserver("fcfs"), 0.5))


SCENARIO = """
[[system]]
model = "multiserver-jobs"
servers = 4
policy = "least-servers-first"
classes = [
  { probability = 0.5, servers = 1, duration = { dist = "exponential", mean = 2.0 } },
  { probability = 0.5, servers = 4, duration = { dist = "exponential", mean = 1.5 } },
]
"""


@pytest.mark.slow
@pytest.mark.usefixtures("small_budgets")
def test_the_command(cli, tmp_path):
    (file := tmp_path / "study.toml").write_text(SCENARIO)
    common = "solve", file, "--format", "json"
    status, output, errors = cli(*common, "--load", 0.8, "--load", 0.3)
    assert (status, [row["load"] for row in json.loads(output)]) == (2, [0.3])
    assert "at load 0.8" in errors
    rows = json.loads(cli(*common, "--arrival-rate", 0.3, "--arrival-rate", 1)[1])
    assert [(row["arrival_rate"], row["status"]) for row in rows] == [(0.3, "ok"), (1, "unstable")]

    status, output, _ = cli(*common, "--load", 0.5, "--optimal", "--plot", tmp_path / "best.svg")
    assert status == 0
    assert json.loads(output)[0]["mean_response_time"] == pytest.approx(OPTIMAL[0.5], abs=1e-5)
    assert "Jobs of class 0" in (tmp_path / "best.svg").read_text()

"""The exact solver against published values, closed forms and a brute-force chain."""

import itertools
import math
import pickle
import random
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pytest
from paper import SIZE, SPEEDS, SYSTEMS, multiserver, powers_of_two, with_needs
from reference import EXACT, MAX_STABLE_LOAD, PUBLISHED
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.special import softmax

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._theory.exact import NotSolvableError, cheap_max_stable_load, markov
from wcfs_sim.distributions import Deterministic, Erlang, Exponential, Mixture, PhaseType

EXPONENTIAL = Exponential(mean=1)
LOOPING = PhaseType(initial=[0.7, 0.3], generator=[[-3, 2], [0.5, -1]])


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def sharing(policy, *sizes, servers=1):
    """Equally likely classes that can each use the whole system, so any shares are legal."""
    classes = [
        wcfs.JobClass(probability=1 / len(sizes), threshold=servers, size=size) for size in sizes
    ]
    return wcfs.Threshold(servers=servers, classes=classes, policy=policy)


# Reference values


@pytest.mark.parametrize("name", MAX_STABLE_LOAD)
def test_exact_reference_values(name):
    system = SYSTEMS[name]
    for load, expected in EXACT[name].items():
        solution = wcfs.solve(system, load)
        assert solution.mean_response_time == pytest.approx(expected, rel=1e-6, abs=1e-5)
    assert wcfs.max_stable_load(system) == pytest.approx(MAX_STABLE_LOAD[name], abs=1e-6)
    assert cheap_max_stable_load(spec_of(system)) == wcfs.max_stable_load(system)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["server-filling-k8", "server-filling-k16"])
def test_published_simulations(name):
    for load, expected in PUBLISHED[name].items():
        noise = 0.002 if load <= 0.8 else 0.01
        solution = wcfs.solve(SYSTEMS[name], load)
        assert solution.mean_response_time == pytest.approx(expected, rel=noise)


# Closed forms


@pytest.mark.parametrize("load", [1e-6, 0.5, 0.995, 1 - 1e-9])
@pytest.mark.parametrize(
    "size",
    [
        Erlang(phases=7, mean=3),
        LOOPING,
        Mixture(probabilities=[0.9, 0.1], components=[SIZE, LOOPING]),
    ],
)
def test_pollaczek_khinchine(size, load):
    solution = wcfs.solve(wcfs.MGk(servers=1, size=size), load)
    waiting = load / (1 - load) * size.moment(2) / (2 * size.mean)
    assert solution.mean_queueing_time == close(waiting)
    assert solution.mean_front_time == close(size.mean)
    assert solution.delta == close(size.mean)
    assert solution.delta_limit == close(size.mean)


@pytest.mark.slow
@pytest.mark.parametrize(("servers", "load"), [(2, 0.1), (7, 0.9), (50, 0.999), (800, 0.97)])
def test_erlang_c(servers, load):
    blocking = 1.0
    for k in range(1, servers + 1):
        blocking = servers * load * blocking / (k + servers * load * blocking)
    waits = blocking / (1 - load * (1 - blocking))
    solution = wcfs.solve(wcfs.MGk(servers=servers, size=EXPONENTIAL), load)
    assert solution.mean_queueing_time == close(waits / (1 - load))
    assert solution.mean_front_time == close(servers)


def test_32_servers_with_two_phases_of_one_rate_are_the_mm32():
    disguised = PhaseType(initial=[0.4, 0.6], generator=[[-3, 2], [5, -6]])
    solution = wcfs.solve(wcfs.MGk(servers=32, size=disguised), 0.9)
    plain = wcfs.solve(wcfs.MGk(servers=32, size=EXPONENTIAL), 0.9)
    assert solution.states == 33
    assert solution.number_distribution(60) == close(plain.number_distribution(60))
    assert solution.delta_limit == close(plain.delta_limit)


def test_mh2_32_in_light_traffic_is_the_mg_infinity():
    solution = wcfs.solve(wcfs.MGk(servers=32, size=SIZE), 0.1)
    poisson = [math.exp(-3.2) * 3.2**n / math.factorial(n) for n in range(20)]
    assert solution.number_distribution(19) == close(poisson)


FAST = [10 * speed for speed in SPEEDS]


@pytest.mark.parametrize(
    ("system", "rates"),
    [
        (wcfs.Heterogeneous(speeds=FAST, size=EXPONENTIAL), [4, 7, 9, 10]),
        (wcfs.Heterogeneous(speeds=FAST, size=EXPONENTIAL, policy="slowest-first"), [1, 3, 6, 10]),
        (wcfs.LPS(limit=3, size=EXPONENTIAL, speeds=[1, 3, 2]), [1, 3, 2]),
        (wcfs.Batch(servers=3, size=EXPONENTIAL), [0, 0, 1]),
    ],
)
@pytest.mark.parametrize("load", [0.2, 0.995])
def test_birth_and_death(system, rates, load):
    arrivals, lowest, most = load * rates[-1], rates.count(0), 10_000
    deaths = np.array(rates[lowest:] + [rates[-1]] * (most - len(rates)))
    law = np.r_[np.zeros(lowest), softmax(np.r_[0, np.cumsum(np.log(arrivals / deaths))])]
    numbers = np.arange(most + 1)

    solution = wcfs.solve(system, load)
    assert solution.number_distribution(30) == close(law[:31])
    assert solution.number_distribution(0) == close(law[:1])
    assert solution.mean_number == close(law @ numbers)
    assert solution.mean_front_time == close(law @ np.minimum(numbers, len(rates)) / arrivals)
    assert solution.delta == close(law @ numbers / arrivals - load / (1 - load) / rates[-1])


def test_the_queue_starts_at_n_whatever_the_policy_reads():
    # Every job needs all 4 servers: an M/M/1 in which the 4 oldest jobs are the front.
    solution = wcfs.solve(with_needs(4, [4]), 0.8)
    assert solution.mean_queueing_time == close(0.8**4 / (1 - 0.8))


def test_a_load_at_the_limit_is_unstable():
    system = with_needs(4, [3], "fcfs")
    assert wcfs.solve(system, 0.7).mean_response_time == close(1 / (0.75 - 0.7))
    solution = wcfs.solve(system, 0.75)
    assert solution.status == "unstable"
    assert solution.max_stable_load == close(0.75)
    assert solution.mean_response_time is solution.delta is solution.delta_limit is None
    with pytest.raises(wcfs.InputError, match=r"below 0\.75"):
        solution.number_distribution(3)


def test_records_are_flat_and_have_the_same_keys_when_unstable():
    stable, unstable = (wcfs.solve(SYSTEMS["msj-fcfs"], load) for load in (0.5, 0.9))
    assert stable.to_dict().keys() == unstable.to_dict().keys()
    assert {type(value) for value in stable.to_dict().values()} == {str, float, int, type(None)}
    assert stable.to_dict()["class_1_mean_response_time"] == stable.class_response_times[1]
    assert pickle.loads(pickle.dumps(stable)) == stable


# Any policy, against a chain that keeps every job of the front apart


@dataclass
class Arbitrary(wcfs.Policy):
    """Reads a random prefix and gives it random shares, with many ties. It cannot be hashed."""

    seed: int
    front: int = 3
    busy: tuple = (1,)
    anonymous: bool = False

    def allocate(self, jobs, system):
        read = []
        for job in jobs:
            read.append(job)
            classes = [each.class_index for each in read]
            rng = random.Random(f"{self.seed} {sorted(classes) if self.anonymous else classes}")
            if rng.random() < 0.2:
                break
        by_class = [rng.choice([1, 1, 2]) for _ in system.needs]
        weights = [by_class[job.class_index] * (rng.random() < 0.85) for job in read]
        weights[0] += not any(weights)
        busy = rng.choice(self.busy)
        return {job: busy * w / sum(weights) for job, w in zip(read, weights, strict=True)}


class Rule(wcfs.Policy):
    """Shares given by a function of the classes in the front."""

    def __init__(self, front, shares, may_idle=False):
        self.front, self.shares, self.may_idle = front, shares, may_idle

    def allocate(self, jobs, system):
        return dict(zip(jobs, self.shares([job.class_index for job in jobs]), strict=False))


def brute_force(system, load, most):
    """The law of N and the classes' mean response times, with at most `most` jobs."""
    n, demands, arrivals = (
        spec_of(system).skip,
        spec_of(system).demands,
        load / spec_of(system).time_unit,
    )
    phases = [demand.size._phases() for demand in demands]
    fresh = [
        ((c, p), demand.probability * chance)
        for c, demand in enumerate(demands)
        for p, chance in enumerate(phases[c].initial)
        if chance
    ]
    speeds = {(): []}
    for length in range(1, n + 1):
        for classes in itertools.product(range(len(demands)), repeat=length):
            jobs = [wcfs.Job(frozenset(), i, c, demands[c].need) for i, c in enumerate(classes)]
            served = spec_of(system).rates(system.policy.allocate(jobs, spec_of(system).view))
            speeds[classes] = [served.get(job, 0) for job in jobs]

    def transitions(front, queue):
        if len(front) < n:
            yield from ((((*front, job), 0), arrivals * chance) for job, chance in fresh)
        elif n + queue < most:
            yield (front, queue + 1), arrivals
        for i, speed in enumerate(speeds[tuple(c for c, _ in front)]):
            c, p = front[i]
            row, rest = phases[c].generator[p] * speed, front[:i] + front[i + 1 :]
            for q in np.flatnonzero(row > 0):
                yield ((*front[:i], (c, q), *front[i + 1 :]), queue), row[q]
            if queue:
                yield from ((((*rest, job), queue - 1), -row.sum() * x) for job, x in fresh)
            else:
                yield (rest, 0), -row.sum()

    states, index, flows = [((), 0)], {((), 0): 0}, defaultdict(float)
    for state in states:
        for target, rate in transitions(*state):
            if rate > 0:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                flows[index[state], index[target]] += rate
    rates = csr_array((list(flows.values()), tuple(zip(*flows, strict=True))), (len(states),) * 2)
    balance = (rates - diags_array(rates.sum(axis=1))).T.tocsc()
    law = np.r_[1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray(), "NATURAL")]
    law /= law.sum()

    numbers = np.bincount([len(front) + queue for front, queue in states], law)
    means = [
        law @ [sum(c == k for c, _ in front) / demand.probability + q for front, q in states]
        for k, demand in enumerate(demands)
    ]
    return numbers, np.array(means) / arrivals


def assert_matches_brute_force(system):
    load = 0.5 * wcfs.max_stable_load(system)
    numbers, class_means = brute_force(system, load, most=90)
    solution = wcfs.solve(system, load)
    arrivals, queued = (
        load / spec_of(system).time_unit,
        np.maximum(np.arange(91) - spec_of(system).skip, 0),
    )
    assert solution.number_distribution(20) == close(numbers[:21])
    assert solution.class_response_times == close(class_means)
    assert solution.mean_queueing_time == close(numbers @ queued / arrivals)


def assert_delta_tends_to_its_limit(system):
    # E[N] at loads this low is summed directly, so the work lemma plays no part on this side.
    gaps = np.linspace(0.011, 0.04, 7)
    deltas = [wcfs.solve(system, 1 - gap).delta for gap in gaps]
    curve = np.polynomial.Polynomial.fit(gaps, deltas, 6)
    assert wcfs.solve(system, 0.5).delta_limit == pytest.approx(curve(0), abs=1e-6)
    assert wcfs.solve(system, 0.999).delta == pytest.approx(curve(0.001), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_random_policies(seed):
    policy = Arbitrary(seed, 3 + seed % 2, (1, 0.7) if seed % 3 == 0 else (1,), seed % 4 < 3)
    first = (
        Exponential(mean=0.6) if seed % 2 else [LOOPING, Erlang(phases=2, mean=1)][seed % 4 // 2]
    )
    system = sharing(policy, first, Exponential(mean=1.3))
    assert_matches_brute_force(system)
    if policy.busy == (1,):
        assert_delta_tends_to_its_limit(system)


COLOURS = [
    wcfs.JobClass(probability=0.3, size=Exponential(mean=2)),
    wcfs.JobClass(probability=0.7, size=EXPONENTIAL),
]


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        wcfs.RedBlue(servers=3, classes=COLOURS),
        wcfs.LPS(limit=3, size=LOOPING, speeds=[1, 2.5, 2]),
        wcfs.Heterogeneous(speeds=[2, 2, 1], size=Erlang(phases=2, mean=1)),
        with_needs(3, [1, 2], "fcfs", LOOPING),
        with_needs(3, [1, 3], "server-filling", LOOPING),
        multiserver("divisor-filling"),
        # Equal shares now, but the order of the two oldest matters once a third arrives.
        sharing(Rule(3, lambda c: [1] if len(c) == 3 else [1 / len(c)] * 2), LOOPING, EXPONENTIAL),
        # Equal shares now, but the order of the two oldest matters once the third has left.
        sharing(Rule(3, lambda c: [1 / 3] * 3 if len(c) == 3 else [1]), LOOPING, EXPONENTIAL),
    ],
    ids=lambda system: spec_of(system).model,
)
def test_merging_changes_nothing(system):
    assert_matches_brute_force(system)


def test_a_batch_system_idles_with_one_job_too_few():
    solution = wcfs.solve(wcfs.Batch(servers=4, size=SIZE), 0.6)
    assert solution.number_distribution(3) == close([0, 0, 0, 1 - 0.6])
    assert solution.mean_front_time == close((4 * 0.6 + 3 * 0.4) / 0.6)
    assert_delta_tends_to_its_limit(wcfs.Batch(servers=4, size=SIZE))


def test_the_slowest_closed_class_sets_the_limit():
    # Under a long queue the oldest job is never served, and its class fixes the speed.
    policy = Rule(2, lambda c: [0, [0.6, 0.9][c[0]]] if len(c) == 2 else [1])
    system = sharing(policy, EXPONENTIAL, Exponential(mean=2))
    assert wcfs.max_stable_load(system) == close(0.6)
    assert_matches_brute_force(system)


def test_the_limit_of_delta_weighs_several_closed_classes():
    policy = Rule(2, lambda c: [0, 1] if len(c) == 2 else [0.5])
    assert_delta_tends_to_its_limit(sharing(policy, EXPONENTIAL, Exponential(mean=3)))


def test_waste_in_transient_states_of_the_saturated_system():
    # The oldest job is served slowly until it is of class 1, which a long queue then never serves.
    policy = Rule(2, lambda c: [0, 1] if len(c) == 2 and c[0] else [0.5])
    system = sharing(policy, EXPONENTIAL, Exponential(mean=2))
    assert wcfs.max_stable_load(system) == 1
    assert_matches_brute_force(system)
    assert_delta_tends_to_its_limit(system)


@pytest.mark.slow
def test_the_limit_of_stability_past_the_reach_of_solve():
    # One job at a time, at a speed set by the next class; the policy reads 12 jobs and uses two.
    policy = Rule(12, lambda c: [[0.5, 1][c[1]] if c[1:] else 1])
    system = sharing(policy, EXPONENTIAL, Exponential(mean=2))
    assert wcfs.max_stable_load(system) == close(1 / (0.5 / 0.5 + 0.5 / 1))
    assert wcfs.solve(system, 0.9).states > markov.MOST_FACTORED
    assert cheap_max_stable_load(spec_of(system)) is None
    with pytest.raises(NotSolvableError, match="4,096 states a level"):
        wcfs.solve(system, 0.5)


def test_iteration_agrees_with_factoring_on_a_slowly_mixing_chain(monkeypatch):
    def limit():
        return wcfs.max_stable_load(with_needs(2, [1, 2], "fcfs", Erlang(phases=80, mean=1)))

    iterated = limit()
    monkeypatch.setattr(markov, "MOST_FACTORED", math.inf)
    assert iterated == close(limit())


# Refusals


class WaitsWithoutLooking(wcfs.Policy):
    front, may_idle = 3, True

    def allocate(self, jobs, system):
        return {}


def second_oldest(classes):
    return [0, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (wcfs.MGk(servers=2, size=Deterministic(value=1)), "not phase-type"),
        (wcfs.MGk(servers=2, size=SIZE, policy="srpt"), 'order = "arrival"'),
        (multiserver("preemptive-first-fit"), "declare front = n"),
        (wcfs.MGInfinity(duration=SIZE), "not exponential"),
        (wcfs.Heterogeneous(speeds=SPEEDS, size=SIZE, policy="random-idle"), "sees random"),
        (powers_of_two(512), "more than 100,000 states"),
    ],
)
def test_refusals(system, reason):
    with pytest.raises(NotSolvableError, match=f"{reason}.*wcfs run"):
        wcfs.solve(system, 0.5)
    assert cheap_max_stable_load(spec_of(system)) is None


def test_long_states_are_refused_sooner():
    assert cheap_max_stable_load(spec_of(wcfs.MGk(servers=1000, size=EXPONENTIAL))) is None


@pytest.mark.parametrize(
    ("sizes", "reason"),
    [([EXPONENTIAL] * 2, "depend on the first few jobs"), ([EXPONENTIAL], "waiting for ever")],
)
def test_a_job_stranded_for_ever_is_refused(sizes, reason):
    with pytest.raises(NotSolvableError, match=reason):
        wcfs.solve(sharing(Rule(2, second_oldest, may_idle=True), *sizes), 0.5)


def test_a_policy_that_stops_for_good_is_at_fault():
    with pytest.raises(wcfs.PolicyError, match="served nobody"):
        wcfs.solve(sharing(WaitsWithoutLooking(), EXPONENTIAL), 0.5)


@pytest.mark.parametrize("load", [0, 1, 1 - 1e-14, math.nan, "high"])
def test_bad_loads(load):
    with pytest.raises(wcfs.InputError, match="load"):
        wcfs.solve(SYSTEMS["mg4"], load)

"""The exact solver on fronts with allocations, state, resume costs and other arrivals."""

import itertools
import random
from collections import defaultdict

import numpy as np
import pytest
from paper import SIZE, multiserver, with_needs
from reference import SERVER_FILLING_BY_RESUME_COST, SERVER_FILLING_IN_BURSTS
from scipy.optimize import brentq
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.loads import arrival_matrices
from wcfs_sim._theory.exact import cheap_max_stable_load, solution
from wcfs_sim._theory.exact.fronts import Fronts
from wcfs_sim.distributions import Deterministic, Erlang, Exponential, Hyperexponential
from wcfs_sim.policies import SMASH

EXP = Exponential(mean=1)
BURSTS = wcfs.MarkovModulated(rates=[1, 4], generator=[[-0.02, 0.02], [0.06, -0.06]])
FLICKER = wcfs.MarkovModulated(rates=[1, 3], generator=[[-0.5, 0.5], [1, -1]])


def sharing(policy, means=(0.6, 1.3), **options):
    classes = [
        wcfs.JobClass(probability=1 / len(means), threshold=1, size=Exponential(mean=mean))
        for mean in means
    ]
    return wcfs.Threshold(servers=1, classes=classes, policy=policy, **options)


@pytest.mark.parametrize(
    ("options", "means"),
    [
        *(
            ({"resume_cost": Exponential(mean=cost)}, means)
            for cost, means in SERVER_FILLING_BY_RESUME_COST.items()
        ),
        ({"arrivals": BURSTS}, SERVER_FILLING_IN_BURSTS),
    ],
)
def test_reference_values(options, means):
    system = multiserver("server-filling", **options)
    for load, expected in means.items():
        assert wcfs.solve(system, load).mean_response_time == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("load", [0.3, 0.995])
def test_the_gi_m_1(load):
    root = brentq(lambda x: (3 * load / (3 * load + 1 - x)) ** 3 - x, 0, 1 - 1e-6, xtol=1e-15)
    found = wcfs.solve(wcfs.MGk(servers=1, size=EXP, arrivals=Erlang(phases=3, mean=7)), load)
    assert found.mean_response_time == pytest.approx(1 / (1 - root), rel=1e-8)
    assert found.delta is found.delta_limit is None


def test_two_servers_that_keep_their_jobs():
    # Balancing the states with at most one job gives the chances of one busy server, over none.
    fast, slow, rate = 3, 1, 2.8
    scale = rate / (2 * rate + fast + slow)
    one = scale * ((rate + fast + slow) / fast + rate / slow)
    two, load = one * rate / (fast + slow), rate / (fast + slow)
    number = (one + two * (2 - load) / (1 - load) ** 2) / (1 + one + two / (1 - load))
    system = wcfs.Heterogeneous(speeds=[slow, fast], size=EXP, policy="fastest-idle")
    assert wcfs.solve(system, arrival_rate=rate).mean_number == pytest.approx(number)


def test_a_policy_that_never_preempts_pays_nothing():
    free, costly = (
        wcfs.solve(with_needs(3, [1, 2], SMASH(window=2), resume_cost=cost), 0.6)
        for cost in (None, EXP)
    )
    assert costly.mean_response_time == pytest.approx(free.mean_response_time)
    assert costly.max_stable_load == pytest.approx(free.max_stable_load)
    assert free.mean_queueing_time is None


class SecondOldest(wcfs.Policy):
    front = 2

    def allocate(self, jobs, system):
        return {jobs[len(jobs) - 1]: 1}


class Alternate(wcfs.Policy):
    """Changes over between the two oldest jobs at every call."""

    front, sees = 2, ("allocation",)

    def allocate(self, jobs, system):
        return {next((job for job in jobs if job.allocation is None), jobs[0]): 1}


def test_costs_lower_the_limit_of_stability():
    system = multiserver("server-filling", resume_cost=EXP)
    limit = wcfs.max_stable_load(system)
    assert cheap_max_stable_load(spec_of(system)) == limit < 0.9
    assert wcfs.solve(system, limit + 0.01).status == "unstable"
    # The levels know nothing of the saturated system, and their mean has its pole at the limit.
    near, nearer = (wcfs.solve(system, limit - gap).mean_number for gap in (2e-5, 1e-5))
    assert nearer / near == pytest.approx(2, rel=1e-3)
    # Under an endless queue this one never goes back to a job, however much that would cost.
    assert wcfs.max_stable_load(sharing(SecondOldest(), [1], resume_cost=EXP)) == 1


def test_a_limit_that_depends_on_the_arrivals_is_not_claimed():
    system = sharing(Alternate(), [1], resume_cost=EXP)
    with pytest.raises(wcfs.NotSolvableError, match="depends on the load"):
        wcfs.max_stable_load(system)
    light, heavy = (wcfs.solve(system, load) for load in (0.3, 0.9))
    assert (light.status, heavy.status, light.max_stable_load) == ("ok", "unstable", None)


# Any policy, against a chain that shows it the whole front and counts the queue


class Moody(wcfs.Policy):
    """A random function of its mood and of what it reads. It may stop reading at any job."""

    front, sees = 2, ("allocation", "state")

    def __init__(self, seed, moods=2, may_idle=False):
        self.seed, self.moods, self.may_idle, self.mood = seed, moods, may_idle, 0

    def allocate(self, jobs, system):
        read = []
        for job in jobs:
            read.append(job)
            seen = [(each.class_index, each.allocation) for each in read]
            rng = random.Random(f"{self.seed} {self.mood} {seen}")
            if rng.random() < 0.3:
                break
        self.mood = rng.randrange(self.moods)
        if self.may_idle and rng.random() < 0.5 and len(jobs) < self.front:
            return {}
        return rng.choice([{rng.choice(read): 1.0}, dict.fromkeys(read, 1 / len(read))])


class Parity(wcfs.Policy):
    """Its mood is the parity of the number of jobs, so half its states never meet a level."""

    front, sees, mood = 1, ("state",), 0

    def allocate(self, jobs, system):
        self.mood = 1 - self.mood
        return {jobs[0]: [1, 0.6][self.mood]}


def brute_force(system, load, most):
    """E[T] by class. A job is (class, allocation, stage); costs and sizes are exponential."""
    spec, policy = spec_of(system), system.policy
    silent, arriving = arrival_matrices(spec, load)
    fresh = [((c, None, "new"), demand.probability) for c, demand in enumerate(spec.demands)]
    answers = {}

    def decided(front, mood):
        if front and (front, mood) not in answers:
            jobs = [wcfs.Job(spec.sees, 0, c, 1) for c, _, _ in front]
            for job, (_, held, _) in zip(jobs, front, strict=True):
                job._allocation = held
            policy.mood = mood
            grants = policy.allocate(jobs, spec.view)
            served = {"new": "going", "owing": "paying" if spec.resume_cost else "going"}
            after = [
                (c, grants[job], served.get(stage, stage))
                if job in grants
                else (c, None, stage if stage == "new" else "owing")
                for job, (c, _, stage) in zip(jobs, front, strict=True)
            ]
            answers[front, mood], policy.mood = (tuple(after), policy.mood), 0
        return answers.get((front, mood), (front, mood))

    def transitions(front, mood, queue, phase):
        for then, (quiet, rate) in enumerate(zip(silent[phase], arriving[phase], strict=True)):
            yield (front, mood, queue, then), quiet
            if len(front) < spec.front:
                yield from (((*decided((*front, j), mood), 0, then), rate * p) for j, p in fresh)
            elif queue < most:
                yield (*decided(front, mood), queue + 1, then), rate
        for i, (c, share, stage) in enumerate(front):
            rest = front[:i] + front[i + 1 :]
            if stage == "paying":
                paid = (*front[:i], (c, share, "going"), *front[i + 1 :])
                yield (paid, mood, queue, phase), 1 / spec.resume_cost.mean
            elif stage == "going":
                for more, p in [((j,), p) for j, p in fresh] if queue else [((), 1)]:
                    target = *decided(rest + more, mood), max(queue - 1, 0), phase
                    yield target, p * share / spec.demands[c].size.mean

    states, flows = [((), 0, 0, 0)], defaultdict(float)
    index = {states[0]: 0}
    for state in states:
        for target, rate in transitions(*state):
            if rate > 0:
                if index.setdefault(target, len(states)) == len(states):
                    states.append(target)
                flows[index[state], index[target]] += rate
    rates = csr_array((list(flows.values()), tuple(zip(*flows, strict=True))), (len(states),) * 2)
    # Two steps of inverse iteration, since the first state may be transient.
    balance, law = (
        (diags_array(rates.sum(axis=1) + 1e-9) - rates).T.tocsc(),
        np.eye(1, len(index))[0],
    )
    for _ in range(2):
        law = spsolve(balance, law, "NATURAL")
    return [
        law
        @ [sum(job[0] == c for job in front) / p + queue for front, _, queue, _ in states]
        / (law.sum() * load / spec.time_unit)
        for (c, _, _), p in fresh
    ]


def moody(seed):
    options = [{}, {"resume_cost": Exponential(mean=0.2)}, {"arrivals": FLICKER}, {}][seed % 4]
    policy = Moody(seed, moods=1 + seed % 3, may_idle=seed % 5 < 2)
    policy.front += seed % 4 == 3
    return sharing(policy, [1] if seed % 7 < 3 else (0.6, 1.3), **options)


@pytest.mark.slow
@pytest.mark.parametrize("system", [*map(moody, range(93, 105)), sharing(Parity())])
def test_random_policies_with_memory(system):
    expected = brute_force(system, 0.25, most=25)
    assert wcfs.solve(system, 0.25).class_response_times == pytest.approx(expected, rel=1e-6)


def test_heavy_traffic_with_memory():
    system = sharing(Moody(0))
    gaps = np.linspace(0.011, 0.04, 7)  # The work lemma plays no part at these.
    curve = np.polynomial.Polynomial.fit(gaps, [wcfs.solve(system, 1 - x).delta for x in gaps], 6)
    assert wcfs.solve(system, 0.999).delta == pytest.approx(curve(0.001), abs=1e-6)
    assert wcfs.solve(system, 0.5).delta_limit == pytest.approx(curve(0), abs=1e-6)


class StayWithTheClass(wcfs.Policy):
    front, sees, serving = 3, ("state",), 0

    def allocate(self, jobs, system):
        job = next((job for job in jobs if job.class_index == self.serving), jobs[0])
        self.serving = job.class_index
        return {job: 1}


TWO_COSTS = Hyperexponential(probabilities=[0.7, 0.3], means=[0.2, 2])
SIMULATED = {
    "fastest-idle": wcfs.Heterogeneous(speeds=[0.6, 0.1, 0.3], size=SIZE, policy="fastest-idle"),
    "smash": with_needs(3, [1, 3], SMASH(window=2)),
    "state": sharing(StayWithTheClass(), (0.2, 2), arrivals=Erlang(phases=2, mean=1)),
    "costs": multiserver("server-filling", resume_cost=TWO_COSTS, arrivals=FLICKER),
    "alternate": sharing(Alternate(), resume_cost=Erlang(phases=2, mean=0.3)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SIMULATED)
def test_against_simulation(name, engine):
    jobs = 2e5 if engine == "fast" else 4e3
    result = wcfs.simulate(SIMULATED[name], 0.5, jobs=jobs, engine=engine, workers=1)
    exact = wcfs.solve(SIMULATED[name], 0.5).mean_response_time
    assert result.mean_response_time == pytest.approx(exact, abs=2 * result.half_width)


@pytest.mark.parametrize("name", ["fastest-idle", "smash", "state", "costs"])
def test_merging_changes_nothing(name, monkeypatch):
    merged = wcfs.solve(SIMULATED[name], 0.5)
    monkeypatch.setattr(Fronts, "_harmless_now", lambda self, front: 0)
    apart = solution._Solver(spec_of(SIMULATED[name])).solve(0.5)
    assert merged.class_response_times == pytest.approx(apart.class_response_times, rel=1e-9)
    assert merged.states < apart.states


# Refusals


def first_come(before, sees=("state",)):
    """FCFS, which first does something else. The class is local, and so cannot be pickled."""

    class Local(wcfs.Policy):
        front, calls = 2, 0

        def allocate(self, jobs, system):
            return {jobs[-1 if before(self, jobs, system) else 0]: 1}

    Local.sees = sees
    return Local()


def count_calls(policy, jobs, system):
    policy.calls += 1


def count_elsewhere(policy, jobs, system, calls=itertools.count()):  # noqa: B008
    return next(calls) % 2


@pytest.mark.parametrize(
    ("before", "reason"),
    [
        (count_calls, r"unbounded.*self\.calls"),
        (lambda policy, jobs, system: system.wake_after(1), "timer"),
        (lambda policy, jobs, system: setattr(policy, "last", jobs[0]), "keeps jobs"),
        (count_elsewhere, "two answers in one state"),
    ],
)
def test_state_that_no_finite_chain_holds(before, reason, monkeypatch):
    monkeypatch.setattr(solution, "MOST_STATES", 3_000)
    with pytest.raises(wcfs.NotSolvableError, match=reason):
        wcfs.solve(sharing(first_come(before)), 0.5)


@pytest.mark.parametrize(
    ("before", "reason"),
    [
        (lambda policy, jobs, system: random.random() < 1e-9, "drew at random"),
        (lambda policy, jobs, system: jobs[0].allocation, 'add "allocation"'),
        (count_calls, 'add "state"'),
    ],
)
def test_what_was_not_declared_is_a_fault(before, reason):
    with pytest.raises(wcfs.PolicyError, match=reason):
        wcfs.solve(sharing(first_come(before, sees=())), 0.5)


class NewestFirst(wcfs.policies.FCFS):
    sees = ("allocation",)

    def order(self, job):
        return job.allocation is not None


@pytest.mark.parametrize(
    ("system", "reason"),
    [
        (multiserver("server-filling", resume_cost=0.1), "resume costs are not phase-type"),
        (multiserver("server-filling", arrivals=Deterministic(value=1)), "gaps.*not phase-type"),
        (multiserver(NewestFirst), "lets a new job pass"),
        (multiserver("first-fit"), "declare front = n"),
        (moody(165), "hold back extra jobs for good"),
    ],
)
def test_refusals(system, reason):
    with pytest.raises(wcfs.NotSolvableError, match=reason):
        wcfs.solve(system, 0.25)


def test_an_arrival_rate_in_place_of_a_load():
    system = wcfs.MGk(servers=1, size=Exponential(mean=2))
    assert wcfs.solve(system, arrival_rate=0.4).mean_response_time == pytest.approx(10)
    assert wcfs.solve(system, arrival_rate=0.5).status == "unstable"
    with pytest.raises(wcfs.InputError, match="arrival_rate"):
        wcfs.solve(system, 0.5, arrival_rate=0.4)

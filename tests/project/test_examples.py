"""The systems and SimPy programs in examples/, each against theory."""

import math
import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from commands import ROOT

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


def example(name):
    return SimpleNamespace(**runpy.run_path(ROOT / f"examples/{name}.py"))


def birth_death_response_time(arrival_rate, service_rate):
    """By Little's law, where `service_rate(n)` is the rate of completions with n jobs present."""
    weights = np.cumprod([1, *(arrival_rate / service_rate(n) for n in range(1, 500))])
    return weights @ np.arange(500) / weights.sum() / arrival_rate


def assert_solved_and_simulated(system, load, exact):
    assert wcfs.solve(system, load).mean_response_time == pytest.approx(exact, rel=1e-9)
    for engine, jobs in (("fast", 500_000), ("simpy", 4000)):
        result = wcfs.simulate(system, load, jobs=jobs, engine=engine)
        assert result.half_width < 0.2 * exact
        assert result.mean_response_time == pytest.approx(exact, abs=2 * result.half_width)


def assert_mean(times, exact):
    """Within four standard errors of 20 batch means, after one more batch to warm up."""
    means = [batch.mean() for batch in np.array_split(times, 21)[1:]]
    error = np.std(means, ddof=1) / math.sqrt(20)
    assert error < 0.03 * exact
    assert np.mean(means) == pytest.approx(exact, abs=4 * error)


def test_cores_and_memory_that_hold_any_two_jobs_are_an_mm2():
    # Three of the first class lack only memory, and three of the second lack only cores.
    classes = [
        wcfs.JobClass(probability=0.5, servers=cores, duration=Exponential(mean=1))
        for cores in (1, 2)
    ]
    system = example("cores_and_memory").CoresAndMemory(16, [8, 5], servers=4, classes=classes)
    arrival_rate, mean_size = 1, 1.5 / 4
    exact = birth_death_response_time(arrival_rate, lambda n: min(n, 2))
    assert_solved_and_simulated(system, arrival_rate * mean_size, exact)
    assert wcfs.max_stable_load(system) == pytest.approx(2 * mean_size)


def test_a_policy_that_forgets_the_memory_is_refused(engine):
    system = example("cores_and_memory").CoresAndMemory(16, [9], servers=4, policy="fcfs")
    with pytest.raises(wcfs.PolicyError, match=r"policy FCFS.*more memory than there is"):
        wcfs.simulate(system, jobs=[(0, 1), (0, 1)], engine=engine)


def test_equal_shares_under_a_speedup_curve_are_a_birth_death_chain():
    def service_rate(present):
        served = min(present, 4)
        return served / (0.2 + 0.8 * served / 4) / 4

    system = example("speedup").Amdahl(0.8, servers=4, size=Exponential(mean=1))
    assert_solved_and_simulated(system, 0.6, birth_death_response_time(0.6, service_rate))


def test_a_workshop_whose_skills_offset_the_sizes_is_a_birth_death_chain():
    # Whatever its class, a job ends at rate 1 on the first machine, and at rate 3 on the second.
    classes = [wcfs.JobClass(probability=0.5, size=Exponential(mean=mean)) for mean in (1, 2)]
    system = example("own_model").Workshop([[1, 2], [3, 6]], classes=classes)
    arrival_rate, mean_size, capacity = 2, 1.5, 2 + 6
    exact = birth_death_response_time(arrival_rate, lambda n: 3 if n == 1 else 4)
    assert_solved_and_simulated(system, arrival_rate * mean_size / capacity, exact)


@pytest.mark.slow
def test_a_tandem_is_a_jackson_network():
    stages = [(wcfs.MGk(servers=2), 1.0), (wcfs.LPS(limit=4), 0.8)]
    first = birth_death_response_time(0.4, lambda n: min(n, 2) / 2)
    second = 1 / (1 / 0.8 - 0.4)
    assert_mean(example("tandem").response_times(stages, 0.4, jobs=8000), first + second)


def test_a_closed_loop_follows_mean_value_analysis():
    loop = example("closed_loop")
    demands, present = np.array([loop.PROCESSOR, loop.DISK]), np.zeros(2)
    for users in range(1, 6):
        residence = demands * (1 + present)
        present = users / (loop.THINKING + residence.sum()) * residence
    assert_mean(loop.response_times(users=5, until=8000), residence.sum())

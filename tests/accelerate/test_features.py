"""Shortcuts opt in by feature, and every route agrees with SimPy across all the features."""

from collections import Counter

import generated
import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim._systems.features import Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim.distributions import Exponential
from wcfs_sim.policies import FCFS, DivisorFilling

EXP = Exponential(mean=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:arrival times as large")
def test_every_route_agrees_with_simpy_across_every_feature():
    seen = Counter()
    for seed in range(700):
        generated.check_case(seed, seen)
    assert [each for each in (*Feature, *sorted(generated.EVERY_WAY)) if not seen[each]] == []
    assert seen["differ by rounding"] < seen["agree"] / 100


@pytest.fixture
def new_feature(monkeypatch):
    """Every system gains a feature that no list has."""

    class Breakdowns:
        value = "servers break"

    beyond = Spec.beyond
    monkeypatch.setattr(Spec, "beyond", lambda spec, handled: beyond(spec, handled) or Breakdowns)
    return paper.multiserver("server-filling")


@pytest.mark.slow
def test_a_new_feature_gets_no_shortcut(new_feature):
    system = new_feature
    for refused in (wcfs.solve, wcfs.optimal, wcfs.simulate):
        with pytest.raises(wcfs.InputError, match="servers break"):
            refused(system, 0.5)
    verdict = wcfs.check(system)
    assert (verdict.wcfs, "unknown: servers break" in verdict.reason) == (None, True)
    assert wcfs.bounds(system, 0.5).reason == "Theorem 2 does not apply, as servers break"
    result = wcfs.simulate(system, 0.5, jobs=200, engine="simpy")
    assert (result.work_response_time, result.delta, result.upper_bound) == (None, None, None)


@pytest.mark.parametrize("policy", ["fcfs", "preemptive-first-fit"])
def test_a_tie_in_the_order_goes_to_the_older_job(policy, engine):
    system = paper.with_needs(4, [2, 1, 4], policy, order=lambda job: job.class_index != 0)
    result = wcfs.simulate(system, jobs=[(0, 1, 5), (1, 4, 1)], engine=engine)
    assert result.records.completion.tolist() == pytest.approx([5, 6])


def test_a_subclass_keeps_a_kernel_and_a_proof_only_for_what_it_may_override():
    class Labelled(DivisorFilling):
        label, may_idle = "mine", True

    class Unchecked(DivisorFilling):
        def _check_needs(self, system):
            pass

    class Intercepts(DivisorFilling):
        def __getattribute__(self, name):
            return FCFS().allocate if name == "allocate" else super().__getattribute__(name)

    systems = (paper.with_needs(30, [1, 6], each) for each in (Labelled, Unchecked, Intercepts))
    routes = [wcfs.simulate(each, jobs=[(0, 1, 1)]).route for each in systems]
    assert routes == ["native kernel", "remembered decisions", "remembered decisions"]


def test_a_patched_built_in_policy_is_a_users(monkeypatch, engine):
    system = wcfs.MGk(servers=2, size=EXP)
    assert wcfs.check(system)
    monkeypatch.setattr(FCFS, "allocate", lambda self, jobs, system: {jobs[0]: 1})
    result = wcfs.simulate(system, jobs=[(0, 1), (0, 1)], engine=engine)
    assert (result.records.completion.tolist(), wcfs.check(system).wcfs) == ([2, 4], False)


class Turbo(wcfs.System):
    can_exceed_capacity = True

    def rates(self, grants):
        return dict.fromkeys(grants, 2.0)


class Oldest(wcfs.Policy):
    sees = ("time",)

    def allocate(self, jobs, system):
        return {jobs[0]: 1}


@pytest.mark.parametrize("rate", [1, 1.5])
@pytest.mark.parametrize("policy", ["fcfs", Oldest])
def test_rates_above_the_capacity_can_carry_a_load_above_1(rate, policy):
    system = Turbo(servers=1, size=EXP, policy=policy)
    result = wcfs.simulate(system, arrival_rate=rate, jobs=5e5)
    assert (result.status, result.delta, result.upper_bound) == ("ok", None, None)
    assert abs(result.mean_response_time - 1 / (2 - rate)) < 2 * result.half_width
    assert wcfs.simulate(system, 2.5, jobs=1e5).status == "unstable"
    assert wcfs.bounds(system, rate).reason == "Theorem 2 needs a load below 1"


def test_and_the_solver_knows_it():
    system = Turbo(servers=1, size=EXP)
    assert wcfs.solve(system, 1.5).mean_response_time == pytest.approx(2)
    assert (wcfs.max_stable_load(system), wcfs.solve(system, 2).status) == (2, "unstable")

"""A run holds its route to direct calls. Each route is broken here on purpose."""

import ast
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import generated
import numpy as np
import pandas as pd
import paper
import pytest
from catalogue import BUILT_IN, OTHERS, LeastRemaining, on_direct_calls
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._execution import self_check
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._workloads.random_jobs import random_blocks
from wcfs_sim.accelerate.cores import states
from wcfs_sim.accelerate.cores.traced import COLUMNS
from wcfs_sim.accelerate.kernels import catalogue, line_per_need
from wcfs_sim.accelerate.tracing import learner
from wcfs_sim.accelerate.tracing.tree import Code
from wcfs_sim.distributions import Deterministic, Empirical, Exponential
from wcfs_sim.policies import FCFS, Conservative

EVERYTHING = BUILT_IN | OTHERS


def broken_kernel(monkeypatch):
    """It breaks ties by need."""
    wrong = catalogue.Kernel(FCFS, line_per_need.ByPriority, set(generated.routes.Feature))
    monkeypatch.setattr(catalogue, "KERNELS", [wrong])
    return paper.with_needs(4, [2, 1, 4], "fcfs", order=lambda job: job.class_index != 0)


def broken_walker(monkeypatch):
    """It reads sizes for remaining sizes, and nothing confirms its paths."""

    def consult(self, core, walks):
        if core.walk_decision()[0] == Code.MISS:
            self._learn(core, None)
        core.ask_decision()

    monkeypatch.setitem(COLUMNS, "_remaining", COLUMNS["_size"])
    monkeypatch.setattr(learner.Learner, "consult", consult)
    return wcfs.LPS(limit=3, size=paper.SIZE, policy=LeastRemaining)


def broken_automaton(monkeypatch):
    """One of its states has the wrong rates."""

    class Careless(PolicyCaller):
        def probe(self, classes, **keywords):
            found = super().probe(classes, **keywords)
            return found._replace(rates=(0, 0, 0, 1.0)) if classes == (1, 0, 0, 1) else found

    monkeypatch.setattr(states, "PolicyCaller", Careless)
    return paper.multiserver("server-filling")


BROKEN = {
    "native kernel": broken_kernel,
    "traced decisions": broken_walker,
    "remembered decisions": broken_automaton,
}


@pytest.mark.slow
@pytest.mark.parametrize("route", BROKEN)
def test_a_broken_route_is_caught_warned_of_and_answered_rightly(route, monkeypatch):
    system = BROKEN[route](monkeypatch)
    run = partial(wcfs.simulate, system, 0.6, jobs=5000, records=True)
    with pytest.warns(UserWarning, match=f"failed its self-check.*its route, {route},") as said:
        result = run()
    assert (len(said), result.route) == (1, "direct calls")
    assert "Please report this" in result.notes
    np.testing.assert_allclose(result.records, run(engine="simpy").records, atol=1e-8)

    jobs = ast.literal_eval(re.search(r"jobs=(\{.*\})", result.notes)[1])
    assert len(jobs["size"]) <= 4
    with pytest.warns(UserWarning, match="failed its self-check"):
        checked = wcfs.simulate(system, jobs=jobs).records.completion
    monkeypatch.setattr(self_check, "_check", lambda *_: None)
    assert not np.allclose(wcfs.simulate(system, jobs=jobs).records.completion, checked)
    np.testing.assert_allclose(
        wcfs.simulate(system, jobs=jobs, engine="simpy").records.completion, checked
    )


@pytest.mark.parametrize("size", [Deterministic(value=1), Empirical(samples=[1, 2])])
def test_ties_do_not_excuse_a_fault(size, monkeypatch):
    order = broken_kernel(monkeypatch).policy.order
    gaps = Deterministic(value=1)
    system = paper.with_needs(4, [2, 1, 4], "fcfs", size, order=order, arrivals=gaps)
    with pytest.warns(UserWarning, match="failed its self-check"):
        wcfs.simulate(system, 0.5, jobs=1000)


@pytest.mark.slow
def test_studies_comparisons_and_replays_fall_back_too(monkeypatch, tmp_path):
    system, fcfs = broken_kernel(monkeypatch), paper.with_needs(4, [2, 1, 4], "server-filling")
    right = on_direct_calls(system)
    options = {"precision": 1e-9, "max_jobs": 40_000}
    with ThreadPoolExecutor(3) as threads, pytest.warns(UserWarning, match="self-check") as said:
        found, resumed = (
            wcfs.sweep(system, 0.5, executor=threads, out=tmp_path, **options) for _ in range(2)
        )
    assert (len(said), found.route[0]) == (2, "direct calls")
    assert resumed.equals(found)
    expected = wcfs.simulate(right, 0.5, **options).plain_response_time
    assert found.plain_response_time[0] == pytest.approx(expected)

    with pytest.warns(UserWarning, match="self-check"):
        compared = wcfs.compare(fcfs, system, 0.5, jobs=5000)
    assert compared.difference == pytest.approx(
        wcfs.compare(fcfs, right, 0.5, jobs=5000).difference
    )

    log = pd.DataFrame({"submit": [0, 10], "servers": [1, 64], "duration": [50, 10]})
    with pytest.warns(UserWarning, match="self-check"):
        replayed = wcfs.replay(log, "fcfs", servers=64)
    assert replayed.records.completion.tolist() == [50, 60]


def assert_no_alarm(spec, load, jobs):
    self_check.check_run(
        spec, load, 0, next(random_blocks(spec, load, 0, 0)), jobs, cache := RouteCache()
    )
    assert not cache.mistraced, cache.why_direct


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERYTHING)
@settings(max_examples=4)
@given(data=st.data())
def test_no_false_alarm_over_the_catalogue(name, data):
    keywords = data.draw(EVERYTHING[name])._arguments()
    kind = type(data.draw(EVERYTHING[name]))
    size = data.draw(st.sampled_from([Deterministic(value=0.1), Empirical(samples=[0.1, 0.3])]))
    for key in keywords.keys() & {"size", "duration"}:
        keywords[key] = size
    if classes := keywords.get("classes"):
        keywords["classes"] = [wcfs.JobClass(**x._arguments() | {"size": size}) for x in classes]
    gaps = data.draw(st.sampled_from([None, Deterministic(value=1), Empirical(samples=[1, 3])]))
    assert_no_alarm(spec_of(kind(**keywords, arrivals=gaps)), 0.9, 300)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:arrival times as large")
def test_no_false_alarm_across_features_or_from_chaos():
    chaotic = [
        paper.powers_of_two(16),
        wcfs.Heterogeneous(speeds=[8, 4, 1, 0.1], size=paper.SIZE, policy="slowest-first"),
    ]
    cases = [(spec_of(each), 0.99, 10**6) for each in chaotic]
    cases += [(generated.draw_case(seed)[0], 0.8, 200) for seed in range(100)]
    for case in cases:
        assert_no_alarm(*case)


def test_keys_that_tie_up_to_rounding_are_no_fault(monkeypatch):
    excused, hangs = [], self_check.hangs_on_rounding
    monkeypatch.setattr(
        self_check, "hangs_on_rounding", lambda *given: excused.append(hangs(*given)) or excused[-1]
    )
    system = wcfs.Heterogeneous(speeds=[100, 0.01], size=paper.SIZE, policy="slowest-first")
    assert wcfs.simulate(system, 0.99, jobs=1e4).route == "remembered decisions"
    assert excused
    assert all(excused)


@pytest.mark.parametrize("system", [*paper.SIX.values(), paper.multiserver("maxweight")])
def test_it_changes_no_digits(system, monkeypatch):
    fresh = type(system)(**system._arguments())
    checked = wcfs.simulate(fresh, 0.8, jobs=2e4)
    monkeypatch.setattr(self_check, "_check", lambda *_: None)
    assert wcfs.simulate(fresh, 0.8, jobs=2e4) == checked


def test_it_is_done_once_for_each_system_and_load(monkeypatch):
    loads, check = [], self_check._check
    monkeypatch.setattr(self_check, "_check", lambda *given: loads.append(1) or check(*given))
    system = wcfs.MGk(servers=2, size=Exponential(mean=1))
    for seed, load in enumerate([0.5, 0.5, 0.6, 0.5]):
        wcfs.simulate(system, load, precision=0.05, seed=seed)
    assert len(loads) == 2
    system.policy.order = "remaining-size"
    wcfs.simulate(system, 0.5, precision=0.05)
    assert len(loads) == 3


def test_it_raises_no_error_that_the_run_would_not(monkeypatch):
    def refuse(*arguments):
        raise wcfs.PolicyError("only direct calls get here")

    monkeypatch.setattr(PolicyCaller, "audit", refuse)
    system = paper.with_needs(4, [1, 4], Conservative())
    assert wcfs.simulate(system, 0.3, jobs=100).route == "native kernel"

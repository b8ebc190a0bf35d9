"""Studies that vary more than the load, and arrival rates in place of loads."""

import io
import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import wcfs_sim as wcfs
from wcfs_sim._execution import workers
from wcfs_sim._systems.loads import load_from, rate_at
from wcfs_sim.distributions import Deterministic, Exponential

EXP = Exponential(mean=1)
QUICK = {"jobs": 1000, "workers": 1}
SCENARIO = """
arrival_rates = [0.5]

[[system]]
name = "tuned"
model = "multiserver-jobs"
servers = 4
policy = "quickswap"
classes = [
  { probability = 0.5, servers = 1, duration = { dist = "exponential", mean = 1 } },
  { probability = 0.5, servers = 4, duration = { dist = "exponential", mean = 1 } },
]
vary = { "policy.threshold" = [0, 3], classes.1.duration.mean = [1, 2] }

[[system]]
name = "plain"
model = "mgk"
servers = 1
size = { dist = "exponential", mean = 1 }
"""


def queue(servers=1, mean=1):
    """Each server works at rate 1."""
    return wcfs.MGk(servers=servers, size=Exponential(mean=mean / servers))


@pytest.fixture
def scenario(tmp_path):
    def write(old="", new=""):
        assert old in SCENARIO
        (tmp_path / "study.toml").write_text(SCENARIO.replace(old, new))
        return tmp_path / "study.toml"

    return write


def test_each_combination_is_the_system_that_its_columns_say():
    vary = {"servers": np.array([1, 2]), "mean": [0.5, 1.5]}
    frame = wcfs.sweep(queue, arrival_rates=0.4, vary=vary, jobs=1e5, workers=1)
    assert list(frame)[:5] == ["system", "family", "servers", "mean", "load"]
    assert frame.system[1] == "mgk-1 fcfs (servers=1, mean=1.5)"
    assert (set(frame.family), set(frame.arrival_rate)) == ({"queue"}, {0.4})
    assert frame.load.tolist() == [0.2, 0.6, 0.1, 0.3]
    exact = frame["mean"] / (1 - frame.load**frame.servers)  # Of the M/M/1 and the M/M/2.
    assert (abs(frame.mean_response_time - exact) < 2 * frame.half_width).all()


def test_nothing_varied_adds_no_columns():
    assert list(wcfs.sweep(queue(), 0.5, **QUICK))[:3] == ["system", "load", "status"]


@pytest.mark.slow
def test_a_varied_study_resumes_and_reads_back_on_any_executor(tmp_path, monkeypatch):
    class Mine(wcfs.policies.FCFS):
        pass

    def mine(size):
        return wcfs.MGk(servers=1, size=size, policy=Mine)

    study = partial(wcfs.sweep, [queue(2), mine], [0.3, 0.5], jobs=1000)
    vary = {"size": [EXP, Deterministic(value=1)]}
    first = study(vary=vary, workers=2, out=tmp_path)
    assert first.family.tolist() == ["mgk-2 fcfs"] * 2 + ["mine"] * 4
    assert first["size"].fillna("").tolist()[1:3] == ["", "Exponential(mean=1.0)"]
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(first, study(vary=vary, executor=threads))
    monkeypatch.setattr(workers, "run_piece", None)
    pd.testing.assert_frame_equal(first, study(vary=vary, workers=1, out=tmp_path))
    pd.testing.assert_frame_equal(first, wcfs.read_results(tmp_path))
    assert list(pd.read_csv(tmp_path / "results.csv")) == list(first)


def test_studies_with_other_keys_share_a_folder(tmp_path):
    wcfs.sweep(queue(3), 0.5, out=tmp_path, **QUICK)
    wcfs.sweep(queue, 0.5, vary={"mean": [2]}, out=tmp_path, **QUICK)
    wcfs.sweep(queue, 0.5, vary={"servers": [2]}, out=tmp_path, **QUICK)
    assert wcfs.read_results(tmp_path).iloc[:, 1:5].fillna(0).values.tolist() == [
        ["queue", 2, 0, 0.5],
        ["queue", 0, 2, 0.5],
        ["mgk-3 fcfs", 0, 0, 0.5],
    ]


def test_a_changed_family_keeps_none_of_its_old_values(tmp_path):
    wcfs.sweep(partial(queue, 1), 0.5, vary={"mean": [1, 2]}, out=tmp_path, **QUICK)

    def changed(mean):
        return queue(1, 2 * mean)

    with pytest.warns(UserWarning, match="has changed"):
        wcfs.sweep(partial(changed), 0.5, vary={"mean": [1]}, out=tmp_path, **QUICK)
    assert wcfs.read_results(tmp_path)["mean"].tolist() == [1]


def test_a_family_with_no_name_takes_what_its_systems_share():
    makers = [partial(wcfs.MGk, size=EXP, policy=each) for each in ("fcfs", "srpt")]
    frame = wcfs.sweep(makers, 0.5, vary={"servers": [1, 2]}, **QUICK)
    assert frame.family.tolist() == ["mgk fcfs"] * 2 + ["mgk srpt"] * 2


@pytest.mark.parametrize(
    ("systems", "vary", "message"),
    [
        (queue, None, "call it, or give vary"),
        (queue(), {"servers": [1]}, "needs a function"),
        (queue, {"servers": 2}, "servers must be a list"),
        (queue, {"servers": []}, "servers is empty"),
        (queue, {"servers": [1, 1.0]}, "two values that read alike"),
        (queue, {"servres": [1]}, "Did you mean 'servers'"),
        (queue, {"mean": [1, -1]}, "with mean=-1: mean must be positive"),
        (queue, {"mean": range(1000), "servers": range(1000)}, "at most 100,000"),
        (lambda k: None, {"k": [1]}, "with k=1: expected a system"),
        (lambda seed: queue(), {"seed": [1]}, "'seed' is a column"),
        (lambda family: queue(), {"family": [1]}, "'family' is a column"),
        (lambda class_0_p99: queue(), {"class_0_p99": [1]}, "is a column"),
        ([lambda k: queue(k), lambda k: queue(k + 2)], {"k": [1, 2]}, "2 families are named"),
    ],
)
def test_a_bad_vary_is_refused_before_anything_runs(systems, vary, message, tmp_path):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.sweep(systems, 0.5, vary=vary, out=tmp_path / "out", **QUICK)
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_scenario_varies_any_key(scenario, cli):
    read = wcfs.read_scenario(scenario())
    found = [(each.policy.threshold, each.classes[1].duration.mean) for each in read.systems[:4]]
    assert found == [(0, 1), (0, 2), (3, 1), (3, 2)]
    frame = wcfs.sweep(read.systems, arrival_rates=read.arrival_rates, **QUICK)
    labels = ["system", "family", "policy.threshold", "classes.1.duration.mean", "load"]
    assert list(frame)[:5] == labels
    name = "tuned (policy.threshold=3, classes.1.duration.mean=2)"
    assert frame.iloc[3, :5].tolist() == [name, "tuned", 3, 2, 0.5 * (1 / 4 + 2) / 2]

    run = partial(cli, "run", scenario(), "--jobs", 1000, "--workers", 1, "--format")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(run("csv")[1]))[labels], frame[labels])
    assert list(json.loads(run("json")[1])[4].values())[:5] == ["plain", "plain", None, None, 0.5]
    assert json.loads(run("json", "--load", 0.25)[1])[4]["arrival_rate"] == 0.25
    assert json.loads(run("json", "--arrival-rate", 2)[1])[4]["status"] == "unstable"
    assert run("json", "--arrival-rate", 2, "--load", 0.5)[0] == 2


def test_an_arrival_rate_is_the_load_that_it_gives():
    system = queue(4, 3)
    assert wcfs.simulate(system, arrival_rate=0.8, jobs=100) == wcfs.simulate(system, 0.6, jobs=100)
    assert wcfs.bounds(system, arrival_rate=0.8) == wcfs.bounds(system, 0.6)
    assert wcfs.cross_validate(system, arrival_rate=0.8, jobs=10, stretches=1).load == 0.6
    endless = wcfs.MGInfinity(duration=Exponential(mean=2))
    found = wcfs.simulate(endless, arrival_rate=5, jobs=1e5)
    assert found.mean_number == pytest.approx(10, abs=2 * found.half_widths["mean_number"])
    rates = np.round(np.random.default_rng(0).uniform(0.1, 99, 1000), 7)
    spec = queue(7, 0.123)._spec
    assert [rate_at(spec, load_from(spec, None, rate)) for rate in rates] == rates.tolist()


@pytest.mark.parametrize("policy", ["fcfs", wcfs.policies.SEK(cut=1)])
@pytest.mark.parametrize("rate", [49, 100])
def test_a_rate_that_overloads_is_unstable(rate, policy):
    system = wcfs.MGk(servers=2, size=Exponential(mean=1 / 49), policy=policy)
    result = wcfs.simulate(system, arrival_rate=rate, assume_stable=True, estimator="work")
    assert (result.status, result.jobs, result.arrival_rate) == ("unstable", 0, rate)
    assert "arrival rates below 49" in result.notes
    assert wcfs.bounds(system, arrival_rate=rate).reason.startswith("unstable")
    validation = wcfs.cross_validate(system, arrival_rate=rate, stretches=1)
    assert (validation.agree, "unstable" in validation.notes) == (True, True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"load": 0.5, "arrival_rate": 1}, "exactly one"),
        ({"arrival_rate": 0}, "arrival_rate must be positive"),
        ({"arrival_rate": 1e308}, "choose units"),
        ({"arrival_rate": 1, "jobs": [(0, 1)]}, "run as it is"),
    ],
)
def test_a_bad_arrival_rate(keywords, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.simulate(queue(), **keywords)


@pytest.mark.parametrize("values", [range(10**12), itertools.count()])
def test_too_many_values_are_refused_without_reading_them_all(values):
    with pytest.raises(wcfs.InputError, match="servers must have at most 100,000 values"):
        wcfs.sweep(wcfs.MGk, 0.5, vary={"servers": values})

"""Intervals, warm-up, stopping, and the verdicts "imprecise" and "unstable"."""

import math
from types import SimpleNamespace

import numpy as np
import paper
import psutil
import pytest
from catalogue import as_users
from hypothesis import given
from hypothesis import strategies as st
from reference import EXACT
from scipy import stats

import wcfs_sim as wcfs
from wcfs_sim._estimates import estimator
from wcfs_sim._execution import pieces
from wcfs_sim._tallies.histogram import BINS, Histogram
from wcfs_sim.distributions import Deterministic, Exponential, Lognormal, Pareto, two_moment

MM1 = wcfs.MGk(servers=1, size=Exponential(mean=1))
SERVER_FILLING = paper.SIX["server-filling"]


@pytest.mark.slow
def test_95_percent_intervals_cover_the_mm1():
    results = [wcfs.simulate(MM1, 0.8, jobs=1e5, seed=seed) for seed in range(400)]
    assert {result.status for result in results} == {"ok"}
    for name in ("plain_response_time", "work_response_time"):
        hits = [abs(getattr(each, name) - 5) <= each.half_widths[name] for each in results]
        assert 0.92 <= np.mean(hits) <= 0.98, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "chosen", "precision"), [(0.5, "plain", 0.03), (0.9, "work", 0.004)]
)
def test_intervals_still_cover_when_the_run_stops_on_them(load, chosen, precision):
    options = {"precision": precision, "estimator": chosen}
    results = [wcfs.simulate(SERVER_FILLING, load, seed=seed, **options) for seed in range(200)]
    assert all(each.half_width <= precision * each.mean_response_time for each in results)
    exact = EXACT["server-filling"][load]
    hits = sum(abs(each.mean_response_time - exact) <= each.half_width for each in results)
    assert stats.binomtest(hits, len(results), 0.95).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize(("name", "load"), [("mg1", 0.96), ("inelastic-first", 0.8)])
def test_short_runs_have_no_bias_from_their_start_or_their_end(name, load):
    """At 20 relaxations, an empty start alone would leave the M/G/1's mean 2.5% low."""
    jobs = round(20 * 2.5 / (1 - load) ** 2)
    results = [wcfs.simulate(paper.SYSTEMS[name], load, jobs=jobs, seed=s) for s in range(600)]
    means = [result.plain_response_time for result in results]
    assert np.mean(means) == pytest.approx(EXACT[name][load], abs=4 * stats.sem(means))


def test_every_counted_job_is_followed_to_its_end():
    result = wcfs.simulate(
        wcfs.MGk(servers=1, size=paper.SIZE, policy="srpt"), 0.99, jobs=2e4, records=True
    )
    records = result.records
    assert records.completion.max() > records.arrival.max() + 100
    assert records.response_time[result.warm_up :].mean(skipna=False) == pytest.approx(
        result.plain_response_time
    )
    assert result.p95 == pytest.approx(
        records.response_time[result.warm_up :].quantile(0.95), rel=0.01
    )


def test_the_warm_up_follows_the_data():
    """The same workload and load, but one policy is near its stability limit."""
    quick, slow = (
        wcfs.simulate(paper.SYSTEMS[name], 0.65, jobs=5e5).warm_up
        for name in ("server-filling", "least-servers-first")
    )
    assert 0 < 4 * quick < slow


def test_the_quieter_estimator_is_the_headline():
    wcfs_result = wcfs.simulate(SERVER_FILLING, 0.9, jobs=1e6)
    assert wcfs_result.estimator == "work"
    assert wcfs_result.half_width < wcfs_result.half_widths["plain_response_time"] / 10
    srpt = wcfs.simulate(wcfs.MGk(servers=4, size=paper.SIZE, policy="srpt"), 0.95, jobs=2e6)
    assert (srpt.estimator, srpt.mean_response_time) == ("plain", srpt.plain_response_time)


@pytest.mark.parametrize(
    ("load", "options", "why"),
    [
        (0.999, {"jobs": 1e6}, "too short for its load"),
        (0.99, {"jobs": 2e6, "estimator": "plain"}, "too short for its load"),
        (0.9, {"jobs": 4000}, "too few separate spells"),
        (0.9, {"precision": 1e-6, "max_jobs": 1e6}, "not reached"),
        (0.9, {"delta_precision": 1e-5, "max_jobs": 1e6}, "not reached"),
        (0.5, {"jobs": 1}, "too short for its load"),
    ],
)
def test_imprecise_runs_say_why(load, options, why):
    result = wcfs.simulate(SERVER_FILLING, load, **options)
    assert result.status == "imprecise"
    assert why in result.notes
    assert result.jobs <= options.get("jobs", options.get("max_jobs"))


def test_a_number_without_an_interval_does_not_look_sure():
    result = wcfs.simulate(SERVER_FILLING, 0.999, jobs=1e6)
    assert result.half_widths["plain_response_time"] is None
    assert "± ?" in next(line for line in str(result).splitlines() if line.startswith("plain"))


def test_an_absolute_precision_on_delta():
    result = wcfs.simulate(SERVER_FILLING, 0.99, delta_precision=0.01)
    assert result.status == "ok"
    assert 0.005 < result.half_width <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        paper.SYSTEMS["msj-fcfs"],
        paper.SYSTEMS["least-servers-first"],
        # No exact limit is known for these sizes, so the queue itself must show it.
        paper.with_needs(4, [1, 4], "fcfs", size=Lognormal(mean=1, scv=0.5)),
        as_users(paper.SYSTEMS["msj-fcfs"], sees=("time",)),
    ],
    ids=["by theory", "on counts", "on the automaton", "by direct calls"],
)
def test_an_unstable_system_is_found_early_and_has_no_mean(system, engine):
    result = wcfs.simulate(system, 0.85, jobs=1e9, engine=engine)
    assert (result.status, result.mean_response_time, result.p99) == ("unstable", None, None)
    assert result.jobs < 1e6


def test_a_policy_that_never_preempts_is_known_to_be_unstable_just_past_its_limit():
    system = paper.multiserver(wcfs.policies.SMASH(window=3))
    limit = wcfs.max_stable_load(system)
    below, above = (wcfs.simulate(system, limit + step, jobs=1e4) for step in (-1e-3, 1e-3))
    assert (below.status, above.status) == ("imprecise", "unstable")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["msj-fcfs", "least-servers-first"])
def test_on_either_side_of_the_limit(name):
    frame = wcfs.sweep(paper.SYSTEMS[name], [0.75, 0.65], jobs=5e6, workers=1)
    assert frame.status.tolist() == ["unstable", "ok"]


@pytest.mark.slow
def test_a_long_queue_is_not_instability():
    # Most Servers First has no proof of stability, so it is watched.
    classes = [
        wcfs.JobClass(probability=0.95, servers=1, size=Exponential(mean=0.2)),
        wcfs.JobClass(probability=0.05, servers=4, size=Exponential(mean=16)),
    ]
    system = wcfs.MultiserverJobs(servers=4, classes=classes, policy="most-servers-first")
    result = wcfs.simulate(system, 0.999, jobs=3e7)
    assert result.status == "imprecise"
    assert result.mean_number > 20_000


@pytest.mark.slow
def test_a_long_starvation_cycle_is_not_instability():
    """Wide jobs wait until the machine happens to empty, and then all go."""
    classes = [
        wcfs.JobClass(probability=0.99, servers=1, duration=Exponential(mean=1)),
        wcfs.JobClass(probability=0.01, servers=32, duration=Exponential(mean=1)),
    ]
    system = wcfs.MultiserverJobs(servers=32, classes=classes, policy="first-fit")
    assert {wcfs.simulate(system, 0.5, jobs=2e5, seed=s).status for s in range(5)} == {"imprecise"}


def test_filling_a_large_batch_is_not_instability():
    system = wcfs.Batch(servers=1000, size=Deterministic(value=1))
    assert wcfs.simulate(system, 0.02, jobs=7e4).status != "unstable"


def test_a_short_run_follows_a_growing_queue_to_its_verdict():
    assert wcfs.simulate(paper.SYSTEMS["least-servers-first"], 0.8, jobs=2e4).status == "unstable"


@pytest.mark.slow
def test_intervals_cover_where_waits_are_rare():
    system = wcfs.MGk(servers=64, duration=Deterministic(value=1))
    truth = wcfs.simulate(system, 0.62, jobs=3e7, seed=1000).plain_response_time
    results = [wcfs.simulate(system, 0.62, jobs=1e5, seed=seed) for seed in range(100)]
    hits = sum(abs(each.mean_response_time - truth) <= each.half_width for each in results)
    assert stats.binomtest(hits, len(results), 0.95, alternative="less").pvalue > 0.001


def test_quantiles_are_right_where_many_jobs_take_the_same_time():
    system = wcfs.MGk(servers=1, size=Deterministic(value=1))
    result = wcfs.simulate(system, 0.1, jobs=1e6)
    assert abs(result.p50 - 1) <= result.half_widths["p50"] < 0.01
    listed = wcfs.simulate(system, jobs=[(0, 2)])
    assert (listed.p50, listed.classes.p99[0]) == (2, 2)


def test_a_job_that_starves_is_reported():
    class NeverTheFirst(wcfs.Policy):
        sees, may_idle, front = ("state",), True, 2

        def allocate(self, jobs, system):
            self.victim = getattr(self, "victim", jobs[0])
            return {job: 1 for job in jobs if job is not self.victim}

    result = wcfs.simulate(
        wcfs.MGk(servers=1, size=paper.SIZE, policy=NeverTheFirst), 0.3, jobs=1e4
    )
    assert (result.status, result.unfinished) == ("imprecise", 1)


def test_heavy_tails_get_a_warning():
    def run(size):
        return wcfs.simulate(wcfs.MGk(servers=2, size=size), 0.5, jobs=1e6)

    assert run(paper.SIZE).notes == ""
    assert "heavy tails" in run(Pareto(shape=3, low=1)).notes
    assert "heavy tails" in run(Lognormal(mean=1, scv=20)).notes
    no_variance = run(Pareto(shape=1.5, low=1))
    assert (no_variance.status, no_variance.estimator, no_variance.delta) == (
        "imprecise",
        "plain",
        None,
    )
    with pytest.raises(wcfs.InputError, match="no finite second moment"):
        wcfs.simulate(wcfs.MGk(servers=2, size=Pareto(shape=1.5, low=1)), 0.5, estimator="work")


@pytest.mark.slow
def test_paired_intervals_cover_and_are_narrower():
    system, baseline = paper.SYSTEMS["maxweight"], SERVER_FILLING
    exact = EXACT["maxweight"][0.8] - EXACT["server-filling"][0.8]
    found = [wcfs.compare(system, baseline, 0.8, jobs=1e5, seed=seed) for seed in range(150)]
    hits = sum(abs(each.difference - exact) <= each.half_width for each in found)
    assert stats.binomtest(hits, len(found), 0.95).pvalue > 0.001
    alone = wcfs.simulate(system, 0.8, jobs=1e5, estimator="plain").half_width
    assert np.median([each.half_width for each in found]) < alone / 2


def test_comparing_needs_the_same_jobs_and_stable_systems():
    assert wcfs.compare(SERVER_FILLING, as_users(SERVER_FILLING), 0.5).difference == 0
    assert wcfs.compare(SERVER_FILLING, paper.SYSTEMS["msj-fcfs"], 0.8).status == "unstable"
    assert (
        wcfs.compare(paper.SYSTEMS["least-servers-first"], SERVER_FILLING, 0.8).difference is None
    )
    with pytest.raises(wcfs.InputError, match="do not get the same jobs"):
        wcfs.compare(SERVER_FILLING, MM1, 0.5)


@given(st.lists(st.dictionaries(st.integers(0, 2 * BINS - 1), st.integers(1, 9)), min_size=1))
def test_histograms_merge_and_are_stored_without_loss(parts):
    dense = np.zeros((len(parts), 2 * BINS), dtype=np.uint32)
    for row, part in zip(dense, parts, strict=True):
        row[list(part)] = list(part.values())
    merged = Histogram.from_runs(Histogram.merged(map(Histogram.from_dense, dense)).runs())
    assert np.array_equal([merged.dense(0), merged.dense(1)], dense.sum(axis=0).reshape(2, BINS))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*paper.SIX, "msj-fcfs", "maxweight", "server-filling-srpt-k8"])
def test_both_engines_tally_the_same_long_run(name):
    """More than one block and many cells, for policies that are not chaotic at this load."""
    fast, simpy = (
        wcfs.simulate(paper.SYSTEMS[name], 0.5, jobs=17_000, engine=engine).to_dict()
        for engine in ("fast", "simpy")
    )
    for key in ("mean_response_time", "work_response_time", "mean_front_time", "p95", "warm_up"):
        # The integrals differ a little, since the engines cut them at different moments.
        assert (fast[key] or 0) == pytest.approx(simpy[key] or 0, rel=1e-3), key
    assert fast["plain_response_time"] == pytest.approx(simpy["plain_response_time"], rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": 1}, "1 or more"),
        ({"load": math.nan}, "finite number"),
        ({}, "give a load"),
        ({"load": 0.5, "jobs": 10, "precision": 0.1}, "not both"),
        ({"load": 0.5, "jobs": 10.5}, "whole number"),
        ({"load": 0.5, "precision": 0}, "must be positive"),
        ({"load": 0.5, "seed": -1}, "at least 0"),
        ({"load": 0.5, "engine": "simpi"}, "Did you mean 'simpy'"),
        ({"load": 0.5, "records": True}, "records take memory"),
        ({"load": 0.5, "jobs": [(0, 1)]}, "give no load"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.simulate(MM1, **options)


def test_a_wide_front_gives_the_work_estimator_no_head_start():
    """This is processor sharing in effect, so E[T] is 10."""
    system = wcfs.LPS(limit=1000, size=two_moment(mean=1, scv=4))
    for seed in range(40):
        result = wcfs.simulate(system, 0.9, jobs=1e4, seed=seed)
        assert (result.status, result.mean_response_time > 1) == ("imprecise", True)
    long = wcfs.simulate(system, 0.9, jobs=1e6, estimator="work")
    assert (long.status, abs(long.mean_response_time - 10) < 2 * long.half_width) == ("ok", True)


@pytest.mark.parametrize(("shift", "why"), [(50, "far from it"), (-7, "below the mean time")])
def test_a_work_estimate_that_is_contradicted_is_never_the_headline(shift, why, monkeypatch):
    right = estimator.work_mean
    monkeypatch.setattr(estimator, "work_mean", lambda *given: right(*given).shifted(shift))
    auto, forced = (
        wcfs.simulate(SERVER_FILLING, 0.8, jobs=1e5, estimator=x) for x in ("auto", "work")
    )
    assert (auto.estimator, auto.status) == ("plain", "ok")
    assert (forced.estimator, forced.status, why in forced.notes) == ("plain", "imprecise", True)
    assert (
        wcfs.compare(SERVER_FILLING, paper.SIX["server-filling"], 0.8, jobs=1e5).estimator
        == "plain"
    )


def test_a_class_needs_more_jobs_for_an_interval_the_more_skewed_its_sizes():
    sizes = Exponential(mean=1), Exponential(mean=1), two_moment(mean=1, scv=20)
    classes = [
        wcfs.JobClass(probability=p, size=size)
        for p, size in zip((0.98, 0.01, 0.01), sizes, strict=True)
    ]
    system = wcfs.MGk(servers=1, classes=classes)
    for jobs, have_one in [(5e3, 1), (1e5, 2), (1e6, 3)]:
        found = wcfs.simulate(system, 0.3, jobs=jobs).classes
        assert found.mean_response_time.notna().all()
        assert found.mean_response_time_half_width.notna().tolist() == [
            x < have_one for x in range(3)
        ]


@pytest.mark.slow
def test_waits_that_come_in_a_few_spells_get_a_true_interval_or_none():
    servers, load, blocking = 20, 0.5, 1.0
    for count in range(1, servers + 1):
        blocking = servers * load * blocking / (count + servers * load * blocking)
    exact = blocking / (1 - load * (1 - blocking)) / (servers * (1 - load))
    system = wcfs.MGk(servers=servers, duration=Exponential(mean=1))
    results = [wcfs.simulate(system, load, jobs=3e4, seed=seed) for seed in range(200)]
    widths = [(each.mean_waiting_time, each.half_widths["mean_waiting_time"]) for each in results]
    hits = [abs(mean - exact) <= width for mean, width in widths if width]
    assert 0 < len(hits) < len(results)
    assert stats.binomtest(sum(hits), len(hits), 0.95, alternative="less").pvalue > 0.001


def test_a_short_run_on_many_servers_does_not_wait_for_them_to_fill(monkeypatch):
    fed, feed_until = [], pieces._Feeder.feed_until
    monkeypatch.setattr(
        pieces._Feeder, "feed_until", lambda self, jobs: fed.append(jobs) or feed_until(self, jobs)
    )
    system = wcfs.MGk(servers=10**6, size=Exponential(mean=1))
    result = wcfs.simulate(system, 0.5, jobs=1e4, records=True)
    assert (max(fed) < 3e5, result.unfinished, result.status) == (True, 0, "imprecise")
    np.testing.assert_allclose(result.records.response_time, result.records["size"] * 10**6)


def test_records_that_would_not_fit_are_refused_before_the_run(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**9))
    with pytest.raises(wcfs.InputError, match=r"would take 30\.0 GB, and 1\.0 GB is free"):
        wcfs.simulate(MM1, 0.5, jobs=1e8, records=True)

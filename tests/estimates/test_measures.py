"""A user's own measures and levels, the quantiles of the wait, and the columns of records."""

import io
import math

import numpy as np
import pandas as pd
import paper
import pytest
from catalogue import on_direct_calls

import wcfs_sim as wcfs
from wcfs_sim._execution import recording
from wcfs_sim.distributions import Deterministic, Empirical, Exponential, Uniform

EXP = Exponential(mean=1)
MM1, SRPT = wcfs.MGk(servers=1, size=EXP), wcfs.MGk(servers=1, size=EXP, policy="srpt")
SHARING = wcfs.LPS(limit=1000, size=Uniform(low=0, high=2))
SERVER_FILLING = paper.multiserver("server-filling")
SLOWDOWN = {"slowdown": "response_time / duration"}
THREE = SLOWDOWN | {
    "late": lambda jobs: jobs.response_time > 4,
    "large": lambda jobs: jobs.response_time.where(jobs["size"] > 1),
}


def is_near(found, width, value, most=0.03):
    """Two half-widths are about four standard errors."""
    return np.all((abs(found - value) <= 2 * width) & (width <= most * value))


def measures(result, name, value):
    return is_near(*result.measures.loc[name, ["mean", "half_width"]], value)


# Against theory


def test_srpt_has_the_slowdown_of_schrage_and_miller():
    own = SLOWDOWN | {"at_3": "where(abs(size - 3) < 0.05, response_time)"}
    result = wcfs.simulate(SRPT, 0.8, jobs=3e6, measures=own)
    assert measures(result, "slowdown", 1.577852)
    assert measures(result, "at_3", 9.951439)
    assert result.route == "native kernel"


def test_processor_sharing_slows_every_size_alike():
    groups = wcfs.simulate(SHARING, 0.6, jobs=1e6, measures=SLOWDOWN, by="size").groups
    assert is_near(groups.mean_slowdown, groups.mean_slowdown_half_width, 2.5)
    assert groups.jobs.max() < 1.2 * groups.jobs.min()
    assert (groups.low <= groups["size"]).all()


def test_a_slowdown_of_infinite_mean_gets_no_interval():
    result = wcfs.simulate(MM1, 0.8, jobs=1e6, measures=THREE)
    assert math.isnan(result.measures.half_width["slowdown"])
    assert "no interval for slowdown, as a few jobs carry the sum" in result.notes
    assert measures(result, "late", math.exp(-0.2 * 4))


def test_waits_in_an_mmk_follow_erlang_c():
    servers, offered = 4, 3.2
    terms = [offered**n / math.factorial(n) for n in range(servers + 1)]
    chance = terms[-1] * 5 / (sum(terms[:-1]) + terms[-1] * 5)
    system = wcfs.MGk(servers=servers, duration=EXP)
    result, exact = wcfs.simulate(system, 0.8, jobs=4e6), wcfs.solve(system, 0.8)
    right = {f"wait_p{x}": math.log(chance / (1 - x / 100)) / 0.8 for x in (50, 95, 99)}
    for name, value in (right | {"probability_of_waiting": chance}).items():
        assert is_near(getattr(result, name), result.half_widths[name], value, most=0.1), name
        assert getattr(exact, name) == pytest.approx(value, rel=1e-6)
    assert exact.mean_waiting_time == pytest.approx(chance / 0.8)


def test_a_median_wait_is_0_where_most_jobs_start_at_once():
    result = wcfs.simulate(MM1, 0.001, jobs=1e6)
    assert (result.wait_p50, result.wait_p99, result.half_widths["wait_p50"]) == (0, 0, 0)
    chance = "probability_of_waiting"
    assert is_near(getattr(result, chance), result.half_widths[chance], 0.001, most=0.2)


# Against records


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        *(SERVER_FILLING, SRPT, paper.threshold("fcfs"), paper.multiserver("most-servers-first")),
        paper.multiserver("easy", patience=3, room=9),
    ],
    ids=lambda system: system.name,
)
def test_measures_in_blocks_equal_those_of_the_records(system):
    edges = [0.5, 1, 4]
    result = wcfs.simulate(system, 0.6, jobs=6e4, measures=THREE, by={"size": edges}, records=True)
    records = result.records
    assert records.warm_up.sum() == result.warm_up
    jobs = records[~records.warm_up & records.response_time.notna()]
    values = {"slowdown": jobs.response_time / jobs.duration, "late": jobs.response_time > 4}
    values["large"] = jobs.response_time[jobs["size"] > 1]
    for name, each in values.items():
        assert result.measures["mean"][name] == pytest.approx(each.mean(), rel=1e-9)
        assert result.measures.p95[name] == pytest.approx((each * 1.0).quantile(0.95), rel=0.008)
    bins = pd.cut(jobs["size"], edges, right=False)
    assert result.groups.jobs.tolist() == bins.value_counts(sort=False).tolist()
    means = values["slowdown"].groupby(bins, observed=True).mean()
    np.testing.assert_allclose(result.groups.mean_slowdown, means, rtol=1e-9)
    assert result.probability_of_waiting == pytest.approx((jobs.waiting_time > 0).mean())
    assert result.wait_p95 == pytest.approx(jobs.waiting_time.quantile(0.95), rel=0.008)

    plain = wcfs.simulate(system, 0.6, jobs=6e4)
    assert (plain.route, plain.wait_p95) == (result.route, result.wait_p95)
    assert plain.mean_response_time == result.mean_response_time


@pytest.mark.parametrize("column", ["start", "preemptions"])
@pytest.mark.parametrize("system", [SERVER_FILLING, SRPT, paper.SYSTEMS["maxweight"]])
def test_turns_are_noted_for_a_measure_that_reads_them(system, column):
    result = wcfs.simulate(system, 0.7, jobs=2000, measures={"x": column})
    records = wcfs.simulate(system, 0.7, jobs=2000, records=True).records
    assert result.measures["mean"]["x"] == pytest.approx(records[column][~records.warm_up].mean())


def test_the_engines_agree_on_measures():
    fast, simpy = (
        wcfs.simulate(SERVER_FILLING, 0.7, jobs=3000, engine=each, measures=THREE, by="need")
        for each in ("fast", "simpy")
    )
    pd.testing.assert_frame_equal(fast.measures, simpy.measures, rtol=1e-4)
    pd.testing.assert_frame_equal(fast.groups, simpy.groups, rtol=1e-4)
    assert fast.groups.need.tolist() == [1, 4]


def test_a_function_gets_a_whole_frame_if_it_may_use_one():
    def by_column(jobs):
        return jobs["completion"] - jobs.arrival + jobs.requested_time

    def by_frame(jobs):
        return jobs.eval("completion - arrival") + jobs.filter(like="requested").sum(axis=1)

    def by_closure(jobs):
        return sum(jobs[name] for name in ("response_time", "duration"))

    for each in (by_column, by_frame, by_closure):
        own = {"x": each, "y": "response_time + duration"}
        means = wcfs.simulate(SERVER_FILLING, 0.5, jobs=4e4, measures=own).measures["mean"]
        assert means["x"] == pytest.approx(means["y"])


def test_only_a_few_blocks_are_held_at_once(monkeypatch):
    held, opened = [], recording.Recorder.open
    monkeypatch.setattr(
        recording.Recorder, "open", lambda x, y: (opened(x, y), held.append(len(x._open)))
    )
    wcfs.simulate(SERVER_FILLING, 0.9, jobs=5e5, measures=SLOWDOWN)
    assert 1 <= max(held) <= 3


def test_a_list_of_jobs_by_hand(engine):
    result = wcfs.simulate(
        SRPT, jobs=[(1, 4), (2, 1), (2.5, 5)], engine=engine, measures=THREE, by={"size": [0, 2, 5]}
    )
    assert result.records.start.tolist() == [1, 2, 6]
    assert result.records.waiting_time.tolist() == [1, 0, 3.5]
    assert result.measures["mean"].tolist() == pytest.approx([3.95 / 3, 2 / 3, 6.75])
    assert result.measures.half_width.isna().all()
    assert result.groups.mean_response_time.tolist() == [1, 6.75]
    assert (result.probability_of_waiting, result.wait_p50) == (pytest.approx(2 / 3), 1)


@pytest.mark.slow
@pytest.mark.parametrize("size", [Deterministic(value=0.3), EXP])
def test_rounding_makes_no_job_late(size, engine):
    own = {"slowed": "response_time > duration", "held": "start > arrival"}
    if size is not EXP:
        own |= {"late": "response_time > 0.3", "waited": "waiting_time > 0"}
    result = wcfs.simulate(
        wcfs.MGk(servers=7, duration=size), 0.6, jobs=3000, measures=own, engine=engine
    )
    assert 0 < result.probability_of_waiting < 0.5
    assert set(result.measures["mean"]) == {result.probability_of_waiting}


@pytest.mark.parametrize("servers", [3, 10, 49])
def test_a_job_keeps_the_duration_that_it_came_with(servers):
    given = np.arange(1, 101) / 10
    jobs = {"arrival": given, "duration": given}
    assert (wcfs.simulate(wcfs.MGk(servers=servers), jobs=jobs).records.duration == given).all()
    system = wcfs.MGk(servers=servers, duration=Empirical(samples=given))
    records = wcfs.simulate(system, 0.5, jobs=3000, records=True).records
    assert set(records.duration) == set(records.requested_time) == set(given)


def test_negative_values_and_nullable_columns_keep_their_quantiles():
    own = {
        "early": "-response_time",
        "some": lambda jobs: jobs.need.astype("Int64").mask(jobs.need > 1),
    }
    result = wcfs.simulate(SERVER_FILLING, 0.5, jobs=1e5, measures=own)
    assert result.measures.p50["early"] == pytest.approx(-result.p50, rel=0.008)
    assert result.measures.loc["some", ["mean", "p99"]].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("1 < size <= 4 and not waiting_time", [1, 0]),
        ("(size > 1) +\N{NO-BREAK SPACE}(size > 4)", [1, 2]),
        ("max(response_time / max(duration, 8), 1)", [1, 9 / 8]),
        ("size if start > 0 else -size ** 2", [-16, 5]),
    ],
)
def test_formulas(formula, values):
    result = wcfs.simulate(MM1, jobs=[(0, 4), (0, 5)], measures={"x": formula})
    assert result.measures["mean"]["x"] == pytest.approx(np.mean(values))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"x": lambda jobs: jobs.nothing}, "measure 'x' raised AttributeError"),
        ({"x": lambda jobs: jobs.response_time[:3]}, "measure 'x': it gave values of shape"),
        ({"x": lambda jobs: jobs.response_time.mean()}, "measure 'x': it gave values of shape"),
        ({"x": lambda jobs: jobs.response_time / jobs.size}, r'write jobs\["size"\]'),
        ({"x": lambda jobs: jobs.response_time.rank()}, "by that job alone"),
        ({"x": "1 / waiting_time"}, "measure 'x': it gave an infinity"),
        ({"x": "respons_time"}, "response_time"),
        ({"x": "__import__('os')"}, "unknown function"),
        ({"x": "size.real"}, "a formula cannot hold"),
        ({"x": "min(size, 1, 2)"}, "a formula cannot hold"),
        ({"x": "size == 'large'"}, "compares text with a number"),
        ({"x": "server"}, "only the jobs of a Dispatch"),
        ({"x": "outcome == 'abandoned'"}, "only completed jobs count"),
        ({"x": lambda jobs: math.log(jobs.duration)}, r"at .*test_measures\.py, line"),
        ({"x": "size +"}, "is no formula"),
        ({"x": 3}, "give a formula as text"),
        ({"size": "size"}, "a column has that name"),
        ({"waiting_time": "size"}, "a column has that name"),
        ({"work": "size"}, "a column has that name"),
        (["size"], "must give each a name"),
    ],
)
def test_a_bad_measure_is_named_before_the_long_run(given, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.simulate(MM1, 0.5, jobs=1e12, measures=given)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"by": "sise"}, "size"),
        ({"by": "response_time"}, "depends on the run"),
        ({"by": "server"}, "only the jobs of a Dispatch"),
        ({"by": {"size": [2, 1]}}, "rising order"),
        ({"precision": {"slowdwn": 0.1}, "measures": SLOWDOWN}, "slowdown"),
    ],
)
def test_bad_bins_and_precisions(keywords, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.simulate(MM1, 0.5, **keywords)


@pytest.mark.slow
def test_a_precision_may_be_that_of_a_measure():
    result = wcfs.simulate(MM1, 0.5, measures=THREE, precision={"late": 0.01})
    mean, half_width = result.measures.loc["late", ["mean", "half_width"]]
    assert (result.status, 0.003 < half_width / mean <= 0.01) == ("ok", True)
    never = wcfs.simulate(MM1, 0.5, measures=THREE, precision={"slowdown": 0.5}, max_jobs=2e5)
    assert never.status == "imprecise"


# Levels


class DelayedOff(wcfs.Policy):
    """It goes off after 1 with no job, and takes 2 to start."""

    front, sees, may_idle = 1, ("time", "state", "empty"), True
    mode, until = "off", math.inf

    def allocate(self, jobs, system):
        is_due = system.now + system.tolerance >= self.until
        if self.mode == "idle" and is_due:
            self.mode = "off"
        if not jobs and self.mode == "busy":
            self.mode, self.until = "idle", system.now + 1
        elif jobs and self.mode == "off":
            self.mode, self.until = "starting", system.now + 2
        elif jobs and (self.mode == "idle" or is_due):
            self.mode, self.until = "busy", math.inf
        system.report("on", self.mode != "off")
        if self.mode in ("idle", "starting"):
            system.wake_after(self.until - system.now)
        return {jobs[0]: 1} if jobs and self.mode == "busy" else {}


class CountsJobs(wcfs.CountPolicy):
    sees = ("empty",)

    def serve(self, present, running, system):
        system.report("present", present[0])
        return [min(present[0], 1)]


def reporting(name, level):
    class Reports(wcfs.Policy):
        front = 1

        def allocate(self, jobs, system):
            system.report(name, level)
            return {jobs[0]: 1}

    return wcfs.MGk(servers=1, size=EXP, policy=Reports)


def test_a_server_that_goes_off_after_a_delay():
    """A cycle is a busy period, with a set-up if the gap before it was over 1."""
    result = wcfs.simulate(wcfs.MGk(servers=1, size=EXP, policy=DelayedOff), 0.5, jobs=1e6)
    assert is_near(result.mean_response_time, result.half_width, 3.132622)
    assert measures(result, "on", 0.811230)
    assert result.route == "traced decisions"


@pytest.mark.slow
@pytest.mark.parametrize("policy", [DelayedOff, CountsJobs])
def test_every_route_gives_the_same_level(policy):
    system = wcfs.MGk(servers=1, size=EXP, policy=policy)
    ways = [(system, "simpy"), (system, "fast")]
    ways += [(on_direct_calls(system), "fast")] * (policy is DelayedOff)
    simpy, *others = (wcfs.simulate(x, 0.5, jobs=2000, engine=y) for x, y in ways)
    for each in others:
        pd.testing.assert_frame_equal(each.measures, simpy.measures, rtol=1e-6)
    if policy is CountsJobs:
        assert simpy.measures["mean"]["present"] == pytest.approx(simpy.mean_number, rel=0.01)


def test_a_level_of_a_policy_that_sees_only_classes_is_not_lost(engine):
    result = wcfs.simulate(reporting("power", 3), 0.5, jobs=2000, engine=engine)
    assert result.measures["mean"]["power"] == pytest.approx(3)
    assert "keeps its last value while the system is empty" in result.notes


@pytest.mark.parametrize(
    ("name", "level", "message"),
    [("x", math.nan, "must be finite"), ("size", 1, "a column has that name"), (3, 1, "letters")],
)
def test_a_bad_level(name, level, message, engine):
    with pytest.raises(wcfs.PolicyError, match=message):
        wcfs.simulate(reporting(name, level), 0.5, jobs=100, engine=engine)


# Studies


@pytest.mark.slow
def test_a_paired_difference_in_a_measure():
    sharing = wcfs.LPS(limit=1000, size=EXP)
    found = wcfs.compare(
        SRPT, sharing, 0.8, jobs=1e6, measures=THREE, measure="slowdown", by="size"
    )
    assert is_near(-found.difference, found.half_width, 5 - 1.577852)
    assert found.to_dict()["difference_slowdown"] == found.difference
    assert (np.diff(found.groups.ratio) > 0).all()
    doubted = wcfs.compare(MM1, SRPT, 0.5, jobs=2e5, measures=THREE, measure="slowdown")
    assert (doubted.status, doubted.half_width) == ("imprecise", None)


def test_a_comparison_puts_a_job_in_the_same_bin_on_each_side():
    sides = [wcfs.MGk(servers=servers, duration=EXP) for servers in (4, 2)]
    run = {"arrival_rate": 1.4, "jobs": 1e5}
    with pytest.raises(wcfs.InputError, match=r"size differs between .* use duration"):
        wcfs.compare(*sides, by="size", **run)
    right = np.subtract(*(wcfs.solve(x, arrival_rate=1.4).mean_response_time for x in sides))
    groups = wcfs.compare(*sides, by="duration", **run).groups
    assert is_near(-groups.difference, groups.difference_half_width, -right, most=0.2)
    found = wcfs.compare(*sides, by={"waiting_time": [0, 1, 9]}, **run)
    assert "binned by its own waiting_time" in found.notes


def test_comparisons_on_different_measures_are_different_curves():
    found = [
        wcfs.compare(SRPT, MM1, load, jobs=1e4, measures=THREE, measure=measure)
        for measure in (None, "late")
        for load in (0.3, 0.4)
    ]
    labels = wcfs.plot(found).axes[0].get_legend_handles_labels()[1]
    assert labels[:2] == [f"{SRPT.name}, measure = {each}" for each in ("E[T]", "late")]


@pytest.mark.slow
def test_workers_give_the_same_measures():
    run = {"jobs": 5e4, "measures": THREE, "by": "size"}
    one, two = (wcfs.sweep([MM1, SRPT], [0.5, 0.6], workers=n, **run) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert one.mean_late[0] == wcfs.simulate(MM1, 0.5, **run).measures["mean"]["late"]


def test_a_changed_measure_is_never_answered_from_a_folder(tmp_path, monkeypatch):
    limits = [4]

    def late(jobs):
        return jobs.response_time > limits[0]

    def run(out=tmp_path, **keywords):
        return wcfs.sweep(MM1, 0.5, jobs=2e4, workers=1, out=out, **keywords)

    run()
    first = run(measures={"late": late}, by="size")
    with monkeypatch.context() as patch:
        patch.setattr("wcfs_sim._execution.pieces._run_cells", None)
        pd.testing.assert_frame_equal(run(measures={"late": late}, by="size"), first)
    limits[0] = 2
    with pytest.warns(UserWarning, match="the measure 'late' has changed"):
        second = run(measures={"late": late}, by="size")
    pd.testing.assert_frame_equal(second, run(None, measures={"late": late}, by="size"))
    assert wcfs.read_results(tmp_path).mean_late[0] == second.mean_late[0] > first.mean_late[0]


def test_a_replay_takes_measures(engine):
    log = pd.DataFrame({"submit": [0, 1, 2], "servers": [7, 7, 1], "duration": [10, 10, 5]})
    log["requested_time"] = log.duration
    own = {"area": "waiting_time * need", **SLOWDOWN}
    replay = wcfs.replay(log, ["fcfs", "easy"], servers=10, engine=engine, measures=own, by="need")
    assert replay.table.mean_area.tolist() == pytest.approx([71 / 3, 21])
    assert replay.groups.mean_slowdown.tolist() == pytest.approx([2.6, 1.45, 1, 1.45])
    assert replay.records.area.tolist() == pytest.approx([0, 63, 8, 0, 63, 0])


def test_rounding_slows_no_job_of_a_log():
    durations = np.random.default_rng(0).random(200)
    log = pd.DataFrame({"submit": np.arange(200.0), "servers": 1, "duration": durations})
    replay = wcfs.replay(log, "fcfs", servers=49, measures={"x": "response_time != duration"})
    assert not replay.records.x.any()


LABELLED = "submit,duration,servers,mem,user\n0,5,1,1,ann\n1,5,2,,bo\n2,5,3,10,ann\n"


def test_a_logs_own_columns_are_numbers_if_they_can_be():
    log = wcfs.read_log(pd.read_csv(io.StringIO(LABELLED)), keep=["mem", "user"])

    def replay(measure="mem", **keywords):
        return wcfs.replay(log, "fcfs", servers=4, measures={"x": measure}, **keywords)

    for measure in ("mem * servers", lambda jobs: jobs.mem * jobs.servers):
        np.testing.assert_equal(replay(measure).records.x.tolist(), [1, math.nan, 30])
    assert replay("user == 'ann' and mem > 2").records.x.tolist() == [0, 0, 1]
    assert replay(by="mem").groups.mean_x.tolist() == [1, 10]
    with pytest.raises(wcfs.InputError, match="compares text with a number"):
        replay("user == 1")
    with pytest.raises(wcfs.InputError, match="must give real numbers"):
        replay(lambda jobs: jobs.user * jobs.servers)
    with pytest.raises(wcfs.InputError, match=r"use the result's by\('user'\)"):
        replay(by="user")


def test_the_command_line_reads_the_columns_that_a_formula_or_bins_name(cli, tmp_path):
    (log := tmp_path / "log.csv").write_text(LABELLED)
    run = ["replay", log, "--servers", 4, "--policy", "fcfs", "--format", "csv"]
    shown = cli(*run, "--measure", "x=servers * (user == 'ann')", "--by", "mem=0,5,20")[1]
    assert pd.read_csv(io.StringIO(shown)).mean_x.tolist() == [1, 3]
    assert "response_time" in cli(*run, "--measure", "x=respons_time")[2]


def test_figures_by_size_and_of_a_ratio_of_tails():
    results = [wcfs.simulate(x, 0.6, jobs=1e5, measures=THREE, by="size") for x in (MM1, SRPT)]
    axes = wcfs.plot(results, x="size", y="mean_slowdown").axes[0]
    curves = [line for line in axes.lines if line.get_gid()]
    for curve, result in zip(curves, results, strict=True):
        np.testing.assert_allclose(curve.get_xydata(), result.groups[["size", "mean_slowdown"]])
    assert len(axes.collections) == 2
    times, ratios = wcfs.plot(results, y="survival_ratio").axes[0].lines[0].get_data()
    tail = results[1].survival()
    place = np.searchsorted(times, 3)
    right = np.interp(times[place], tail.time, tail.survival) / math.exp(-0.4 * times[place])
    assert ratios[place] == pytest.approx(right, rel=0.1)


# The command line

INLINE = ["--set", "model=mgk", "--set", "servers=1", "--set", "size=exponential(mean=1)"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_records_are_saved(suffix, cli, tmp_path):
    file = tmp_path / f"jobs.{suffix}"
    run = ["run", *INLINE, "--load", 0.5, "--load", 0.6, "--workers", 1, "--records", file]
    assert cli(*run)[0] == 2
    assert cli(*run, "--jobs", 3000)[0] == 0
    saved = getattr(pd, f"read_{suffix}")(file)
    right = wcfs.simulate(MM1, 0.6, jobs=3000, records=True).records
    found = saved[saved.load == 0.6].drop(columns=["system", "load"]).reset_index(drop=True)
    pd.testing.assert_frame_equal(found, right, check_dtype=False, check_frame_type=False)


def test_a_scenario_and_flags_give_measures(cli, tmp_path):
    (tmp_path / "own.py").write_text("def late(jobs): return jobs.response_time > 4")
    (tmp_path / "s.toml").write_text(
        'loads = [0.5]\nby = "size"\n[measures]\nlate = "own.py:late"\n[[system]]\n'
        'model = "mgk"\nservers = 1\nsize = { dist = "exponential", mean = 1 }\n'
    )
    run = ["run", tmp_path / "s.toml", "--jobs", 2e4, "--workers", 1]
    run += ["--measure", "slowdown=response_time/duration", "--by", "size=0,1,inf"]
    (row,) = pd.read_json(io.StringIO(cli(*run, "--format", "json")[1])).to_dict("records")
    right = wcfs.simulate(MM1, 0.5, jobs=2e4, measures=THREE, by={"size": [0, 1, math.inf]})
    for name in ("mean_late", "mean_slowdown", "group_1_mean_late"):
        assert row[name] == pytest.approx(right.to_dict()[name])
    shown = cli(*run, "--details")[1]
    assert ("slowdown p95" in shown, "half_width" in shown) == (True, False)
    assert cli(*run, "--measure", "response_time > 3")[0] == 2

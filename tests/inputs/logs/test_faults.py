"""Faults met in public logs, each in a small made-up one, and the rule that no line is lost."""

import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from commands import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._inputs.logs import table

pytestmark = pytest.mark.filterwarnings("error")

LOGS = DATA / "logs"
BY_NUMBER = {"columns": {"submit": 3, "duration": 4, "servers": 5}}


@pytest.mark.parametrize(
    ("name", "options", "jobs", "work", "skipped"),
    [
        ("sacct-two-exports.txt", {}, 4, 709_200, {"repeated header": 1, "repeated row": 1}),
        ("never-started.csv", {}, 2, 3000, {"never started": 1}),
        ("never-started-dates.csv", {}, 2, 3000, {"never started": 1}),
        ("sacct-header-pipe.txt", {}, 4, 4400, {}),
        ("sacct-overflow-elapsed.txt", {}, 3, 66_427_200, {}),
        ("sacct-step-timelimit.txt", {}, 2, 21_600, {"job step": 2}),
        ("sacct-resized.txt", {}, 2, 16_860, {"part of a job": 1}),
        ("squeue-pending.json", {}, 2, 1400, {"never started": 1}),
        ("tres-by-number.csv", {}, 3, 3800, {}),
        ("tres-by-number.csv", {"resource": "node"}, 3, 1300, {}),
        ("array-tasks.csv", {}, 4, 4800, {}),
        ("float-ids.csv", {}, 3, 1800, {}),
        ("hours-and-minutes.csv", {}, 3, 25_200, {}),
        ("processor-ids.csv", {}, 5, 1400, {}),
        ("no-servers-column.csv", {"need": 1}, 3, 500, {}),
        ("nodes-times-cores.csv", {"columns": {"servers": "nodes*cores_per_node"}}, 3, 6000, {}),
        ("pbs-zero-slots.log", {}, 3, 8400, {}),
        ("pbs-rerun.log", {}, 3, 87_000, {}),
        ("pbs-quoted-account.log", {"where": {"account": "a1"}}, 1, 4800, {"not chosen": 1}),
        ("pbs-quoted-account.log", {"where": {"project": "p 2"}}, 1, 600, {"not chosen": 1}),
        ("torque-gpus.log", {"resource": "gpu"}, 2, 3000, {}),
        ("grid-engine-colon.txt", {}, 2, 9660, {"job step": 1}),
        ("ocs-accounting.jsonl", {}, 3, 9720, {"job step": 2}),
        ("sacct-suspended.txt", {}, 2, 57_600, {}),
        ("sacct-no-header.txt", BY_NUMBER, 2, 2400, {}),
        ("sacct.json", {}, 2, 2400, {}),
        ("sacct.json", {"resource": "gpu"}, 1, 600, {"no GPUs": 1}),
        ("pbs.log", {}, 2, 2400, {"not a finished job": 2}),
        ("grid-engine.log", {}, 2, 2400, {}),
        ("sacct-gpus.txt", {"resource": "gpu"}, 2, 5000, {"no GPUs": 1}),
        ("sacct-gpus.txt", {"where": {"Partition": "cpu"}}, 1, 320_000, {"not chosen": 2}),
        ("sacct-gpus.txt", {"where": {"partition": ["cpu", "gpu"]}}, 3, 340_000, {}),
        ("sacct-gpus.txt", {"since": "2024-03-01T09:00:10"}, 2, 324_000, {"outside the period": 1}),
        ("sacct-gpus.txt", {"until": 10}, 1, 16_000, {"outside the period": 2}),
        ("grid-engine.log", {"until": "2024-03-01 09:01"}, 1, 1200, {"outside the period": 1}),
        (
            "sacct-gpus.txt",
            {"servers": 16, "skip_wider": True},
            2,
            20_000,
            {"wider than the machine": 1},
        ),
    ],
)
def test_right_answers(name, options, jobs, work, skipped):
    log = wcfs.read_log(LOGS / name, **options)
    assert (len(log.jobs), log.work, log.skipped) == (jobs, work, skipped)


@pytest.mark.parametrize(
    ("name", "second"), [("sacct.json", 0), ("pbs.log", 1800), ("grid-engine.log", 1800)]
)
def test_requests_and_recorded_waits(name, second):
    jobs = wcfs.read_log(LOGS / name).jobs
    assert jobs["requested_time"].fillna(0).tolist() == [3600, second]
    assert jobs["recorded_wait"].tolist() == [0, 240]


@pytest.mark.parametrize(
    ("name", "column", "values"),
    [
        ("sacct-resized.txt", "recorded_wait", [3600, 0]),
        ("pbs-routed.log", "recorded_wait", [7260, 0]),
        ("processor-ids.csv", "servers", [1, 4, 3, 1, 5]),
        ("sacct-complex.json", "requested_time", [600, 0]),
        ("ocs-accounting.jsonl", "id", ["1", "2.1", "2.2"]),
        ("ocs-accounting.jsonl", "recorded_wait", [10, 0, 0]),
        ("ocs-accounting.jsonl", "requested_time", [3600] * 3),
    ],
)
def test_right_columns(name, column, values):
    assert wcfs.read_log(LOGS / name).jobs[column].fillna(0).tolist() == values


@pytest.mark.parametrize(
    ("name", "mean"), [("sacct-infinite-limit.txt", 1867.5), ("hours-and-minutes.csv", 6800)]
)
def test_limits_steer_backfilling(name, mean):
    replay = wcfs.replay(wcfs.read_log(LOGS / name, servers=4), "easy")
    assert replay.table["mean_response_time"][0] == pytest.approx(mean)


@pytest.mark.parametrize(
    "text",
    [
        (LOGS / "empty-export.json").read_text(),
        "",
        "[]",
        "; MaxJobs: 0\n",
        "# Version: 8.1.9\n",
        "JobID|Submit|Elapsed|NCPUS\n",
        "03/01/2024 09:00:00;D;7.head;\n",
    ],
)
def test_an_empty_export_adds_nothing(tmp_path, text):
    (empty := tmp_path / "quiet").write_text(text)
    log = wcfs.read_log([empty, LOGS / "sacct.json"])
    assert (log.work, log.format) == (2400, "sacct-json")
    assert f"No jobs in {empty}" in str(log)
    with pytest.raises(wcfs.InputError, match=r"quiet: (no usable jobs|the file is empty)"):
        wcfs.read_log(empty)


def test_gpus():
    log = wcfs.read_log(LOGS / "sacct-gpus.txt", servers=4, resource="gpu")
    waits = wcfs.replay(log, "fcfs", recorded=True).table["mean_waiting_time"]
    assert waits.tolist() == pytest.approx([550, 450])


def test_a_damaged_row_below_free_text():
    with pytest.warns(UserWarning, match="line 3: skipped"):
        log = wcfs.read_log(LOGS / "sacct-damaged-row.txt")
    assert (len(log.jobs), log.skipped) == (2, {"malformed row": 1})


def test_a_limit_in_minutes():
    path = LOGS / "limit-in-minutes.csv"
    log = wcfs.read_log(path, servers=4)
    assert re.search(r"requested_time +time_limit \(minutes\)", str(log))
    assert wcfs.replay(log, "easy").table["mean_response_time"][0] == pytest.approx(2375)
    with pytest.warns(UserWarning, match="4 of 4 jobs outran"):
        wcfs.read_log(path, columns={"requested_time": "time_limit (s)"})


def test_durations_in_milliseconds():
    path = LOGS / "duration-in-ms.csv"
    with pytest.warns(UserWarning, match=r"load is 67\.9.*cause is the unit.*duration \(ms\)"):
        wcfs.read_log(path, servers=16)
    with pytest.warns(UserWarning, match="longer than the .* over which the jobs came"):
        wcfs.read_log(path)
    log = wcfs.read_log(path, servers=16, columns={"duration": "duration (ms)"})
    assert log.load == pytest.approx(0.068, abs=0.0005)


@pytest.mark.parametrize("starts", [True, False])
def test_stragglers_do_not_thin_the_load(starts, tmp_path):
    path, rows = tmp_path / "log", pd.read_csv(LOGS / "sacct-straggler.txt", sep="|")
    rows.drop(columns=[] if starts else "Start").to_csv(path, sep="|", index=False)
    with pytest.warns(UserWarning, match="since='2024-03-01T00:30:00'"):
        log = wcfs.read_log(path, servers=4)
    # The day's jobs come every 1,800 s, and hold the machine for 1,620 s.
    load = 0.9 * (len(rows) - 1) / (len(rows) - 2)
    assert log.load == pytest.approx(load)
    assert tomllib.loads(log.scenario_text())["loads"] == [pytest.approx(load)]
    arrivals = wcfs.replay(log, "fcfs", load=load / 2).records["submit"]
    assert arrivals.diff().iloc[-1] == pytest.approx(3600)
    assert wcfs.read_log(path, servers=4, since="2024-03-01T00:30:00").load == pytest.approx(load)


def test_steady_arrivals_have_no_stragglers():
    rng = np.random.default_rng(0)
    jobs = {"submit": rng.exponential(10, 500).cumsum(), "duration": 300, "servers": 1, "wait": 0}
    log = wcfs.read_log(pd.DataFrame(jobs), servers=40)
    assert log.load == pytest.approx(500 * 300 / 40 / np.ptp(jobs["submit"]))


def test_overlapping_files_keep_a_jobs_last_state(tmp_path):
    header = "JobID|Submit|Start|ElapsedRaw|NCPUS\n"
    row = "{}|2024-03-01T09:00:00|2024-03-01T09:00:05|{}|1\n".format
    (tmp_path / "a").write_text(header + row(1, 10) + row(2, 20))
    (tmp_path / "b").write_text(header + row(2, 300) + row(3, 4000))
    log = wcfs.read_log([tmp_path / "a", tmp_path / "b"])
    assert (log.work, log.skipped) == (4310, {"repeated row": 1})
    with pytest.raises(wcfs.InputError, match="given twice"):
        wcfs.read_log([tmp_path / "a"] * 2)


def test_rows_that_only_look_alike_are_kept(tmp_path):
    path = tmp_path / "log"
    path.write_text("submit,duration,servers\n" + "0,5,1\n" * 2)
    assert wcfs.read_log(path).work == 10
    path.write_text("id,host,submit,duration,servers\n7,1,0,5,1\n7,2,0,5,1\n7,2,0,5,1\n")
    with pytest.warns(UserWarning, match="line 3: has the id.*both count"):
        log = wcfs.read_log(path)
    assert (log.work, log.skipped) == (10, {"repeated row": 1})


def test_files_are_put_on_one_clock(tmp_path):
    job = "1 5 0 10 1" + " -1" * 13
    (tmp_path / "a").write_text(f"; UnixStartTime: 1709283500\n{job}")
    log = wcfs.read_log([tmp_path / "a", LOGS / "pbs.log"])
    assert (log.format, log.jobs["submit"].diff()[1:].tolist()) == ("swf+pbs", [95, 60])
    (tmp_path / "a").write_text(job)
    with pytest.raises(wcfs.InputError, match="a: its times count from no known date"):
        wcfs.read_log([tmp_path / "a", LOGS / "pbs.log"])


def test_a_submit_time_of_0_among_dates_is_missing():
    jobs = pd.DataFrame({"submit": [0, 1709283600, 1709283700], "duration": 1, "servers": 1})
    assert wcfs.read_log(jobs).skipped == {"no submit time": 1}


NOON = "2025-03-01T12:00:00"
# Each format's header, and a row for job {0}, whose duration is {0} too.
ROWS = {
    "csv": ("id,note,submit,duration,cpus", '{0},"two\nlines",0,{0},1'),
    "sacct": ("Account|JobID|Submit|ElapsedRaw|NCPUS|WorkDir", f"a|{{0}}|{NOON}|{{0}}|1|/a\nb"),
    "swf": ("; MaxProcs: 1", "{0} 0 0 {0} 1" + " -1" * 13),
    "json": ("", '{{"id": {0}, "submit": 0, "duration": {0}, "cpus": 1}}'),
    "pbs": (
        "",
        "03/01/2024 09:05:00;E;{0};qtime=0 exec_host=a/0 end=9 resources_used.walltime={0}",
    ),
    "grid-engine": ("# 8", "q:h:g:u:n:{0}:a:0:0:0:{0}:0:0:{0}" + ":0" * 20 + ":1" + ":0" * 10),
}
DAMAGE = {
    "none": lambda row: row,
    "twice": lambda row: f"{row}\n{row}",
    "blank": lambda row: f"{row}\n \n",
    "junk": lambda row: f"{row}\nconnection lost",
    "cut": lambda row: row[: min(len(row) // 2, 12 if "," not in row else 3)],
}


@pytest.mark.slow
@pytest.mark.parametrize("format", ROWS)
@settings(max_examples=12)
@given(damages=st.lists(st.sampled_from([*DAMAGE]), max_size=6), batch=st.sampled_from([2, 99]))
def test_every_line_is_a_job_or_its_text_or_counted(tmp_path_factory, format, damages, batch):
    header, row = ROWS[format]
    damages = dict(enumerate(["none", *damages], 1))
    rows = [DAMAGE[damage](row.format(job)).removesuffix('"') for job, damage in damages.items()]
    text = "\n".join([header, *rows]) + "\n"
    (path := tmp_path_factory.getbasetemp() / "damaged").write_text(text)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(table, "BATCH", batch)
        log = wcfs.read_log(path)

    whole = [job for job, damage in damages.items() if damage != "cut"]
    assert (log.format, log.jobs["duration"].tolist()) == (format, whole)
    lines, *parts = map(int, re.findall(r"\d+", re.search("Lines: .*", str(log))[0]))
    assert lines == sum(parts) == text.count("\n")
    counts = {damage: [*damages.values()].count(damage) for damage in DAMAGE}
    # Below free text, junk cannot be told from the rest of that text.
    malformed = counts["cut"] + counts["junk"] * (format != "sacct")
    expected = {"repeated row": counts["twice"], "malformed row": malformed}
    assert log.skipped == {reason: count for reason, count in expected.items() if count}
    joined = re.search(r"text (\d+)", str(log))
    assert bool(caught) == bool(malformed or (joined and int(joined[1]) > 5))

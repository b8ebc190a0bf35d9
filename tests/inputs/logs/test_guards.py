"""A log is held to what it says twice, and each fault is tried in several forms."""

import json
import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest

import wcfs_sim as wcfs
from wcfs_sim._inputs.logs import table

pytestmark = pytest.mark.filterwarnings("error")

EPOCH = 1_712_044_800
SUBMIT = np.arange(6) * 7200
START = SUBMIT + np.array([0, 60, 0, 600, 120, 0])
DURATION = np.array([3600, 1800, 7200, 900, 5400, 2700])
CPUS = np.array([3, 4, 1, 2, 8, 2])
WORK = DURATION @ CPUS


def dates(seconds):
    return np.datetime_as_string((EPOCH + seconds).astype("datetime64[s]"))


def clocks(seconds, parts=3):
    return [":".join(f"{n:02}" for n in (s // 3600, s // 60 % 60, s % 60)[:parts]) for s in seconds]


def jobs(**columns):
    plain = {"id": range(1, 7), "submit": dates(SUBMIT), "start": dates(START)}
    plain |= {"end": dates(START + DURATION), "runtime": DURATION, "cpus": CPUS}
    return pd.DataFrame({k: v for k, v in (plain | columns).items() if v is not None})


def save_lines(frame, path):
    frame.to_json(path, orient="records", lines=True)


SAVERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "pipes": lambda frame, path: frame.rename(columns={"id": "jobid"}).to_csv(
        path, sep="|", index=False
    ),
    "json": save_lines,
    "parquet": pd.DataFrame.to_parquet,
    "excel": lambda frame, path: frame.to_excel(path, index=False),
}


@pytest.fixture(params=SAVERS)
def read_saved(request, tmp_path):
    def read(frame, **options):
        SAVERS[request.param](frame, tmp_path / "log.xlsx")
        return wcfs.read_log(tmp_path / "log.xlsx", **options)

    return read


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "log").write_text("\n".join(lines) + "\n")
        return wcfs.read_log(tmp_path / "log", **options)

    return read


IN_MS = {"submit": SUBMIT * 1000, "start": START * 1000, "end": (START + DURATION) * 1000}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({}, r"runtime \(seconds\), which agrees with end minus start"),
        ({"runtime": DURATION * 1000}, r"runtime \(milliseconds\)"),
        ({"runtime": DURATION // 60}, r"runtime \(minutes\)"),
        ({"runtime": DURATION / 3600}, r"runtime \(hours\)"),
        ({"runtime": clocks(DURATION, 2)}, r"runtime \(hours:minutes\)"),
        (IN_MS, r"submit \(milliseconds\)"),
        ({"end": None, "runtime": DURATION // 60, "CPUTimeRAW": DURATION * CPUS}, "minutes"),
        (
            {"end": None, "runtime": clocks(DURATION, 2), "CPUTime": clocks(DURATION * CPUS)},
            "hours:",
        ),
        ({"end": None, "core_hours": DURATION * CPUS / 3600}, "agrees with core_hours"),
        ({"cpu_time": DURATION * CPUS * 1000}, r"cpus \(a count\), which agrees with cpu_time"),
        ({"cpu_time": DURATION * 0.7}, r"cpus \(a count\)\n"),
        ({"cpus": ["0-2", "4 5 6 7", "9", "0,1", "0-3 8-11", "6-7"]}, r"cpus \(a list\)"),
        ({"allocated_processors": ["1-3", "1-4", "9", "1-2", "1-8", "6-7"]}, r"\(a list\)"),
        ({"end": dates(START + DURATION + [0, 0, 3600, 0, 500, 0])}, "agrees with end"),
        ({"end": dates(START + DURATION - 3600 * (DURATION > 3600))}, r"runtime \(seconds\)"),
        ({"end": dates(START + 3 * DURATION), "suspended": 2 * DURATION}, r"runtime \(seconds\)"),
    ],
)
def test_the_reading_that_agrees_is_chosen(read_saved, columns, said):
    log = read_saved(jobs(**columns))
    assert log.jobs["duration"].tolist() == pytest.approx(DURATION)
    assert log.jobs["servers"].tolist() == CPUS.tolist()
    assert log.jobs["submit"].tolist() == SUBMIT.tolist()
    assert re.search(said, str(log))


@pytest.mark.parametrize(
    ("columns", "cause", "choice"),
    [
        ({"runtime": DURATION * CPUS}, "runtime gives 10,800, but end minus start", {"end": "end"}),
        ({"runtime": DURATION // 3}, "suspended", {"end": "end"}),
        ({"cpus": 1, "CPUTimeRAW": DURATION * CPUS, "n": CPUS}, "all of a job's", {"servers": "n"}),
        (
            {"cpus": 1, "allocated_resources": [f"0-{cpus - 1}" for cpus in CPUS]},
            "cannot both be",
            {"servers": "allocated_resources (list)"},
        ),
    ],
)
def test_a_log_that_contradicts_itself_is_refused_until_its_user_chooses(columns, cause, choice):
    with pytest.raises(wcfs.InputError, match=f"row 1: .*{cause}.*Choose with"):
        wcfs.read_log(jobs(**columns))
    assert wcfs.read_log(jobs(**columns), columns=choice).work == WORK


@pytest.mark.parametrize(
    ("columns", "options", "warning", "work"),
    [
        ({"runtime": 2 * DURATION}, {"duration": "runtime"}, "runtime is used", 2 * WORK),
        ({}, {"duration": "runtime (min)"}, "runtime is used", 60 * WORK),
        ({"runtime": None, "Elapsed": DURATION // 3}, {}, "suspended", WORK / 3),
        ({"runtime": DURATION * 1000, "estimate": DURATION * 2000}, {}, "estimate is read", WORK),
        ({"end": None, "runtime": None, "elapsed": clocks(DURATION, 2)}, {}, "hh:mm", WORK / 60),
        ({"cpus": None, "nodes": CPUS, "ppn": 8}, {}, r"nodes\*ppn", WORK),
        (
            {"end": None, "cpus": None, "nodes": CPUS, "CPUTimeRAW": 60 * DURATION * CPUS},
            {},
            "nodes may not count all",
            WORK,
        ),
    ],
)
def test_what_may_be_right_gets_a_warning(columns, options, warning, work):
    with pytest.warns(UserWarning, match=warning):
        assert wcfs.read_log(jobs(**columns), columns=options).work == work


def test_a_unit_that_changes_part_way_is_refused(read, monkeypatch):
    monkeypatch.setattr(table, "BATCH", 3)
    text = jobs(runtime=DURATION * [1, 1, 1, 1000, 1000, 1000]).to_csv(index=False)
    with pytest.raises(wcfs.InputError, match=r"line 5: .*runtime holds milliseconds"):
        read(text)


def test_days_alone_as_start_and_end_contradict_nothing():
    days = {"submit": "2024-04-01", "start": "2024-04-02", "end": "2024-04-03"}
    assert wcfs.read_log(jobs(**days)).work == WORK


@pytest.mark.parametrize("name", ["runtime (hh:mm)", "Duration [h]"])
def test_a_name_can_say_hours_and_minutes(name):
    assert wcfs.read_log(jobs(end=None, runtime=None, **{name: clocks(DURATION, 2)})).work == WORK


def test_a_stray_range_does_not_turn_counts_into_lists():
    with pytest.warns(UserWarning, match=r"'2-4' cannot be read.*cpus \(list\)"):
        log = wcfs.read_log(jobs(cpus=["2-4", *map(str, CPUS[1:])]))
    assert log.work == WORK - 3 * 3600


@pytest.mark.parametrize(
    "never", [4294967295, 4294967294, "Infinity", "inf", "2982616-04:15:00", 2**64 - 1]
)
def test_no_limit(read_saved, never):
    log = read_saved(jobs(timelimit=[str(never), *["180"] * 5]))
    assert log.jobs["requested_time"].fillna(0).tolist() == [0, *[10_800] * 5]


@pytest.mark.parametrize("runtime", [None, DURATION])
def test_predicted_times_are_not_jobs(read_saved, runtime):
    states = ["COMPLETED", "PENDING", "queued", "RUNNING", "S", "CANCELLED by 7"]
    log = read_saved(jobs(runtime=runtime, status=states))
    unfinished = {"not a finished job": 1} if runtime is None else {}
    assert log.skipped == {"never started": 2, **unfinished}


def test_jobs_that_are_yet_to_run_can_be_replayed():
    assert wcfs.read_log(jobs(start=None, end=None, status="queued")).work == WORK


def test_need_and_products(read_saved):
    frame = jobs(cpus=None, a=[*CPUS[:5], -1], b=[2] * 5 + [-1], c=3)
    assert read_saved(frame, need=2).work == 2 * DURATION.sum()
    for product, times in (("a * b", 2), ("6*7", 2), ("a*b*c", 6)):
        log = read_saved(frame, columns={"servers": product})
        assert (log.work, log.skipped) == (times * (WORK - 5400), {"no positive servers": 1})


def test_need_overrules_the_column_of_any_format(read):
    swf = "1 0 0 10 -1" + " -1" * 13
    pbs = "03/01/2024 09:05:00;E;8;qtime=0 exec_host=a/0*4 end=9 resources_used.walltime=10"
    for log in (read(swf, need=3), read(pbs, need=3)):
        assert (log.work, "servers         3 for every job" in str(log)) == (30, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"need": bad}, "need must be a whole number") for bad in (0, 1.5, True, "1")),
        ({"need": 1, "columns": {"servers": "cpus"}}, "not both"),
        ({"columns": {"servers": "cpus*4"}}, "all by name or all by number"),
        ({"columns": {"servers": "cpus*runtme"}}, r"Try columns={'servers': 'cpus\*runtime'}"),
        ({"columns": {"duration": "runtme (min)"}}, r"Try columns={'duration': 'runtime \(min\)'}"),
        (
            {"columns": {"submit": "id*runtime", "duration": "runtime"}},
            "submit cannot be a product",
        ),
        ({"keep": "id*cpus"}, "unknown column"),
    ],
)
def test_bad_needs_and_products(options, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.read_log(jobs(), **options)


@pytest.mark.parametrize(
    "header",
    [
        "user,QueuedAt,submit_host,time cap,wall secs used,cpu_time,n_threads",
        "user,submit,host,limit,durtion,mem,NumCPUsAllocated",
        "user;created;x;y;runtime;z;cores_used",
    ],
)
def test_the_suggested_flags_can_be_pasted(cli, tmp_path, header):
    row = "u,5,h,900,20,1,3".replace(",", ";" if ";" in header else ",")
    (path := tmp_path / "log").write_text(f"{header}\n{row}\n")
    status, _, errors = cli("summarise", path)
    assert status == 2
    flags = shlex.split(re.search(r"Try (.*?)\. ", errors)[1])
    status, out, _ = cli("summarise", path, *flags, "--format", "json")
    assert (status, json.loads(out)[0]["work"]) == (0, 60)


def test_need_is_suggested_and_works_on_the_command_line(cli, tmp_path):
    (path := tmp_path / "log").write_text("submit,runtime,user\n0,5,a\n")
    assert "--need 1" in cli("replay", path, "--servers", 2)[2]
    for command in (["replay", "--policy", "fcfs"], ["summarise"]):
        assert cli(*command, path, "--servers", 2, "--need", 1)[0] == 0


HEADER = "JobID|Submit|Start|ElapsedRaw|NCPUS|{}"


def sacct(id, submit, start, elapsed, cpus, last):
    submit, start = dates(np.array([submit, start]))
    return f"{id}|{submit}|{start}|{elapsed}|{cpus}|{last}"


@pytest.mark.parametrize("last", ["JobName", "State", "NNodes"])
@pytest.mark.parametrize("ends", ["|    ", " ||||", "| | |", "  || ", "||   "])
def test_a_trailing_pipe_changes_nothing(read, last, ends):
    lines = [
        HEADER.format(last),
        *(sacct(id, id, id, 10, id, "1" * (id > 1)) for id in range(1, 5)),
    ]
    log = read(*(line + end.strip() for line, end in zip(lines, ends, strict=True)))
    assert (log.work, log.skipped, "Joined" in str(log)) == (100, {}, False)


@pytest.mark.parametrize(
    ("last", "first", "second", "work"),
    [
        ("JobName", (10, "a"), (10, "a"), 10),
        ("JobName", (10, "a"), (10, "b"), 20),
        ("Cluster", (10, "a"), (10, "b"), 20),
        ("State", (10, "RUNNING"), (30, "FAILED"), 30),
        ("State", (10, "COMPLETED"), (30, "FAILED"), 40),
        ("End", (10, "Unknown"), (30, "2024-04-02T08:00:30"), 30),
        ("array_index", (10, "1"), (30, "2"), 40),
    ],
)
@pytest.mark.parametrize("apart", [False, True])
def test_only_one_job_listed_twice_is_a_repeat(read, last, first, second, work, apart):
    rows = [sacct(7, 0, 0, elapsed, 1, cell) for elapsed, cell in (first, second)]
    header = HEADER.format(last)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*has the id and times")
        assert read(header, rows[0], *[header] * apart, rows[1]).work == work


def test_exports_with_different_columns_overlap(tmp_path):
    for last in ("User", "Account"):
        (tmp_path / last).write_text(f"{HEADER.format(last)}\n{sacct(7, 0, 0, 10, 1, last)}")
    assert wcfs.read_log([tmp_path / "User", tmp_path / "Account"]).work == 10


@pytest.mark.parametrize(
    ("last", "cells", "count"),
    [("User", "u u u", 1), ("State", "RESIZING RESIZING FAILED", 1), ("State", "REQUEUED " * 3, 3)],
)
def test_a_job_resized_twice(read, last, cells, count):
    parts = (0, 50, 100, 8), (150, 150, 10, 4), (160, 160, 40, 2)
    rows = [sacct(7, *part, cell) for part, cell in zip(parts, cells.split(), strict=True)]
    log = read(HEADER.format(last), *reversed(rows))
    assert (len(log.jobs), log.work, log.jobs["recorded_wait"][0]) == (count, 920, 50)


@pytest.mark.parametrize("batch", [1, 99])
def test_a_dotted_id_is_a_step_only_of_a_job_that_is_there(read, monkeypatch, batch):
    monkeypatch.setattr(table, "BATCH", batch)
    ids = ["1", "1.0", "2.batch", "2.0", "3.0", "4.head", "1.1"]
    with pytest.warns(UserWarning, match=r"line 6: 3\.0 is counted as a job"):
        log = read(HEADER.format("User"), *(sacct(id, 0, 0, 10, 1, "u") for id in ids))
    assert log.jobs["id"].tolist() == ["1", "3.0", "4.head"]


def fixed(*rows):
    form = "{:<12} {:>19} {:>10} {:>4} {:>10} {:>8} "
    header = form.format("JobID", "Submit", "Elapsed", "NCPU", "Timelimit", "JobName")
    ruler = form.format(*("-" * width for width in (12, 19, 10, 4, 10, 8)))
    lines = (form.format(id, dates(np.array(submit)), *rest) for id, submit, *rest in rows)
    return header, ruler, *lines


@pytest.mark.parametrize("trimmed", [False, True])
def test_long_numbers_push_a_fixed_width_row(read, trimmed):
    lines = fixed(
        (1, 0, "365-00:00:01", 16384, "400-00:00:00", "a b"),
        (2, 9, "00:00:01", 100_000, "10-00:00:00", ""),
        (3, 9, "10-00:00:00", 1, "", "c"),
    )
    with pytest.warns(UserWarning, match="longer than the"):
        log = read(
            *(line.rstrip() if trimmed else line for line in lines), columns={"servers": "NCPU"}
        )
    found = log.jobs[["duration", "servers", "requested_time"]].fillna(0).to_numpy().tolist()
    assert found == [[31_536_001, 16384, 34_560_000], [1, 100_000, 864_000], [864_000, 1, 0]]


def test_array_tasks_and_timed_steps_with_cut_ids(read):
    task = ("12345678_10+", 0, "00:00:10", 1, "02:00:00", "task")
    steps = [("12345678_10+", 5, "00:00:10", 1, limit, "step") for limit in ("", "01:00:00")]
    log = read(*fixed(task, *steps, task, *steps), columns={"servers": "NCPU"})
    assert (log.work, log.skipped) == (20, {"job step": 4})


def test_joined_and_damaged_lines_are_listed_with_the_work_that_was_lost(read):
    rows = ['0,10,1,"a', 'b"', "1,2", "soon,30,1,c", "5,5,4,d"]
    with pytest.warns(UserWarning, match="skipped"):
        said = str(read("submit,duration,servers,note", *rows))
    assert re.search(r"Joined to the row above: \S+, line 3\n", said)
    assert re.search(r"malformed row: 1 \(\S+, line 4\)", said)
    assert re.search(r"unreadable submit: 1, with 50% of the work \(\S+, line 5\)", said)


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        (['0,10,1,"a', "1,10,1,b", '2,10,1,c"'], r"line 3: looks like a job.*1 more"),
        (['0,10,1,"a', *"bcdefghijklm", '"'], r"lines 3, 4, .*, 12 and 3 more: joined"),
    ],
)
def test_lines_lost_to_a_quote(read, rows, warning):
    with pytest.warns(UserWarning, match=warning):
        read("submit,duration,servers,note", *rows)


def test_a_note_of_two_lines_before_the_numbers_is_no_lost_job(read):
    assert read("note,submit,duration,servers", '"a', 'b",0,10,1').work == 10


def pbs(keys, kind="E", id=8):
    times = "qtime=0 end=9 resources_used.walltime=00:00:01"
    return f"03/01/2024 09:05:00;{kind};{id};{times} {keys}"


def grid_engine(id, request="NONE", task="NONE"):
    return f"q:h:g:u:n:{id}:a:0:1:1:2:0:0:1{':0' * 20}:1:0:0:0:0:{request}:0.0:{task}:0.0:0:0"


@pytest.mark.parametrize(
    "lines",
    [
        [pbs("exec_host=a/0", id=id) for id in range(3)],
        [grid_engine(id) for id in range(3)],
        [HEADER.format("JobName"), *(sacct(id, 0, 0, 1, 1, "x") for id in range(3))],
    ],
    ids=["pbs", "grid-engine", "sacct"],
)
def test_two_jobs_on_one_line(read, lines):
    with pytest.warns(UserWarning, match=f"line {len(lines) - 1}: "):
        read(*lines[:-2], lines[-2] + lines[-1])


@pytest.mark.parametrize(
    ("keys", "resource", "need"),
    [
        ("Resource_List.ncpus=6", "cpu", 6),
        ("exec_host=a+b resources_used.ncpus=6", "cpu", 6),
        ("exec_host=a/0*2 comment='see exec_host=b/0*9 \"now\"'", "cpu", 2),
        ("exec_host=a/0 Resource_List.nodes=2:ppn=4:gpus=2:shared+n7:gpus=1+3:ppn=2", "gpu", 5),
        ("exec_host=a/0 Resource_List.ngpus=3", "gpu", 3),
    ],
)
def test_pbs_resources(read, keys, resource, need):
    assert read(pbs(keys), resource=resource).work == need


def test_pbs_ncpus_above_the_hosts(read):
    with pytest.warns(UserWarning, match="exec_host lists 1 but ncpus is 8"):
        assert read(pbs("exec_host=a/0 Resource_List.ncpus=8")).work == 8


def test_pbs_records_that_did_no_work_of_their_own(read):
    array = pbs("Resource_List.ncpus=4", id="9[].head")
    log = read(pbs("exec_host=a/0"), array, "03/01/2024 09:05:00;R;8;")
    assert (log.work, log.skipped) == (1, {"no positive servers": 1, "not a finished job": 1})


@pytest.mark.parametrize("asked", ["NONE", "-l h_rt=1:00:00", "-l a=b:c:d,h_rt=0:01:00 -P e:1"])
def test_grid_engine_tasks_whatever_the_request_holds(read, asked):
    log = read(grid_engine(1, asked, "1.n2"), grid_engine(1, asked), grid_engine(2, asked))
    assert (log.work, log.skipped) == (2, {"job step": 1})


def test_gpus_by_number_are_refused(read):
    with pytest.raises(wcfs.InputError, match="differs from site to site"):
        read("submit,runtime,tres_alloc", '0,5,"1=4,1001=2"', resource="gpu")

"""Each format's own traps."""

import datetime
import gzip
import json
import sys
import warnings

import pandas as pd
import pytest
from commands import TRACES
from hypothesis import given, settings
from hypothesis import strategies as st

from wcfs_sim._errors import InputError
from wcfs_sim._inputs import text
from wcfs_sim._inputs.logs.reading import read_log

pytestmark = pytest.mark.filterwarnings("error")

NOON = "2025-03-01T12:00:00"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log"

    def read(*lines, **options):
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_log(path, **options)

    return read


def cells(log, *columns):
    return list(log.jobs[list(columns)].itertuples(index=False, name=None))


def swf(job, submit, runtime, allocated, requested=-1, time=-1, status=1):
    return (
        f" {job} {submit} 0 {runtime} {allocated} -1 -1 {requested} {time} -1 {status}" + " -1" * 7
    )


def fixed(widths, header, *rows):
    def line(values):
        cut = (v if len(v) <= w else v[: w - 1] + "+" for v, w in zip(values, widths, strict=True))
        return "".join(
            " " * (w - len(v.encode())) + v + " " for v, w in zip(cut, widths, strict=True)
        )

    return [line(header.split()), line(["-" * width for width in widths]), *map(line, rows)]


@pytest.mark.parametrize(
    ("name", "servers", "jobs", "work"),
    [
        ("nasa-ipsc.swf.gz", 128, 18_066, 474_238_015),
        ("kth-sp2.swf", 100, 4_997, 427_710_193),
        ("batsim-jobs.csv", None, 801, 256_450.464),
        ("sacct-with-steps.csv", None, 2, 25_627),
        ("sacct-awkward.txt", None, 3, 960_640),
    ],
)
@pytest.mark.skipif(not TRACES.is_dir(), reason="the real logs are not beside this checkout")
def test_real_logs(name, servers, jobs, work):
    log = read_log(TRACES / name)
    assert (log.servers, len(log.jobs)) == (servers, jobs)
    assert log.work == pytest.approx(work, rel=1e-12)


def test_swf_missing_values_and_statuses(read):
    log = read(
        "; MaxProcs: 1024",
        swf(1, 5, 10.5, 4, requested=2, time=60, status=0),
        "; a note in the middle",
        swf(2, 0, 3e7, -1, requested=800, status=5) + " ; and one at the end",
        swf(3, 6, -1, -1),
        swf(4, 7, 5, -1),
        swf(5, -1, 5, 1),
    )
    assert cells(log, "id", "submit", "duration", "servers", "line") == [
        ("2", 0, 3e7, 800, 4),
        ("1", 5, 10.5, 4, 2),
    ]
    assert log.jobs["requested_time"].fillna(0).tolist() == [0, 60]
    assert log.skipped == {"no positive duration": 1, "no positive servers": 1, "no submit time": 1}
    assert (log.format, log.work) == ("swf", 24e9 + 42)


@pytest.mark.parametrize(
    ("header", "servers"),
    [
        ("; MaxNodes: 4\n; MaxProcs: 16", 16),
        ("; MaxNodes: 12 (4 8)", 12),
        (";maxprocs:-1\n; MaxNodes: 4", 4),
        ("My cluster\n; MaxJobs: 9", None),
    ],
)
def test_swf_machine_size(read, header, servers):
    assert read(header, swf(1, 0, 1, 1)).servers == servers
    assert read(header, swf(1, 0, 1, 1), servers=2).servers == 2


@pytest.mark.parametrize("summary", [[], [swf(1, 0, 30, 4)]])
def test_swf_parts_count_once(read, summary):
    parts = [swf(1, 0, 10, 4, status=2), swf(2, 1, 7, 1), swf(1, -1, 20, 4, status=3)]
    log = read(*summary, *parts)
    assert cells(log, "id", "duration", "servers") == [("1", 30, 4), ("2", 7, 1)]
    assert log.skipped == {"part of a job": 1 + len(summary)}


def test_swf_damaged_rows_are_counted(read):
    with pytest.warns(UserWarning, match=r"line 1: skipped.*2 more"):
        log = read("1 0 0 5", swf(2, 0, 1, 1), swf(3, 0, 1, 1) * 2, swf(4, 0, 1, 12)[:12])
    assert (cells(log, "id"), log.skipped) == ([("2",)], {"malformed row": 3})


def test_swf_columns_can_be_chosen(read):
    log = read(swf(1, 0, 1, 4, requested=2), columns={"servers": "requested processors"})
    assert cells(log, "servers") == [(2,)]


def test_gzip_is_found_by_content(tmp_path):
    (tmp_path / "log.csv").write_bytes(gzip.compress(swf(1, 0, 3, 2).encode()))
    assert read_log(tmp_path / "log.csv").work == 6


def test_sacct_values(read):
    log = read(
        "AllocTRES|JobID|Elapsed|Submit|Timelimit",
        f"billing=9,cpu=4,gres/gpu=1|7|2-01:00:01|{NOON}|3-00:00:00",
        f"cpu=4|7.batch|2-01:00:01|{NOON}|",
        f"cpu=1.50K,mem=2G|8_1|02:03|{NOON}|UNLIMITED",
        f"cpu=2|9+1|01:00:00|{NOON}|Partition_Limit",
        f"|10|00:00:00|{NOON}|30:00",
    )
    assert cells(log, "id", "duration", "servers") == [
        ("7", 176_401, 4),
        ("8_1", 123, 1536),
        ("9+1", 3600, 2),
    ]
    assert log.jobs["requested_time"].fillna(0).tolist() == [259_200, 0, 0]
    assert (log.format, log.skipped) == ("sacct", {"job step": 1, "no positive duration": 1})


def test_sacct_prefers_elapsed_and_the_allocation(read):
    log = read(
        "JobID|Submit|Start|End|ElapsedRaw|ReqCPUS|NCPUS|TimelimitRaw",
        f"1|{NOON}|{NOON}|2025-03-01T14:00:00|3600|1|48|90",
    )
    assert cells(log, "duration", "servers", "requested_time") == [(3600, 48, 5400)]


def test_sacct_falls_back_on_start_and_end(read):
    log = read(
        "JobID|Submit|Start|End|NCPUS",
        f"1|{NOON}|{NOON}|2025-03-01T12:00:09|2",
        f"2|{NOON}|None|Unknown|2",
    )
    assert (log.work, log.skipped) == (18, {"no positive duration": 1})


free_text = st.lists(st.sampled_from(["a", " ", '"', "|", "\n", "é"]), max_size=4).map("".join)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    st.lists(st.tuples(free_text, free_text), min_size=1, max_size=4),
    *[st.sampled_from(["", "|"])] * 2,
)
def test_sacct_free_text_may_hold_anything(read, texts, end, header_end):
    rows = [
        f"{i}|{name}|{NOON}|00:0{i}|{i}|{command}{end}"
        for i, (name, command) in enumerate(texts, 1)
    ]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*joined to the row above")
        log = read(f"JobID|JobName|Submit|Elapsed|AllocCPUS|SubmitLine{header_end}", *rows)
    assert cells(log, "id", "duration", "servers") == [
        (str(i), i, i) for i in range(1, len(rows) + 1)
    ]
    assert not log.skipped


def test_sacct_a_broken_row_does_not_swallow_the_next(read):
    with pytest.warns(UserWarning, match="line 2: skipped"):
        log = read("JobID|JobName|Submit|Elapsed|NCPUS", "1|cut", f"2|a|b|{NOON}|00:05|2")
    assert (cells(log, "id", "line"), log.skipped) == ([("2", 3)], {"malformed row": 1})


def test_sacct_says_when_mending_a_row_loses_a_label(read):
    with pytest.warns(UserWarning, match="line 2: .* JobName is taken as empty"):
        read("JobID|JobName|Submit|Elapsed|NCPUS", f"2|a|b|{NOON}|00:05|2", keep="JobName")


def test_sacct_fixed_width(read):
    log = read(
        *fixed(
            [12, 10, 19, 10, 10, 10],
            "JobID JobName Submit Elapsed AllocCPUS Timelimit",
            ["12345678_1000", "naïve run", NOON, "00:00:10", "2", "Partition_Limit"],
            ["12345678_1000.0", "", NOON, "00:00:10", "2", ""],
            ["12345679", "two\nlines", NOON, "1-00:00:00", "1K", "2-00:00:00"],
            ["12345679.batch", "batch", NOON, "1-00:00:00", "4", ""],
        )
    )
    assert cells(log, "duration", "servers", "line") == [(10, 2, 3), (86400, 1024, 5)]
    assert log.skipped == {"job step": 2}


def test_sacct_cut_values(read):
    def export(*rows):
        table = ([id, NOON, "00:10", tres] for id, tres in rows)
        return fixed([12, 19, 10, 10], "JobID Submit Elapsed AllocTRES", *table)

    log = read(*export(("1234567_1000", "cpu=4,mem=16G"), ("1234567_1000.batch", "cpu=4")))
    assert (log.work, log.skipped) == (40, {"job step": 1})
    with pytest.raises(InputError, match=r"line 3: .* could be a job or a step"):
        read(*export(("12345678_1000", "cpu=4")))
    with pytest.raises(InputError, match="line 3: AllocTRES is cut short"):
        read(*export(("1", "billing=4,cpu=4")))


def test_sacct_without_ids_warns_of_steps(read):
    with pytest.warns(UserWarning, match="steps are counted as jobs"):
        read("Submit|Elapsed|NCPUS", f"{NOON}|00:05|2")


@pytest.mark.parametrize(
    "lines",
    [
        fixed([12, 10, 10], "JobID JobName AllocCPUS", ["1", "a", "2"]),
        [f"1|{NOON}|00:05|2"],
        [f"1    {NOON}   00:05    2"],
        ["JobID|Submit|Elapsed|ReqCPUS", f"1|{NOON}|00:05|2"],
    ],
    ids=["default", "noheader", "noheader-fixed", "request-only"],
)
def test_sacct_useless_exports_get_the_command(read, lines):
    with pytest.raises(InputError, match=r"sacct .*--format=JobID,Submit"):
        read(*lines)


def test_steps_are_known_in_a_resaved_export_but_dotted_ids_are_jobs(read):
    log = read("JobID,Submit,Elapsed,NCPUS", "1,0,5,1", "1.batch,0,5,1", "2.pbs,0,5,1")
    assert (cells(log, "id"), log.skipped) == ([("1",), ("2.pbs",)], {"job step": 1})


def test_sacct_with_another_delimiter(read):
    log = read("JobID^|^JobName^|^Submit^|^Elapsed^|^NCPUS", f"1^|^a|b^|^{NOON}^|^00:05^|^2")
    assert (log.format, log.work) == ("sacct", 10)


def test_steps_are_known_without_a_header(read):
    columns = {"submit": 2, "duration": 3, "servers": 4}
    log = read(*(f"{id}|{NOON}|00:00:05|2" for id in ("1", "1.batch", "1.0")), columns=columns)
    assert (log.work, log.skipped) == (10, {"job step": 2})


@pytest.mark.parametrize(
    ("resource", "tres", "need"),
    [
        ("gpu", "cpu=4,gres/gpu:a100=2,gres/gpu=2,gres/gpumem=80G", 2),
        ("gpu", "cpu=4,gres/gpu:a100=2,gres/gpu:v100=1", 3),
        ("node", "billing=9,cpu=64,node=2", 2),
    ],
)
def test_resources(read, resource, tres, need):
    lines = "JobID|Submit|Elapsed|NCPUS|AllocTRES", f"1|{NOON}|00:01|64|{tres}"
    assert read(*lines, resource=resource).work == need


@pytest.mark.parametrize(("resource", "need"), [("cpu", 14), ("node", 2), ("gpu", 2)])
def test_pbs_hosts(read, resource, need):
    log = read(
        "03/01/2024 09:05:00;E;8.head;qtime=1709283600 exec_host=a/3+b/0*8+a/4-7,9 "
        "exec_gpus=a-gpu/0+a-gpu/1 end=1709383600 resources_used.walltime=25:00:00",
        resource=resource,
    )
    assert cells(log, "duration", "servers") == [(90_000, need)]


def test_grid_engine_arrays_milliseconds_and_jobs_that_never_ran(read):
    def row(task, start, pe_task="NONE"):
        fields = ["0"] * 45
        given = {6: 9, 9: 1709283600000, 10: start, 14: 30, 35: 2, 36: task, 42: pe_task}
        for number, value in (given | {40: "-l h_rt=60"}).items():
            fields[number - 1] = str(value)
        return ":".join(fields)

    start = 1709283601500
    log = read(row(1, start), row(2, start), row(2, start, "1.node7"), row(3, 0))
    found = cells(log, "id", "requested_time", "recorded_wait")
    assert found == [("9.1", 60, 1.5), ("9.2", 60, 1.5)]
    assert log.skipped == {"job step": 1, "never started": 1}


JSON_JOBS = [{"submit": i, "duration": 10.5, "a": {"user": "é]}"}, "cpus": i + 1} for i in range(3)]


@pytest.mark.parametrize(
    "document",
    [
        "\n".join(map(json.dumps, JSON_JOBS)),
        "\n".join(json.dumps(job, indent=1) for job in JSON_JOBS),
        json.dumps(JSON_JOBS),
        json.dumps({"n": 3, "jobs": JSON_JOBS, "errors": [], "took": 12345678}, indent=1),
        json.dumps({"jobs": JSON_JOBS[:1]}) + json.dumps({"jobs": JSON_JOBS[1:]}),
    ],
    ids=range(5),
)
@pytest.mark.parametrize("block", [7, 2**18])
def test_json_in_any_shape(read, monkeypatch, document, block):
    monkeypatch.setattr(text, "BLOCK", block)
    log = read(document, keep="a.user")
    assert (log.work, set(log.jobs["a.user"])) == (63, {"é]}"})


def test_json_that_is_cut_short(read):
    with pytest.raises(InputError, match="line 3: the JSON is damaged or cut short"):
        read('{"jobs": [', json.dumps(JSON_JOBS[0]))


def test_excel(tmp_path, monkeypatch):
    book, path = pytest.importorskip("openpyxl").Workbook(), tmp_path / "log"
    book.active.append(["Notes on duration"])
    noon = datetime.datetime.fromisoformat(NOON)
    for title in ("March", "April"):
        sheet = book.create_sheet(title)
        for row in (
            ["Jobs"],
            ["Submit", "Elapsed", "CPUs"],
            [noon, datetime.timedelta(hours=25), 2],
            [noon.replace(hour=13), datetime.time(0, 1), 1],
            ["Total", 5, 3],
        ):
            sheet.append(row)
        book.save(path)
        log = read_log(path, sheet=title if title == "April" else None)
        assert cells(log, "submit", "duration", "line") == [(0, 90_000, 3), (3600, 60, 4)]
        assert (log.format, log.skipped) == ("excel", {"totals row": 1})
    with pytest.raises(InputError, match=r"several sheets .*sheet='March'"):
        read_log(path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"\.\[excel\]"):
        read_log(path)


@pytest.fixture
def frame():
    return pd.DataFrame(
        {
            "Job ID": [7, None, 9],
            "submit": pd.to_datetime(["2024-03-31 03:00", "2024-03-31 01:00", None]),
            "runtime": pd.to_timedelta([1.5, 60, 5], unit="s"),
            "cpus": pd.array([2, 4, None], "Int64"),
        },
        index=[5, 5, 5],
    ).assign(submit=lambda frame: frame["submit"].dt.tz_localize("Europe/Paris"))


FRAME_JOBS = [("2", 0, 60, 4, 2), ("7", 3600, 1.5, 2, 1)]


def test_frames_keep_their_types_and_are_left_alone(frame):
    before = frame.copy()
    for source in (
        frame,
        frame.set_index("submit"),
        frame.astype(object),
        frame.astype("category"),
    ):
        log = read_log(source)
        assert cells(log, "id", "submit", "duration", "servers", "line") == FRAME_JOBS
        assert (log.format, log.skipped) == ("frame", {"no positive servers": 1})
    pd.testing.assert_frame_equal(frame, before)


def test_parquet(frame, tmp_path):
    pytest.importorskip("pyarrow")
    path = tmp_path / "log"
    frame.to_parquet(path)
    log = read_log(path)
    assert cells(log, "id", "submit", "duration", "servers", "line") == FRAME_JOBS
    assert log.format == "parquet"
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="Parquet data is damaged"):
        read_log(path)


def test_parquet_without_pyarrow(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"\.\[parquet\]"):
        read("PAR1")

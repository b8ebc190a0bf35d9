"""Tables as people save them: names, numbers, dates, bad rows and limits."""

import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs import source, table
from wcfs_sim._inputs.logs.reading import read_log

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "submit,duration,servers\n"
CLEAN = HEADER + "0,1200.5,2\n30,4,1\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("logs") / "log.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", " , "),
        "# " + CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",\n") + ",,,\n",
        "Jobs by submit time\nServers,64\n\n" + CLEAN.replace("\n", "\n \n"),
        HEADER + "30,4,1\n0,1.2005e3,2.0",
        "sep=;\nSubmit Time; RUN-TIME (s) ;CPUs\n0;1.200,5;2\n30;4;1\n",
        "submit;duration;servers\n0;1\xa0200,5;2\n30;4;1\n",
        '"submit","duration","servers"\n"0","1,200.5","2"\n"30","4","1"\n',
        "submit_ms,duration,servers\n0,0:20:00.5,2\n30000,0 days 00:00:04,1\n",
        "```csv\n\x1b[1m" + CLEAN.replace("0.5", "\uff10\uff0e\uff15") + "\x1b[0m\n```",
        CLEAN.replace(",", "\t").replace("\n", "\t1" * 15 + "\n"),
        "submit,start,end,servers\n0,1,1201.5,2\n30,40,44,1\n",
    ],
)
def test_the_same_jobs_however_they_were_saved(read, content):
    log = read(content)
    assert log.jobs[["submit", "duration", "servers"]].to_numpy().tolist() == [
        [0, 1200.5, 2],
        [30, 4, 1],
    ]
    assert (log.format, log.skipped) == ("csv", {})


def test_order_ids_and_lines(read):
    jobs = read('id,submit,duration,servers,note\n007,5,1,1,"a\n\nb"\n\nNA,5,1,1,\n,2,1,1,\n').jobs
    assert jobs["id"].tolist() == ["7", "007", "NA"]
    assert jobs["line"].tolist() == [7, 2, 6]
    assert jobs.dtypes.astype(str).tolist()[1:] == [*["float64"] * 2, "int64", "float64", "int64"]


def test_columns_can_be_mapped_with_a_unit(read):
    columns = {"submit": "When", "duration": "wall (min)", "servers": "gpus"}
    log = read("when,wall,servers,GPUs\n3,2,1,8\n", columns=columns)
    assert log.jobs.loc[0, ["submit", "duration", "servers"]].tolist() == [3, 120, 8]


@pytest.mark.parametrize(
    ("first", "second", "options"),
    [
        ("2024-02-12T23:00:00", "2024-02-13 01:00", {}),
        ("2024-02-12T23:00:00Z", "2024-02-13T03:00:00+02:00", {}),
        ("2024-02-12 23:00:00 UTC", "2024-02-13 01:00:00.000 UTC", {}),
        ("2024/02/12 23:00", "2024/2/13 1:00", {}),
        ("12.02.2024 23:00", "13.02.2024 01:00", {}),
        ("2/12/24 11:00 PM", "2/13/24 1:00 AM", {}),
        ("12 Feb 2024 23:00", "Tue Feb 13 01:00:00 2024", {}),
        ("01/02/2024 23:00", "02/02/2024 01:00", {"date_order": "dmy"}),
        ("02-01-2024 23:00", "02-02-2024 01:00", {"date_order": "mdy"}),
    ],
)
def test_timestamps_count_from_the_first_usable_job(read, first, second, options):
    log = read(f"{HEADER}2020-01-01,0,1\n{second},1,1\n{first},1,1\n", **options)
    assert log.jobs["submit"].tolist() == [0, 7200]


def test_a_date_against_the_given_order_is_not_turned_round(read):
    with pytest.raises(InputError, match=r"line 2: .*'02/13/2024' cannot be read"):
        read(HEADER + "02/13/2024,1,1", date_order="dmy")


def test_a_row_of_units(read):
    log = read(HEADER + "[s],[min],cores\n0,2,3")
    assert (log.work, log.skipped) == (360, {"units row": 1})


@pytest.mark.parametrize(("decimal", "work"), [(",", 1.5), (".", 1500)])
def test_the_decimal_mark_can_be_given(read, decimal, work):
    assert read("submit;duration;servers\n0;1,500;1\n", decimal=decimal).work == work


@pytest.mark.parametrize(
    ("row", "reason", "warning"),
    [
        ("1,,1", "no positive duration", None),
        ("1,-1,-1", "no positive duration", None),
        ("1,1,n/a", "no positive servers", None),
        ("NaN,1,1", "no submit time", None),
        ("Total,1204.5,3", "totals row", None),
        (HEADER.strip(), "repeated header", None),
        ("1,#REF!,1", "unreadable duration", "line 4: skipped, as duration '#REF!'"),
        ("1,inf,1", "unreadable duration", "line 4: skipped"),
        ("now,1,1", "unreadable submit", "line 4: skipped"),
        ("1,2,5,1", "malformed row", "line 4: skipped"),
        ("1,2", "malformed row", "line 4: skipped"),
    ],
)
@pytest.mark.filterwarnings("always")
def test_every_skipped_row_is_counted(read, recwarn, row, reason, warning):
    log = read(CLEAN + row)
    assert (len(log.jobs), log.skipped) == (2, {reason: 1})
    assert [warning in str(caught.message) for caught in recwarn] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("submit,duration,servers,requested_time\n0,90,1,soon", "taken as missing"),
        ("submit,duration,servers,requested_time\n0,90,1", "too few fields"),
        (HEADER + "0,01:30,1", "minutes:seconds"),
        ("0,5,1\n" + HEADER + "0,90,1", "line 1: looks like a job, but is above the header"),
        ("submit,duration,servers,max_wall\n0,90,1,99", "If it is 'max_wall'"),
        ("submit,duration,servers,time_limit\n0,90,1,100", "would fit it in seconds too"),
        ("submit,duration,servers,start\n0,90,1,1709287200000", "date in ms.*start is unused"),
        ("id,submit,duration,servers\nJosé,0,90,1".encode("cp1252"), "Windows-1252"),
    ],
)
def test_assumptions_are_announced(read, content, warning):
    with pytest.warns(UserWarning, match=warning):
        assert read(content).work == 90


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n", {}, "log.csv: the file is empty"),
        (HEADER, {}, "no usable jobs. It has no rows"),
        (HEADER + "0,long,1", {}, "no usable jobs.*unreadable duration: 1.*line 2"),
        ("a,b\n1,2", {}, "found neither"),
        ("Title\nsubmit,duration\n", {}, "line 2: no column for servers.*columns={'servers'"),
        ("submit,Submit,duration,servers\n", {}, "both 'submit' and 'Submit'"),
        (CLEAN, {"columns": {"servers": "server"}}, "line 1: unknown column.*'servers'"),
        (CLEAN, {"columns": {"size": "duration"}}, "unknown field 'size'"),
        (CLEAN + '1,"2,1\n1,1,1', {}, "line 4: .*open quote"),
        (CLEAN, {"servers": 1}, "line 2: the job needs 2 servers, but the machine has 1"),
        (CLEAN + "1,1,0.5", {}, "line 4: .* not a whole number"),
        (CLEAN + "1,1,1e8", {}, "line 4: .* limit of 10,000,000"),
        (HEADER + "01/02/2024,1,1", {}, "line 2: .* ambiguous.*date_order='dmy'"),
        (HEADER + "13/02/2024,1,1\n02/14/2024,1,1", {}, "line 3: .* has the month first"),
        (HEADER + '0,"1,500",1', {}, "line 2: .*decimal=','"),
        ("submit;duration;servers\n0;1.500;1", {}, "line 2: .*decimal=','"),
        (HEADER + "45352.25,1,1", {}, r"line 2: .*'submit': 'submit \(days\)"),
        (HEADER + "1709287200000,1,1", {}, r"line 2: .*'submit': 'submit \(ms\)"),
        ("JobID|Submit|ElapsedRaw|NCPUS\n1|0|1.500|1", {}, "line 2: .*decimal=','"),
        (CLEAN + "duration,servers,submit\n5,1,40", {}, "line 4: .*another header"),
        (CLEAN, {"columns": {"servers": 4}}, "no column 4: they count from 1 to 3"),
        (CLEAN, {"resource": "gpu"}, r"no column for servers \(gpus\)"),
        (CLEAN, {"resource": "disk"}, "unknown resource"),
        (CLEAN, {"separator": ""}, "cannot lie between fields"),
        (CLEAN, {"since": "soon"}, "since='soon' is neither a date"),
        (CLEAN, {"since": "2024-01-01"}, "no known date, so give since="),
        (CLEAN, {"since": 31}, "outside the period: 2.*from 0 to 30"),
        (CLEAN, {"skip_wider": True}, "skip_wider=True needs the size"),
        (CLEAN, {"where": {"servers": 3}}, "no row has servers '3'.*'1', '2'"),
        (CLEAN, {"keep": "user"}, "unknown column 'user'"),
        (b"\xd0\xcf\x11\xe0", {}, "old or encrypted Office.*can be read are.*PBS"),
        ("<jobs/>", {}, "can be read are.*Grid Engine"),
        (CLEAN, {"date_order": "ymd"}, "unknown date order"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        *((CLEAN, {"servers": bad}, "whole number") for bad in (0, 2.5, True, "4", 10**400)),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="8,193 different needs"):
        read_log(pd.DataFrame({"submit": 0, "duration": 1, "servers": range(1, 8194)}))
    monkeypatch.setattr(source, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="limit of 2 rows"):
        read(CLEAN)


def test_start_and_end_can_be_named_and_overrule_a_duration(read):
    log = read("submit,a,b,runtime,cpus\n1,3,10,99,2", columns={"start": "a", "end": "b"})
    assert log.jobs.loc[0, ["duration", "recorded_wait"]].tolist() == [7, 2]


def test_a_column_given_for_one_field_is_not_taken_for_another(read):
    log = read("submit,walltime,cpus\n0,5,1", columns={"duration": "walltime"})
    assert log.jobs["requested_time"].isna().all()


@pytest.mark.parametrize("separator", ["|", ",", ";", "\t", " ", "::", "~", "¦"])
@pytest.mark.parametrize("header", ["", "what when long wide\n"])
def test_columns_by_number_with_any_separator(read, separator, header):
    text = (header + "a 0 2 3\nb 30 4 1\n").replace(" ", separator)
    given = None if separator in "|,;\t " else separator
    log = read(text, columns={"submit": 2, "duration": "3 (min)", "servers": 4}, separator=given)
    assert (log.work, log.skipped) == (600, {})


@pytest.mark.parametrize(
    ("content", "submits", "work"),
    [
        (HEADER + "01/02/2024,1,1\n02/02/2024,1,1\n13/02/2024,1,1", [0, 86400, 12 * 86400], 3),
        ("submit;duration;servers\n0;1.500;1\n1;2;1\n2;0,5;1", [0, 1, 2], 1502.5),
        (HEADER + ",1,1\n2024-01-01,1,1\n2024-01-02,1,1", [0, 86400], 2),
        ("JobID,Submit,Elapsed,NCPUS\n1.0,0,5,1\n2,1,5,1\n1,0,5,1", [0, 1], 10),
    ],
)
def test_a_later_batch_can_settle_how_an_earlier_is_read(read, monkeypatch, content, submits, work):
    monkeypatch.setattr(table, "BATCH", 1)
    log = read(content)
    assert (log.jobs["submit"].tolist(), log.work) == (submits, work)


def test_clocks(read):
    clocks = {"05:07": 307, "1:02:03": 3723, "100:00:01": 360_001, "12-00:00:09": 1_036_809}
    clocks |= {"1000-00:00:00": 86_400_000, "00:01.5": 1.5, "7": 7}
    log = read("submit,Elapsed,servers\n" + "\n".join(f"0,{clock},1" for clock in clocks))
    assert log.jobs["duration"].tolist() == [*clocks.values()]


cell = st.sampled_from(["1", "2.5", "3,5", "", "-1", "x", "1e999", "1:00", "1K", "2024-01-31", "."])


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.lists(st.lists(cell, min_size=2, max_size=4).filter(any), min_size=1, max_size=5))
def test_any_rows_are_used_counted_or_refused(read, rows):
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            log = read("\n".join(map(";".join, [["submit", "duration", "servers"], *rows])))
    except InputError:
        return
    assert len(log.jobs) + sum(log.skipped.values()) == len(rows)
    assert 0 < log.work < float("inf")
    assert log.jobs["submit"].is_monotonic_increasing

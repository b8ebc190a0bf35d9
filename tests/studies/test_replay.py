import io
import json
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from commands import TRACES

import wcfs_sim as wcfs
from wcfs_sim._inputs.logs.wording import readable_time

pytestmark = pytest.mark.filterwarnings("ignore:no job has a requested time")

LOG = pd.DataFrame({"submit": [100, 101, 102], "servers": [7, 7, 1], "duration": [10, 10, 5]})


@pytest.fixture
def log_file(tmp_path):
    LOG.assign(id=["a", "=b", "c"]).to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_every_measure_on_a_log_small_enough_to_do_by_hand(engine):
    replay = wcfs.replay(LOG, ["fcfs", "easy"], servers=10, engine=engine)
    fcfs, easy = replay.table.to_dict("records")
    assert replay.records.completion.tolist() == pytest.approx([10, 20, 15, 10, 20, 7])
    expected = {
        "jobs": 3,
        "work": 145,
        "mean_response_time": 14,
        "p50": 13,
        "mean_waiting_time": 17 / 3,
        "mean_bounded_slowdown": (1 + 1.9 + 1.3) / 3,
        "utilisation": 145 / 200,
        "preemptions_per_job": 0,
    }
    assert {name: fcfs[name] for name in expected} == pytest.approx(expected)
    assert easy["mean_bounded_slowdown"] == pytest.approx((1 + 1.9 + 1) / 3)
    assert replay.by_need.mean_response_time.tolist() == pytest.approx([13, 14.5, 5, 14.5])
    assert "Preemption is modelled as free" in str(replay)
    assert not any("half_width" in name or "_bound" in name[-6:] for name in fcfs)


@pytest.mark.parametrize("cost", [120, "120", "2min", " 2 MIN", "120s"])
def test_a_resume_cost(cost, engine):
    log = pd.DataFrame({"submit": [0, 60], "servers": [1, 2], "duration": [600, 80]})
    replay = wcfs.replay(
        log, ["server-filling", "fcfs"], servers=2, resume_cost=cost, engine=engine
    )
    assert replay.records.completion.tolist() == pytest.approx([800, 140, 600, 680])
    assert replay.table.overhead.tolist() == pytest.approx([120 / 2 / 800, 0])
    assert "modelled as free" not in str(replay)


def test_a_resume_cost_on_the_command_line(cli, log_file):
    command = (
        "replay",
        log_file,
        "--servers",
        10,
        "--policy",
        "least-servers-first",
        "--resume-cost",
    )
    assert "overhead" not in cli(*command, "0")[1]
    status, _, errors = cli(*command, "5m")
    assert (status, "--resume-cost 5m is not a time" in errors) == (2, True)
    log_file.write_text("submit,servers,duration\n0,10,600\n60,1,60\n")
    row = json.loads(cli(*command, "0.5h", "--format", "json")[1])[0]
    assert (row["makespan"], row["overhead"]) == pytest.approx((2460, 1800 / 2460))
    assert "73.2%" in cli(*command, "0.5h")[1]


def test_a_load_rescales_the_arrivals():
    replay = wcfs.replay(LOG, "fcfs", servers=10, load=0.5)
    assert replay.records.submit.tolist() == pytest.approx([0, 14.5, 29])


def test_needs_that_server_filling_cannot_pack():
    with pytest.raises(wcfs.InputError, match=r"\(1, 7\).*best-effort.*round-up.*DivisorFilling"):
        wcfs.replay(LOG, ["fcfs", "server-filling"], servers=10)
    rounded = wcfs.replay(LOG, ["server-filling", "fcfs"], servers=10, unpackable="round-up")
    assert rounded.table.waste.tolist() == pytest.approx([60 / 145, 0])
    assert rounded.records.completion[:3].tolist() == pytest.approx([10, 20, 25])
    tried = wcfs.replay(LOG, "server-filling", servers=10, unpackable="best-effort")
    assert tried.records.completion.tolist() == pytest.approx([10, 20, 15])
    assert "best effort" in tried.table.notes[0]


def test_the_command(cli, log_file, tmp_path):
    files = "--records", tmp_path / "jobs.csv", "--plot", tmp_path / "replay.png"
    status, output, errors = cli("replay", log_file, "--servers", 10, "--format", "json", *files)
    assert (status, "modelled as free" in errors) == (0, True)
    found = [
        (row["policy"], row["skipped"], row["mean_response_time"]) for row in json.loads(output)
    ]
    assert found == [("fcfs", 0, pytest.approx(14)), ("easy", 0, pytest.approx(34 / 3))]
    assert pd.read_csv(tmp_path / "jobs.csv").id.tolist() == ["a", "'=b", "c"] * 2
    assert (tmp_path / "replay.png").exists()
    assert "14.5" in cli("replay", log_file, "--servers", 10, "--by-need")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give --servers"),
        (["--servers", 4], "line 2"),
        (["--servers", 10, "--policy", "eazy"], "Did you mean 'easy'"),
        (["--servers", 10, "--policy", "easy", "--policy", "EASY"], "twice"),
        (["--servers", 10, "--load", 0], "must be positive"),
        (["--servers", 10, "--column", "submit"], "FIELD=NAME"),
        (["--servers", 10, "--where", "id"], "COLUMN=VALUE"),
        (["--servers", 10, "--servers", 4], "the wider jobs (2) with --skip-wider"),
        (["--servers", 10, "--servers", 10], "twice"),
        (["--servers", 10, "--recorded"], "--recorded needs a log with start times"),
        (["--servers", 10, "--by", "id", "--by-need"], "either"),
        (["--servers", 10, "--policy", "server-filling"], "Give --unpackable best-effort"),
    ],
)
def test_bad_input_exits_2(arguments, message, cli, log_file):
    status, output, errors = cli("replay", log_file, *arguments)
    assert (status, output) == (2, "")
    assert message in errors


def test_the_log_is_never_overwritten(cli, log_file):
    before = log_file.read_text()
    assert cli("replay", log_file, "--servers", 10, "--records", log_file)[0] == 2
    assert cli("summarise", log_file, "--servers", 10, "--scenario", log_file)[0] == 2
    assert log_file.read_text() == before


@pytest.mark.slow
def test_a_fitted_scenario_runs_like_the_log(cli, tmp_path):
    rng, count = np.random.default_rng(0), 40_000
    log = {
        "submit": rng.exponential(1, count).cumsum(),
        "servers": rng.choice([1, 3], count),
        "duration": rng.exponential(1.5, count),
    }
    pd.DataFrame(log).to_csv(tmp_path / "log.csv")
    files = "--scenario", tmp_path / "fitted.toml", "--plot", tmp_path / "needs.svg"
    status, _, said = cli("summarise", tmp_path / "log.csv", "--servers", 6, *files)
    (row,) = json.loads(
        cli("run", tmp_path / "fitted.toml", "--jobs", count, "--format", "json")[1]
    )
    replayed = wcfs.replay(tmp_path / "log.csv", "easy", servers=6).table.mean_response_time[0]
    assert status == 0
    assert f"easy: {readable_time(replayed)} on the log, " in said
    # Two independent paths of the same length, so the error is that of one times root 2.
    error = 2 * 2**0.5 * row["plain_response_time_half_width"]
    assert row["plain_response_time"] == pytest.approx(replayed, abs=error)


STARTED = LOG.assign(start=[100, 130, 162], user=["ann", "bo", "ann"])


def test_what_really_happened_is_shown_but_listed_only_on_request():
    replay = wcfs.replay(STARTED, "fcfs", servers=10)
    assert replay.table.policy.tolist() == replay.records.policy.unique().tolist() == ["fcfs"]
    assert "The mean wait was 29.7 s, against 5.67 s under fcfs" in str(replay)
    labels = [text.get_text() for text in replay.plot().legends[0].get_texts()]
    assert labels == ["recorded", "fcfs"]
    assert str(pickle.loads(pickle.dumps(replay))) == str(replay)

    listed = wcfs.replay(STARTED, "fcfs", servers=10, recorded=True)
    assert listed.table.mean_response_time.tolist() == pytest.approx([38, 14])
    assert listed.records.completion[:3].tolist() == [10, 40, 67]
    assert pd.isna(listed.table.servers[0])  # The log does not say what it ran on.
    assert "recorded" not in str(wcfs.replay(STARTED, "fcfs", servers=10, load=0.5))


def test_several_machines_get_the_same_arrivals():
    replay = wcfs.replay(LOG, "fcfs", servers=[10, 15])
    assert replay.table.mean_waiting_time.tolist() == pytest.approx([17 / 3, 0])
    assert replay.records.machine.tolist() == [10] * 3 + [15] * 3
    rescaled = wcfs.replay(LOG, "fcfs", servers=[10, 20], load=0.5)
    assert rescaled.table.load.tolist() == [0.5, 0.25]
    assert rescaled.records.submit.tolist() == pytest.approx([0, 14.5, 29] * 2)


def test_by_a_column_and_by_ranges_of_needs():
    replay = wcfs.replay(wcfs.read_log(STARTED, servers=10, keep="User"), "fcfs")
    assert replay.by("User")[["User", "mean_response_time"]].to_numpy().tolist() == [
        ["ann", pytest.approx(11.5)],
        ["bo", pytest.approx(19)],
    ]
    with pytest.raises(wcfs.InputError, match="keep='Account'"):
        replay.by("Account")
    jobs = pd.DataFrame({"submit": 0, "duration": 1, "servers": [1, 3, 4, 5, 7, 7]})
    binned = wcfs.replay(jobs, "fcfs", servers=8, bins=True).by_need
    found = binned[["least_servers", "servers", "jobs"]].to_numpy().tolist()
    assert found == [[1, 1, 1], [3, 4, 2], [5, 7, 3]]


@pytest.mark.parametrize("policy", ["fcfs", "server-filling"])
def test_the_plot_follows_the_queue_and_the_servers(policy, engine):
    # Under ServerFilling the wide job preempts the first, from 10 to 30. It waits under FCFS.
    jobs = pd.DataFrame(
        {"submit": [0, 10, 30, 50, 70, 99], "servers": [1, 2, 1, 1, 1, 1]}
        | {"duration": [30, 20, 20, 20, 29, 1]}
    )
    figure = wcfs.replay(jobs, policy, servers=2, engine=engine).plot()
    waiting, busy = (axes.lines[0].get_ydata() for axes in figure.axes[2:])
    if policy == "fcfs":
        expected = np.repeat([1, 2, 2, 1], [30, 20, 20, 30]), 20 + 20
    else:
        expected = np.repeat([1, 2, 2, 1], [10, 20, 20, 50]), 20
    assert busy == pytest.approx(expected[0])
    assert waiting.sum() == pytest.approx(expected[1])


def test_backfilling_without_requests_is_announced():
    with pytest.warns(UserWarning, match="so easy will know every duration"):
        wcfs.replay(LOG, servers=10)


def test_tables_are_for_people_and_csv_keeps_its_rows(cli, monkeypatch):
    jobs = pd.DataFrame({"submit": 0, "duration": 9360, "servers": range(1, 14), "start": 60})

    def run(*arguments):
        piped = io.TextIOWrapper(io.BytesIO(jobs.to_csv(index=False).encode()))
        monkeypatch.setattr(sys, "stdin", piped)
        return cli("replay", "-", "--servers", 100, "--policy", "fcfs", "--by-need", *arguments)

    _, table, said = run()
    assert all(word in table for word in ("recorded", "9-13", "2 h 36 min", "2 h 37 min"))
    assert "Read standard input as csv" in said
    rows = pd.read_csv(io.StringIO(run("--format", "csv")[1]))
    assert (rows.servers.tolist(), set(rows.p50)) == ([*range(1, 14)], {9360})
    rows = json.loads(run("--format", "json", "--recorded", "--bins")[1])
    assert [row["policy"] for row in rows] == ["recorded"] * 5 + ["fcfs"] * 5


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0, "0 s"), (59.96, "1 min"), (3599.7, "1 h"), (9384, "2 h 36 min"), (86_390, "1 d")],
)
def test_readable_times(seconds, text):
    assert readable_time(seconds) == text


@pytest.mark.skipif(not TRACES.exists(), reason="the real job logs are not part of the project")
def test_the_gap_on_a_real_log():
    table = wcfs.replay(TRACES / "kth-sp2.swf", "easy", recorded=True).table
    assert table.mean_waiting_time.round().tolist() == [26_738, 9_384]


@pytest.mark.slow
@pytest.mark.skipif(not TRACES.exists(), reason="the real job logs are not part of the project")
@pytest.mark.parametrize(
    ("file", "servers", "jobs", "work", "fcfs", "easy"),
    [
        ("nasa-ipsc.swf.gz", None, 18_066, 474_238_015, 780.293258, 776.278590),
        ("kth-sp2.swf", None, 4_997, 427_710_193, 217_469.841905, 16_482.674004),
        ("batsim-jobs.csv", 32, 801, 256_450.464, 171.147040, 160.083632),
    ],
)
def test_real_logs_against_a_separate_implementation(file, servers, jobs, work, fcfs, easy, engine):
    table = wcfs.replay(TRACES / file, servers=servers, engine=engine).table
    assert table.mean_response_time.tolist() == pytest.approx([fcfs, easy], rel=1e-6)
    assert (table.jobs[0], table.work[0]) == (jobs, pytest.approx(work, rel=1e-6))


def test_a_replay_built_from_its_frames_can_be_plotted():
    log = pd.DataFrame({"submit": [0, 1, 2], "servers": [2, 2, 1], "duration": [9, 9, 5]})
    found = wcfs.replay(log, ["fcfs", "first-fit"], servers=3)
    rebuilt = wcfs.Replay(found.table, found.by_need, found.records)
    ours, theirs = (
        [line.get_xydata().tolist() for line in each.plot().axes[0].lines]
        for each in (rebuilt, found)
    )
    assert len(ours) == 2
    assert ours == theirs


def test_the_command_takes_a_policys_arguments(cli, tmp_path):
    (tmp_path / "log.csv").write_text("submit,servers,duration\n0,2,9\n1,2,9\n2,1,5\n")
    policies = "--policy", "smash(window=1)", "--policy", "smash(window=2)"
    _, output, _ = cli("replay", tmp_path / "log.csv", "--servers", 3, *policies, "--format", "csv")
    table = pd.read_csv(io.StringIO(output))
    assert table.policy.tolist() == ["smash(window=1)", "smash(window=2)"]
    assert table.mean_waiting_time.tolist() == pytest.approx([15 / 3, 8 / 3])

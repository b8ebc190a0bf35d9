import json

import numpy as np
import pandas as pd
import pytest
from commands import ROOT

import wcfs_sim as wcfs

TRACES = ROOT.parent / "shared/traces"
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


def test_a_load_rescales_the_arrivals():
    replay = wcfs.replay(LOG, "fcfs", servers=10, load=0.5)
    assert replay.records.submit.tolist() == pytest.approx([0, 14.5, 29])


def test_needs_that_server_filling_cannot_pack():
    with pytest.raises(wcfs.InputError, match=r"\(1, 7\).*round-up.*DivisorFilling.*best-effort"):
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


def test_a_fitted_scenario_runs_like_the_log(cli, tmp_path):
    rng, count = np.random.default_rng(0), 40_000
    log = {
        "submit": rng.exponential(1, count).cumsum(),
        "servers": rng.choice([1, 3], count),
        "duration": rng.exponential(1.5, count),
    }
    pd.DataFrame(log).to_csv(tmp_path / "log.csv")
    files = "--scenario", tmp_path / "fitted.toml", "--plot", tmp_path / "needs.svg"
    assert cli("summarise", tmp_path / "log.csv", "--servers", 6, *files)[0] == 0
    (row,) = json.loads(
        cli("run", tmp_path / "fitted.toml", "--jobs", count, "--format", "json")[1]
    )
    replayed = wcfs.replay(tmp_path / "log.csv", "easy", servers=6).table.mean_response_time[0]
    # Two independent paths of the same length, so the error is that of one times root 2.
    error = 2 * 2**0.5 * row["plain_response_time_half_width"]
    assert row["plain_response_time"] == pytest.approx(replayed, abs=error)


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

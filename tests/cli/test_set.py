"""Systems given, or changed, on the command line."""

import json
import shlex

import pytest
from commands import PAPER

MM3 = shlex.split("--set model=mgk --set servers=3 --set 'duration=exponential(mean=1)'")
ERLANG_C = 1 + 4 / 9  # E[T] of an M/M/3 with arrival rate 2
FILE = """
loads = [0.5]
[[system]]
name = "one"
model = "mgk"
servers = 1
size = { dist = "exponential", mean = 1 }
[[system]]
model = "mgk"
size = { dist = "exponential", mean = 2 }
vary = { servers = [1, 2] }
"""


@pytest.fixture
def solved(cli, tmp_path):
    (tmp_path / "file.toml").write_text(FILE)

    def solve(*settings):
        flags = [part for each in settings for part in ("--set", each)]
        status, out, err = cli("solve", tmp_path / "file.toml", *flags, "--format", "json")
        return (
            {x["system"]: x["mean_response_time"] for x in json.loads(out)} if not status else err
        )

    return solve


def test_an_mm3_needs_no_file(cli):
    exact, simulated = (
        json.loads(cli(*command, *MM3, "--arrival-rate", 2, "--format", "json")[1])[0]
        for command in (["solve"], ["run", "--jobs", "1e5"])
    )
    assert exact["mean_response_time"] == pytest.approx(ERLANG_C)
    assert abs(simulated["mean_response_time"] - ERLANG_C) < 2 * simulated["half_width"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "check",
        "stability",
        "bounds --load 0.5",
        "validate --load 0.5 --jobs 2000 --stretches 2",
        "compare --load 0.5 --jobs 2000 --set 'vary.policy=[fcfs, srpt]'",
    ],
)
def test_every_command_takes_a_system_inline(command, cli):
    status, out, _ = cli(*shlex.split(command), *MM3)
    assert status == 0
    assert "mgk" in out


def test_a_key_overrides_the_file_and_shows_in_the_name(solved):
    found = solved("servers=1", "size.mean=3")
    assert list(found.values()) == pytest.approx([6, 6])
    assert "one (servers=1, size.mean=3)" in found


def test_a_key_may_be_for_one_system_and_a_duration_replaces_a_size(solved):
    found = solved("system.0.duration=deterministic(value=1)", "system.0.duration=erlang(mean=1)")
    assert "set twice" in found
    found = solved("system.0.duration=erlang(phases=2, mean=1)")
    assert list(found.values()) == pytest.approx([1.75, 4, 16 / 3])


def test_a_policy_may_have_arguments_or_come_from_a_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "import wcfs_sim\nclass Mine(wcfs_sim.policies.FCFS):\n    pass\n"
    (tmp_path / "mine.py").write_text(source)
    assert "Mine" in cli("check", *MM3, "--set", "policy=mine.py:Mine")[1]
    one = "--set", "model=mgk", "--set", "servers=1", "--set", "size=exponential(mean=1)"
    assert "small=1" in cli("check", *one, "--set", "policy=nudge(small=1, large=2)")[1]


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("servers", "write KEY=VALUE"),
        ("servres=2", "Did you mean 'servers'"),
        ("servers=two", "must be a finite number"),
        ("size=exponential(1)", "name each argument"),
        ("size=exponential(mean=1", "not valid TOML"),
        ("size=exponental(mean=1)", "Did you mean 'exponential'"),
        ("system.7.servers=2", "the last is system.1"),
        ("load=0.5", "--load"),
    ],
)
def test_a_bad_setting_says_what_to_write(setting, advice, solved):
    assert advice in solved(setting)


def test_no_system_at_all_shows_how_to_give_one(cli):
    status, _, err = cli("run", "--load", 0.5)
    assert status == 2
    assert "--set model=mgk" in err


def test_the_details_give_the_mean_duration_and_the_arrival_rate(cli):
    system = [each.replace("duration", "size") for each in MM3]
    lines = cli("run", *system, "--load", 0.5, "--jobs", 2000, "--details")[1].splitlines()
    heading = next(place for place, line in enumerate(lines) if "mean duration" in line)
    assert lines[heading + 2].split()[-2:] == ["0.5", "3"]


def test_an_axis_with_no_plot_is_not_ignored_in_silence(cli):
    status, _, err = cli("run", PAPER, "--load", 0.5, "--jobs", 100, "--workers", 1, "--y", "delta")
    assert status == 0
    assert "add --plot" in err

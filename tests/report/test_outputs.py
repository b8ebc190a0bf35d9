"""What is written, wherever it is written to."""

import json
import os
import stat
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import wcfs_sim as wcfs
from wcfs_sim._report.figures import new_figure
from wcfs_sim._report.files import write_atomically

SCENARIO = """
[[system]]
name = "a\\u001b]0;b\\u0007\\u009b2J\\r\\u202e\\u00a0z"
model = "mgk"
servers = 1
size = { dist = "pareto", shape = 1.5, low = 1 }
"""
RUN = ["run", "scenario.toml", "--load", "0.5", "--jobs", "1000", "--workers", "1"]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("scenario.toml").write_text(SCENARIO)


def save_table(path):
    write_atomically(path, "<?xml, as a plot begins")


def save_plot(path):
    with new_figure(path):
        pass


@pytest.mark.parametrize("save", [save_table, save_plot])
def test_a_link_a_mode_and_a_pipe_are_kept(save):
    link, target, pipe = Path("link.svg"), Path("elsewhere/target"), Path("pipe.svg")
    link.symlink_to(target)
    save(link)
    target.write_text("old")
    target.chmod(0o640)
    save(link)
    assert (link.is_symlink(), stat.S_IMODE(target.stat().st_mode)) == (True, 0o640)
    assert target.read_text().startswith("<?xml")
    assert list(target.parent.iterdir()) == [target]

    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        save(pipe)
        assert reader.read().startswith("<?xml")
    assert pipe.is_fifo()


@pytest.mark.parametrize("save", [save_table, save_plot])
def test_a_failed_write_keeps_the_old_file(save, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("old.svg").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(wcfs.InputError, match="No space left"):
        save(Path("old.svg"))
    assert (Path("old.svg").read_text(), len(os.listdir())) == ("old", 2)


def test_a_table_can_go_to_a_redirected_standard_output(capfd):
    print("before")
    write_atomically(Path("/dev/stdout"), "table\n")
    print("after")
    assert capfd.readouterr().out == "before\ntable\nafter\n"


def run_into(output, *arguments):
    command = [sys.executable, "-m", "wcfs_sim", *arguments]
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, text=True)
    return done.returncode, done.stderr


@pytest.mark.slow
def test_a_closed_pipe_does_not_lose_the_plot():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert run_into(pipe, *RUN, "--plot", "plot.svg") == (1, "")
    ElementTree.parse("plot.svg")  # Which a control character in a label would spoil.


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device here")
def test_a_full_standard_output_gets_a_message():
    message = "error: cannot write to standard output: No space left on device\n"
    with open("/dev/full", "w") as full:
        assert run_into(full, "check", "scenario.toml", "--format", "csv") == (2, message)


def test_control_characters_in_a_name_are_shown_not_sent(cli):
    (system,) = wcfs.read_scenario("scenario.toml").systems
    texts = [
        cli(*RUN)[1],
        cli(*RUN, "--format", "csv")[1],
        str(wcfs.check(system)),
    ]
    Path("bad.toml").write_text(SCENARIO + "sevrers = 2")
    with pytest.raises(wcfs.InputError) as refusal:
        wcfs.read_scenario("bad.toml")
    for text in [*texts, str(refusal.value), cli("check", "bad.toml")[2]]:
        assert r"a\x1b]0;b\x07\x9b2J\r\u202e" + "\xa0z" in text
        assert set(text).isdisjoint("\x1b\x07\x9b\r\u202e")
    exact = cli(*RUN, "--format", "json")[1]
    assert (json.loads(exact)[0]["system"], exact.isascii()) == (system.name, True)


VARIED = """
arrival_rates = [0.5]
[[system]]
model = "mgk"
servers = 1
size = { dist = "exponential", mean = 1 }
vary = { servers = [1, 2, 4] }
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "y", "title"),
    [("run", "class_0_p50", "Median response time, class 0"), ("compare", "ratio", "Ratio of")],
)
def test_a_command_plots_any_column_against_a_varied_key(command, y, title, cli):
    Path("scenario.toml").write_text(VARIED)
    study = command, "scenario.toml", "--jobs", 1000, "--workers", 1, "--out", "out"
    for flag in ("--x", "--y"):
        status, _, errors = cli(*study, "--plot", "plot.svg", flag, "sevrers")
        assert (status, "mean 'servers'" in errors, os.listdir()) == (2, True, ["scenario.toml"])
    status, table, _ = cli(*study, "--plot", "plot.svg", "--x", "servers", "--y", y)
    assert (status, "arrival rate" in table) == (0, True)
    assert cli("plot", "out", "again.svg", "--y", y, "--logx")[0] == 0
    for picture in ("plot.svg", "again.svg"):
        assert all(f"<!-- {text}" in Path(picture).read_text() for text in ("Servers", title))

"""The command line, and scenario files."""

import csv
import io
import json
import os
import re
import subprocess
import sys

import paper
import pytest
from commands import PAPER, ROOT, start
from reference import EXACT

import wcfs_sim as wcfs
from wcfs_sim._studies.paper import figures
from wcfs_sim.models import Model

QUICK = ["--jobs", "1e4", "--workers", 1]
SCENARIO = """\
loads = [0.5]

[[system]]
name = "café"
model = "multiserver-jobs"
servers = 4
policy = "server-filling"
classes = [
  { probability = 0.5, servers = 1, duration = { dist = "exponential", mean = 2.0 } },
  { probability = 0.5, servers = 4, duration = { dist = "exponential", mean = 1.5 } },
]
"""


@pytest.fixture
def scenario(tmp_path):
    def write(old="", new="", encoding="utf-8"):
        assert old in SCENARIO
        path = tmp_path / "scenario.toml"
        path.write_bytes(SCENARIO.replace(old, new).encode(encoding))
        return path

    return write


def test_the_example_is_the_papers_six_systems():
    def unnamed(system):
        return type(system), system._arguments() | {"name": ""}

    systems = wcfs.read_scenario(PAPER).systems
    assert list(map(unnamed, systems)) == list(map(unnamed, paper.SIX.values()))


@pytest.mark.slow
def test_run_prints_flat_json_with_bounds(cli, engine):
    status, output, errors = cli(
        "run", PAPER, "--load", 0.5, *QUICK, "--engine", engine, "--format", "json"
    )
    assert (status, errors) == (0, "")
    for row, name in zip(json.loads(output), paper.SIX, strict=True):
        assert (row["status"], row["jobs"], row["engine"]) == ("ok", 10_000, engine)
        assert row["mean_response_time"] == pytest.approx(
            EXACT[name][0.5], abs=2 * row["half_width"]
        )
        assert row["lower_bound"] <= EXACT[name][0.5] <= row["upper_bound"]
        assert not any(isinstance(value, list | dict) for value in row.values())


def test_what_is_missing_or_infinite_is_null(cli, scenario):
    path = scenario('dist = "exponential", mean = 2.0', 'dist = "pareto", shape = 3, low = 1')
    row = json.loads(cli("bounds", path, "--format", "json")[1])[0]
    assert (row["upper_bound"], row["rem_sup"], row["n"]) == (None, None, 4)
    path = scenario('"server-filling"', '"fcfs"')
    status, output, _ = cli("run", path, "--load", 0.75, "--format", "json")
    (row,) = json.loads(output)
    assert (status, row["status"], row["mean_response_time"]) == (0, "unstable", None)


@pytest.mark.parametrize(
    ("command", "shown"),
    [
        (["run", *QUICK, "--details"], [" 0 to 9.75", "plain mean", "p99.9", "class", "21.75"]),
        (["bounds"], ["9.75", "21.75", "E[T_Q] upper"]),
        (["check"], ["work-conserving", "yes", "proof"]),
        (["solve", "--up-to", 2], ["3.502182", "2.252182", "P(N=2)", "class 1"]),
        (["validate", "--jobs", 1000, "--stretches", 2], ["agree", "yes"]),
    ],
)
def test_tables(command, shown, cli, scenario):
    status, output, _ = cli(command[0], scenario(), *command[1:])
    assert status == 0
    assert [text for text in [*shown, "café"] if text not in output] == []


@pytest.mark.slow
def test_tables_fit_the_terminal(cli, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("COLUMNS", "80")
    output = re.sub("\x1b.*?m", "", cli("solve", PAPER, "--load", 0.9)[1])
    assert max(map(len, output.splitlines())) <= 80
    assert "max load" in output


@pytest.mark.slow
def test_compare_sets_each_system_against_the_first(cli):
    output = cli("compare", PAPER, "--load", 0.9, "--jobs", 1e6, "--format", "json")[1]
    for row, name in zip(json.loads(output), list(paper.SIX)[1:], strict=True):
        exact = EXACT[name][0.9] - EXACT["mg1"][0.9]
        assert row["difference"] == pytest.approx(exact, abs=2 * row["half_width"])


def test_validate_exits_1_if_the_engines_disagree(cli, scenario, monkeypatch):
    serve = Model.serve
    monkeypatch.setattr(Model, "serve", lambda self, job, rate: serve(self, job, rate * 0.999))
    status, output, _ = cli("validate", scenario(), "--jobs", 100)
    assert status == 1
    assert "on the fast engine and at" in output


def test_solve_refuses_with_a_way_on(cli, scenario):
    status, output, errors = cli("solve", scenario('"server-filling"', '"easy"'))
    assert (status, output) == (2, "")
    assert "wcfs run" in errors


def test_a_failed_point_sets_the_exit_status(cli, scenario, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import wcfs_sim as wcfs\nclass Lazy(wcfs.Policy):\n"
        "    def allocate(self, jobs, system):\n        return {}\n"
    )
    status, output, errors = cli("run", scenario('"server-filling"', '"mine.py:Lazy"'), *QUICK)
    assert (status, "failed" in output, "served nobody" in errors) == (1, True, True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("servers = 4\n", "servres = 4\n", "system 1 (café): unknown key 'servres'. Did you mean"),
        ("mean = 1.5", "mean = -1.5", "(café): class 2: duration: mean must be positive, not -1.5"),
        ("mean = 1.5", "maen = 1.5", "class 2: duration: unknown key 'maen'. Did you mean 'mean'"),
        ("0.5, servers = 1", "0.4, servers = 1", "probabilities sum to 0.9: make them sum to 1"),
        ("[0.5]", "[0.5, 1.0]", "loads: load 1.0 is 1 or more"),
        ("[0.5]", "0.5", "loads must be a list"),
        ("loads = [0.5]", "", "has no loads"),
        ("loads", "lodas", "Did you mean 'loads'"),
        ("servers = 4\n", "servers = 4\nloads = [0.5]\n", "above the first [[system]]"),
        ("servers = 1,", "servers = 3,", "ServerFilling cannot pack a need of 3"),
        ("servers = 1,", "servers = 8,", "wants 8 servers"),
        ("servers = 1,", "threshold = 1,", "class 1: multiserver-jobs classes take"),
        ("servers = 4\n", "servers = true\n", "servers must be a finite number"),
        ("servers = 4\n", "", "the key servers is missing"),
        ('"multiserver-jobs"', '"multiserver"', "Did you mean 'multiserver-jobs'"),
        ('"server-filling"', '"srpt"', "unknown multiserver-jobs policy 'srpt'"),
        ('"server-filling"', '"gone.py:Mine"', "cannot read the policy file"),
        ('"server-filling"', '"gone.py"', '"file.py:ClassName"'),
        ('{ dist = "exponential", mean = 2.0 }', "2.0", 'write it like { dist = "exponential"'),
        ('"exponential", mean = 2.0', '"scipy", name = "nope"', "no distribution named 'nope'"),
        (
            '"exponential", mean = 2.0',
            '"scipy", name = "expon", parameters = {scale = "2"}',
            "number",
        ),
        ("mean = 1.5", "mean = 1,5", "line 10"),
        ("[[system]]", "[system]", "begin each one with the line [[system]]"),
        ("loads = [0.5]\n", SCENARIO, "2 systems are named 'café'"),
    ],
)
def test_a_bad_scenario_gets_one_message_and_exit_2(old, new, message, cli, scenario):
    status, output, errors = cli("run", scenario(old, new))
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert "scenario.toml" in errors


@pytest.mark.parametrize(
    "arguments",
    [
        ["--load", 1.2],
        ["--jobs", 0],
        ["--jobs", "many"],
        ["--jobs", 10, "--precision", 0.1],
        ["--workers", 0],
        ["--plot", "plot.bmp"],
        ["--out", PAPER],
    ],
)
def test_bad_options_exit_2(arguments, cli):
    assert cli("run", PAPER, *arguments)[:2] == (2, "")


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\n", "utf-8-sig"),
        ("\n", "\r\n", "utf-16"),
        pytest.param("", "", "cp1252", marks=pytest.mark.filterwarnings("ignore::UserWarning")),
        ("servers =", "Servers =", "utf-8"),
        ("[[system]]", "[[System]]", "utf-8"),
        ('"server-filling"', '" Server Filling "', "utf-8"),
        ('"exponential"', '"Exponential"', "utf-8"),
    ],
)
def test_scenarios_as_people_save_them(old, new, encoding, scenario):
    clean = wcfs.read_scenario(scenario())
    assert wcfs.read_scenario(scenario(old, new, encoding)) == clean


@pytest.mark.parametrize(
    ("size", "mean"),
    [
        ('"bounded-pareto", shape = 2, low = 1, high = 3', 1.5),
        ('"phase-type", initial = [1, 0], generator = [[-1, 1], [0, -2]]', 1.5),
        ('"two-moment", mean = 3, scv = 0.4', 3),
        ('"scipy", name = "gamma", parameters = { a = 2, scale = 3 }', 6),
        ('"mixture", probabilities = [1], components = [{ dist = "deterministic", value = 7 }]', 7),
    ],
)
def test_distributions_in_scenarios(size, mean, scenario):
    (system,) = wcfs.read_scenario(scenario('"exponential", mean = 2.0', size)).systems
    assert system.classes[0].duration.mean == pytest.approx(mean)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["=1+1", "[bold red]x[/]", "../$\\\\frac{$_x", "_\\u001b[2J<b>"])
def test_a_name_stays_text(name, cli, scenario, tmp_path):
    path, out = scenario("café", name), tmp_path / "deep/out"
    real = wcfs.read_scenario(path).systems[0].name
    status, table, _ = cli("run", path, *QUICK, "--out", out, "--plot", tmp_path / "plot.png")
    assert status == 0
    assert real.replace("\x1b", "\\x1b") in table
    assert list((tmp_path / "deep").iterdir()) == [out]
    assert wcfs.read_results(out).system[0] == real
    cell = next(csv.DictReader(io.StringIO((out / "results.csv").read_text())))["system"]
    assert cell == ("'" + real if real[0] == "=" else real)
    assert "<b>" not in wcfs.check(wcfs.read_scenario(path).systems[0])._repr_html_()


@pytest.mark.slow
def test_paper_writes_six_figures_each_with_its_csv(cli, tmp_path, monkeypatch):
    solve = figures.solve
    quick = {"k = 16": paper.multiserver("easy")}  # Refused at once, where k = 16 takes seconds.
    monkeypatch.setattr(
        figures, "solve", lambda each, load: solve(quick.get(each.name, each), load)
    )
    assert cli("paper", "--out", tmp_path, "--jobs", 300, "--workers", 1)[0] == 0
    assert len(list(tmp_path.glob("*.png"))) == 6
    for figure in tmp_path.glob("*.png"):
        assert figure.with_suffix(".csv").exists()
    rows = csv.DictReader(io.StringIO((tmp_path / "sizes-delta.csv").read_text()))
    exact = {(row["system"], row["load"]): float(row["exact_response_time"]) for row in rows}
    assert exact["x = 8", "0.999"] == pytest.approx(EXACT["heterogeneous-x8"][0.999])


@pytest.mark.slow
def test_an_ascii_terminal_still_gets_the_results(scenario):
    ascii_only = os.environ | {"PYTHONIOENCODING": "ascii"}
    output, errors = start("run", scenario(), *QUICK, env=ascii_only).communicate()
    assert ("caf\\xe9" in output, errors) == (True, "")


def test_help_imports_nothing_heavy():
    code = "import sys, wcfs_sim._cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert {"typer"} == {"typer", "numpy", "scipy", "pandas", "matplotlib"} & set(loaded.split())


def test_every_public_name_is_in_the_stub_and_the_reference():
    stub = (ROOT / "wcfs_sim/__init__.pyi").read_text()
    reference = "".join(path.read_text() for path in (ROOT / "docs/reference").iterdir())
    for name in wcfs.__all__:
        assert getattr(wcfs, name)
        assert f" as {name}" in stub
    for module in (wcfs, wcfs.distributions, wcfs.policies):
        assert [name for name in module.__all__ if name not in reference] == []

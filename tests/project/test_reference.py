"""The reference's tables list what the code has, and nothing else."""

import inspect
import re

import pytest
import typer
from commands import ROOT

import wcfs_sim as wcfs
from wcfs_sim._cli.main import app
from wcfs_sim._systems.catalogue import MODELS
from wcfs_sim.policies._interface import SIGHTS

COMMANDS = typer.main.get_command(app).commands


def table(page, heading):
    """The rows under a table's first heading, each as a list of cells."""
    text = (ROOT / "docs" / page).read_text()
    found = re.search(rf"^\| {re.escape(heading)} \|.*\n.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    return [line.split("|")[1:-1] for line in found[1].splitlines()]


def quoted(*cells):
    return set(re.findall("`([^`]+)`", " ".join(cells)))


def flags(*cells):
    return set(re.findall(r"--[a-z-]+", " ".join(cells)))


def keywords(function):
    return set(inspect.signature(function).parameters)


def test_each_command_has_the_flags_that_are_listed():
    rows = table("reference/command-line.md", "Command")
    listed = {row[0].strip(" `").split()[0]: row for row in rows}
    for_logs = flags(*(row[1] for row in table("reference/log-formats.md", "`read_log`")))
    assert listed.keys() == COMMANDS.keys()
    for name, (usage, _, own) in listed.items():
        shared = {"--set"} if "SCENARIO" in usage else for_logs if "LOG" in usage else set()
        real = flags(*(flag for each in COMMANDS[name].params for flag in each.opts))
        assert flags(own) <= real <= flags(own) | shared | {"--format"}, name


def test_each_model_has_the_keys_that_are_listed():
    rows = table("reference/systems.md", "`model`")
    common = quoted(*(row[0] for row in table("reference/systems.md", "Key of a system")))
    of_a_class = quoted(*(row[0] for row in table("reference/systems.md", "Key of a class")))
    assert of_a_class == keywords(wcfs.JobClass)
    assert common < keywords(wcfs.System) <= common | {"servers", "size", "classes", "capacity"}
    assert quoted(*(row[0] for row in rows)) == MODELS.keys()
    for model, _, own in rows:
        real = keywords(MODELS[model.strip(" `")])
        assert quoted(own) - of_a_class <= real <= quoted(own) | common | {"classes"}, model


def test_each_model_has_the_policies_that_are_listed():
    listed, model = {}, None
    for row in table("reference/policies.md", "Model"):
        model = row[0].strip(" `") or model
        listed.setdefault(model, []).extend(quoted(row[1]))
    real = {k: list(v._policies) for k, v in MODELS.items() if "policy" in keywords(v)}
    assert {k: (v[0], set(v)) for k, v in listed.items()} == {
        k: (v[0], set(v)) for k, v in real.items()
    }


def test_each_distribution_has_the_keys_that_are_listed():
    rows = [row for row in table("reference/distributions.md", "`dist`") if "scipy" not in row[0]]
    listed = {row[1].strip(" `"): quoted(row[2]) for row in rows}
    names = set(wcfs.distributions.__all__) - {"Distribution"}
    assert listed == {name: keywords(getattr(wcfs.distributions, name)) for name in names}


def test_each_sight_is_listed():
    rows = table("reference/policy-interface.md", "In `sees`")
    assert quoted(*(row[0] for row in rows)) == {f'"{name}"' for name in SIGHTS}


@pytest.mark.parametrize("command", ["run", "compare", "validate", "stability", "solve"])
def test_a_faulty_policy_gives_the_exit_status_that_is_listed(command, cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import wcfs_sim\n"
        "class Lazy(wcfs_sim.Policy):\n"
        "    front = 1\n"
        "    def allocate(self, jobs, system): return {}\n"
    )
    system = "[[system]]\nmodel = 'mgk'\nservers = 1\nsize = { dist = 'exponential', mean = 1 }\n"
    (tmp_path / "two.toml").write_text(f"loads = [0.5]\n{system}{system}policy = 'mine.py:Lazy'")
    listed = {int(row[0]): row[1] for row in table("reference/command-line.md", "Status")}
    fails_a_point = quoted(listed[1].split("failed")[0])
    options = {"--jobs": 100, "--workers": 1}.items()
    known = flags(*(flag for each in COMMANDS[command].params for flag in each.opts))
    quick = [word for pair in options if pair[0] in known for word in pair]
    status, _, errors = cli(command, tmp_path / "two.toml", *quick)
    assert (status, "served nobody" in errors) == (1 if command in fails_a_point else 2, True)

"""All that a user's program can rely on, one fact a line. Run it to pin a new release:

python tests/helpers/surface.py > tests/data/released/VERSION.txt
"""

import contextlib
import enum
import inspect
import io
import json
import re
import tempfile
import typing
from dataclasses import fields
from pathlib import Path

import pandas as pd
import typer
from commands import PAPER

import wcfs_sim as wcfs
from wcfs_sim._cli.main import app, main

SIZE = wcfs.distributions.Exponential(mean=1)
LOG = pd.DataFrame(
    {"submit": [0, 1, 2], "servers": [2, 2, 1], "duration": [9, 9, 5], "requested_time": 10}
)
PROTOCOLS = ("__bool__", "__iter__", "__len__", "_repr_html_")


def _arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL) or each.name.startswith("_"):
            continue
        yield f"argument {name} {each.name}"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"position {name} {each.name} {position}"
        if each.default is each.empty:
            yield f"required {name} {each.name}"
        else:
            yield f"default {name} {each.name} {each.default!r}"


def _names():
    for module in (wcfs, wcfs.distributions, wcfs.models, wcfs.policies):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield f"name {name}"
            if callable(value):
                yield from _arguments(name, value)
            if not isinstance(value, type):
                continue
            for base in value.__mro__[1:-1]:
                if base.__name__ in (*wcfs.__all__, *wcfs.distributions.__all__, "ValueError"):
                    yield f"base {name} {base.__name__}"
            members = {*dir(value), *getattr(value, "__annotations__", ())} - {*dir(Exception)}
            for member in members:
                if not member.startswith("_") or member in PROTOCOLS:
                    yield f"member {name}.{member}"
                    if inspect.isfunction(method := getattr(value, member, None)):
                        yield from _arguments(f"{name}.{member}", method)


def _systems():
    yield from wcfs.read_scenario(PAPER).systems
    yield wcfs.Batch(servers=2, size=SIZE)
    yield wcfs.MGInfinity(duration=SIZE)
    yield wcfs.RedBlue(servers=2, classes=[wcfs.JobClass(probability=0.5, size=SIZE)] * 2)


def _attributes():
    for system in _systems():
        for value in (system, *(getattr(system, "classes", None) or ())):
            public = (name for name in vars(value) if not name.startswith("_"))
            yield from (f"attribute {type(value).__name__}.{name}" for name in public)


def _flags():
    for name, command in typer.main.get_command(app).commands.items():
        types = typing.get_type_hints(inspect.unwrap(command.callback))
        for parameter in command.params:
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"flag {name} {flag}"
                if isinstance(choices := types[parameter.name], enum.EnumType):
                    yield from (f"choice {name} {flag} {each.value}" for each in choices)
                elif flag == "--y":  # It takes the name of any column.
                    yield from (f"choice {name} {flag} {each.name}" for each in fields(wcfs.Result))


def _offered(folder, text):
    """The choices that the error for this scenario lists."""
    (folder / "wrong.toml").write_text(f"[[system]]\n{text}")
    try:
        wcfs.read_scenario(folder / "wrong.toml")
    except wcfs.InputError as error:
        return re.search(r"Choose from: ([\w, -]*)", str(error))[1].split(", ")


def _scenario_keys(folder):
    required = {"heterogeneous": "speeds = [1]", "lps": "limit = 1", "mg-infinity": ""}
    for model in _offered(folder, 'model = "?"'):
        yield f"model {model}"
        keys = _offered(folder, f'model = "{model}"\nwrong = 1')
        yield from (f"key {model} {key}" for key in keys)
        if "policy" in keys:
            text = f'model = "{model}"\n{required.get(model, "servers = 1")}\npolicy = "?"'
            yield from (f"policy {model} {name}" for name in _offered(folder, text))
    for name in _offered(folder, 'model = "mgk"\nservers = 1\nsize = { dist = "?" }'):
        text = f'model = "mgk"\nservers = 1\nsize = {{ dist = "{name}", wrong = 1 }}'
        yield from (f"key dist {name} {key}" for key in _offered(folder, text))


def _printed(*arguments):
    output = io.StringIO()
    with (
        contextlib.redirect_stdout(output),
        contextlib.redirect_stderr(io.StringIO()),
        contextlib.suppress(SystemExit),
    ):
        main([*map(str, arguments), "--format", "json"])
    return json.loads(output.getvalue())[0]


def _columns(folder):
    system, log = wcfs.read_scenario(PAPER).systems[-1], wcfs.read_log(LOG, servers=2)
    result, replay = wcfs.simulate(system, 0.5, jobs=1000, records=True), wcfs.replay(log)
    LOG.to_csv(folder / "log.csv", index=False)
    point, on_log = (PAPER, "--load", 0.5), (folder / "log.csv", "--servers", 2)
    tables = {
        "Result": result.to_dict(),
        "Result.classes": result.classes,
        "Result.records": result.records,
        "Result.survival": result.survival(),
        "sweep": wcfs.sweep(system, 0.5, jobs=1000, workers=1, out=folder / "out"),
        "read_results": wcfs.read_results(folder / "out"),
        "JobLog.jobs": log.jobs,
        "JobLog.needs": log.needs(),
        **{f"Replay.{name}": getattr(replay, name) for name in ("table", "by_need", "records")},
        "run": _printed("run", *point, "--jobs", 1000, "--workers", 1),
        "validate": _printed("validate", *point, "--jobs", 100, "--stretches", 1),
        "compare": _printed("compare", _pair(folder), "--load", 0.5, "--jobs", 1000),
        "check": _printed("check", PAPER),
        "bounds": _printed("bounds", *point),
        "solve": _printed("solve", *point, "--up-to", 1),
        **{
            f"{command}{''.join(more)}": _printed(command, *on_log, *more)
            for command in ("replay", "summarise")
            for more in ([], ["--by-need"])
        },
    }
    for table, columns in tables.items():
        yield from (f"column {table} {column}" for column in columns)


def _pair(folder):
    system = (
        '[[system]]\nmodel = "mgk"\nservers = {}\nsize = {{ dist = "exponential", mean = 1 }}\n'
    )
    (folder / "pair.toml").write_text(system.format(1) + system.format(2))
    return folder / "pair.toml"


def surface():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return {*_names(), *_attributes(), *_flags(), *_scenario_keys(folder), *_columns(folder)}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")

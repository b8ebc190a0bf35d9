"""Reads a scenario. Its keys are the constructors' arguments, so both refuse the same things."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from wcfs_sim import distributions
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.code_files import PolicyFiles, names_a_file
from wcfs_sim._inputs.text import read_text
from wcfs_sim._systems.base import JobClass, System, require_distinct_names, spec_of
from wcfs_sim._systems.catalogue import MODELS
from wcfs_sim._values import listed, normal_name, number

LARGEST_FILE = 2**26

T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    systems: tuple[System, ...]
    loads: tuple[float, ...]
    """Empty if the file gives none."""


def read_scenario(path: str | PathLike[str]) -> Scenario:
    """Read a scenario file. If it names a policy's Python file, that file is run."""
    path = Path(path)
    text = read_text(path, limit=LARGEST_FILE)
    with _at(str(path)):
        try:
            document = _keys(tomllib.loads(text), "the scenario")
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}{_line_of(error, text)}") from None
        if strange := document.keys() - {"loads", "system"}:
            raise unknown("key", min(strange), ["loads", "system"])
        if not isinstance(document.get("system"), list) or not document["system"]:
            raise InputError("there are no systems: begin each one with the line [[system]]")
        files = PolicyFiles(path.parent)
        systems = [_system(entry, n, files) for n, entry in enumerate(document["system"], start=1)]
        require_distinct_names(systems)
        with _at("loads"):
            loads = listed("loads", document["loads"]) if "loads" in document else ()
            checked = [[spec_of(system).check_load(load) for load in loads] for system in systems]
    return Scenario(tuple(systems), tuple(checked[0]))


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def _line_of(error: Exception, text: str) -> str:
    found = re.search(r"line (\d+)", str(error))
    return f": {text.splitlines()[int(found[1]) - 1].strip()[:80]}" if found else ""


def _keys(table: object, what: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{what} must be a table of keys and values, not {table!r}")
    result = {normal_name(key).replace("-", "_"): value for key, value in table.items()}
    if len(result) < len(table):
        raise InputError(f"{what} has a key twice, in different spellings: remove one")
    return result


def _choose(what: str, keys: dict[str, Any], choices: Mapping[str, T]) -> T:
    if what not in keys:
        raise InputError(f"the key {what} is missing. Choose from: {', '.join(choices)}.")
    name = keys.pop(what)
    if normal_name(name) not in choices:
        raise unknown(what, name, choices)
    return choices[normal_name(name)]


def _require_known(make: Callable[..., object], keys: Mapping[str, Any]) -> None:
    parameters = inspect.signature(make).parameters
    if strange := keys.keys() - parameters.keys():
        hint = ". Put it above the first [[system]]" if "loads" in strange else ""
        raise InputError(f"{unknown('key', min(strange), parameters)}".rstrip(".") + hint + ".")
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in keys:
            raise InputError(f"the key {name} is missing")


def _build(make: Callable[..., T], keys: dict[str, Any]) -> T:
    _require_known(make, keys)
    for name in ("size", "duration"):
        if name in keys:
            with _at(name):
                keys[name] = _distribution(keys[name])
    for name, singular, read in (
        ("classes", "class", lambda table: _build(JobClass, _keys(table, "a class"))),
        ("components", "component", _distribution),
    ):
        if name in keys:
            entries, keys[name] = listed(name, keys[name]), []
            for position, entry in enumerate(entries, start=1):
                with _at(f"{singular} {position}"):
                    keys[name].append(read(entry))
    return make(**keys)


def _system(entry: object, position: int, files: PolicyFiles) -> System:
    keys = _keys(entry, f"system {position}")
    with _at(f"system {position}" + (f" ({keys['name']})" if "name" in keys else "")):
        model: Callable[..., System] = _choose("model", keys, MODELS)
        if names_a_file(keys.get("policy")):
            keys["policy"] = files.load(keys["policy"])
        system = _build(model, keys)
        if not spec_of(system).demands:
            wanted = {"size", "duration", "classes"} & inspect.signature(model).parameters.keys()
            raise InputError(f"the key {' or '.join(sorted(wanted))} is missing")
    return system


def _from_scipy(*, name: str, parameters: Mapping[str, float] | None = None) -> object:
    import scipy.stats

    family = getattr(scipy.stats, str(name), None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(f"scipy.stats has no distribution named {name!r}")
    given = {
        key: number(key, value) for key, value in _keys(parameters or {}, "parameters").items()
    }
    try:
        return family(**given)
    except (TypeError, ValueError) as error:
        raise InputError(f"scipy.stats.{name} takes {family.shapes}, loc and scale") from error


_DISTRIBUTIONS: dict[str, Callable[..., object]] = {
    normal_name(re.sub("(?<=.)([A-Z])", r"-\1", name)): getattr(distributions, name)
    for name in distributions.__all__
    if name != "Distribution"
} | {"scipy": _from_scipy}


def _distribution(table: object) -> object:
    if not isinstance(table, dict):
        raise InputError(f'write it like {{ dist = "exponential", mean = 1 }}, not {table!r}')
    keys = _keys(table, "a distribution")
    return _build(_choose("dist", keys, _DISTRIBUTIONS), keys)

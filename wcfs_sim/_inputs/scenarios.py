"""Reads a scenario. Its keys are the constructors' arguments, so both refuse the same things."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from wcfs_sim import distributions
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.code_files import PolicyFiles, names_a_file
from wcfs_sim._inputs.keywords import (
    at,
    call,
    flattened,
    keywords_for,
    names_taken,
    parse_toml,
    spelt_as,
    with_value,
)
from wcfs_sim._inputs.overrides import Override, overridden, read_overrides
from wcfs_sim._inputs.text import read_text
from wcfs_sim._systems.arrivals import MarkovModulated
from wcfs_sim._systems.base import (
    JobClass,
    PolicyLike,
    System,
    as_built,
    each_at_each_load,
    named_policies,
)
from wcfs_sim._systems.catalogue import MODELS, MultiserverJobs
from wcfs_sim._systems.variations import (
    as_family,
    built_apart,
    combinations,
    describe_values,
    joined,
)
from wcfs_sim._values import listed, normal_name, number
from wcfs_sim.policies._interface import Policy

LARGEST_FILE = 2**26

T = TypeVar("T")


@dataclass(frozen=True)
class Scenario:
    """What a scenario file holds, as `read_scenario` returns it.

    Attributes:
        systems: In the file's order. An entry with `vary` gives one for each combination of its
            values, and `sweep` and `compare` make columns of those.
        loads: Empty if the file gives none.
        arrival_rates: Likewise. A file gives these or loads, not both.
        measures: Its `[measures]` table, to give to `sweep`. Each is a formula or a function.
        by: Its bins, likewise.
    """

    systems: tuple[System, ...]
    loads: tuple[float, ...]
    arrival_rates: tuple[float, ...] = ()
    measures: Mapping[str, Any] = field(default_factory=dict, hash=False)
    by: Any = field(default=None, hash=False)


def read_scenario(path: str | PathLike[str]) -> Scenario:
    """Read a scenario file. Any Python file that it names, for a policy or a model, is run.

    Args:
        path: A TOML file with a `[[system]]` table for each system, and optionally `loads` or
            `arrival_rates`. The Python files that it names are found from its folder.

    Returns:
        Its `systems`, and its `loads` or `arrival_rates`, which can be given to `sweep`.

    Raises:
        InputError: If the file cannot be read or used. The message says where the fault is.
    """
    return scenario_from(Path(path), ())


def scenario_from(path: Path | None, settings: Sequence[str]) -> Scenario:
    """A file, changed by each KEY=VALUE of `--set`. With no file, they describe one system."""
    text = read_text(path, limit=LARGEST_FILE) if path else "[[system]]"
    with at(str(path)) if path else nullcontext():
        names = ["loads", "arrival_rates", "system", "measures", "by"]
        document = spelt_as(names, parse_toml(text), "the scenario")
        if strange := document.keys() - names:
            if "model" in map(normal_name, strange):
                raise InputError("a system has no heading: begin each with the line [[system]]")
            raise unknown("key", min(strange), names)
        if not isinstance(document.get("system"), list) or not document["system"]:
            raise InputError("there are no systems: begin each one with the line [[system]]")
        folder = path.parent if path else Path()
        files, entries = PolicyFiles(folder), document["system"]
        overrides = read_overrides(settings, len(entries), folder)
        systems = joined([_family(x, place, files, overrides) for place, x in enumerate(entries)])
        if "loads" in document and "arrival_rates" in document:
            raise InputError("it has both loads and arrival_rates: remove one")
        given = {key: listed(key, document[key]) for key in names[:2] if key in document}
        for key in given:
            with at(key):
                if 0 in given[key][:-1]:
                    raise InputError("0 is too low. For a fraction, write a point, as in 0.9")
                each_at_each_load(systems, given.get("loads"), given.get("arrival_rates"))
        with at("measures"):
            measures = read_measures(spelt_as([], document.get("measures", {}), "it"), files)
    loads, rates = (tuple(map(float, given.get(key, ()))) for key in names[:2])
    return Scenario(tuple(systems), loads, rates, measures, document.get("by"))


def read_measures(texts: Mapping[str, Any], files: PolicyFiles) -> dict[str, Any]:
    """Each is a formula, or names a function as `file.py:function`."""
    if "by" in texts:
        raise InputError('`by` belongs at the top of the file, as by = "size"')
    return {
        k: files.load_function(v, "measure") if names_a_file(v) else v for k, v in texts.items()
    }


def read_policy(text: str, files: PolicyFiles) -> PolicyLike:
    """A policy for multiserver jobs, as the command line names it.

    That is `name` or `file.py:Class`, and then perhaps `(key=value, ...)` with values as in TOML.
    """
    if not text.rstrip().endswith(")"):
        return files.load(text) if names_a_file(text) else text
    with at(f"policy {text}"):
        found = re.fullmatch(r"(.*?)\((\s*|\s*[\w-]+\s*=.*)\)\s*", text)
        if not found:
            raise InputError("name each argument, as in server-filling(best_effort=true)")
        arguments = parse_toml(f"arguments = {{{found[2]}}}")["arguments"]
        return _policy(found[1], arguments, MultiserverJobs, files)


def _take(key: str, table: object, what: str, hint: str) -> tuple[Any, dict[str, Any]]:
    """The value of the key that says what to build, and the other keys."""
    keys = spelt_as([key], table, what)
    if key not in keys:
        if near := get_close_matches(key, keys, n=1, cutoff=0.7):
            raise InputError(f"unknown key {near[0]!r}. Did you mean {key!r}?")
        raise InputError(f"the key {key} is missing. Choose from: {hint}.")
    return keys.pop(key), keys


def _choose(what: str, name: object, choices: Mapping[str, T]) -> T:
    if normal_name(name) not in choices:
        raise unknown(what, name, choices)
    return choices[normal_name(name)]


def _keywords(make: Callable[..., object], table: object, what: str) -> dict[str, Any]:
    """The arguments of `make`, with the distributions and classes among them built."""
    keys = keywords_for(make, table, what)
    # To a user's constructor, a size or a list of classes may be anything.
    ours = make.__module__.startswith("wcfs_sim.")
    for name, value in keys.items():
        if _has_dist(value) or (ours and name in ("size", "duration", "estimate_error")):
            with at(name):
                keys[name] = _distribution(value)
        elif name == "arrivals" and isinstance(value, dict) and _is_system(make):
            with at(name):
                keys[name] = call(MarkovModulated, _keywords(MarkovModulated, value, "it"))
        elif name == "classes" and _is_system(make):
            keys[name] = _each(_job_class, "class", listed(name, value))
        elif name == "components" and ours:
            keys[name] = _each(_distribution, "component", listed(name, value))
    return keys


def _is_system(make: object) -> bool:
    return isinstance(make, type) and issubclass(make, System)


def _each(read: Callable[[object], T], what: str, entries: tuple[object, ...]) -> list[T]:
    results = []
    for position, entry in enumerate(entries, start=1):
        with at(f"{what} {position}"):
            results.append(read(entry))
    return results


def _family(
    entry: object, place: int, files: PolicyFiles, overrides: Sequence[Override]
) -> list[System]:
    """The systems of one [[system]]."""
    table = spelt_as(["name", "vary"], entry, f"system {place + 1}")
    with at(f"system {place + 1}" + (f" ({label})" if (label := table.get("name")) else "")):
        table = overridden(table, place, overrides)
        if "vary" not in table:
            return [_system(table, files)]

        def build(values: dict[str, Any]) -> System:
            with at(f"with {describe_values(values)}"):
                return _system(reduce(with_value, values.items(), table), files)

        return as_family(built_apart(build, combinations(flattened(table.pop("vary")))))


def _system(entry: object, files: PolicyFiles) -> System:
    name, rest = _take("model", entry, "it", ", ".join(MODELS))
    model = files.load_system(name) if names_a_file(name) else _choose("model", name, MODELS)
    keys = _keywords(model, rest, "it")
    if isinstance(policy := keys.get("policy"), dict):
        with at("policy"):
            choices = ", ".join(named_policies(model))
            keys["policy"] = _policy(*_take("name", policy, "it", choices), model, files)
    elif names_a_file(policy):
        keys["policy"] = files.load(keys["policy"])
    if names_a_file(keys.get("order")):
        keys["order"] = files.load_function(keys["order"], "order")
    system = call(model, keys)
    if not as_built(system).demands:
        wanted = {"size", "duration", "classes"}.intersection(names_taken(model))
        raise InputError(
            f"the key {' or '.join(sorted(wanted))} is missing"
            if wanted
            else f"{model.__name__} must give its base a size or classes"
        )
    return system


def _policy(name: Any, table: object, model: type[System], files: PolicyFiles) -> Policy:
    """A built-in policy of this model, or one from a file, with these arguments."""
    make = (
        files.load(name) if names_a_file(name) else _choose("policy", name, named_policies(model))
    )
    if not isinstance(make, Policy):
        return call(make, _keywords(make, table, "it"))
    if table:
        raise InputError(f"{name} is a policy that is already built: name its class instead")
    return make


def _job_class(table: object) -> JobClass:
    return call(JobClass, _keywords(JobClass, table, "a class"))


def _from_scipy(*, name: str, parameters: Mapping[str, object] | None = None) -> object:
    import scipy.stats

    family = getattr(scipy.stats, normal_name(name).replace("-", "_"), None)
    if not isinstance(family, scipy.stats.rv_continuous | scipy.stats.rv_discrete):
        raise InputError(f"scipy.stats has no distribution named {name!r}")
    names = [*re.findall(r"\w+", family.shapes or ""), "loc"]
    names += ["scale"] if isinstance(family, scipy.stats.rv_continuous) else []
    keys = spelt_as(names, {} if parameters is None else parameters, "parameters")
    given = {key: number(key, value) for key, value in keys.items()}
    try:
        # Some discrete families can draw only if their counts are integers.
        whole = {key: int(value) for key, value in given.items() if value.is_integer()}
        return family(**given | (whole if "scale" not in names else {}))
    except (TypeError, ValueError) as error:
        raise InputError(f"scipy.stats.{name} takes {', '.join(names)}") from error


_DISTRIBUTIONS: dict[str, Callable[..., object]] = {
    normal_name(re.sub("(?<=.)([A-Z])", r"-\1", name)): getattr(distributions, name)
    for name in distributions.__all__
    if name != "Distribution"
} | {"scipy": _from_scipy}


def _has_dist(value: object) -> bool:
    return isinstance(value, dict) and "dist" in map(normal_name, value)


def _distribution(table: object) -> object:
    if not isinstance(table, dict):
        raise InputError(f'write it like {{ dist = "exponential", mean = 1 }}, not {table!r}')
    name, rest = _take("dist", table, "a distribution", ", ".join(_DISTRIBUTIONS))
    make = _choose("dist", name, _DISTRIBUTIONS)
    return call(make, _keywords(make, rest, "a distribution"))

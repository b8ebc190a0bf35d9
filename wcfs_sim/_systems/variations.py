"""Families: systems that differ in some varied keys, which become columns of their results."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from math import prod
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._measures import UNSERVED_COLUMNS, WAIT_COLUMNS
from wcfs_sim._subclasses import is_ours
from wcfs_sim._systems.base import System, as_built, require_distinct_names, spec_of
from wcfs_sim._systems.snapshots import Snapshot
from wcfs_sim._systems.spec import Variation
from wcfs_sim._values import count, listed
from wcfs_sim.policies._names import steady_repr

MOST_COMBINATIONS = 100_000


def combinations(vary: object) -> Iterator[dict[str, Any]]:
    """Each choice of one value for each key. The last key changes fastest."""
    if not (isinstance(vary, Mapping) and vary and all(isinstance(key, str) for key in vary)):
        raise InputError(f"vary must give a list of values for each key to vary, not {vary!r}")
    choices = [_choices(key, values) for key, values in vary.items()]
    count("vary: the number of combinations", prod(map(len, choices)), most=MOST_COMBINATIONS)
    for key, values in zip(vary, choices, strict=True):
        if len({_as_text(_as_cell(value)) for value in values}) < len(values):
            raise InputError(f"vary: {key} has two values that read alike: remove one")
    for values in product(*choices):
        # NumPy's numbers would show in a policy's default name as np.int64(4).
        plain = (each.item() if isinstance(each, np.generic) else each for each in values)
        yield dict(zip(vary, plain, strict=True))


def _choices(key: str, values: object) -> tuple[Any, ...]:
    """It reads no more than could be used, since a range or a generator may be endless."""
    if isinstance(values, Iterable) and not isinstance(values, str | Mapping):
        values = tuple(islice(values, MOST_COMBINATIONS + 1))
        if len(values) > MOST_COMBINATIONS:
            raise InputError(f"vary: {key} must have at most {MOST_COMBINATIONS:,} values")
    return listed(f"vary: {key}", values)


def describe_values(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key}={_as_text(_as_cell(value))}" for key, value in values.items())


def _as_cell(value: object) -> Any:
    """A number or text, which any table can hold."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or type(value) in (bool, int, float, str):
        return value
    return value.__name__ if isinstance(value, type) else steady_repr(value)


def _as_text(cell: object) -> str:
    return f"{cell:.12g}" if isinstance(cell, float) else str(cell)


def built_apart(
    build: Callable[[dict[str, Any]], System], choices: Iterable[dict[str, Any]]
) -> list[tuple[System, dict[str, Any]]]:
    """A system for each choice. They all run later, so building one must not change another."""
    members = [(system := build(values), values, _snapshot(system)) for values in choices]
    for _, values, snapshot in members:
        if name := snapshot.first_change():
            raise InputError(
                f"vary: the system with {describe_values(values)} reads {name}, which building a "
                "later one changed. Make a new system each time, and give its policy the values "
                "as arguments"
            )
    return [(system, values) for system, values, _ in members]


def _snapshot(system: System) -> Snapshot:
    spec = as_built(system)
    owners: list[object] = [system.policy]
    owners += [part.base for part in spec.own_distributions if not is_ours(type(part.base))]
    owners += [] if is_ours(type(system)) else [system]
    hooks = "allocate serve order front sees may_idle rates sample moment rem_sup survival"
    return Snapshot(owners, hooks.split(), attributes=True)


def as_family(
    members: Sequence[tuple[System, Mapping[str, object]]], name: str = ""
) -> list[System]:
    """Copies that know their values. By default the family's name is what theirs have in common."""
    specs = [spec_of(system) for system, _ in members]
    names = [re.split(r"(-\d+(?= )| |\(.*)", spec.name) for spec in specs]
    shared = "".join(part for part in names[0] if all(part in each for each in names))
    if len({spec.name for spec in specs}) > 1:
        shared = " ".join(shared.split()).strip(" =,")
    family = []
    for spec, (system, values) in zip(specs, members, strict=True):
        cells = {key: _as_cell(value) for key, value in values.items()}
        variation = Variation(name or shared or spec.model, cells)
        family.append(member := copy.copy(system))
        its_name = f"{spec.name} ({describe_values(values)})"
        its_spec = replace(spec, system=member, name=its_name, variation=variation)
        vars(member).update(name=its_name, _spec=its_spec)
    return family


def joined(groups: Sequence[Sequence[System]]) -> list[System]:
    """Families and lone systems as one list. A plot would make one curve of two with one name."""
    systems = [system for group in groups for system in group]
    require_distinct_names(systems)
    firsts = [as_built(group[0]) for group in groups]
    names = Counter(spec.variation.family if spec.variation else spec.name for spec in firsts)
    name, uses = names.most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} families are named {name!r}: give each a name of its own")
    return systems


def labelled(
    rows: Sequence[Mapping[str, Any]], variations: Sequence[Variation | None]
) -> list[dict[str, Any]]:
    """If any row's system was varied, each begins with `system`, `family`, the keys and `load`."""
    keys = dict.fromkeys(key for each in variations if each for key in each.values)
    result = []
    for row, variation in zip(rows, variations, strict=True):
        may_hide = {*WAIT_COLUMNS, *(name for name in UNSERVED_COLUMNS if not row.get(name))}
        row = {name: x for name, x in row.items() if name not in may_hide or name not in keys}
        if taken := keys.keys() & {"family", *row}:
            raise InputError(f"vary: {min(taken)!r} is a column of the results: rename it")
        family, values = variation or (row["system"], {})
        labels = {"system": row["system"], "family": family, **keys, **values}
        load = {"load": row["load"]} if "load" in row else {}
        result.append({**labels, **load, **row} if keys else dict(row))
    return result

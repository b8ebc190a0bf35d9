"""Reads `--set KEY=VALUE`, and makes the same change that an edit of the scenario would."""

import json
import os
import re
from collections.abc import Sequence
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.keywords import at, flattened, parse_toml, spelt_as, with_value
from wcfs_sim._values import normal_name

_TOKEN = re.compile(
    r"""(?P<quoted>"(?:\\.|[^"\\])*"|'[^']*')|(?P<word>[^\s,=()[\]{}"'][^,=()[\]{}"']*)"""
    r"""(?P<then>=|\((?=\s*(?:\)|[\w-]+\s*=))|)|\)"""
)
_NOT_TEXT = re.compile(r"[-+]?\.?\d.*|true|false|[-+]?inf|nan", re.IGNORECASE)
_REPLACES = {"size": "duration", "duration": "size"}


class Override(NamedTuple):
    place: int | None
    """Of the one system that it is for, or None for all."""
    key: str
    value: object
    text: str


def read_overrides(texts: Sequence[str], systems: int, folder: Path) -> list[Override]:
    """In the order to apply them: a whole before its parts, and all systems before one."""
    overrides: dict[tuple[int | None, str], Override] = {}
    for text in texts:
        with at(f"--set {text}"):
            found = re.fullmatch(r"(?:system\.(\d{1,9})\.)?(([^=]+?)\s*=\s*(\S.*))", text.strip())
            if not found:
                raise InputError("write KEY=VALUE, such as servers=3")
            place, key = int(found[1]) if found[1] else None, found[3]
            if (place or 0) >= systems:
                raise InputError(f"systems count from 0, and the last is system.{systems - 1}")
            if (place, key) in overrides:
                raise InputError(f"{key} is set twice. For several values, set vary.{key}=[...]")
            overrides[place, key] = Override(place, key, _value(key, found[4], folder), found[2])
    return sorted(overrides.values(), key=lambda x: (x.key.count("."), x.place is not None))


def _value(key: str, text: str, folder: Path) -> object:
    """As in TOML, but text needs no quotes, and `kind(a=1)` stands for a table."""

    def as_toml(token: re.Match[str]) -> str:
        if token[0] == ")":
            return "}"
        word = parse_toml(f"a = {token[0]}")["a"] if token["quoted"] else token["word"].strip()
        if token["then"] == "=" or (token["word"] and _NOT_TEXT.fullmatch(word)):
            return token[0]
        if file := re.fullmatch(r"(.+\.py)(:\w+)", word):  # It is typed from the current folder.
            word = os.path.relpath(file[1], folder.resolve()) + file[2]
        quoted = json.dumps(word, ensure_ascii=False)
        before, rest = text[: token.start()], text[token.end() :].lstrip()
        if token["then"] != "(":
            if rest.startswith("("):
                raise InputError("name each argument, as in exponential(mean=1), or quote the text")
            return quoted
        is_policy = normal_name(key).endswith("policy") and before.count("(") == before.count(")")
        return f"{{{'name' if is_policy else 'dist'} = {quoted}{'' if rest[0] == ')' else ', '}"

    return parse_toml(f"value = {_TOKEN.sub(as_toml, text)}")["value"]


def overridden(table: dict[str, Any], place: int, overrides: Sequence[Override]) -> dict[str, Any]:
    """One [[system]], changed. Its name says how, lest its rows pass for those of the file."""
    own = [each for each in overrides if each.place in (None, place)]
    if own and isinstance(table.get("name"), str):
        table = table | {"name": f"{table['name']} ({', '.join(each.text for each in own)})"}
    table = reduce(_without, (each.key for each in own), table)
    for each in own:
        with at(f"--set {each.text}"):
            table = with_value(table, (each.key, each.value))
    return spelt_as(["name", "vary"], table, "it")


def _without(table: dict[str, Any], key: str) -> dict[str, Any]:
    """Less what would undo or contradict this key: its varied values, or a size for a duration."""
    parent, dot, last = key.rpartition(".")
    paths = [key.removeprefix("vary.")]
    if other := _REPLACES.get(normal_name(last)):
        paths.append(f"{parent}{dot}{other}".removeprefix("vary."))
        table = with_value(table, (paths[1], None))
    if not isinstance(table.get("vary"), dict):
        return table
    gone = tuple(f"{normal_name(path)}." for path in paths)
    vary = {k: v for k, v in flattened(table["vary"]).items() if not _is_under(k, gone)}
    if whole := [each for each in vary if _is_under(paths[0], f"{normal_name(each)}.")]:
        raise InputError(f"--set {key}: the file varies {whole[0]} whole, so set all of that")
    return dict(with_value(table, ("vary", vary or None)))


def _is_under(path: str, starts: str | tuple[str, ...]) -> bool:
    return f"{normal_name(path)}.".startswith(starts)

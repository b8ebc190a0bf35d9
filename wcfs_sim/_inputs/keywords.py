"""Turns TOML into the keywords of a constructor, ours or a user's."""

import inspect
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import pairwise
from typing import Any, TypeVar

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.typos import describe_typo
from wcfs_sim._record import printable
from wcfs_sim._values import normal_name

DEEPEST = 100

T = TypeVar("T")

_TOO_DEEP = f"tables and lists are nested more than {DEEPEST} deep: flatten them"
_TOO_LONG = "a whole number has more than 300 digits: shorten it"
_ELSEWHERE = {
    "loads": " Give loads apart: with --load, or as loads = [...] above the first [[system]].",
    "arrival-rates": " Give --arrival-rate, or arrival_rates = [...] above the first [[system]].",
    "estimate-error": " It belongs to a class: write it in each of the system's classes.",
    "overestimate": " It belongs to a class: write it in each of the system's classes.",
    "measures": " Write a [measures] table of its own, or give --measure.",
    "by": ' Write by = "size" above the first [[system]], or give --by.',
    "vary": " To vary a system's keys, write vary = { key = [...] } in its [[system]].",
}
# tomllib's memory grows with the square of the parts of a key.
_LONG_KEY = re.compile(
    rf"""^[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){{{DEEPEST}}}""", re.M
)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where an error arose."""
    try:
        yield
    except InputError as error:
        quoted = re.search(r"must be a finite number, not '[-+]?[\d.][^']*'$", str(error))
        fix = ": write a plain number, such as 0.5, with no quotes" if quoted else ""
        raise InputError(printable(f"{place}: {error}{fix}")) from error.__cause__


def parse_toml(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(describe_typo(text, error)) from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError(_TOO_LONG) from None
    _require_modest(document, DEEPEST)
    return document


def _require_modest(value: object, depth: int) -> None:
    """Refuse what Python could not even print in a message."""
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(_TOO_LONG)
    if isinstance(value, dict | list):
        if depth == 0:
            raise InputError(_TOO_DEEP)
        for each in value.values() if isinstance(value, dict) else value:
            _require_modest(each, depth - 1)


def spelt_as(names: Iterable[str], table: object, what: str) -> dict[str, Any]:
    """The table, with each key that is a spelling of one of these names changed to that name."""
    if not isinstance(table, dict):
        raise InputError(f"{what} must be a table of keys and values, not {table!r}")
    names = list(names)
    normal = list(map(normal_name, names))
    result = {}
    for key, value in table.items():
        # Where names differ only in case, such as K and k, the key must be exact.
        alike = normal.count(normal_name(key))
        result[names[normal.index(normal_name(key))] if alike == 1 else key] = value
    if len(result) < len(table):
        raise InputError(f"{what} has a key twice, in different spellings: remove one")
    return result


def flattened(table: Any) -> Any:
    """TOML reads a.b = 1 as a table within a table. This gives it the key "a.b"."""
    if not isinstance(table, dict):
        return table
    flat: list[tuple[str, object]] = []
    for key, value in table.items():
        inner = flattened(value) if isinstance(value, dict) and value else {None: value}
        flat += [(key if rest is None else f"{key}.{rest}", each) for rest, each in inner.items()]
    # One would overwrite the other, and leave a column that changes nothing.
    paths = sorted((f"{normal_name(key) if len(key) > 1 else key}.", key) for key, _ in flat)
    for (path, key), (later, other) in pairwise(paths):
        if later.startswith(path):
            raise InputError(f"vary: {key} and {other} overlap: remove one")
    return dict(flat)


def with_value(whole: Any, change: tuple[str, object]) -> Any:
    """A copy with the value at a path such as "classes.0.size.mean". Lists count from 0.

    None removes the key.
    """
    path, value = change
    key, _, rest = path.partition(".")
    if isinstance(whole, list):
        if key not in map(str, range(len(whole))):
            raise InputError(f"write a place in the list, from 0 to {len(whole) - 1}, for {key!r}")
        changed = with_value(whole[int(key)], (rest, value)) if rest else value
        return [changed if str(place) == key else each for place, each in enumerate(whole)]
    if not isinstance(whole, dict):
        raise InputError(f"{whole!r} has no key {key!r}: give it whole, or write it as a table")
    table = whole if key in whole else spelt_as([key], whole, "it")
    if not rest:
        return {name: each for name, each in (table | {key: value}).items() if each is not None}
    inner = table.get(key, {})
    named = normal_name(key) == "policy" and isinstance(inner, str)
    return table | {key: with_value({"name": inner} if named else inner, (rest, value))}


def keywords_for(make: Callable[..., object], table: object, what: str) -> dict[str, Any]:
    """The table's keys as `make` spells them. None is unknown, and none is missing."""
    keys = spelt_as(names_taken(make), table, what)
    parameters = inspect.signature(make).parameters.values()
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        require_known(names_taken(make), keys)
    for each in filter(_is_named, parameters):
        if each.name not in keys:
            if each.default is each.empty:
                raise InputError(f"the key {each.name} is missing")
        elif isinstance(each.default, bool) and isinstance(keys[each.name], str):
            raise InputError(f"{each.name} must be true or false, with no quotes")
    return keys


def names_taken(make: Callable[..., object]) -> list[str]:
    """Its keywords, and those of each base to which it may pass **keywords."""
    names: list[str] = []
    for owner in make.__mro__[:-1] if isinstance(make, type) else [make]:
        parameters = inspect.signature(owner).parameters.values()
        names += [each.name for each in parameters if _is_named(each)]
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            break
    return list(dict.fromkeys(names))


def _is_named(parameter: inspect.Parameter) -> bool:
    return parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)


def require_known(names: list[str], keys: Iterable[str]) -> None:
    for key in sorted(set(keys).difference(names)):
        if not names:
            raise InputError(f"it takes no arguments: remove {key!r}")
        near = get_close_matches(normal_name(key), [*names, *_ELSEWHERE], n=1)
        hint = _ELSEWHERE.get(near[0], "") if near and near[0] not in names else ""
        raise InputError(f"{unknown('key', key, names)}{hint}")


def call(make: Callable[..., T], keys: Mapping[str, Any]) -> T:
    """Whatever a user's constructor raises is reported as bad input."""
    try:
        return make(**keys)
    except Exception as error:
        if isinstance(error, TypeError) and re.search("(unexpected|unknown) keyword", str(error)):
            require_known(names_taken(make), keys)
        if isinstance(error, InputError | MemoryError):
            raise
        name = getattr(make, "__name__", "it")
        raise InputError(f"cannot create {name}: {type(error).__name__}: {error}") from error

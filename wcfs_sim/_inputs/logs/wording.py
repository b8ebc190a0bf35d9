"""How messages about logs write an option, and how a span of time is written."""

import math
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from wcfs_sim._errors import InputError

SACCT_COMMAND = (
    "For Slurm, export with: sacct --allusers --allocations --duplicates --parsable2 "
    "--starttime=YYYY-MM-DD --format=JobID,Submit,Start,ElapsedRaw,AllocCPUS,TimelimitRaw,"
    "AllocTRES,State,User,Account,Partition"
)

_SECONDS = {"": 1, "s": 1, "min": 60, "h": 3600}

_FLAGS = ContextVar("flags", default=False)


@contextmanager
def naming_flags() -> Iterator[None]:
    """Within this, messages name the command line's flags rather than Python's keywords."""
    token = _FLAGS.set(True)
    try:
        yield
    finally:
        _FLAGS.reset(token)


def option(keyword: str, value: object = None) -> str:
    """An option as its user would type it."""
    if not _FLAGS.get():
        return f"{keyword}={'' if value is None else repr(value)}"
    flag = f"--{keyword.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


def column_option(field: str, name: str = "NAME") -> str:
    return column_options({field: name})


def column_options(names: Mapping[str, object]) -> str:
    if _FLAGS.get():
        return " ".join(option("column", f"{field}={name}") for field, name in names.items())
    return option("columns", {field: str(name) for field, name in names.items()})


def some(names: Iterable[object], most: int = 12) -> str:
    """The first few of a list that may be long."""
    listed = [str(name)[:200] for name in names]
    more = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def readable_time(seconds: float) -> str:
    """Such as "14.5 s" or "2 h 36 min"."""
    if not math.isfinite(seconds):
        return ""
    if seconds < 59.95:
        return f"{round(seconds, 6):.3g} s"
    minutes = round(seconds / 60)
    if minutes >= 24 * 60:
        return _in_two_units(round(seconds / 3600), 24, "d", "h")
    if round(seconds) >= 3600:
        return _in_two_units(minutes, 60, "h", "min")
    return _in_two_units(round(seconds), 60, "min", "s")


def seconds_in(keyword: str, text: str) -> float:
    """Of an option such as "90", "5min" or "1.5 h"."""
    found = re.fullmatch(r"(\d*\.?\d+) *([a-z]*)", text.strip().lower())
    if not found or found[2] not in _SECONDS:
        raise InputError(
            f"{option(keyword, text)} is not a time: write it like 90, 90s, 5min or 1.5h"
        )
    return float(found[1]) * _SECONDS[found[2]]


def _in_two_units(count: int, ratio: int, large: str, small: str) -> str:
    whole, rest = divmod(count, ratio)
    return f"{whole:,} {large} {rest} {small}" if rest else f"{whole:,} {large}"

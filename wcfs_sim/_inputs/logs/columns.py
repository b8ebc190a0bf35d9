"""Which of a log's columns holds what, and in which unit, judged by their names."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.logs.wording import SACCT_COMMAND, column_option, some

# Best first.
RESOURCES = {
    "cpu": "servers AllocCPUS NCPUS AllocTRES tres_allocated allocated_processors processors procs "
    "nprocs cpus num_cpus cores num_cores need requested_number_of_resources "
    "requested_number_of_processors res nodes num_nodes slots",
    "gpu": "gpus ngpus num_gpus gpu gpu_num AllocTRES tres_allocated",
    "node": "AllocNodes NNodes AllocTRES tres_allocated nodes num_nodes",
}
NAMES = {
    "submit": "submit submit_time submission_time submitted submitted_at time_submit subtime "
    "arrival arrival_time time_submission",
    "duration": "duration ElapsedRaw Elapsed elapsed_time runtime execution_time time_elapsed",
    "servers": RESOURCES["cpu"],
    # Fixed-width sacct cuts the name TimelimitRaw to TimelimitR.
    "requested_time": "requested_time TimelimitRaw TimelimitR Timelimit req_time walltime estimate "
    "wallclock_req walltime_req req_walltime requested_walltime",
    "id": "id job_id JobIDRaw job job_number",
    "start": "start start_time starting_time started_at time_start",
    "end": "end end_time finish finish_time ended_at time_end",
    "wait": "wait wait_time waiting_time",
    "suspended": "suspended time_suspended",
}
UNIT_WORDS = {
    1e-9: "ns nanoseconds",
    1e-6: "us microseconds",
    1e-3: "ms milliseconds",
    1.0: "s sec secs seconds",
    60.0: "min mins minutes",
    3600.0: "h hr hrs hours",
    86400.0: "days",
}
UNITS = {word: seconds for seconds, words in UNIT_WORDS.items() for word in words.split()}
_IN_MINUTES = ("timelimitraw", "timelimitr", "timelimit")


class Column(NamedTuple):
    name: str
    position: int
    unit: float | None = None  # in seconds, where a name states it


@lru_cache(1024)
def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def is_number(name: str) -> bool:
    """Whether a column is given by its place, as "3" or "3 (min)"."""
    return _split_unit(name)[0].isdecimal()


def required(fields: Mapping[str, object]) -> list[str]:
    """Of a table's fields, those without which a row is no job."""
    timing = ["duration"] if "duration" in fields else ["start", "end", "suspended"]
    return [field for field in ("submit", *timing, "servers") if field in fields]


def recognise(
    header: Sequence[str], mapping: Mapping[str, str], resource: str
) -> dict[str, list[Column]]:
    """For each field that the header has, the columns that bear its best name."""
    by_name = _by_name(header)
    found = {field: _named(name, header, by_name) for field, name in mapping.items()}
    # A column that was given for one field is not taken for another.
    taken = {column.position for columns in found.values() for column in columns}
    for field, usual in (NAMES | {"servers": RESOURCES[resource]}).items():
        if field not in mapping:
            named = filter(None, map(by_name.get, map(key, usual.split())))
            free = ([c for c in columns if c.position not in taken] for columns in named)
            found[field] = next(filter(None, free), [])
    return {field: found[field] for field in NAMES if found[field]}


def choose(
    header: Sequence[str], mapping: Mapping[str, str], resource: str, where: str
) -> dict[str, Column]:
    """The one column to read for each field. `where` is the header's place, for messages."""
    found = recognise(header, mapping, resource)
    for field, name in mapping.items():
        if field not in found:
            raise _no_such_column(name, header, where)
    if "end" in mapping and "duration" not in mapping:
        found.pop("duration", None)
    timed_by_ends = "duration" not in found and "start" in found and "end" in found
    if not timed_by_ends:
        found.pop("end", None)
    if "start" in found and "wait" in found:
        del found["start" if "wait" in mapping and not timed_by_ends else "wait"]
    needed = ("submit", "servers") if timed_by_ends else ("submit", "duration", "servers")
    if missing := [field for field in needed if field not in found]:
        what = " or ".join(missing).replace("servers", f"servers ({resource}s)")
        names = some((name for name in header if name.strip()), 40)
        raise InputError(
            f"{where}: no column for {what} among {names}. "
            f"Name it with {column_option(missing[0])}. {SACCT_COMMAND}"
        )
    for field, (first, *others) in list(found.items()):
        if others and field in (*required(found), "requested_time", "id", *mapping):
            raise InputError(
                f"{where}: both {first.name!r} and {others[0].name!r} could be {field}. "
                f"Remove one, or choose with {column_option(field, str(first.position + 1))}."
            )
    # Doubtful columns that the jobs can do without are left, and listed as not used.
    return {field: columns[0] for field, columns in found.items() if len(columns) == 1}


def find(name: str, header: Sequence[str], where: str) -> Column:
    """The column that a user named."""
    columns = _named(name, header, _by_name(header))
    if not columns:
        raise _no_such_column(name, header, where)
    if len(columns) > 1:
        raise InputError(f"{where}: several columns are called {name!r}. Give one's number.")
    return columns[0]


def _no_such_column(name: str, header: Sequence[str], where: str) -> InputError:
    if is_number(name):
        return InputError(f"{where}: no column {name}: they count from 1 to {len(header)}.")
    return InputError(f"{where}: {unknown('column', name, filter(None, map(str.strip, header)))}")


def _by_name(header: Sequence[str]) -> dict[str, list[Column]]:
    by_name: dict[str, list[Column]] = {}
    for position, name in enumerate(header):
        stem, unit = _split_unit(name)
        for spelling in {stem, key(name)}:
            by_name.setdefault(spelling, []).append(Column(name.strip(), position, unit))
    return by_name


def _named(name: str, header: Sequence[str], by_name: Mapping[str, list[Column]]) -> list[Column]:
    """By name or, failing that, by number. A unit after either overrules the column's own."""
    stem, unit = _split_unit(name)
    if columns := by_name.get(key(name)):
        return [column for column in columns if column.name == name] or columns
    columns = by_name.get(stem, [])
    if not columns and stem.isdecimal() and 1 <= int(stem[:9]) <= len(header):
        own = header[int(stem) - 1].strip()
        columns = [Column(own or stem, int(stem) - 1, _split_unit(own)[1])]
    return [column._replace(unit=unit or column.unit) for column in columns]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _split_unit(name: str) -> tuple[str, float | None]:
    words = _words(name)
    if len(words) > 1 and words[-1] in UNITS:
        return "".join(words[:-1]), UNITS[words[-1]]
    stem = "".join(words)
    return stem, 60.0 if stem in _IN_MINUTES else None

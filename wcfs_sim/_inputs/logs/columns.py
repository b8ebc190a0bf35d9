"""Which of a log's columns holds what, and in which unit, judged by their names."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wcfs_sim._errors import InputError, unknown

FIELDS = ("submit", "duration", "servers", "requested_time", "id")
SACCT_COMMAND = (
    "For Slurm, export with: sacct --allusers --allocations --parsable2 --starttime=YYYY-MM-DD "
    "--format=JobID,Submit,ElapsedRaw,AllocCPUS,TimelimitRaw"
)

# Best first. Start and end stand in for a missing duration.
NAMES = {
    "submit": "submit submit_time submission_time submitted submitted_at time_submit subtime "
    "arrival arrival_time",
    "duration": "duration ElapsedRaw Elapsed elapsed_time runtime execution_time",
    "servers": "servers AllocCPUS NCPUS AllocTRES allocated_processors processors procs nprocs "
    "cpus num_cpus cores num_cores need requested_number_of_resources "
    "requested_number_of_processors res nodes num_nodes",
    # Fixed-width sacct cuts the name TimelimitRaw to TimelimitR.
    "requested_time": "requested_time TimelimitRaw TimelimitR Timelimit req_time walltime estimate",
    "id": "id job_id JobIDRaw job job_number",
    "start": "start start_time starting_time started_at time_start",
    "end": "end end_time finish finish_time ended_at time_end",
}
UNITS = {
    word: seconds
    for seconds, words in {
        1e-9: "ns nanoseconds",
        1e-6: "us microseconds",
        1e-3: "ms milliseconds",
        1.0: "s sec secs seconds",
        60.0: "min mins minutes",
        3600.0: "h hr hrs hours",
        86400.0: "days",
    }.items()
    for word in words.split()
}
_IN_MINUTES = ("timelimitraw", "timelimitr")


class Column(NamedTuple):
    name: str
    position: int
    unit: float | None = None  # in seconds, where a name states it


def key(name: str) -> str:
    """A name without its letter case, spaces and punctuation."""
    return "".join(_words(name))


def recognise(header: Sequence[str], mapping: Mapping[str, str]) -> dict[str, list[Column]]:
    """For each field that the header has, the columns that bear its best name."""
    by_name: dict[str, list[Column]] = {}
    for position, name in enumerate(header):
        stem, unit = _split_unit(name)
        for spelling in {stem, key(name)}:
            by_name.setdefault(spelling, []).append(Column(name.strip(), position, unit))
    found = {}
    for field, usual in NAMES.items():
        if field in mapping:
            stem, unit = _split_unit(mapping[field])
            columns = by_name.get(key(mapping[field])) or by_name.get(stem, [])
            exact = [column for column in columns if column.name == mapping[field]]
            found[field] = exact or [c._replace(unit=c.unit or unit) for c in columns]
        else:
            keys = usual.casefold().replace("_", "").split()
            found[field] = next((by_name[k] for k in keys if k in by_name), [])
    return {field: columns for field, columns in found.items() if columns}


def choose(header: Sequence[str], mapping: Mapping[str, str], where: str) -> dict[str, Column]:
    """The one column to read for each field. `where` is the header's place, for messages."""
    found = recognise(header, mapping)
    names = [name.strip() for name in header if name.strip()]
    for field, name in mapping.items():
        if field not in found:
            raise InputError(f"{where}: {unknown('column', name, names)}")
    timed_by_ends = "duration" not in found and "start" in found and "end" in found
    if not timed_by_ends:
        found = {field: columns for field, columns in found.items() if field in FIELDS}
    needed = ("submit", "servers") if timed_by_ends else ("submit", "duration", "servers")
    if missing := [field for field in needed if field not in found]:
        raise InputError(
            f"{where}: no column for {' or '.join(missing)} among {', '.join(names)[:500]}. "
            f"Name it with --column {missing[0]}=NAME. {SACCT_COMMAND}"
        )
    for field, (first, *others) in found.items():
        if others:
            raise InputError(
                f"{where}: both {first.name!r} and {others[0].name!r} could be {field}. "
                f"Remove one, or choose with --column {field}=NAME."
            )
    return {field: columns[0] for field, columns in found.items()}


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _split_unit(name: str) -> tuple[str, float | None]:
    words = _words(name)
    if len(words) > 1 and words[-1] in UNITS:
        return "".join(words[:-1]), UNITS[words[-1]]
    stem = "".join(words)
    return stem, 60.0 if stem in _IN_MINUTES else None

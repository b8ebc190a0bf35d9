"""`read_log`: find each file's format, gather its jobs, and choose among them."""

import datetime
import io
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypeAlias

import pandas as pd

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.logs.account import account
from wcfs_sim._inputs.logs.cleaning import unmatched
from wcfs_sim._inputs.logs.formats import read_table
from wcfs_sim._inputs.logs.formats.frames import read_frame
from wcfs_sim._inputs.logs.gathering import Gathering, Part
from wcfs_sim._inputs.logs.ledger import Ledger
from wcfs_sim._inputs.logs.log import COLUMNS, JobLog, Reading
from wcfs_sim._inputs.logs.names import NAMES, RESOURCES
from wcfs_sim._inputs.logs.plausibility import doubts, stragglers
from wcfs_sim._inputs.logs.selection import Instant, as_typed, check_needs, keep_period
from wcfs_sim._inputs.logs.shared_ids import count_each_job_once
from wcfs_sim._inputs.logs.source import EmptyLogError, Options, Source
from wcfs_sim._inputs.logs.wording import column_option, option, readable_time, some
from wcfs_sim._inputs.text import STANDARD_INPUT, open_bytes
from wcfs_sim._systems.spec import MOST_SERVERS

LogSource: TypeAlias = str | os.PathLike[str] | pd.DataFrame


@explained
def read_log(
    source: LogSource | Sequence[LogSource],
    *,
    servers: int | None = None,
    columns: Mapping[str, str | int] | None = None,
    resource: Literal["cpu", "gpu", "node"] = "cpu",
    need: int | None = None,
    where: Mapping[str, object] | None = None,
    since: str | float | datetime.date | None = None,
    until: str | float | datetime.date | None = None,
    skip_wider: bool = False,
    keep: str | Iterable[str] = (),
    separator: str | None = None,
    sheet: str | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> JobLog:
    """Read a job log.

    The formats are Standard Workload Format, Slurm's sacct (text or JSON), PBS and Torque, Grid
    Engine, CSV, JSON, Parquet, Excel and a pandas frame. The format is found from the content, and
    a file may be gzipped. Rows that are not usable jobs are counted in the result's `skipped`.
    Damaged rows and implausible readings give a warning. Print the result to see which column
    became each field.

    Args:
        source: A path, "-" for standard input, a frame, or a list of these to read as one log.
        servers: The size of the machine. By default, the one in the log's header, if any.
        columns: The log's own name, or its column's number from 1, for any of `submit`,
            `duration`, `servers`, `requested_time`, `id`, `start`, `end`, `wait` and `suspended`.
            A unit may follow, as in "wall (min)", and "nodes*cores_per_node" is a product.
        resource: What counts as a server. Jobs that held none are skipped.
        need: How many servers every job needs, for a log that has no column of them.
        where: Keep the rows that have, in each of these columns, the value or one of a list.
        since: Keep the jobs submitted at or after this date, or this number of seconds.
        until: Keep the jobs submitted before this date, or this number of seconds.
        skip_wider: Leave out the jobs that are wider than the machine, rather than refuse the log.
        keep: Columns to carry into `jobs` as labels, such as "User", for `Replay.by`.
        separator: What lies between fields, if it is not a comma, semicolon, tab, pipe or space.
        sheet: The sheet of a workbook in which several hold jobs.
        date_order: Whether 01/02/2024 has the day or the month first, if the log does not show.
        decimal: The decimal mark, if the log does not show whether 1,234 is a fraction.
        encoding: The code page of a file that is not Unicode.

    Raises:
        InputError: The log is ambiguous, contradicts itself, has no usable job, or has one wider
            than the machine.
    """
    if date_order not in (None, "dmy", "mdy"):
        raise unknown("date order", date_order, ("dmy", "mdy"))
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if resource not in tuple(RESOURCES):
        raise unknown("resource", resource, RESOURCES)
    if separator is not None and not (isinstance(separator, str) and separator.strip('\r\n"')):
        raise InputError(f"{option('separator', separator)} cannot lie between fields.")
    if servers is not None:
        servers = checked_size(servers)
    start = None if since is None else Instant("since", since)
    end = None if until is None else Instant("until", until)
    labels = tuple(name for name in map(str, _several(keep)) if name not in COLUMNS)
    named = _checked_columns(columns)
    if need is not None:
        need = checked_size(need, "need", "")
        if "servers" in named:
            raise InputError(f"give {option('need')} or {column_option('servers')}, not both.")
    choices = named, resource, need, _checked_where(where), labels
    options = Options(*choices, separator, sheet, date_order, decimal, encoding)

    ledger = Ledger()
    found = Gathering(ledger)
    sources, idle = _checked_sources(source), []
    for each in sources:
        try:
            _gather(each, options, found)
        except EmptyLogError:
            idle.append(str(each))
            if len(idle) == len(sources):
                raise
    for message in unmatched(dict(options.where), found.seen):
        ledger.warn(message)
    stated = _stated_size(found.parts, servers) if resource == "cpu" else None
    if found.count:
        found.close()
        count_each_job_once(found)
        keep_period(found, start, end)
        check_needs(found, servers or stated, skip_wider)
    if not found.count or not found.kept.any():
        counts = ", ".join(f"{reason}: {rows:,}" for reason, rows in ledger.skipped.items())
        cause = f"Rows skipped, by reason: {counts}." if counts else "It has no rows."
        name = some((part.name for part in found.parts), 3)
        raise InputError(" ".join([f"{name}: no usable jobs.", cause, *ledger.warnings[-1:]]))

    jobs, origin = found.frame(), found.origin
    if found.dated:
        origin = jobs["submit"].iloc[0] + (origin or 0)
        jobs["submit"] = (jobs["submit"] - jobs["submit"].iloc[0]).round(6)
    parts = [part for part in found.parts if part.rows.stop > part.rows.start]
    format = "+".join(dict.fromkeys(part.table.format for part in parts))
    idle += [part.name for part in found.parts if part.rows.stop == part.rows.start]
    reading = Reading(account(parts, ledger, jobs, idle), stated)
    log = JobLog(jobs, servers or stated, dict(ledger.skipped), format, reading)
    for message in (*ledger.warnings, *_stragglers(log, origin), *doubts(jobs, log.load, parts)):
        warnings.warn(message, stacklevel=3)
    return log


def checked_size(size: object, what: str = "servers", advice: str | None = None) -> int:
    if isinstance(size, Real) and not isinstance(size, bool):
        number = float(size) if size < 2**63 else 0.0
        if 1 <= number <= MOST_SERVERS and number.is_integer():
            return int(number)
    if advice is None:
        advice = f" Give the size of the machine with {option('servers')}."
    raise InputError(
        f"{what} must be a whole number from 1 to {MOST_SERVERS:,}, not {size!r}.{advice}"
    )


def _gather(given: LogSource, options: Options, found: Gathering) -> None:
    if isinstance(given, pd.DataFrame):
        source = Source("the frame", io.BytesIO(), options, found.ledger)
        found.add(read_frame(given, source), lambda: read_frame(given, _afresh(source)))
        return
    path = None if os.fspath(given) == "-" else Path(given)
    with open_bytes(path) as file:
        source = Source(str(path or STANDARD_INPUT), file, options, found.ledger)
        found.add(read_table(source), lambda: read_table(_afresh(source)))


def _afresh(source: Source) -> Source:
    return replace(source, ledger=Ledger())


def _stated_size(parts: Sequence[Part], given: int | None) -> int | None:
    """The size of the machine that the headers agree on."""
    sizes = {part.table.servers: part.name for part in parts if part.table.servers}
    if len(sizes) > 1 and given is None:
        stated = some(f"{size} in {name}" for size, name in sizes.items())
        raise InputError(f"the machine's size is {stated}. Choose with {option('servers')}.")
    if len(sizes) != 1:
        return None
    size, name = sizes.popitem()
    return size if given else checked_size(size, f"{name}: the machine size in the header")


def _stragglers(log: JobLog, origin: float | None) -> Iterable[str]:
    if count := stragglers(log.jobs, log.format):
        first, start = log.jobs["submit"].iloc[[0, count]]
        load = "" if log.load is None else f", {log.load:.2g},"
        when = as_typed(start, origin)
        yield (
            f"the export's period seems to begin at {when}, and older jobs ({count:,}) trail back "
            f"over {readable_time(start - first)}. The load{load} is that of the period. "
            f"Leave them out altogether with {option('since', when)}."
        )


def _several(given: Any) -> list[Any]:
    one = isinstance(given, str | bytes | pd.DataFrame | Mapping) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def _checked_sources(source: object) -> list[LogSource]:
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("the list of logs is empty: give at least one.")
    paths = set()
    for each in sources:
        if not isinstance(each, str | os.PathLike | pd.DataFrame):
            raise InputError(
                f"a log is a path, a pandas frame or a list of those, not a {type(each).__name__}."
            )
        if not isinstance(each, pd.DataFrame):
            if (path := os.path.realpath(each)) in paths:
                raise InputError(f"{each} is given twice: give each file once.")
            paths.add(path)
    return sources


def _checked_columns(columns: object) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise InputError("columns must map our names to the log's, as in {'submit': 'queued'}.")
    for field in columns or {}:
        if field not in NAMES:
            raise unknown("field", field, NAMES)
    return {field: str(name) for field, name in (columns or {}).items()}


def _checked_where(where: object) -> dict[str, frozenset[str]]:
    if not isinstance(where, Mapping | None):
        raise InputError("where must map columns to values, as in {'Partition': 'gpu'}.")
    return {
        str(name): frozenset(str(value).strip() for value in _several(values))
        for name, values in (where or {}).items()
    }

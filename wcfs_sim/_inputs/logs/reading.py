"""`read_log`: find a log's format, read its jobs, and check them against the machine."""

import os
import warnings
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Literal

import pandas as pd

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._inputs.logs.cleaning import usable_jobs
from wcfs_sim._inputs.logs.columns import FIELDS, SACCT_COMMAND
from wcfs_sim._inputs.logs.formats import READERS
from wcfs_sim._inputs.logs.formats.frames import read_frame
from wcfs_sim._inputs.logs.log import JobLog
from wcfs_sim._inputs.logs.table import HEADER_LINES, Source, Table
from wcfs_sim._inputs.text import read_bytes
from wcfs_sim._systems.spec import MOST_SERVERS

MAX_NEEDS = 65_536


def read_log(
    source: str | os.PathLike[str] | pd.DataFrame,
    *,
    servers: int | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> JobLog:
    """Read a job log: Standard Workload Format, Slurm sacct, CSV, Parquet or a pandas frame.

    The format is found from the content, and a file may be gzipped. Rows that are not usable
    jobs are counted in the result's `skipped`, and damaged ones also give a warning.

    Args:
        source: The path of a file, or a frame.
        servers: The size of the machine. By default, the one in the log's header, if any.
        columns: The log's own names for any of `submit`, `duration`, `servers`,
            `requested_time` and `id`. A unit may follow a name, as in "wall (min)".
        date_order: Whether 01/02/2024 has the day or the month first, if the log does not show.
        decimal: The decimal mark, if the log does not show whether 1,234 is a fraction.
        encoding: The code page of a file that is not Unicode.

    Raises:
        InputError: The log is ambiguous, has no usable job, or has one wider than the machine.
    """
    mapping = _checked_mapping({} if columns is None else columns)
    if date_order not in (None, "dmy", "mdy"):
        raise unknown("date order", date_order, ("dmy", "mdy"))
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if servers is not None:
        servers = _checked_size(servers, "servers")

    table = _table(source, mapping, encoding)
    if servers is None and table.servers is not None:
        servers = _checked_size(table.servers, f"{table.name}: the machine size in the header")
    jobs = usable_jobs(table, date_order, decimal)
    if jobs.empty:
        counts = ", ".join(f"{reason}: {rows:,}" for reason, rows in table.skipped.items())
        cause = f"Rows skipped, by reason: {counts}." if counts else "It has no rows."
        raise InputError(" ".join([f"{table.name}: no usable jobs.", cause, *table.doubts[-1:]]))
    _check_needs(table, servers)
    for doubt in table.doubts:
        warnings.warn(doubt, stacklevel=2)
    jobs = jobs.astype({"servers": "int64"}).reset_index(drop=True)
    return JobLog(jobs, servers, dict(table.skipped), table.format)


def _table(source: object, mapping: Mapping[str, str], encoding: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        return read_frame(source, mapping)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a log is a path or a pandas frame, not a {type(source).__name__}.")
    path = Path(source)
    file = Source(str(path), read_bytes(path), mapping, encoding)
    for read in READERS:
        if table := read(file):
            return table
    first = next((line.strip() for line in file.lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty. Export the log again.")
    raise InputError(
        f"{path}: found neither jobs in Standard Workload Format (18 fields) nor, in the first "
        f"{HEADER_LINES} lines, a header that names submit, duration and servers. It begins "
        f"{first[:80]!r}. Add a header, or name its columns with --column submit=NAME. "
        f"{SACCT_COMMAND}"
    )


def _checked_mapping(columns: object) -> dict[str, str]:
    if not isinstance(columns, Mapping):
        raise InputError("columns must map our names to the log's, as in {'submit': 'queued'}.")
    for field in columns:
        if field not in FIELDS:
            raise unknown("field", field, FIELDS)
    return {field: str(name) for field, name in columns.items()}


def _checked_size(size: object, what: str) -> int:
    if isinstance(size, Real) and not isinstance(size, bool):
        number = float(size) if size < 2**63 else 0.0
        if 1 <= number <= MOST_SERVERS and number.is_integer():
            return int(number)
    raise InputError(
        f"{what} must be a whole number from 1 to {MOST_SERVERS:,}, not {size!r}. "
        "Give the size of the machine with --servers."
    )


def _check_needs(table: Table, servers: int | None) -> None:
    needs = table.cells["servers"]
    other_column = "name another column with --column servers=NAME"
    faults = [
        (needs % 1 > 0, f"which is not a whole number. Round it, or {other_column}"),
        (needs > MOST_SERVERS, f"past the limit of {MOST_SERVERS:,}. Mend it, or {other_column}"),
    ]
    if servers is not None:
        mend = f"Give --servers {needs.max():.0f} or more, or remove the wider jobs"
        faults.append((needs > servers, f"but the machine has {servers}. {mend}"))
    for faulty, cause in faults:
        if faulty.any():
            need = needs[faulty].iloc[0]
            raise InputError(
                f"{table.at(faulty.idxmax())}: the job needs {need:.15g} servers, {cause}."
            )
    if needs.nunique() > MAX_NEEDS:
        raise InputError(
            f"{table.name}: the jobs have {needs.nunique():,} different needs, past the limit "
            f"of {MAX_NEEDS:,}. Round them, or {other_column}."
        )

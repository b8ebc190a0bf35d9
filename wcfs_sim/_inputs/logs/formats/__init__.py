"""The file formats. To add one, write a module and list it in FORMATS.

A module has a `NAME` for people, and `read(source)`, which gives a `RawTable`, or None for a file
that is not of its kind. `pbs.py` is a short example.
"""

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.formats import (
    delimited,
    excel,
    grid_engine,
    json_jobs,
    parquet,
    pbs,
    sacct,
    swf,
)
from wcfs_sim._inputs.logs.source import HEADER_LINES, EmptyLogError, Source
from wcfs_sim._inputs.logs.table import RawTable
from wcfs_sim._inputs.logs.wording import SACCT_COMMAND, column_option
from wcfs_sim._inputs.text import NotTextError

# Tried in order: binary before text, and the most particular first.
FORMATS = (parquet, excel, json_jobs, pbs, grid_engine, swf, sacct, delimited)


def read_table(source: Source) -> RawTable:
    known = f"The formats that can be read are: {'; '.join(each.NAME for each in FORMATS[::-1])}."
    try:
        for each in FORMATS:
            table: RawTable | None = each.read(source)
            if table:
                return table
    except NotTextError as error:
        raise InputError(f"{error} {known}") from None
    texts = (line.strip() for _, line in source.lines())
    first = next((text for text in texts if text[:1] not in ("", "#", ";")), None)
    if first is None:
        raise EmptyLogError(
            f"{source.name}: the file is empty, or has only comments. Export the log again."
        )
    raise InputError(
        f"{source.name}: found neither a known format nor, in the first {HEADER_LINES} lines, a "
        f"header that names submit, duration and servers. It begins {first[:80]!r}.\n{known}\n"
        f"For any other table, give each of those columns by name or by number, as in "
        f"{column_option('submit', '3')}.\n{SACCT_COMMAND}"
    )

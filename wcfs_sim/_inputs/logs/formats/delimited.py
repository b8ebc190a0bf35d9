"""CSV and its relatives, as programs and spreadsheets write them."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import choose, recognise
from wcfs_sim._inputs.logs.table import HEADER_LINES, Source, Table, split

_SEPARATORS = ",;\t| "
_TOTALS = re.compile(r'[\s",;|]*(grand )?(totals?|sum|summe|gesamt):?\s*[",;|\t]', re.IGNORECASE)


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]


def read(source: Source) -> Table | None:
    header = _find_header(source)
    if header is None:
        return None
    top, separator, names = header
    columns = choose(names, source.mapping, f"{source.name}, line {top}")
    width = max(position for position, name in enumerate(names, 1) if name.strip())
    needed = 1 + max(c.position for f, c in columns.items() if f not in ("id", "requested_time"))

    rows, malformed, short = {}, [], []
    for line, row, fields in _records(source, header):
        if _blank(fields):
            continue
        if len(fields) != len(names):
            if len(fields) < needed or not _blank(fields[len(names) :]):
                malformed.append(line)
                continue
            if len(fields) < width:
                short.append(line)
        rows[line] = row

    cells = split(rows, columns, separator, quoted=separator != " ")
    table = Table(source.name, "csv", columns, cells, separator=separator)
    table.malformed(malformed)
    if short:
        table.doubt(short, "has too few fields, so its last columns are taken as empty")
    if rows and _TOTALS.match(rows[last := next(reversed(rows))]):
        table.skip(cells.index == last, "totals row")
    return table


def _blank(fields: list[str]) -> bool:
    return not "".join(fields).strip()


def _find_header(source: Source) -> _Header | None:
    """The earliest line, with its separator, that names the most fields."""
    best, most = None, 0
    for number, line in enumerate(source.lines[:HEADER_LINES], 1):
        line = line[: csv.field_size_limit()].lstrip("# ")
        for separator in _SEPARATORS:
            if separator == " ":
                # Only a last resort, since a title or a name may hold spaces too.
                names = [] if re.search("[,;\t|]", line) else line.split()
            else:
                names = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            score = len(recognise(names, source.mapping))
            if score > most:
                best, most = _Header(number, separator, names), score
    return best


def _records(source: Source, header: _Header) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's line number, text and fields.

    pandas gives neither line numbers nor field counts, and a stray separator shifts the columns.
    """
    top, separator, _ = header
    lines = source.lines[top:]
    if separator == " ":
        yield from ((number, line, line.split()) for number, line in enumerate(lines, top + 1))
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    try:
        for fields in reader:
            yield top + done + 1, "\n".join(lines[done : reader.line_num]), fields
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source.name}, line {top + done + 1}: cannot be split into fields ({error}). "
            "Close any open quote, and double any that is inside a field."
        ) from None

"""CSV and its relatives, as programs and spreadsheets write them, with or without a header."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import required
from wcfs_sim._inputs.logs.formats.headers import Header, find_header, without_totals
from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.steps import NAMED_STEP
from wcfs_sim._inputs.logs.table import Lines, RawTable

NAME = "CSV, with any separator"

# On a tie the earlier wins, since it is the less likely to be part of a value.
_SEPARATORS = "|\t;, "


def read(source: Source) -> RawTable | None:
    given = source.options.separator
    splits = {
        separator: [_split_alone(line, separator, bool(given)) for line in source.head]
        for separator in ([given] if given else _SEPARATORS)
    }
    header = find_header(splits, source.options)
    if header is None:
        return None
    top, separator, names, _ = header
    # With no header, Slurm's steps would pass for jobs unless their ids are read.
    cells = (cell for row in splits[separator] for cell in enumerate(row, 1) if not top)
    own = next(({"id": str(number)} for number, cell in cells if NAMED_STEP.fullmatch(cell)), {})
    table = RawTable(source, "csv", names, top=top or None, own=own, separator=separator)
    table.doubt_rows_above(splits[separator][: max(top - 1, 0)])
    # sacct quotes nothing, and a job's name may begin with a quote.
    like_sacct = not top and separator == "|" and not source.head[0].startswith('"')
    quoted = len(separator) == 1 and separator != " " and not like_sacct
    lines = without_totals(_rows(table, header, quoted), source.ledger, str)
    return table.with_lines(lines, separator, quoted)


def _split_alone(line: str, separator: str, given: bool) -> list[str]:
    line = line[: csv.field_size_limit()].lstrip("# ")
    if separator == " ":
        # Only a last resort, since a title or a name may hold spaces too.
        return line.split() if given or not re.search("[,;\t|]", line) else []
    if len(separator) > 1:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _rows(table: RawTable, header: Header, quoted: bool) -> Lines:
    """pandas gives no line numbers or field counts, and a stray separator shifts the columns."""
    top, separator, names, _ = header
    other, count, spaced = table.source.ledger.other, len(names), separator == " "
    width = max(position for position, name in enumerate(names, 1) if name.strip())
    needed = 1 + max(table.positions[field] for field in required(table.columns))
    padding, mark = f'{separator} \t\xa0"', re.escape(separator)
    cell = f'(?:"[^"]*+"|[^"{mark}]*+)'
    plainly_quoted = re.compile(f"{cell}(?:{mark}{cell}){{{count - 1}}}")
    other["header"] += top
    lines = islice(table.source.lines(), top, None)
    for number, line in lines:
        if quoted and '"' in line:
            if plainly_quoted.fullmatch(line) and line.strip(padding):
                yield number, line
                continue
            line, fields = _quoted_row(table, number, line, lines, separator)
        elif not spaced and line.count(separator) == count - 1 and line.strip(padding):
            yield number, line
            continue
        else:
            fields = line.split(None if spaced else separator)
        if _blank(fields):
            other["blank"] += 1
        elif len(fields) != count and fields[0].startswith("#"):
            other["comment"] += 1
        elif len(fields) < needed or not _blank(fields[count:]):
            table.malformed(number)
        else:
            if len(fields) < width:
                table.doubt(number, "has too few fields, so its last columns are taken as empty")
            yield number, line


def _blank(fields: list[str]) -> bool:
    return not "".join(fields).strip()


def _quoted_row(
    table: RawTable, number: int, line: str, below: Lines, separator: str
) -> tuple[str, list[str]]:
    """A row's text and fields. While a quote is open, it takes more lines from `below`."""
    taken: dict[int, str] = {}

    def more() -> Iterator[str]:
        for further, text in below:
            taken[further] = text
            yield text

    try:
        fields = next(
            csv.reader(
                chain([line], more()), delimiter=separator, skipinitialspace=True, strict=True
            )
        )
    except csv.Error as error:
        raise InputError(
            f"{table.at(number)}: cannot be split into fields ({error}). "
            "Close any open quote, and double any that is inside a field."
        ) from None
    if taken:
        table.join(line.split(separator), {at: text.split(separator) for at, text in taken.items()})
    return " ".join([line, *taken.values()]), fields

"""Finds the header among a table's first rows, or numbers the columns of one that has none."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from wcfs_sim._inputs.logs.columns import recognise
from wcfs_sim._inputs.logs.ledger import Ledger
from wcfs_sim._inputs.logs.names import is_number, key, likeliest
from wcfs_sim._inputs.logs.source import Options

_TOTALS = re.compile(r'[\s",;|]*(grand )?(totals?|sum|summe|gesamt):?\s*[",;|\t]', re.IGNORECASE)

T = TypeVar("T")
Splits = Mapping[str, Sequence[list[str]]]
"""The first rows, as each possible separator would split them."""


class Header(NamedTuple):
    line: int
    """0 for none."""
    separator: str
    names: list[str]
    fields: int
    """How many it names."""


def find_header(splits: Splits, options: Options) -> Header | None:
    return _naming_most(splits, options) or _numbered(splits, options) or _hinting(splits)


def _naming_most(splits: Splits, options: Options) -> Header | None:
    """The earliest row, with its separator, that names the most fields."""
    numbers = {field for field, name in options.columns.items() if is_number(name)}
    by_name = {field: name for field, name in options.columns.items() if field not in numbers}
    found = []
    for separator, rows in splits.items():
        for line, names in enumerate(rows, 1):
            # pandas heads nameless columns 0, 1, 2. Any other number is a job's.
            counted = [key(name) for name in names if name] == [*map(str, range(len(names)))]
            mapping = options.columns if counted and line == 1 else by_name
            fields = len(recognise(names, mapping, options.resource))
            # Where columns are given by number, one word in a row does not make it a header.
            if fields > bool(numbers):
                found.append(Header(line, separator, names, fields))
    return min(found, key=lambda header: (-header.fields, header.line), default=None)


def _numbered(splits: Splits, options: Options) -> Header | None:
    """For columns given by number: the separator that splits the rows most evenly."""
    given = [max(map(int, re.findall(r"\d{1,9}", name))) for name in _numbers(options)]
    best, most = None, (False, 0)
    for separator, rows in splits.items() if given else ():
        widths = Counter(len(row) for row in rows if len(row) > 1)
        for width, count in widths.items():
            if (score := (width >= max(given), count)) <= most:
                continue
            line, first = next((n, row) for n, row in enumerate(rows, 1) if len(row) == width)
            headed = not any(character.isdigit() for cell in first for character in cell[:1])
            names = first if headed else [str(number + 1) for number in range(width)]
            best, most = Header(line * headed, separator, names, len(given)), score
    return best


def _hinting(splits: Splits) -> Header | None:
    """A header with none of the usual names, so that the refusal can suggest its columns."""
    for separator, rows in splits.items():
        for line, names in enumerate(rows[:10], 1):
            if len(likeliest(("submit", "duration", "servers"), names)) > 1:
                return Header(line, separator, names, 0)
    return None


def without_totals(
    rows: Iterator[tuple[int, T]], ledger: Ledger, text: Callable[[T], str]
) -> Iterator[tuple[int, T]]:
    """Leaves out a last row that begins with a word such as Total."""
    last = next(rows, None)
    if last is None:
        return
    for row in rows:
        yield last
        last = row
    if _TOTALS.match(text(last[1])):
        ledger.skip("totals row")
    else:
        yield last


def _numbers(options: Options) -> list[str]:
    return [name for name in options.columns.values() if is_number(name)]

"""What every format is given, a `Source`, and what it gives back, a `Table` of raw cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import Column
from wcfs_sim._inputs.text import decode

MAX_ROWS = 50_000_000
HEADER_LINES = 100  # how far down a header is looked for


@dataclass(frozen=True)
class Source:
    """A file's bytes, with what the user said about it."""

    name: str
    data: bytes
    mapping: Mapping[str, str]
    encoding: str | None

    @cached_property
    def lines(self) -> list[str]:
        # NULs are padding, and would cut a cell short in pandas.
        text = decode(self.data, self.name, encoding=self.encoding).replace("\0", " ")
        check_rows(text.count("\n"), self.name)
        # Left by copying from a terminal or a chat: colour codes and code fences.
        if "\x1b" in text or "```" in text:
            text = re.sub(r"(?m)\x1b\[[\d;]*m|^```\w*$", "", text)
        return text.removesuffix("\n").split("\n")


@dataclass
class Table:
    """A log's rows, with a column for each field, indexed by their place in the source."""

    name: str
    format: str
    columns: dict[str, Column]
    cells: pd.DataFrame
    servers: int | None = None
    separator: str | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    # Warnings wait here, so that a log that is refused gives one message.
    doubts: list[str] = field(default_factory=list)

    def at(self, line: object) -> str:
        return f"{self.name}, {self.cells.index.name} {line}"

    def skip(self, rows: ArrayLike, reason: str) -> None:
        """Drop the rows under a mask, and count them."""
        mask = np.asarray(rows, dtype=bool)
        if mask.any():
            self.skipped[reason] += int(mask.sum())
            self.cells = self.cells[~mask]

    def malformed(self, lines: Sequence[int]) -> None:
        """Count lines that could not be split into cells, and so never became rows."""
        if len(lines):
            self.skipped["malformed row"] += len(lines)
            self.doubt(lines, "skipped, as its fields do not match the columns")

    def doubt(self, lines: Sequence[int], cause: str) -> None:
        more = f" (and {len(lines) - 1:,} more like it)" if len(lines) > 1 else ""
        self.doubts.append(f"{self.at(lines[0])}: {cause}{more}.")


def check_rows(rows: int, name: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name}: has more than the limit of {MAX_ROWS:,} rows. Use a part of it.")


def split(
    rows: Mapping[int, str], columns: Mapping[str, Column], separator: str, *, quoted: bool = False
) -> pd.DataFrame:
    """The text of the chosen columns, from rows keyed by line number. Short rows are padded."""
    positions = sorted({column.position for column in columns.values()})
    # A header of our own fixes the width, whatever the first row holds.
    header = separator.join(map(str, range(positions[-1] + 1)))
    cells = pd.read_csv(
        io.BytesIO("\n".join([header, *rows.values(), ""]).encode()),
        sep=r"\s+" if separator == " " else separator,
        usecols=positions,
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )
    cells.index = pd.Index(np.fromiter(rows, np.int64, len(rows)), name="line")
    return pd.DataFrame({name: cells[str(column.position)] for name, column in columns.items()})

"""What a format gives back: a table of raw cells, a batch of rows at a time."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from itertools import islice
from operator import itemgetter
from typing import Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.columns import choose, choose_evidence, find, required
from wcfs_sim._inputs.logs.ledger import JOINED
from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._values import Ints

BATCH = 2**14
Rows: TypeAlias = Iterator[tuple[int, Sequence[str]]]
"""Each row's line number, and a cell for each column."""
Lines: TypeAlias = Iterator[tuple[int, str]]
"""Each row's line number and text."""
_SAMPLED = 4  # Evidence is read from the first so many batches, and then from one in so many.
_UNIT_SEPARATOR = "\x1f"
_THOUSANDS = re.compile(r"\.\d{3}\b")
T = TypeVar("T")


@dataclass
class RawTable:
    """A format makes one from its columns' names, and then fills it with rows, lines or frames.

    Each line of the source must become a row, or else be entered in its ledger. Reading checks
    that they add up.
    """

    source: Source
    format: str
    names: Sequence[str]
    _: KW_ONLY
    top: int | None = None
    """The header's line."""
    own: Mapping[str, str] = field(default_factory=dict)
    """The format's column for a field, where the usual names would not find it."""
    place: str = "line"
    """What rows are numbered by."""
    separator: str | None = None
    servers: int | None = None
    origin: float | None = None
    """The log's time 0 in seconds since 1970, where a header gives it."""
    unique_ids: bool = False
    """Whether the scheduler wrote it, and gave each task of an array an id of its own."""
    has_evidence: bool = True
    """Whether its other columns can show if those that are read were read rightly."""

    def __post_init__(self) -> None:
        options = self.source.options
        where = self.source.name if self.top is None else self.at(self.top)
        self.columns = choose(self.names, self.own, options, where)
        others = self.names if self.has_evidence else ()
        self.evidence = choose_evidence(others, self.columns, options.resource)
        labels = (*options.where, *options.keep)
        self.labels = {label_of(name): find(name, self.names, where) for name in labels}
        factors = {
            factor_of(column.position): column
            for product in self.columns.values()
            for column in product.factors
        }
        read = self.columns | self.evidence | self.labels | factors
        self.positions = {key: column.position for key, column in read.items()}
        self.batches: Iterator[pd.DataFrame] = iter(())
        """A column for each of `positions`, and a `digest` of the whole row; indexed by place."""

    @property
    def doubts_points(self) -> bool:
        """Whether 1.500 may be 1,500: it is to most who write semicolons, and sacct's are whole."""
        return self.separator == ";" or self.format == "sacct"

    def with_rows(self, rows: Rows) -> Self:
        self.batches = self._batched(rows)
        return self

    def with_lines(self, lines: Lines, separator: str, quoted: bool = False) -> Self:
        """For lines that pandas can split, which is quicker."""
        self.batches = self.split(lines, separator, quoted)
        return self

    def with_frames(self, frames: Iterable[pd.DataFrame]) -> Self:
        """For cells that have types already. The frames' columns are labelled by position."""
        self.batches = self._numbered(frames)
        return self

    def at(self, line: object) -> str:
        return f"{self.source.name}, {self.place} {line}"

    def doubt(self, line: object, cause: str, count: int = 1, kind: str | None = None) -> None:
        self.source.ledger.doubt(kind or cause, f"{self.at(line)}: {cause}", count)

    def locate(self, kind: str, lines: Iterable[int]) -> None:
        self.source.ledger.locate(kind, self.at("").rstrip(), lines)

    def join(self, first: Sequence[str] | None, further: Mapping[int, Sequence[str]]) -> None:
        """Count lines that go on from a row's first, each as it would split alone.

        `first` is None if that line was a whole row by itself.
        """
        self.source.ledger.other[JOINED] += len(further)
        self.locate(JOINED, further)
        jobs = [number for number, cells in further.items() if self.looks_like_job(cells)]
        # One of a row's lines may well hold all of its numbers.
        if lost := jobs if first is None or self.looks_like_job(first) else jobs[1:]:
            cause = "looks like a job, but is read as text of the row above. Check its quotes"
            self.doubt(lost[0], cause, len(lost))

    def looks_like_job(self, cells: Sequence[str]) -> bool:
        numbers = [self.positions[field] for field in required(self.columns)]
        return len(cells) > max(numbers) and all(
            re.search(r"^\W*\d|=\d|\d:\d\d", cells[position]) for position in numbers
        )

    def malformed(self, line: int) -> None:
        """Count a line that could not be split into cells."""
        self.source.ledger.skip("malformed row")
        self.locate("malformed row", [line])
        self.doubt(line, "skipped, as its fields do not match the columns")

    def doubt_rows_above(self, lines: Iterable[Sequence[str]]) -> None:
        """What is above the header is taken for a title, so say if it looks more like rows."""
        for number, cells in enumerate(lines, 1):
            if len(cells) == len(self.names) and self.looks_like_job(cells):
                self.doubt(number, "looks like a job, but is above the header, so it is not read")

    def split(
        self, lines: Lines, separator: str, quoted: bool = False, also: Mapping[str, int] = {}
    ) -> Iterator[pd.DataFrame]:
        """Batches of these lines, with the columns at `also` too. Short rows are padded."""
        every = {**self.positions, **also}
        # Columns that are only sampled take as long to split as any, so most batches go without.
        always = {"state"} if "state" in every or not self.unique_ids else {"end"}
        usual = {key: at for key, at in every.items() if key in always or key not in self.evidence}
        labels = ("id", "state", "processor_list", *self.labels)
        texts = {at for key, at in every.items() if key in labels}
        mark = separator if len(separator.encode()) == 1 else _UNIT_SEPARATOR
        # A header of our own fixes the width, whatever the first row holds.
        header = mark.join(map(str, range(max(every.values()) + 1)))
        for index, (numbers, rows) in enumerate(iter(lambda: _take(lines), None)):
            positions = every if index < _SAMPLED or index % _SAMPLED == 0 else usual
            wanted = sorted(set(positions.values()))
            text = "\n".join([header, *rows, ""]).replace(separator, mark)
            unparsed = texts if self._point_is_decimal(text, mark) else wanted
            cells = pd.read_csv(
                io.BytesIO(text.encode(errors="replace")),
                sep=r"\s+" if mark == " " else mark,
                usecols=wanted,
                index_col=False,
                dtype=dict.fromkeys(map(str, unparsed), object),
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
                low_memory=False,
            ).set_axis(numbers)
            columns = {key: cells[str(position)] for key, position in positions.items()}
            yield pd.DataFrame({**columns, "digest": digests(rows)}, copy=False)

    def _point_is_decimal(self, text: str, separator: str) -> bool:
        """Whether pandas may read the numbers itself, which is quickest."""
        if self.source.options.decimal == "," or (self.doubts_points and _THOUSANDS.search(text)):
            return False
        if separator == ",":
            return '"' not in text or not re.search(r',\d+"', text)
        return not re.search(r",\d", text)

    def _batched(self, rows: Rows) -> Iterator[pd.DataFrame]:
        pick = itemgetter(*self.positions.values())
        picked = ((line, (*pick(cells), hash(tuple(cells)))) for line, cells in rows)
        while batch := _take(picked):
            cells = pd.DataFrame(batch[1], batch[0], [*self.positions, "digest"], dtype=object)
            yield cells.astype({"digest": np.int64})

    def _numbered(self, frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        done = 0
        for frame in frames:
            frame = frame.set_axis(pd.RangeIndex(done + 1, done + len(frame) + 1))
            done += len(frame)
            cells = {key: frame[position] for key, position in self.positions.items()}
            # The other columns are not read, so no row is known to repeat another.
            yield pd.DataFrame(cells).assign(digest=frame.index)


def _take(rows: Iterator[tuple[int, T]]) -> tuple["pd.Index[int]", list[T]] | None:
    """The next batch, which is shorter where the rows are long."""
    numbers: list[int] = []
    taken: list[T] = []
    size = 0
    while len(taken) < BATCH and size < 2**22 and (few := list(islice(rows, min(BATCH, 128)))):
        some_numbers, some = zip(*few, strict=True)
        numbers += some_numbers
        taken += some
        size += sum(map(len, some))
    return (pd.Index(np.array(numbers)), taken) if taken else None


def digests(texts: Sequence[str]) -> Ints:
    """Stand-ins that take less memory, and hold within this process only. That of "" is 0."""
    return np.fromiter(map(hash, texts), np.int64, len(texts))


def factor_of(position: int) -> str:
    """Where a batch holds a column by which a field is multiplied."""
    return f"*{position}"


def label_of(name: str) -> str:
    """Where a batch holds a column that is wanted for its own sake, clear of the fields' names."""
    return f"={name}"

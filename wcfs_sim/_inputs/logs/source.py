"""What a format is given: a file, what its user said about it, and a ledger for its lines."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import IO, Literal

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.ledger import Ledger
from wcfs_sim._inputs.text import byte_blocks, text_blocks

MAX_ROWS = 20_000_000
MAX_LINE = 2**22  # characters, in a line or in one job's JSON
HEADER_LINES = 100  # how far down a header is looked for

# Left by copying from a terminal or a chat: colour codes and code fences.
_DECORATION = re.compile(r"(?m)\x1b\[[\d;]*m|^```\w*$")


class EmptyLogError(InputError):
    """A file that lists nothing, as the export of a quiet day does."""


@dataclass(frozen=True)
class Options:
    """What the user said about reading. `read_log` explains each."""

    columns: Mapping[str, str]
    resource: str
    need: int | None
    where: Mapping[str, frozenset[str]]
    keep: tuple[str, ...]
    separator: str | None
    sheet: str | None
    date_order: Literal["dmy", "mdy"] | None
    decimal: str | None
    encoding: str | None


@dataclass
class Source:
    """A file, read a block at a time and as often as need be."""

    name: str
    file: IO[bytes]
    options: Options
    ledger: Ledger
    length: int | None = None
    """The number of lines, once they have been read to the end."""

    @cached_property
    def head(self) -> list[str]:
        """The first lines, by which to know the format."""
        return [line for _, line in islice(self.lines(), HEADER_LINES)]

    def blocks(self) -> Iterator[str]:
        for text in text_blocks(self.file, self.name, self.options.encoding, self.ledger.warn):
            text = text.replace("\0", " ")  # padding
            yield _DECORATION.sub("", text) if "\x1b" in text or "`" in text else text

    def lines(self) -> Iterator[tuple[int, str]]:
        """Every line, with its number. Nothing is entered in the ledger."""
        return chain.from_iterable(enumerate(lines, first) for first, lines in self._runs())

    def body(self, top: int = 0, comment: str | None = None) -> Iterator[tuple[int, str]]:
        """The lines below line `top`, but for blanks and comments. The others are counted."""

        def sift(first: int, lines: list[str]) -> Iterator[tuple[int, str]]:
            for number, line in enumerate(lines, first):
                start = line.lstrip()[:1]
                if not start or start == comment or number <= top:
                    kind = "comment" if start == comment else "header" if start else "blank"
                    self.ledger.other[kind] += 1
                else:
                    yield number, line

        def all_rows(first: int, lines: list[str]) -> bool:
            commented = comment is not None and comment in "".join(lines)
            return first > top and not commented and all(map(str.strip, lines))

        # Most runs hold only rows, and pass with no Python code run for each line.
        return chain.from_iterable(
            enumerate(lines, first) if all_rows(first, lines) else sift(first, lines)
            for first, lines in self._runs()
        )

    def check_rows(self, rows: int) -> None:
        if self.ledger.lines + rows > MAX_ROWS:
            others = " with the files before it," if self.ledger.lines else ""
            raise InputError(
                f"{self.name}:{others} has more than the limit of {MAX_ROWS:,} rows. "
                "Use a part of it."
            )

    def _runs(self) -> Iterator[tuple[int, list[str]]]:
        """Each block's lines, with the number of the first."""
        count, rest = 0, ""
        for text in self.blocks():
            *lines, rest = (rest + text).split("\n")
            if len(rest) > MAX_LINE:
                raise InputError(
                    f"{self.name}, line {count + 1}: longer than the limit of {MAX_LINE:,} "
                    "characters. Check that it is the right file."
                )
            # Counting is quick, so a log that is too long is refused before it is parsed.
            self.check_rows(max(self._line_ends, count + len(lines)))
            yield count + 1, lines
            count += len(lines)
        if rest:
            yield count + 1, [rest]
        self.length = count + bool(rest)

    @cached_property
    def _line_ends(self) -> int:
        return sum(block.count(b"\n") for block in byte_blocks(self.file))

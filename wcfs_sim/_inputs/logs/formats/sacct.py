"""Slurm's sacct output: --parsable and --parsable2 with any --delimiter, and fixed-width.

This file only finds the cells. Slurm's names and values are understood in every format, since
exports get saved again as CSV or Parquet.
"""

import re
from dataclasses import dataclass
from itertools import groupby

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.formats.fixed_width import fixed_width_rows
from wcfs_sim._inputs.logs.names import numbers_tasks
from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import Lines, RawTable
from wcfs_sim._inputs.logs.wording import SACCT_COMMAND

NAME = "Slurm's sacct"

_TELLTALES = {"jobid", "jobidraw", "elapsed", "elapsedraw", "alloccpus", "alloctres", "ncpus"}
_RULER = re.compile(r"-+( -+)+ *")
# Columns whose text a user chooses, and so may hold pipes and newlines.
_FREE_TEXT = re.compile(
    r"jobname|\w*comment|submitline|workdir|constraints|container|extra|licenses|std\w+|wckey"
)
# Columns whose values can be told by sight, and so show where free text ends.
_SHAPES = {
    r"jobid(raw)?": r"\d\S*",
    r"submit|eligible|start|end": r"\d.{7,}|Unknown|None",
    r"elapsed|timelimit": r"[\d:-]+:\d\d|[A-Za-z_]*",
    r"\w+raw|\w+cpus|\w+nodes": r"[\d.]+[KM]?|UNLIMITED|Partition_Limit|",
}
_MAX_ROW_LINES = 200
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT[\d:]*")
# Names with one run of marks between them all. Commas, semicolons and tabs are left to CSV.
_DELIMITED = re.compile(r"\w+(?![,;]\w)([^\w\s\"]+)\w+(\1\w+)+\1?")


def read(source: Source) -> RawTable | None:
    lines = source.head
    for top, line in enumerate(lines, 1):
        ruled = top < len(lines) and _RULER.fullmatch(lines[top])
        separator = marks[1] if (marks := _DELIMITED.fullmatch(line.strip())) else "|"
        names = line.split() if ruled else line.split(separator)
        keys = [name.strip().lower() for name in names]
        if len(keys) > 1 and _TELLTALES.intersection(keys):
            break
    else:
        return None
    unique_ids = not numbers_tasks(names)
    table = RawTable(source, "sacct", names, top=top, unique_ids=unique_ids)
    table.doubt_rows_above(line.split(None if ruled else separator) for line in lines[: top - 1])
    if "id" not in table.columns:
        table.doubt(top, "there is no JobID column, so any job steps are counted as jobs")
    if ruled:
        return table.with_rows(fixed_width_rows(table, top))
    # The rows may end in a separator though the header does not, or the other way round.
    layouts = [
        _Layout.of(each, separator) for each in (keys, [*keys, ""] if keys[-1] else keys[:-1])
    ]
    layout = max(layouts, key=lambda layout: sum(map(layout.is_plain_row, lines[top:])))
    return table.with_lines(_parsable(table, top, layout), separator)


def _parsable(table: RawTable, top: int, layout: "_Layout") -> Lines:
    other, separator = table.source.ledger.other, layout.separator
    marks, padding = layout.width - 1, f"{separator} "
    head = table.source.head[top:]
    # Unless the first rows bear out the header, each row must show that it fits.
    as_headed = layout.width == len(table.names) and 2 * sum(map(layout.is_plain_row, head)) > len(
        head
    )
    above: tuple[int, str] | None = None  # held back, as the next line may go on from it
    loose: dict[int, str] = {}  # the latest lines that are not yet part of a row

    def give_up(before: float) -> Lines:
        """Settle the loose lines that will not be part of a longer row."""
        for number in [number for number in loose if number < before]:
            line = loose.pop(number)
            if layout.is_text(line):
                table.join(None, {number: line.split(separator)})
            elif line.count(separator) == marks:
                yield number, line
            else:
                table.malformed(number)

    for row in table.source.body(top):
        number, line = row
        fits = line.count(separator) == marks and (as_headed or layout.is_plain_row(line))
        if fits and not loose:
            if not line.strip(padding):
                other["blank"] += 1
                continue
            if above:
                yield above
            above = row
            continue
        # The first line of a broken row can have the right number of cells by chance.
        if above and layout.mend(above[1]):
            yield above
        elif above:
            loose[above[0]] = above[1]
        above, loose[number] = None, line
        if found := layout.last_row(loose) or (fits and row):
            yield from give_up(before=found[0])
            yield found
            for name, position, *_ in table.labels.values():
                if not found[1].split(separator)[position]:
                    table.doubt(found[0], f"is a broken row, so its {name} is taken as empty")
            first, *further = ((at, text.split(separator)) for at, text in loose.items())
            table.join(first[1], dict(further))
            if len(first[1]) > 2 * marks and table.looks_like_job(first[1][-layout.width :]):
                table.doubt(found[0], "looks like two jobs on one line, but is read as one")
            loose.clear()
        elif len(loose) > _MAX_ROW_LINES:
            raise InputError(
                f"{table.at(min(loose))}: the rows from here do not have the columns of the "
                f"header. {SACCT_COMMAND}"
            )
    if above:
        yield above
    yield from give_up(before=float("inf"))


@dataclass(frozen=True)
class _Layout:
    """A header's columns, as the runs of plain ones that lie between those of free text."""

    separator: str
    width: int
    runs: list[dict[int, re.Pattern[str]]]
    open_ended: bool
    """Whether a row ends in free text."""
    ended: bool
    """Whether a row ends in a separator."""

    @classmethod
    def of(cls, keys: list[str], separator: str) -> "_Layout":
        groups = groupby(enumerate(keys), lambda item: bool(_FREE_TEXT.fullmatch(item[1])))
        runs = [{i: _shape(key) for i, key in run} for free, run in groups if not free]
        open_ended = bool(_FREE_TEXT.fullmatch(keys[-1] or keys[-2]))
        return cls(separator, len(keys), runs, open_ended, not keys[-1])

    def is_plain_row(self, line: str) -> bool:
        cells = line.split(self.separator)
        whole = len(cells) == self.width and not (self.ended and cells[-1].strip())
        return whole and self.mend(line) is not None

    def last_row(self, lines: dict[int, str]) -> tuple[int, str] | None:
        """The fewest last lines that make a row: its first line's number, and its mended text."""
        text, mark = "", self.separator
        for number in reversed(lines):
            text = f"{lines[number]}\n{text}" if text else lines[number]
            # Exports that were joined need not agree on whether a row ends in a separator.
            other = text + mark if self.ended else text.rstrip().removesuffix(mark)
            if row := self.mend(text) or self.mend(other):
                return number, row
        return None

    def mend(self, text: str) -> str | None:
        """The row without its free text, if each run can be placed in just one way."""
        cells = text.split(self.separator)
        if (spare := len(cells) - self.width) < 0:
            return None
        row = [""] * self.width
        for run in self.runs:
            least = spare if self.width - 1 in run else 0
            most = 0 if 0 in run else spare
            placings = {
                tuple(cells[i + shift] for i in run)
                for shift in range(least, most + 1)
                if all(shape.fullmatch(cells[i + shift]) for i, shape in run.items())
            }
            if len(placings) == 1:
                row[min(run) : max(run) + 1] = placings.pop()
            elif not placings or any(shape.pattern != ".*" for shape in run.values()):
                return None
        return self.separator.join(row).replace("\n", " ")

    def is_text(self, line: str) -> bool:
        """Whether a line that makes no row can be the rest of the free text above it."""
        cells = line.split(self.separator)
        shapes = {
            i: shape for run in self.runs for i, shape in run.items() if shape.pattern != ".*"
        }
        return self.open_ended and not (
            len(cells) > 1
            and any(
                _TIMESTAMP.fullmatch(cell)
                or (i in shapes and cell[:1].isdigit() and shapes[i].fullmatch(cell))
                for i, cell in enumerate(cells)
            )
        )


def _shape(key: str) -> re.Pattern[str]:
    return re.compile(next((s for name, s in _SHAPES.items() if re.fullmatch(name, key)), ".*"))

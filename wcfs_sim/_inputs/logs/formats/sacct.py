"""Slurm's sacct output: --parsable and --parsable2 with any --delimiter, and fixed-width.

This file only finds the cells. Slurm's names and values are understood in every format, since
exports get saved again as CSV or Parquet.
"""

import re
from dataclasses import dataclass
from itertools import groupby

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import required
from wcfs_sim._inputs.logs.source import Source
from wcfs_sim._inputs.logs.table import Lines, Rows, Table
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
# Columns that are blank for steps only.
_JOB_ONLY = ("partition", "user", "timelimit", "timelimitr", "timelimitraw")
_MAX_ROW_LINES = 200
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\dT[\d:]*")
# Names with one run of marks between them all. Commas, semicolons and tabs are left to CSV.
_DELIMITED = re.compile(r"\w+(?![,;]\w)([^\w\s\"]+)\w+(\1\w+)+\1?")
_TEXT = "part of a job's text"


def read(source: Source) -> Table | None:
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
    table = Table(source, "sacct", names, top=top, unique_ids=True)
    table.doubt_rows_above(line.split(None if ruled else separator) for line in lines[: top - 1])
    if "id" not in table.columns:
        table.doubt(top, "there is no JobID column, so any job steps are counted as jobs")
    if ruled:
        return table.with_rows(_uncut(table, keys, _fixed_width(table, top)))
    return table.with_lines(_parsable(table, top, _Layout.of(keys, separator)), separator)


def _parsable(table: Table, top: int, layout: "_Layout") -> Lines:
    other, separator = table.source.ledger.other, layout.separator
    marks, padding = layout.width - 1, f"{separator} "
    above: tuple[int, str] | None = None  # held back, as the next line may go on from it
    loose: dict[int, str] = {}  # the latest lines that are not yet part of a row

    def give_up(before: float) -> Lines:
        """Settle the loose lines that will not be part of a longer row."""
        for number in [number for number in loose if number < before]:
            line = loose.pop(number)
            if layout.is_text(line):
                other[_TEXT] += 1
            elif line.count(separator) == marks:
                yield number, line
            else:
                table.malformed(number)

    for row in table.source.body(top):
        number, line = row
        fits = line.count(separator) == marks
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
            for name, position, _ in table.labels.values():
                if not found[1].split(separator)[position]:
                    table.doubt(found[0], f"is a broken row, so its {name} is taken as empty")
            other[_TEXT] += len(loose) - 1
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

    @classmethod
    def of(cls, keys: list[str], separator: str) -> "_Layout":
        groups = groupby(enumerate(keys), lambda item: bool(_FREE_TEXT.fullmatch(item[1])))
        runs = [{i: _shape(key) for i, key in run} for free, run in groups if not free]
        return cls(separator, len(keys), runs, bool(_FREE_TEXT.fullmatch(keys[-1] or keys[-2])))

    def last_row(self, lines: dict[int, str]) -> tuple[int, str] | None:
        """The fewest last lines that make a row: its first line's number, and its mended text."""
        text = ""
        for number in reversed(lines):
            text = f"{lines[number]}\n{text}" if text else lines[number]
            if row := self.mend(text):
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


def _fixed_width(table: Table, top: int) -> Rows:
    ruler, other = table.source.head[top], table.source.ledger.other
    widths = [len(dashes) for dashes in ruler.split()]
    if len(widths) != len(table.names):
        raise InputError(f"{table.at(top)}: the names do not match the dashes below.")
    length = sum(widths) + len(widths) - 1
    pattern = re.compile(" ".join(f"(.{{{width}}})" for width in widths) + " *")
    lines = table.source.body(top + 1)
    current = next(lines, None)
    while current:
        (number, line), current = current, next(lines, None)
        # A newline in a name takes one place, and breaks the row in two.
        if current and len(line) < length <= len(line) + 1 + len(current[1]) <= length + 1:
            line, current = f"{line} {current[1]}", next(lines, None)
            other[_TEXT] += 1
        # sacct pads by bytes, and an editor by characters.
        row = pattern.fullmatch(line.ljust(length)) or pattern.fullmatch(
            line.encode().decode("latin-1")
        )
        if line.rstrip() == ruler.rstrip():
            other["header"] += 1
        elif row:
            yield number, list(map(str.strip, row.groups()))
        else:
            table.malformed(number)


def _uncut(table: Table, keys: list[str], rows: Rows) -> Rows:
    """Fixed-width output cuts a long value at a plus sign, even an id before a step's dot."""
    job_only = [position for position, key in enumerate(keys) if key in _JOB_ONLY]
    needed = [table.columns[field] for field in required(table.columns)]
    counted = re.compile(rf"\b{table.source.options.resource}=\w+,")
    whole = ""  # the last id that was not cut
    for number, cells in rows:
        id = cells[table.positions["id"]] if "id" in table.positions else ""
        if not re.fullmatch(r"[^.\[]*\+", id):
            whole = id
        elif not any(cells[position] for position in job_only):
            # Steps follow their job, whose own id may have just fitted.
            if not job_only and not whole.startswith(id[:-1]):
                raise InputError(
                    f"{table.at(number)}: the id {id!r} is cut short, so it could be a job or a "
                    f"step. {SACCT_COMMAND}"
                )
            table.source.ledger.skip("job step")
            continue
        else:
            # The tasks of an array can be cut to one id, and must not pass for repeated rows.
            cells = [*cells]
            cells[table.positions["id"]] = f"{id}{number}"
        for name, position, _ in needed:
            if (cell := cells[position]).endswith("+") and not counted.search(cell):
                raise InputError(
                    f"{table.at(number)}: {name} is cut short, at {cell!r}. {SACCT_COMMAND}"
                )
        for name, position, _ in table.labels.values():
            if cells[position].endswith("+"):
                table.doubt(number, f"{name} is cut short, at {cells[position]!r}", kind=name)
        yield number, cells

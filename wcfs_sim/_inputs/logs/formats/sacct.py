"""Slurm's sacct output: --parsable, --parsable2 and fixed-width.

This file only finds the cells. Slurm's names and values are understood in every format, since
exports get saved again as CSV or Parquet.
"""

import re
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import SACCT_COMMAND, Column, choose
from wcfs_sim._inputs.logs.table import HEADER_LINES, Source, Table, split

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


def read(source: Source) -> Table | None:
    lines = source.lines
    for top, line in enumerate(lines[:HEADER_LINES], 1):
        ruled = top < len(lines) and _RULER.fullmatch(lines[top])
        names = line.split() if ruled else line.split("|")
        keys = [name.strip().lower() for name in names]
        if len(keys) > 1 and _TELLTALES.intersection(keys):
            break
    else:
        return None
    columns = choose(names, source.mapping, f"{source.name}, line {top}")
    table = (_fixed_width if ruled else _parsable)(source, top, keys, columns)
    if "id" not in columns:
        table.doubt([top], "there is no JobID column, so any job steps are counted as jobs")
    return table


def _parsable(source: Source, top: int, keys: list[str], columns: dict[str, Column]) -> Table:
    layout, pipes = _Layout.of(keys), len(keys) - 1
    rows: dict[int, str] = {}
    loose: dict[int, str] = {}  # the latest lines that are not yet part of a row
    stray: dict[int, str] = {}
    for number, line in enumerate(source.lines[top:], top + 1):
        fits = line.count("|") == pipes
        if fits and not loose:
            if line.strip("| "):
                rows[number] = line
        elif line.strip():
            # The first line of a broken row can have the right number of pipes by chance.
            if not loose and rows and not layout.mend(rows[above := next(reversed(rows))]):
                loose[above] = rows.pop(above)
            loose[number] = line
            if found := layout.last_row(loose) or (fits and (number, line)):
                first, rows[first] = found
                stray |= {n: text for n, text in loose.items() if n < first}
                loose.clear()
            elif len(loose) > _MAX_ROW_LINES:
                raise InputError(
                    f"{source.name}, line {min(loose)}: the rows from here do not have "
                    f"the columns of the header. {SACCT_COMMAND}"
                )
    stray |= loose
    if _FREE_TEXT.fullmatch(keys[-1] or keys[-2]):
        # What does not begin like a row is the rest of the row above.
        stray = {n: text for n, text in stray.items() if re.match(r"\d\S*\|", text)}
    table = Table(source.name, "sacct", columns, split(rows, columns, "|"))
    table.malformed(list(stray))
    return table


@dataclass(frozen=True)
class _Layout:
    """A header's columns, as the runs of plain ones that lie between those of free text."""

    width: int
    runs: list[dict[int, re.Pattern[str]]]

    @classmethod
    def of(cls, keys: list[str]) -> "_Layout":
        groups = groupby(enumerate(keys), lambda item: bool(_FREE_TEXT.fullmatch(item[1])))
        runs = [{i: _shape(key) for i, key in run} for free, run in groups if not free]
        return cls(len(keys), runs)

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
        cells = text.split("|")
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
        return "|".join(row)


def _shape(key: str) -> re.Pattern[str]:
    return re.compile(next((s for name, s in _SHAPES.items() if re.fullmatch(name, key)), ".*"))


def _fixed_width(source: Source, top: int, keys: list[str], columns: dict[str, Column]) -> Table:
    widths = [len(dashes) for dashes in source.lines[top].split()]
    if len(widths) != len(keys):
        raise InputError(f"{source.name}, line {top}: the names do not match the dashes below.")
    length = sum(widths) + len(widths) - 1
    pattern = re.compile(" ".join(f"(.{{{width}}})" for width in widths) + " *")
    rows, malformed = {}, []
    lines = dict(enumerate(source.lines[top + 1 :], top + 2))
    for number, line in lines.items():
        if not line.strip():
            continue
        # A newline in a name takes one place, and breaks the row in two.
        if len(line) < length <= len(line) + 1 + len(lines.get(number + 1, "")) <= length + 1:
            line, lines[number + 1] = f"{line} {lines.get(number + 1, '')}", ""
        # sacct pads by bytes, and an editor by characters.
        by_bytes = line.encode().decode("latin-1")
        if row := pattern.fullmatch(line.ljust(length)) or pattern.fullmatch(by_bytes):
            rows[number] = [cell.strip() for cell in row.groups()]
        else:
            malformed.append(number)

    everything = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="line"), keys, dtype=object
    )
    cells = pd.DataFrame({field: everything.iloc[:, c.position] for field, c in columns.items()})
    table = Table(source.name, "sacct", columns, cells)
    table.malformed(malformed)
    if "id" in columns:
        table.skip(
            _cut_steps(table, everything.loc[:, ~everything.columns.duplicated()]), "job step"
        )
    for field in sorted(columns.keys() - {"id", "requested_time"}):
        cut = table.cells[field][table.cells[field].str.fullmatch(r"(?!.*cpu=\w+,).*\+")]
        if len(cut):
            raise InputError(
                f"{table.at(cut.index[0])}: {columns[field].name} is cut short, "
                f"at {cut.iloc[0]!r}. {SACCT_COMMAND}"
            )
    return table


def _cut_steps(table: Table, everything: pd.DataFrame) -> "pd.Series[bool]":
    """The steps whose id was cut before the dot that would show them to be steps."""
    ids = table.cells["id"]
    cut = ids.str.fullmatch(r"[^.\[]*\+").astype(bool)
    if job_only := [key for key in _JOB_ONLY if key in everything]:
        return cut & (everything[job_only] == "").all(axis=1)
    # Steps follow their job, whose own id may have just fitted.
    stem = ids.str[: ids.str.len().max() - 1] if cut.any() else ids
    step = cut & (~cut).groupby(stem.ne(stem.shift()).cumsum()).cummax()
    if (unclear := cut & ~step).any():
        raise InputError(
            f"{table.at(unclear.idxmax())}: the id {ids[unclear].iloc[0]!r} is cut short, "
            f"so it could be a job or a step. {SACCT_COMMAND}"
        )
    return step

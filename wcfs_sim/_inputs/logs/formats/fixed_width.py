"""The rows of sacct's default layout, which pads each value and cuts long text at a plus sign."""

import re
from collections.abc import Sequence

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.columns import required
from wcfs_sim._inputs.logs.names import key
from wcfs_sim._inputs.logs.table import RawTable, Rows
from wcfs_sim._inputs.logs.wording import SACCT_COMMAND

_BLANK_FOR_STEPS = ("partition", "user")
_CUT_BEFORE_A_DOT = re.compile(r"[^.\[]*\+")


def fixed_width_rows(table: RawTable, top: int) -> Rows:
    """`top` is the header's line, and the next has a run of dashes for each column."""
    return _with_whole_values(table, _without_cut_steps(table, _split(table, top)))


def _split(table: RawTable, top: int) -> Rows:
    ruler = table.source.head[top]
    widths = [len(dashes) for dashes in ruler.split()]
    if len(widths) != len(table.names):
        raise InputError(f"{table.at(top)}: the names do not match the dashes below.")
    length = sum(widths) + len(widths) - 1
    aligned = re.compile(" ".join(f"(.{{{width}}})" for width in widths) + " *")
    # A time or a number is never cut. One that is too long pushes the rest of its row along.
    pushed = re.compile(
        " ".join(rf"((?>\d[\d:.T-]{{{w},}}[A-Z]?|.{{{w}}}))" for w in widths) + " *"
    )

    def cells(line: str) -> list[str]:
        # sacct pads by bytes, and an editor by characters.
        for text in (line, line.encode().decode("latin-1")):
            if row := aligned.fullmatch(text.ljust(length)) or pushed.fullmatch(
                text + " " * length
            ):
                return list(map(str.strip, row.groups()))
        return []

    lines = table.source.body(top + 1)
    current = next(lines, None)
    while current:
        (number, line), current = current, next(lines, None)
        # A newline in a name takes one place, and breaks the row in two.
        fits = current and len(line) < length <= len(line) + 1 + len(current[1]) <= length + 1
        if current and fits and not table.looks_like_job(cells(current[1])):
            table.join([], {current[0]: []})
            line, current = f"{line} {current[1]}", next(lines, None)
        if line.startswith("-") and line.rstrip() == ruler.rstrip():
            table.source.ledger.other["header"] += 1
        elif row := cells(line):
            yield number, row
        else:
            table.malformed(number)


def _without_cut_steps(table: RawTable, rows: Rows) -> Rows:
    if "id" not in table.positions:
        yield from rows
        return
    at, job = table.positions["id"], None
    for number, cells in rows:
        if not (id := cells[at]).endswith("+") or not _CUT_BEFORE_A_DOT.fullmatch(id):
            job = job if "." in id else cells
            yield number, cells
        elif _is_step(table, number, cells, job):
            table.source.ledger.skip("job step")
        else:
            job = cells
            # The tasks of an array can be cut to one id, and must not pass for repeated rows.
            yield number, [*cells[:at], f"{id}{number}", *cells[at + 1 :]]


def _is_step(table: RawTable, number: int, cells: Sequence[str], job: Sequence[str] | None) -> bool:
    """For a row whose id is cut before any dot. `job` is the last job's row, as steps follow it."""
    names, positions = [*map(key, table.names)], table.positions
    if blanks := [
        cell for name, cell in zip(names, cells, strict=True) if name in _BLANK_FOR_STEPS
    ]:
        return not any(blanks)
    id, above = cells[positions["id"]], job[positions["id"]] if job else ""
    if above != id and above.startswith(id[:-1]):  # That job's id just fitted.
        return True
    limit = next((at for at, name in enumerate(names) if name.startswith("timelimit")), None)
    if limit is None:
        raise InputError(
            f"{table.at(number)}: the id {id!r} is cut short, so it could be a job or a step. "
            f"{SACCT_COMMAND}"
        )
    if not cells[limit] or job is None or above != id:
        return not cells[limit]
    # Since Slurm 25.05 a step may have a limit. The tasks of an array share theirs, and their
    # submit time, whereas a step is submitted as it starts.
    differs = [cells[at] != job[at] for at in (limit, positions["submit"])]
    if any(differs) and not all(differs):
        cause = "its id is cut short, so it is only likely to be a step, and is skipped"
        table.doubt(number, f"{cause}. To be sure, export with --parsable2")
    return any(differs)


def _with_whole_values(table: RawTable, rows: Rows) -> Rows:
    products = (table.columns[field] for field in required(table.columns))
    needed = [each for column in products for each in (column, *column.factors)]
    counted = re.compile(rf"\b{table.source.options.resource}=\w+,")
    for number, cells in rows:
        for column in needed:
            if (cell := cells[column.position]).endswith("+") and not counted.search(cell):
                raise InputError(
                    f"{table.at(number)}: {column.name} is cut short, at {cell!r}. {SACCT_COMMAND}"
                )
        for name, position, *_ in table.labels.values():
            if cells[position].endswith("+"):
                table.doubt(number, f"{name} is cut short, at {cells[position]!r}", kind=name)
        yield number, cells

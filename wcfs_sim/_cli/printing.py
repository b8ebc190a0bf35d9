"""Prints rows. Results go to standard output, and everything else to standard error."""

import math
import shutil
import sys
from collections.abc import Mapping, Sequence

from wcfs_sim._record import printable
from wcfs_sim._report.formats import Rows, as_csv, as_json

FOR_PEOPLE = ("table", "markdown", "latex")
"""The formats that round numbers and choose columns."""


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def show(rows: Rows, form: str, *tables: Mapping[str, str]) -> None:
    """Every column as CSV or JSON, or else these tables, each a heading for some columns."""
    if form not in FOR_PEOPLE:
        sys.stdout.write(printable(as_csv(rows)) if form == "csv" else as_json(rows))
        return
    # The cause of a failure goes to standard error.
    notes = [
        "" if row.get("status") == "failed" else row.get("notes") or row.get("reason") or ""
        for row in rows
    ]
    print_table(rows, form, tables[0], notes)
    for headings in tables[1:]:
        if any(row.get(key) is not None for key in headings.keys() - tables[0] for row in rows):
            print()
            print_table(rows, form, headings)


def print_table(
    rows: Rows, form: str, headings: Mapping[str, str], notes: Sequence[str] = ()
) -> None:
    """In a pipe, a row stays on one line however long it is."""
    from rich.console import Console

    from wcfs_sim._report.tables import Table

    table, console = Table(rows, headings, notes), Console()
    if form == "table":
        room = shutil.get_terminal_size().columns if console.is_terminal else math.inf
        print(table.text(room, "-" if console.options.ascii_only else "─"))
    else:
        print(table.markdown() if form == "markdown" else table.latex())

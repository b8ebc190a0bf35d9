"""Prints rows. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Mapping

from wcfs_sim._record import cell_text
from wcfs_sim._report.formats import Rows, as_csv, as_json

_REMARKS = ("notes", "reason")


def printable(text: str) -> str:
    """Control characters in a name are shown, so that they cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def show(rows: Rows, form: str, *tables: Mapping[str, str]) -> None:
    """Every column as CSV or JSON, or else these tables, each a heading for some columns."""
    if form != "table":
        sys.stdout.write(as_csv(rows) if form == "csv" else as_json(rows))
        return
    for headings in tables:
        print_table(rows, headings)
    places: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        for remark in filter(None, map(row.get, _REMARKS)):
            loads = places.setdefault((row.get("system") or row["policy"], remark), [])
            loads += [f"{row['load']:g}"] if "system" in row and "load" in row else []
    for (name, remark), loads in places.items():
        print(printable(f"{name}{' at load ' * bool(loads)}{', '.join(loads)}: {remark}"))


def print_table(rows: Rows, headings: Mapping[str, str]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = {key: [printable(cell_text(row, key)) for row in rows] for key in headings}
    cells = {key: column for key, column in cells.items() if any(column)}
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for key in cells:
        words = any(isinstance(row.get(key), str) for row in rows)
        table.add_column(Text(headings[key]), justify="left" if words else "right", overflow="fold")
    for line in zip(*cells.values(), strict=True):
        table.add_row(*map(Text, line))
    # A number that is folded or cut is worse than a line that is too long.
    console = Console(width=10_000)
    console.print(table, crop=False)
    console.print()

"""Prints rows. Results go to standard output, and everything else to standard error."""

import shutil
import sys
from collections.abc import Mapping
from itertools import takewhile

from wcfs_sim._record import cell_text, printable
from wcfs_sim._report.formats import Rows, as_csv, as_json

_REMARKS = ("notes", "reason")
_LABELS = ("system", "load", "class", "policy", "servers")
"""Leading columns that say which row is which."""


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def show(rows: Rows, form: str, *tables: Mapping[str, str]) -> None:
    """Every column as CSV or JSON, or else these tables, each a heading for some columns."""
    if form != "table":
        sys.stdout.write(printable(as_csv(rows)) if form == "csv" else as_json(rows))
        return
    for headings in tables:
        print_table(rows, headings)
    places: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row.get("status") == "failed":
            continue  # Its cause goes to standard error.
        for remark in filter(None, map(row.get, _REMARKS)):
            loads = places.setdefault((row.get("system") or row["policy"], remark), [])
            loads += [f"{row['load']:g}"] if "system" in row and "load" in row else []
    for (name, remark), loads in places.items():
        print(printable(f"{name}{' at load ' * bool(loads)}{', '.join(loads)}: {remark}"))


def print_table(rows: Rows, headings: Mapping[str, str]) -> None:
    """In a terminal, as several tables if one would not fit. No number is ever folded or cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    cells = {key: [cell_text(row, key) for row in rows] for key in headings}
    widths = {key: 2 + max(map(len, [headings[key], *cells[key]])) for key in cells}
    labels = [key for key in takewhile(_LABELS.__contains__, cells) if any(cells[key])]
    console = Console(width=10_000)
    room = shutil.get_terminal_size().columns if console.is_terminal else console.width
    blocks: list[list[str]] = []
    for key in cells:
        if key not in labels and any(cells[key]):
            if not blocks or sum(widths[each] for each in [*blocks[-1], key]) > room + 2:
                blocks.append(labels.copy())
            blocks[-1].append(key)
    for block in blocks:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for key in block:
            words = any(isinstance(row.get(key), str) for row in rows)
            table.add_column(Text(printable(headings[key])), justify="left" if words else "right")
        for line in zip(*(cells[key] for key in block), strict=True):
            table.add_row(*map(Text, line))
        console.print(table)
        console.print()

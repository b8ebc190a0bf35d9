"""Says what was understood of a log: which column became each field, and where each line went."""

from collections.abc import Iterator, Sequence

import pandas as pd

from wcfs_sim._inputs.logs.gathering import Part
from wcfs_sim._inputs.logs.source import Ledger
from wcfs_sim._inputs.logs.wording import some


def account(parts: Sequence[Part], ledger: Ledger, jobs: pd.DataFrame) -> str:
    # Files that were understood alike are described once.
    files: dict[tuple[str, str], list[str]] = {}
    empty = set() if "recorded_wait" in jobs else {"wait"}
    empty |= set() if jobs["requested_time"].notna().any() else {"requested_time"}
    for part in parts:
        files.setdefault((part.format, "\n".join(_fields(part, empty))), []).append(part.name)
    lines = [f"Read {some(names, 3)} as {form}:\n{text}" for (form, text), names in files.items()]
    counts = {"jobs": len(jobs), "skipped": ledger.skipped.total(), **ledger.other}
    places = {part.place for part in parts}
    lines.append(
        f"{places.pop().capitalize() if len(places) == 1 else 'Row'}s: {ledger.lines:,}, of which "
        + ", ".join(f"{what} {count:,}" for what, count in counts.items() if count)
    )
    lines += [f"Rows skipped, {reason}: {rows:,}" for reason, rows in ledger.skipped.items()]
    return "\n".join(lines)


def _fields(part: Part, empty: set[str]) -> Iterator[str]:
    said = {}
    for field, column in part.columns.items():
        name = f"column {column.name}" if column.name.isdecimal() else column.name
        form = "no values" if field in empty else part.forms.get(field, "no values")
        said[field] = name if field == "id" else f"{name} ({form})"
    if "duration" not in said:
        pauses = "less suspended" if "suspended" in said else "with any time suspended"
        said["duration"] = f"end minus start, {pauses}"
    said.setdefault("requested_time", "none")
    if unused := [name for name in part.unused if not name.isdecimal()]:
        said["not used"] = some(unused, 8)
    return (f"  {field:<15} {text}" for field, text in said.items())

"""Says what was understood of a log: which column became each field, and where each line went."""

from collections.abc import Iterator, Sequence

import pandas as pd

from wcfs_sim._inputs.logs.gathering import Part
from wcfs_sim._inputs.logs.ledger import JOINED, Ledger
from wcfs_sim._inputs.logs.wording import some


def account(parts: Sequence[Part], ledger: Ledger, jobs: pd.DataFrame, idle: Sequence[str]) -> str:
    """`parts` are the files that have jobs, and `idle` names the others."""
    # Files that were understood alike are described once.
    files: dict[tuple[str, str], list[str]] = {}
    empty = set() if "recorded_wait" in jobs else {"wait"}
    empty |= set() if jobs["requested_time"].notna().any() else {"requested_time"}
    for part in parts:
        understood = part.table.format, "\n".join(_fields(part, empty))
        files.setdefault(understood, []).append(part.name)
    lines = [f"Read {some(names, 3)} as {form}:\n{text}" for (form, text), names in files.items()]
    if idle:
        lines.append(f"No jobs in {some(idle, 3)}")
    counts = {"jobs": len(jobs), "skipped": ledger.skipped.total(), **ledger.other}
    places = {part.table.place for part in parts}
    lines.append(
        f"{places.pop().capitalize() if len(places) == 1 else 'Row'}s: {ledger.lines:,}, of which "
        + ", ".join(f"{what} {count:,}" for what, count in counts.items() if count)
    )
    if ledger.other[JOINED]:
        lines.append(f"Joined to the row above: {ledger.places(JOINED)}")
    work = jobs["duration"] @ jobs["servers"] + sum(ledger.work.values())
    for reason, rows in ledger.skipped.items():
        share = f", with {100 * ledger.work[reason] / work:.3g}% of the work"
        where = f" ({ledger.places(reason)})" if ledger.places(reason) else ""
        lines.append(f"Rows skipped, {reason}: {rows:,}{share * bool(ledger.work[reason])}{where}")
    return "\n".join(lines)


def _fields(part: Part, empty: set[str]) -> Iterator[str]:
    said = {}
    for field, column in part.table.columns.items():
        name = f"column {column.name}" if column.name[:1].isdecimal() else column.name
        form = "no values" if field in empty else part.forms[field] or "no values"
        said[field] = name if field == "id" else f"{name} ({form})"
        if field in part.confirmed:
            said[field] += f", which agrees with {part.confirmed[field]}"
    if "duration" not in said:
        pauses = "less suspended" if "suspended" in said else "with any time suspended"
        said["duration"] = f"end minus start, {pauses}"
    said.setdefault("servers", f"{part.table.source.options.need} for every job")
    said.setdefault("requested_time", "none")
    if unused := [name for name in part.unused if not name.isdecimal()]:
        said["not used"] = some(unused, 8)
    return (f"  {field:<15} {text}" for field, text in said.items())

"""Rows as a frame, CSV or JSON."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import pandas as pd

Rows: TypeAlias = Sequence[Mapping[str, Any]]


def columns_in(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def group_rows(row: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A row for each bin that a flat row has columns for, with its system and load."""
    groups: dict[str, dict[str, Any]] = {}
    for name, value in row.items():
        if found := re.fullmatch(r"group_(\d+)_(.+)", str(name)):
            labels = {"system": row["system"], "load": row["load"]}
            is_count = found[2] == "jobs" and value == value and value is not None
            groups.setdefault(found[1], labels)[found[2]] = int(value) if is_count else value
    return [each for each in groups.values() if isinstance(each.get("jobs"), int)]


def as_frame(rows: Rows) -> pd.DataFrame:
    import pandas as pd

    frame = pd.DataFrame(rows, columns=columns_in(rows))
    # The copy joins the columns up again, or pandas would warn at the next that is added.
    return frame.astype({name: float for name in frame if frame[name].isna().all()}).copy()


def as_study(rows: Rows) -> pd.DataFrame:
    from wcfs_sim._report.study_frame import StudyFrame

    return StudyFrame.of(as_frame(rows))


def as_json(rows: Rows) -> str:
    """A list of flat records with the same keys, and null for what is missing or infinite."""
    columns = columns_in(rows)
    records = [{name: _or_null(row.get(name)) for name in columns} for row in rows]
    return json.dumps(records, indent=2, allow_nan=False) + "\n"


def as_csv(rows: Rows) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, columns_in(rows), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: as_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def frame_as_csv(frame: pd.DataFrame) -> str:
    text = frame.select_dtypes(exclude="number")
    guarded = {str(name): text[name].map(as_cell) for name in text}
    return frame.assign(**guarded).to_csv(index=False, lineterminator="\n")


def _or_null(value: object) -> object:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_cell(value: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return None if isinstance(value, float) and math.isnan(value) else value

"""Sorts a study's rows into the curves of a plot."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._record import HEADLINES, Record, half_width_of, text_of
from wcfs_sim._report.formats import as_frame

TRAFFIC = ("load", "arrival_rate")


def frame_of(given: pd.DataFrame | Record | Iterable[Record], what: str) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        return given.reset_index(drop=True)
    records = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(each, Record) for each in records):
        raise InputError(f"{what} must be a frame or a list of results, not {given!r:.60}")
    return as_frame([each.to_dict() for each in records])


def varied_keys(frame: pd.DataFrame) -> list[str]:
    names = list(frame.columns)
    return names[names.index("family") + 1 : names.index("load")] if "family" in names else []


def default_x(frame: pd.DataFrame) -> str:
    keys = varied_keys(frame)
    return keys[0] if keys and frame[_held(frame)].nunique() == 1 else "load"


def check_axes(x: str | None, y: str, columns: Iterable[str]) -> None:
    names = [name for name in columns if not name.endswith("half_width")]
    for what, name in (("quantity to plot", y), ("column to plot against", x)):
        if name is not None and name not in names:
            raise unknown(what, name, names)


def curves(frame: pd.DataFrame, x: str) -> list[tuple[str, pd.DataFrame]]:
    """Each curve's label and rows: those that differ in nothing but `x`.

    Rows that have no `x` are a curve too: a system in which `x` is not varied.
    """
    if x in TRAFFIC or "family" not in frame or frame.groupby("system")[x].nunique().max() > 1:
        names, others = frame["system"], []
    else:
        names, others = frame["family"].fillna(frame["system"]), [*varied_keys(frame), _held(frame)]
    # A baseline may change along a curve, as when its servers are varied too.
    if "baseline" in frame and frame.groupby("system")["baseline"].nunique().max() > 1:
        others.append("baseline")
    if {"baseline", "measure"} <= {*frame}:
        frame, others = frame.fillna({"measure": "E[T]"}), [*others, "measure"]
    others = [key for key in others if key != x]
    texts = frame[others].map(text_of_key)
    for key in others:
        among = [0] * len(frame) if key in (*TRAFFIC, "baseline", "measure") else names
        differs = texts[key].groupby(among).transform("nunique") > 1
        names = names.mask(differs & (texts[key] != ""), names + f", {key} = " + texts[key])
    found = [(str(name), rows) for name, rows in frame.groupby(names, sort=False)]
    for name, rows in found:
        if rows.groupby(x, dropna=False)["system"].nunique().max() > 1:
            raise InputError(
                f"{name!r} has several systems at one {x}: give each its own family, or put the "
                "columns that they differ in between family and load"
            )
    return found


def _held(frame: pd.DataFrame) -> str:
    """With servers varied, a fixed load means many arrival rates, and the other way round."""
    return min(
        frame.filter(TRAFFIC).columns, key=lambda name: frame[name].map(text_of_key).nunique()
    )


def text_of_key(value: Any) -> str:
    return "" if pd.isna(value) else text_of(value)


def values(rows: pd.DataFrame, y: str, what: str = "results") -> "pd.Series[float]":
    if y == "scaled_response_time" and y not in rows:
        return values(rows, "mean_response_time", what) * (1 - rows["load"])
    if y not in rows:
        raise InputError(f"{what} has no column {y!r}")
    try:
        return rows[y].astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{y!r} is not a number, so it cannot be plotted as y") from None


def intervals(rows: pd.DataFrame, y: str) -> tuple["pd.Series[float]", "pd.Series[bool]"]:
    """The half-widths that are known, and which points are in doubt."""
    records: Any = rows.to_dict("records")
    widths = pd.Series([half_width_of(row, y) for row in records], rows.index, dtype=float)
    doubtful = (rows["status"] == "imprecise") | (widths == math.inf)
    if y not in HEADLINES and "notes" in rows:
        doubtful |= rows["notes"].astype(str).str.contains("only the overall mean is reliable")
    return widths.replace(math.inf, math.nan), doubtful & values(rows, y).notna()

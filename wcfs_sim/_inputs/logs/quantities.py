"""Numbers, spans of time and counts of servers, from the text of cells."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.wording import option
from wcfs_sim._values import Floats

# A cell with no value reads as NaN, and one that makes no sense as infinity.
UNREADABLE = math.inf
NO_VALUE = frozenset(
    {"", "-", "na", "n/a", "nan", "nat", "none", "null", "unknown"}
    | {"unlimited", "infinite", "infinity", "invalid", "partition_limit", "partition+"}
)

_GROUPERS = r"\s'\u2019"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d{{1,3}}([{other}{_GROUPERS}]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
# 1,234 and 1.234 are each a fraction in some countries, and a thousand times that in others.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLOCK = re.compile(r"(?:(?:(\d+)(?:-| days?,? ))?(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_MARKED = re.compile(r"(?m)^[-+\d '\u2019\xa0\u202f]*[.,][-+\d.,eE '\u2019\xa0\u202f]*$")
_SLURM_COUNT = re.compile(r"(\d+(?:\.\d+)?)([KM]?)")
_RANGES = re.compile(r"\[?\d{1,9}(-\d{1,9})?([ ,;+]+\d{1,9}(-\d{1,9})?)*\]?")
# Slurm's database numbers its resources. GPUs have a number that differs from site to site.
_NUMBERED = {"1": "cpu", "4": "node"}
_MULTIPLES = {"": 1, "K": 2**10, "M": 2**20}


def has_marks(cells: "pd.Series[str]") -> bool:
    """Whether the decimal mark matters to any of these cells."""
    text = "\n".join(cells.tolist())
    return ("." in text or "," in text) and _MARKED.search(text) is not None


def decimal_mark(
    columns: Iterable["pd.Series[str]"], doubt_points: bool, at: Callable[[object], str]
) -> str:
    """The mark shown by the first number that can be read in only one way."""
    doubtful = ",." if doubt_points else ","
    unclear = None
    for cells in filter(has_marks, columns):
        for line, cell in zip(cells.index, map(str.strip, cells.tolist()), strict=True):
            if "," not in cell and "." not in cell:
                continue
            if _EITHER.fullmatch(cell):
                if unclear is None and cell[-4] in doubtful:
                    unclear = line, cell
            elif _NUMBER["."].fullmatch(cell):
                return "."
            elif _NUMBER[","].fullmatch(cell):
                return ","
    if unclear:
        raise InputError(
            f"{at(unclear[0])}: the mark in {unclear[1]!r} could be decimal or could set off "
            f"thousands. Say which is the decimal mark with {option('decimal', '.')} or "
            f"{option('decimal', ',')}"
        )
    return "."


@dataclass(frozen=True)
class NumberReader:
    """Reads columns that are written with one decimal mark."""

    mark: str

    def seconds(self, cells: "pd.Series[str]", unit: float | None) -> Floats:
        """Numbers of `unit`, or clock readings such as 1-02:03:04. In hours, 1:30 is 90 minutes."""

        def parse(cell: str) -> float:
            if cell.count(":") == 1 and (unit == 3600 or "-" in cell[1:]):
                cell += ":00"
            if clock := _CLOCK.fullmatch(cell):
                days, hours, minutes, seconds = clock.groups("0")
                whole = (float(days) * 24 + float(hours)) * 60 + float(minutes)
                return whole * 60 + float(seconds.replace(",", "."))
            return self.number(cell) * (unit or 1)

        if cells.dtype != object or ":" not in "".join(cells.tolist()):
            return self._column(cells, parse, unit or 1)
        codes, distinct = pd.factorize(cells.to_numpy())
        seconds = _slurm_clocks(distinct.tolist())
        others = np.isnan(seconds) | (unit == 3600)
        seconds[others] = [parse(cell.strip()) for cell in distinct[others]]
        return seconds[codes]

    def counts(self, cells: "pd.Series[str]", resource: str) -> Floats:
        """Numbers, or Slurm's 1.50K and cpu=4,mem=8G."""

        def parse(cell: str) -> float:
            if "=" in cell:
                return _trackable(cell, resource)
            return _slurm_count(cell) if cell[-1:] in ("K", "M") else self.number(cell)

        return self._column(cells, parse, 1)

    def number(self, cell: str) -> float:
        if cell.isdecimal():
            return float(cell)
        cell = unicodedata.normalize("NFKC", cell)  # full-width digits and points
        if cell.lower() in NO_VALUE:
            return math.nan
        if not _NUMBER[self.mark].fullmatch(cell):
            return UNREADABLE
        whole, _, fraction = cell.partition(self.mark)
        whole = re.sub(f"[.,{_GROUPERS}]", "", whole)
        try:
            return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            return UNREADABLE

    def _column(
        self, cells: "pd.Series[str]", parse: Callable[[str], float], scale: float
    ) -> Floats:
        """Convert in bulk where the cells are plain, and parse each distinct one where not."""
        if cells.dtype != object:
            return np.asarray(cells.to_numpy(np.float64, na_value=np.nan) * scale)
        texts = cells.to_numpy()
        if self.mark == "." or "." not in "".join(texts):
            plain = texts if self.mark == "." else [cell.replace(",", ".") for cell in texts]
            with suppress(ValueError):
                return np.asarray(plain, dtype=object).astype(np.float64) * scale
        codes, distinct = pd.factorize(texts)
        return np.array([parse(cell.strip()) for cell in distinct], dtype=np.float64)[codes]


def listed_counts(cells: "pd.Series[str]") -> Floats:
    """How many processors each cell lists, as "3", "0-3" and "1-2 5-7" do."""

    def count(cell: str) -> float:
        if not _RANGES.fullmatch(cell):
            return math.nan if cell.lower() in NO_VALUE or cell == "-1" else UNREADABLE
        ranges = re.findall(r"(\d+)(?:-(\d+))?", cell)
        counts = [int(last or first) - int(first) + 1 for first, last in ranges]
        return sum(counts) if min(counts) > 0 else UNREADABLE

    codes, distinct = pd.factorize(cells.to_numpy())
    return np.array([count(cell.strip().removesuffix(".0")) for cell in distinct], float)[codes]


def _slurm_clocks(cells: list[str]) -> Floats:
    """Reads MM:SS to DDD-HH:MM:SS in bulk, since nearly every job has its own. Others give NaN."""
    zero = "000-00:00:00"
    heads = {length: zero[:-length] for length in (5, 7, 8, 10, 11, 12)}
    full = np.array([heads.get(len(cell), "?") + cell for cell in cells], f"U{len(zero)}")
    codes = full.view(np.uint32).reshape(-1, len(zero))
    digits = codes - np.frombuffer(zero.encode(), np.uint8)
    worth = np.array([8_640_000, 864_000, 86_400, 0, 36_000, 3600, 0, 600, 60, 0, 10, 1])
    return np.where((digits <= 9 * (worth > 0)).all(axis=1), digits @ worth, np.nan)


def _slurm_count(text: str) -> float:
    count = _SLURM_COUNT.fullmatch(text)
    return round(float(count[1]) * _MULTIPLES[count[2]], 0) if count else UNREADABLE


def _trackable(cell: str, resource: str) -> float:
    """One resource's count in a list such as cpu=4,gres/gpu:a100=2,gres/gpu=2."""
    counts = dict(entry.removeprefix("gres/").partition("=")[::2] for entry in cell.split(","))
    if all(map(str.isdecimal, counts)):
        if resource == "gpu":
            raise InputError(
                f"{cell!r} gives resources by number, and that of GPUs differs from site to "
                "site. Export the log with sacct, which names them."
            )
        counts = {_NUMBERED.get(number, number): count for number, count in counts.items()}
    if resource in counts:
        return _slurm_count(counts[resource])
    # Typed entries count the same things again, so they serve only where there is no total.
    typed = [count for name, count in counts.items() if name.startswith(f"{resource}:")]
    return sum(map(_slurm_count, typed)) if typed or resource == "gpu" else UNREADABLE

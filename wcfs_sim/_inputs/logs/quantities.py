"""Numbers, spans of time and counts of servers, from the text of cells."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.table import Table

# A cell with no value reads as NaN, and one that makes no sense as infinity.
UNREADABLE = math.inf
NO_VALUE = frozenset(
    {"", "-", "na", "n/a", "nan", "nat", "none", "null", "unknown"}
    | {"unlimited", "infinite", "invalid", "partition_limit", "partition+"}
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
_SLURM_COUNT = re.compile(r"(?:(?:\S+,)?cpu=)?(\d+(?:\.\d+)?)([KM]?)(?:,[a-z]\S*)?")
_MULTIPLES = {"": 1, "K": 2**10, "M": 2**20}
_BLOCK = 2**16


def decimal_mark(table: Table, fields: Iterable[str]) -> Literal[".", ","]:
    """The mark shown by the first number that can be read in only one way."""
    # Spreadsheets that write semicolons are the ones that put points between thousands.
    doubtful = ",." if table.separator == ";" else ","
    texts = [table.cells[field] for field in fields if table.cells[field].dtype == object]
    if not any(mark in "".join(cells.tolist()) for cells in texts for mark in doubtful):
        return "."
    unclear = None
    for cells in texts:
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
            f"{table.at(unclear[0])}: the mark in {unclear[1]!r} could be decimal or could set "
            "off thousands. Say which is the decimal mark with --decimal . or --decimal ,"
        )
    return "."


@dataclass(frozen=True)
class Numbers:
    """Reads columns that are written with one decimal mark."""

    mark: str

    def seconds(self, cells: "pd.Series[str]", unit: float | None) -> NDArray[np.float64]:
        """Numbers of `unit`, or clock readings such as 1-02:03:04."""

        def parse(cell: str) -> float:
            if clock := _CLOCK.fullmatch(cell):
                days, hours, minutes, seconds = clock.groups("0")
                whole = (float(days) * 24 + float(hours)) * 60 + float(minutes)
                return whole * 60 + float(seconds.replace(",", "."))
            return self.number(cell) * (unit or 1)

        return self._column(cells, parse, unit or 1)

    def counts(self, cells: "pd.Series[str]") -> NDArray[np.float64]:
        """Numbers, or Slurm's 1.50K and cpu=4,mem=8G."""

        def parse(cell: str) -> float:
            if not cell[-1:].isdigit() or "=" in cell:
                count = _SLURM_COUNT.fullmatch(cell)
                if count:
                    return round(float(count[1]) * _MULTIPLES[count[2]], 0)
            return self.number(cell)

        return self._column(cells, parse, 1)

    def number(self, cell: str) -> float:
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
    ) -> NDArray[np.float64]:
        """Convert in bulk where the cells are plain, and parse each distinct one where not."""
        if cells.dtype != object:
            return np.asarray(cells.to_numpy(np.float64, na_value=np.nan) * scale)
        texts = cells.to_numpy()
        if self.mark == "," and "." not in "".join(texts):
            texts = np.array([cell.replace(",", ".") for cell in texts], dtype=object)
        elif self.mark == ",":
            return _each(cells, parse)
        values = np.empty(len(cells))
        # In blocks, so that one odd cell slows only its neighbours.
        for start in range(0, len(cells), _BLOCK):
            block = slice(start, start + _BLOCK)
            try:
                values[block] = texts[block].astype(np.float64) * scale
            except ValueError:
                values[block] = _each(cells.iloc[block], parse)
        return values


def _each(cells: "pd.Series[str]", parse: Callable[[str], float]) -> NDArray[np.float64]:
    codes, distinct = pd.factorize(cells.to_numpy())
    return np.array([parse(cell.strip()) for cell in distinct], dtype=np.float64)[codes]

"""Where a log gives one fact twice, the two must agree.

If they do not, and another reading of one column reconciles them, the table is read that way.
Otherwise it is refused, or its user is warned. A sample of the rows is compared.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.cells import DATES, NUMBERS, SAMPLE, SHORT_CLOCK, Cells
from wcfs_sim._inputs.logs.columns import INSTANTS, Column
from wcfs_sim._inputs.logs.dates import CALENDAR, DAY
from wcfs_sim._inputs.logs.names import UNIT_WORDS, counts_nodes, key
from wcfs_sim._inputs.logs.quantities import listed_counts
from wcfs_sim._inputs.logs.wording import column_option, column_options
from wcfs_sim._values import Floats

_HOUR = 3600.0
_SLURMS_OWN = ("Elapsed", "ElapsedRaw", "Timelimit", "Suspended", "CPUTime", "CPUTimeRAW")


class _Fact(NamedTuple):
    """One quantity of each row in the sample, as two sets of columns give it."""

    ours: Floats
    theirs: Floats
    our_name: str
    their_name: str

    @property
    def ratios(self) -> Floats:
        """Theirs over ours, and NaN where a row lacks either."""
        with np.errstate(all="ignore"):
            ratios = self.theirs / self.ours
        return np.where((self.ours > 0) & (ratios > 0) & np.isfinite(ratios), ratios, np.nan)

    def holds(self, scale: float, within: float) -> bool:
        """Whether in most rows theirs is `scale` times ours, to within that factor."""
        return self.is_true_of(np.abs(np.log(self.ratios / scale)) <= np.log(within), 0.5, 1)

    def is_true_of(self, rows: Any, share: float, least: int) -> bool:
        compared = ~np.isnan(self.ratios)
        return bool((rows & compared).sum() >= max(least, int(share * compared.sum()) + 1))


class CrossChecks:
    def __init__(self, cells: Cells) -> None:
        self.cells, self.table = cells, cells.table
        self.confirmed: dict[str, str] = {}
        """The fields that agree with other columns, and with which."""
        self._changes: dict[str, Column] = {}
        self._lines: list[int] = []
        self._inferred: set[str] = set()

    def other_reading(self, batch: pd.DataFrame, values: dict[str, Floats]) -> dict[str, Column]:
        """The columns to read in another way, if any. Ask again once they are."""
        step = 1 + len(batch) // SAMPLE
        sample, self._changes = batch.iloc[::step], {}
        found = {field: each[::step] for field, each in values.items()}
        self._lines = sample.index.tolist()
        for field in self.table.evidence.keys() & set(sample) - {"state"}:
            with suppress(InputError):  # What cannot be read is no evidence.
                found[field] = self.cells.values(field, sample)
        if "servers" in self.table.columns:
            self._look_for_lists(batch["servers"], values["servers"])
        for check in (self._against_processors, self._against_span, self._against_cpu_time):
            if not self._changes:
                with np.errstate(invalid="ignore"):
                    check(found)
        self._inferred.update(self._changes)
        return self._changes

    def doubt_units(self) -> None:
        """Warn of those that nothing has settled. Call this when all the evidence is in."""
        kinds, columns = self.cells.kinds, self.table.columns
        shown = kinds.get("duration") == SHORT_CLOCK and "duration" in self.confirmed
        for field, column in columns.items():
            if column.unit == _HOUR or "(" in (self._as_given(field) or column.name):
                continue
            known = self.table.format == "sacct" and column.name in _SLURMS_OWN
            if kinds.get(field) == SHORT_CLOCK and not (known or shown):
                self._doubt_unit(field, "minutes:seconds, as Slurm writes it", "hh:mm", "mm:ss")
            elif kinds.get(field) == NUMBERS and not column.unit and field not in INSTANTS:
                other = next((each for each in columns if each in self._inferred), "servers")
                if kinds.get(other) == NUMBERS and field not in self.confirmed:
                    form = str(self.cells.form(other))
                    cause = f"seconds, though {columns[other].name} turned out to be in {form}"
                    self._doubt_unit(field, cause, form, "s")

    def _doubt_unit(self, field: str, reading: str, other: str, same: str) -> None:
        name = self.table.columns[field].name
        self.table.source.ledger.warn(
            f"{self.table.source.name}: {name} is read as {reading}. To change that, give "
            f"{column_option(field, f'{name} ({other})')}; to confirm it, ({same})"
        )

    def _look_for_lists(self, cells: "pd.Series[Any]", counts: Floats) -> None:
        """A stray 2-4 may be a range of sizes, but 0-3 and 1 4 7 can only list processors."""
        column = self.table.columns["servers"]
        if column.listed or cells.dtype != object or not np.isinf(counts).any():
            return
        odd = cells[np.isinf(counts)]
        lists = odd[np.isfinite(listed_counts(odd))].str.strip()
        named = re.search("alloc(ated)(proc|res)|list|ids$", key(column.name))
        if lists.str.contains(r"^\[?0\b|\d[ ,;+]+\d+[-, ;+]|-\d+[ ,;+]").any() or (
            len(lists) and (named or "processor_count" in self.table.evidence)
        ):
            self._changes["servers"] = column._replace(listed=True)

    def _against_processors(self, found: dict[str, Floats]) -> None:
        """A job may hold more than it asked for, but not fewer."""
        column = self.table.columns.get("servers")
        other = "processor_count" if column and column.listed else "processor_list"
        if column is None or other not in found or counts_nodes(column.name):
            return
        theirs = self.table.evidence[other].name
        fact = _Fact(found["servers"], found[other], column.name, theirs)
        if fact.is_true_of(rows := fact.ratios > 1, 0.2, 2):
            choices = [
                {"servers": column.name},
                {"servers": theirs + " (list)" * (not column.listed)},
            ]
            self._disagree("servers", fact, rows, "they cannot both be what it held", choices)

    def _against_span(self, found: dict[str, Floats]) -> None:
        columns, kinds = self.table.columns, self.cells.kinds
        dated = {kinds.get(field) == DATES for field in ("start", "end")}
        if not ("duration" in columns and {"start", "end"} <= found.keys()) or len(dated) > 1:
            return
        start, end, duration = found["start"], found["end"], found["duration"]
        ran = ~(found.get("suspended", 0 * start) > 0) & ((start >= DAY) | (end < CALENDAR))
        name, last = columns["duration"].name, self.table.evidence["end"].name
        span = np.where(ran, end - start, np.nan)
        fact = _Fact(duration, span, name, f"{last} minus {columns['start'].name}")
        if fact.holds(1, 1.5):
            self.confirmed["duration"] = fact.their_name
        elif self._reconcile(fact, ["duration"], [] if end.max() > CALENDAR else INSTANTS, 1.5):
            return
        # Instants and durations are rounded, and the clocks change by an hour twice a year.
        ticks = (tick for tick in (DAY, 60) if not (np.append(start, end) % tick > 0).any())
        slack = max(next(ticks, 1) if True in dated else 0, columns["duration"].unit or 1) + 1
        gap = np.abs(duration - span)
        apart = (gap > slack + 0.1 * span) & ~((True in dated) & (np.abs(gap - _HOUR) <= 2))
        choices = [{"duration": name}, {"end": last}]
        if fact.is_true_of(rows := apart & (duration > span), 0.2, 2):
            self._disagree("duration", fact, rows, "no job can run for longer than that", choices)
        elif fact.is_true_of(rows := apart & (duration < span), 0.5, 3):
            cause = "either the jobs were suspended, or one is not what its name suggests"
            sure = not (self.table.unique_ids or name in _SLURMS_OWN)
            self._disagree("duration", fact, rows, cause, choices, sure)

    def _against_cpu_time(self, found: dict[str, Floats]) -> None:
        """Slurm's is the duration times the CPUs. Others may give what was used, which is less."""
        if "cpu_time" not in found:
            return
        columns, theirs = self.table.columns, self.table.evidence["cpu_time"].name
        servers = columns["servers"].name
        name = columns["duration"].name if "duration" in columns else "the duration"
        ours = found["duration"] * found["servers"]
        fact = _Fact(ours, found["cpu_time"], f"{name} times {servers}", theirs)
        # With 60 cores a node, a count of nodes would pass for a duration in minutes.
        scalable = [] if "duration" in self.confirmed or counts_nodes(servers) else ["duration"]
        if fact.holds(1, 1.02):
            self.confirmed |= {"duration": theirs, "servers": theirs} | self.confirmed
        elif self._reconcile(fact, scalable, ["cpu_time"], 1.02):
            return
        exact = theirs in _SLURMS_OWN and not counts_nodes(servers)
        apart = np.abs(fact.theirs - ours) > 0.1 * ours + 2 * found["servers"]
        if fact.is_true_of(rows := apart & ((fact.ratios > 1) | exact), 0.2 if exact else 0.5, 2):
            cause = f"{servers} may not count all of a job's CPUs, or a unit is wrong"
            self._disagree("servers", fact, rows, cause, [{"servers": "NAME"}], exact)

    def _reconcile(
        self, fact: _Fact, ours: Iterable[str], theirs: Iterable[str], within: float
    ) -> bool:
        """Look for a unit that makes the two agree, for our columns or else for theirs."""
        kinds = self.cells.kinds
        for fields, power in ((ours, 1), (theirs, -1)):
            columns = {field: self.cells.column(field) for field in fields if field in kinds}
            if not columns or any(each.unit or each.factors for each in columns.values()):
                continue
            written = {kinds[field] for field in columns}
            scales = {unit: unit for unit in UNIT_WORDS} if written == {NUMBERS} else {}
            for unit, scale in ({_HOUR: 60} if written == {SHORT_CLOCK} else scales).items():
                if fact.holds(scale**power, within):
                    # One program wrote all of the short clocks.
                    alike = [field for field, kind in kinds.items() if kind == SHORT_CLOCK]
                    for field in alike if scale != unit else columns:
                        self._changes[field] = self.cells.column(field)._replace(unit=unit)
                    return True
        return False

    def _disagree(
        self,
        field: str,
        fact: _Fact,
        rows: Any,
        cause: str,
        choices: list[dict[str, str]],
        sure: bool = True,
    ) -> None:
        """Refuse, unless the two may both be right or the user has chosen the column."""
        compared = ~np.isnan(fact.ratios)
        row = int((rows & compared).argmax())
        message = (
            f"{self.table.at(self._lines[row])}: {fact.our_name} gives {fact.ours[row]:,.10g}, but "
            f"{fact.their_name} gives {fact.theirs[row]:,.10g}. They disagree in "
            f"{(rows & compared).sum()} of the {compared.sum()} rows compared, and {cause}"
        )
        choose = f"Choose with {' or '.join(map(column_options, choices))}"
        self.confirmed.pop(field, None)
        if sure and not self._as_given(field):
            raise InputError(f"{message}. {choose}.")
        used = f"{self.table.columns[field].name} is used"
        self.table.source.ledger.doubt(fact.their_name, f"{message}. {used}. {choose}", 0)

    def _as_given(self, field: str) -> str:
        return self.table.source.options.columns.get(field, "")

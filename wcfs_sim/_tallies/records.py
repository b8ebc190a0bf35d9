"""What an engine notes of each job, and the columns that users get from that."""

import math
from collections.abc import Callable, Iterator, Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._attributes import REQUESTED
from wcfs_sim._measures import JOB_COLUMNS
from wcfs_sim._systems.features import ANY_LOSS, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats, Ints
from wcfs_sim._workloads.blocks import BLOCK, Block, Tolerance


class Exit(IntEnum):
    """Why a job left. `accelerate/cores/base.pxd` has the same numbers."""

    COMPLETED = 0
    ABANDONED = 1
    LOST = 2
    CANCELLED = 3  # Only from a station, which keeps no tallies.


UNSERVED = ("abandoned", "lost")
"""The exits from 1 on that are counted."""


class Records(NamedTuple):
    """One entry for each job. `accelerate/cores/base.pxd` has the same columns."""

    response: Floats
    """The time for which it was present, however it left. NaN if it has not."""
    waiting: Floats
    preemptions: Floats
    exit: Floats
    delay: Floats
    """Until it was first served."""
    server: Floats

    @property
    def completed(self) -> Any:
        return (self.exit == Exit.COMPLETED) & ~np.isnan(self.response)

    @property
    def of_completed(self) -> Floats:
        """The response times, with NaN for each job that did not complete."""
        return np.where(self.exit == Exit.COMPLETED, self.response, np.nan)

    @property
    def outcomes(self) -> np.ndarray:
        names = np.array(["unfinished", "completed", *UNSERVED], object)
        found: np.ndarray = names[(1 + self.exit.astype(np.int8)) * ~np.isnan(self.response)]
        return found


class RecordStore:
    """The records of the first `count` jobs: whole, or each block only from `open` to `close`."""

    def __init__(self, count: int, is_whole: bool) -> None:
        self.count, self.column_stride = count, count if is_whole else BLOCK
        self.addresses = np.zeros(count // BLOCK + 1, np.uintp)
        self._blocks: dict[int, Floats] = {}
        whole = _blank(count * is_whole)
        self.whole = Records(*whole)
        for first in range(0, count * is_whole, BLOCK):
            self._keep(first // BLOCK, whole[:, first : first + BLOCK])

    def open(self, number: int) -> Records:
        self._keep(number, _blank(BLOCK))
        return Records(*self._blocks[number][:, : self.count - number * BLOCK])

    def close(self, number: int) -> None:
        del self._blocks[number]
        self.addresses[number] = 0

    def write(self, indices: Ints, columns: Floats) -> None:
        numbers, places = np.divmod(indices, BLOCK)
        for number in np.unique(numbers[indices < self.count]).tolist():
            chosen = (numbers == number) & (indices < self.count)
            self._blocks[number][:, places[chosen]] = columns[:, chosen]

    def _keep(self, number: int, block: Floats) -> None:
        self._blocks[number], self.addresses[number] = block, block.ctypes.data


def _blank(count: int) -> Floats:
    columns = np.zeros((len(Records._fields), count))
    columns[0] = np.nan
    return columns


def columns_of(spec: Spec) -> list[str]:
    # Text would break `records.mean()` in programs for 0.2.0, which use none of these.
    has = {"outcome": spec.features & (ANY_LOSS | {Feature.BATCHES}), "server": spec.discipline}
    return [name for name in JOB_COLUMNS if has.get(name, True)]


class JobTable(Mapping[str, np.ndarray]):
    """Some jobs and what became of them, by column. Each is worked out when it is first read.

    Rounding is taken out, or it would decide a test such as `response_time > 1` for every job that
    takes exactly that long.
    """

    def __init__(
        self, spec: Spec, arrivals: Floats, jobs: Block, records: Records, tolerance: Tolerance
    ) -> None:
        self.spec, self.arrivals, self.jobs, self.records = spec, arrivals, jobs, records
        self._tolerance = tolerance
        self._known: dict[str, np.ndarray] = {}
        self._names = columns_of(spec)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._known:
            self._known[name] = _FORMULAS[name](self)
        return self._known[name]

    def part(self, kept: Any) -> "JobTable":
        records = Records(*(column[kept] for column in self.records))
        jobs = self.jobs.part(kept)
        return JobTable(self.spec, self.arrivals[kept], jobs, records, self._tolerance)

    def completed(self) -> "JobTable":
        are_all = not (self.records.exit.max(initial=0) or np.isnan(self.records.response.sum()))
        return self if are_all else self.part(self.records.completed)

    def by_class(self, values: Any) -> np.ndarray:
        found: np.ndarray = np.array(values).take(self.jobs.classes, mode="clip")
        return found

    def if_present(self, column: Floats) -> Floats:
        """NaN for a job that never came in, or never left."""
        is_unknown = np.isnan(self.records.response) | (self.records.exit == Exit.LOST)
        return np.where(is_unknown, np.nan, column) if is_unknown.any() else column

    def as_time(self, times: Floats, likely: Floats | None = None) -> Floats:
        """Each that is within an instant of its `likely` value, or of a short decimal, is that."""
        instant = self._tolerance.time
        found = _snapped(times, _decimals(times, 2**13 * instant), instant)
        return found if likely is None else _snapped(found, likely, instant)

    def as_given(self, values: Floats) -> Floats:
        """Each decimal that a change of units has blurred in its last bits, sharp again."""
        return _snapped(values, _decimals(values, self._tolerance.size), values * 2.0**-51)


def _decimals(values: Floats, step: float) -> Floats:
    """Rounded to the first power of ten that is at least this."""
    with np.errstate(all="ignore"):
        return values.round(-math.ceil(math.log10(step)))


def _snapped(values: Floats, targets: Floats, within: float | Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.where((abs(values - targets) <= within) & (targets != 0), targets, values)


def _response(table: JobTable) -> Floats:
    records = table.records
    times = records.of_completed if records.exit.any() else records.response
    return table.as_time(times, likely=table["duration"])


def _duration(table: JobTable) -> Floats:
    rates = [*map(table.spec.size_per_duration, table.spec.needs)]
    durations: Floats = table.jobs.sizes / table.by_class(rates)
    are_powers_of_two = (np.frexp(rates)[0] == 0.5).all()  # They blur nothing.
    return durations if are_powers_of_two else table.as_given(durations)


def _start(table: JobTable) -> Floats:
    records = table.records
    # A job that did not wait started as it came, whatever the rounding.
    start = table.arrivals + np.minimum(np.maximum(records.delay, 0), records.waiting)
    return np.where(records.completed, table.as_time(start, likely=table.arrivals), np.nan)


_FORMULAS: dict[str, Callable[[JobTable], Any]] = {
    "arrival": lambda x: x.arrivals,
    "class_index": lambda x: x.jobs.classes,
    "size": lambda x: x.as_given(x.jobs.sizes),
    "completion": lambda x: x.as_time(x.arrivals + x["response_time"]),
    "response_time": _response,
    "waiting_time": lambda x: x.as_time(x.if_present(x.records.waiting)),
    "preemptions": lambda x: x.if_present(x.records.preemptions),
    "need": lambda x: x.by_class(x.spec.needs),
    "duration": _duration,
    "start": _start,
    "requested_time": lambda x: x.as_given(np.asarray(x.jobs.drawn[REQUESTED])),
    "warm_up": lambda x: np.zeros(len(x.arrivals), bool),
    "server": lambda x: x.records.server.astype(int),
    "outcome": lambda x: x.records.outcomes,
}

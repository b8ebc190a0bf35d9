"""Jobs and a system whose attributes are put on a tape as the policy reads them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._systems.lazy_jobs import LazyJobs
from wcfs_sim._systems.spec import Spec
from wcfs_sim.accelerate.tracing.draws import TracedGenerator
from wcfs_sim.accelerate.tracing.functions import Field
from wcfs_sim.accelerate.tracing.numbers import (
    WHOLE,
    Number,
    operand_of,
    settled,
    whole,
)
from wcfs_sim.accelerate.tracing.tape import Tape, operand, register
from wcfs_sim.accelerate.tracing.tree import Code, Register
from wcfs_sim.policies._interface import Job, KeyView, SystemView

GRANT_TYPES: tuple[Any, ...] = (None, int, float, np.int64, np.float64, bool)
LARGEST_GRANT = 2**45
"""Of a whole number. A tape takes every allocation to be within it."""
MOST_JOBS = 4096
"""A path that reads further into the queue than this is left to Python."""
DEEPEST = 64
"""Or one that reads more jobs than this, where no front is declared."""

FRONTS_TO_CHOOSE_FROM = range(5, 129)
"""In a shorter one, branches are quicker. In a longer, jobs that share a hash make dicts slow."""

_set = object.__setattr__


class JobReader:
    """How one traced call reads the core's jobs."""

    def __init__(
        self,
        spec: Spec,
        tape: Tape,
        columns: Mapping[str, int],
        value_at: Callable[[int, int], float],
        sees: frozenset[str],
        stand_ins: "Allowed",
    ) -> None:
        self.spec, self.tape, self.sees = spec, tape, sees
        self._columns, self._value_at = columns, value_at
        longest = spec.front or DEEPEST
        self.may_choose = stand_ins.choices and longest in FRONTS_TO_CHOOSE_FROM
        self.needs = min(spec.needs), max(spec.needs)
        # Branching on the class saves steps, as long as the fronts are few.
        self.are_few = len(spec.needs) ** min(longest, DEEPEST) <= 256
        self.pins_classes = self.are_few or not stand_ins.tables

    def read(self, position: Any, field: str, kind: type) -> Number:
        tape, column = self.tape, self._columns[field]
        if type(position) is int:
            return Number(tape, operand(position, column), kind(self._value_at(position, column)))
        number = tape.tree.function(Field, Field)[0]
        source = tape.apply(number, operand_of(tape, position), tape.tree.constant(column))
        return Number(tape, source, kind(self._value_at(position.value, column)))


class Allowed(NamedTuple):
    """The stand-ins that a policy's code cannot tell from the real thing."""

    choices: bool = False
    tables: bool = False


class TracedJob(Job):
    """An unset slot is read from the core's job on first use.

    `_where` is its position. That of a job which was chosen from others is a Number.
    """

    __slots__ = ("_among", "_chooser", "_locate", "_reader", "_where")
    _where: Any
    _among: frozenset[int]
    """The positions that it may have."""
    _chooser: object
    """Two jobs that have the same one are never the same job."""
    _reader: JobReader

    def __init__(self, reader: JobReader, position: int) -> None:
        _set(self, "_sees", reader.sees)
        _set(self, "_reader", reader)
        _set(self, "_where", position)
        _set(self, "_chooser", None)

    @classmethod
    def chosen(
        cls, jobs: Sequence["TracedJob"], chooser: object, locate: Callable[[], Any]
    ) -> "TracedJob":
        """One of these jobs. Its position is worked out only if it is needed."""
        job = cls(jobs[0]._reader, 0)
        object.__delattr__(job, "_where")
        _set(job, "_among", frozenset().union(*(each._among for each in jobs)))
        _set(job, "_chooser", chooser)
        _set(job, "_locate", locate)
        return job

    def __getattr__(self, name: str) -> Any:
        if name in _FLOATS:
            value = self._reader.read(self._where, name, float)
        elif name in _READERS:
            value = _READERS[name](self)
        elif name.startswith("_") and not name.startswith("__"):
            self._reader.tape.refuse(f"reads job.{name}, which is private")
        else:
            raise AttributeError(f"'Job' object has no attribute {name!r}")
        _set(self, name, value)
        return value

    def __hash__(self) -> int:
        if self._reader.may_choose:  # A chosen job may be any, so only `==` can tell.
            return 0
        # A policy that sees only classes may not go by a set's order, so any steady one will do.
        return id(self) >> 4 if self._sees else int(self._where)

    def __eq__(self, other: Any) -> Any:
        if type(other) is not TracedJob:
            return NotImplemented
        if self._chooser is other._chooser:
            return self is other
        return not self._among.isdisjoint(other._among) and self._where == other._where

    def __setattr__(self, name: str, value: object) -> None:
        self._reader.tape.refuse(f"sets job.{name}")

    def _whole(self, field: str, kind: type, low: int, high: int) -> Any:
        if low == high:
            return kind(low)
        number = self._reader.read(self._where, field, kind)
        return whole(number.tape, number.source, number.value, low, high)

    def _read_class(self) -> Any:
        index = self._whole("class_index", int, 0, len(self._reader.spec.needs) - 1)
        return settled(index, "class_index") if self._reader.pins_classes else index

    def _read_need(self) -> Any:
        reader, (low, high) = self._reader, self._reader.needs
        if low < high and (reader.are_few or not reader.sees):
            return reader.spec.needs[self.class_index]
        need = self._whole("need", int, low, high)
        if type(need) is Number and type(self._where) is int:
            tape, fields = reader.tape, ("need", "share")
            servers, share = (reader.read(self._where, each, float).source for each in fields)
            tape.know(Code.DIVIDE, servers, tape.tree.constant(reader.spec.servers), share)
        return need

    def _read_allocation(self) -> Any:
        kind = GRANT_TYPES[settled(self._whole("grant_type", int, 0, len(GRANT_TYPES)), "grants")]
        if kind not in WHOLE:
            return kind and self._reader.read(self._where, "grant", kind)
        grant = self._whole("grant", kind, -LARGEST_GRANT, LARGEST_GRANT)
        return settled(grant, "grants") if kind is bool else grant

    def _read_floats(self, fields: Iterable[str]) -> list[Number]:
        return [self._reader.read(self._where, each, float) for each in fields]


_FLOATS = {"_size", "_remaining", "_service", "_arrival"}
_READERS: dict[str, Callable[[TracedJob], Any]] = {
    "class_index": TracedJob._read_class,
    "need": TracedJob._read_need,
    "_allocation": TracedJob._read_allocation,
    "_drawn": lambda job: job._read_floats(each.name for each in DRAWN),
    "_passed": lambda job: (
        job._reader.spec.checkpoints and job._read_floats(("checkpoint", "left_then"))
    ),
    "_index": lambda job: job._whole("_index", int, 0, 2**52),
    "_where": lambda job: job._locate(),
    "_among": lambda job: frozenset([job._where]),
}


class TracedJobs(LazyJobs):
    def __init__(self, reader: JobReader) -> None:
        spec, tape = reader.spec, reader.tape
        self._reader, self._tape, self._most = reader, tape, spec.front or DEEPEST
        self._jobs: dict[int, Job] = {}
        shown, least = int(tape.tree[Register.SHOWN]), int("empty" not in spec.sees)
        self._shown = whole(tape, register(Register.SHOWN), shown, least, spec.front or 2**45)
        self._is_short = self._most <= 8  # One branch on the length then beats one for each job.

    def __bool__(self) -> bool:
        return bool(self._shown > 0)

    def _at(self, position: int) -> Job | None:
        position = position.__index__()
        if position not in self._jobs:
            if not position < (len(self) if self._is_short and position else self._shown):
                return None
            if position >= MOST_JOBS or len(self._jobs) >= self._most:
                self._tape.cut()
            self._jobs[position] = TracedJob(self._reader, position)
        return self._jobs[position]

    def __len__(self) -> int:
        if self._shown > MOST_JOBS:
            self._tape.cut()
        return int(settled(self._shown, "len"))


class TracedView(SystemView):
    def __init__(self, plain: SystemView, tape: Tape) -> None:
        known = {
            name: vars(plain)[name] for name in ("servers", "speeds", "needs", "_sees", "_levels")
        }
        rng = TracedGenerator(plain._rng, tape)
        vars(self).update(known, _tape=tape, _rng=rng, _delay=math.inf, _changes=None, _reports={})

    def __setattr__(self, name: str, value: object) -> None:
        if name != "_delay":
            self._tape.refuse(f"sets system.{name}: keep state in self")
        _set(self, name, value)

    _tape: Tape

    @property
    def _now(self) -> Any:  # type: ignore[override]
        return self._clock(Register.NOW)

    @property
    def tolerance(self) -> Any:
        return self._clock(Register.TOLERANCE)

    def _clock(self, number: int) -> Number:
        self._tape.tree.reads_clock = True
        return Number(self._tape, register(number), self._tape.tree[number])


class TracedKeyView(KeyView, TracedView):
    pass


def position_of(job: TracedJob) -> Any:
    return job._where


def may_choose(jobs: Sequence[TracedJob]) -> bool:
    return jobs[0]._reader.may_choose


def are_distinct(jobs: Sequence[TracedJob]) -> bool:
    return len({*map(id, jobs)}) == len(jobs) and len({id(job._chooser) for job in jobs}) == 1


def delay_of(view: TracedView) -> Any:
    return view._delay


def reports_of(view: TracedView) -> dict[str, Any]:
    return view._reports

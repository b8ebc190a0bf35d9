"""Jobs and a system whose attributes are put on a tape as the policy reads them."""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._systems.lazy_jobs import LazyJobs
from wcfs_sim._systems.spec import Spec
from wcfs_sim.accelerate.tracing.chance import MOST_DRAWS, Kind
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    WHOLE,
    Number,
    is_whole,
    operand_of,
    settled,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.tape import Tape, operand, register
from wcfs_sim.accelerate.tracing.tree import Code, Register
from wcfs_sim.policies._interface import Job, SystemView

GRANT_TYPES: tuple[Any, ...] = (None, int, float, np.int64, np.float64, bool)
LARGEST_GRANT = 2**45
"""Of a whole number. A tape takes every allocation to be within it."""
MOST_JOBS = 4096
"""A path that reads further into the queue than this is left to Python."""
DEEPEST = 64
"""Or one that reads more jobs than this, where no front is declared."""

_set = object.__setattr__


class TracedJob(Job):
    """`read` gives a Number for a field of the core's job. An unset slot is read on first use."""

    __slots__ = ("_read", "_spec", "_tape", "_where")
    _where: int

    def __init__(self, spec: Spec, tape: Tape, position: int, read: Callable[..., Number]) -> None:
        for name, value in [
            ("_sees", spec.sees),
            ("_spec", spec),
            ("_tape", tape),
            ("_where", position),
            ("_read", partial(read, position)),
        ]:
            _set(self, name, value)

    def __getattr__(self, name: str) -> Any:
        spec, tape = self._spec, self._tape
        if name == "class_index":
            value = settled(self._whole(name, int, 0, len(spec.needs) - 1), name)
        elif name == "need":
            low, high = min(spec.needs), max(spec.needs)
            # Branching on the class saves steps, as long as the fronts are few.
            are_few = len(spec.needs) ** min(spec.front or 64, 64) <= 256
            by_class = low < high and (are_few or not spec.sees)
            value = spec.needs[self.class_index] if by_class else self._whole(name, int, low, high)
            if type(value) is Number:
                need, share = (self._read(field, float).source for field in (name, "share"))
                tape.know(Code.DIVIDE, need, tape.tree.constant(spec.servers), share)
        elif name == "_allocation":
            kind = GRANT_TYPES[settled(self._whole("grant_type", int, 0, len(GRANT_TYPES)), name)]
            value = kind and self._read("grant", kind)
            value = (
                self._whole("grant", kind, -LARGEST_GRANT, LARGEST_GRANT)
                if kind in WHOLE
                else value
            )
            value = settled(value, name) if kind is bool else value
        elif name == "_drawn":
            value = [self._read(each.name, float) for each in DRAWN]
        elif name in ("_size", "_remaining", "_service", "_arrival"):
            tape.tree.reads_progress |= name in ("_remaining", "_service")
            value = self._read(name, float)
        elif name.startswith("_") and not name.startswith("__"):
            tape.refuse(f"reads job.{name}, which is private")
        else:
            raise AttributeError(f"'Job' object has no attribute {name!r}")
        _set(self, name, value)
        return value

    def __hash__(self) -> int:
        # A policy that sees only classes may not go by a set's order, so any steady one will do.
        return id(self) >> 4 if self._sees else self._where

    def __setattr__(self, name: str, value: object) -> None:
        self._tape.refuse(f"sets job.{name}")

    def _whole(self, field: str, kind: type, low: int, high: int) -> Any:
        number = self._read(field, float)
        return whole(self._tape, number.source, kind(number.value), low, high)


class TracedJobs(LazyJobs):
    def __init__(self, spec: Spec, tape: Tape, read: Callable[..., Number]) -> None:
        self._job = partial(TracedJob, spec, tape, read=read)
        self._tape, self._most = tape, spec.front or DEEPEST
        self._jobs: dict[int, Job] = {}
        shown = int(tape.tree[Register.SHOWN])
        self._shown = whole(tape, register(Register.SHOWN), shown, 1, spec.front or 2**45)
        self._is_short = self._most <= 8  # One branch on the length then beats one for each job.

    def _at(self, position: int) -> Job | None:
        position = position.__index__()
        if position not in self._jobs:
            if not position < (len(self) if self._is_short and position else self._shown):
                return None
            if position >= MOST_JOBS or len(self._jobs) >= self._most:
                self._tape.cut()
            self._jobs[position] = self._job(position)
        return self._jobs[position]

    def __len__(self) -> int:
        if self._shown > MOST_JOBS:
            self._tape.cut()
        return int(settled(self._shown, "len"))


def reader(tape: Tape, columns: dict[str, int], value_at: Callable[[int, int], float]) -> Any:
    def read(position: int, field: str, kind: type) -> Number:
        column = columns[field]
        return Number(tape, operand(position, column), kind(value_at(position, column)))

    return read


class TracedView(SystemView):
    def __init__(self, plain: SystemView, tape: Tape) -> None:
        known = {name: vars(plain)[name] for name in ("servers", "speeds", "needs", "_sees")}
        rng = TracedGenerator(plain._rng, tape)
        vars(self).update(known, _tape=tape, _rng=rng, _delay=math.inf, _changes=None)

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


def position_of(job: TracedJob) -> int:
    return job._where


def delay_of(view: TracedView) -> Any:
    return view._delay


class TracedGenerator:
    """Draws from the policy's real generator, and records how to draw the same in a walk."""

    def __init__(self, generator: np.random.Generator, tape: Tape) -> None:
        self._generator, self._tape, self._draws = generator, tape, 0

    def random(self, *arguments: Any, **keywords: Any) -> Any:
        if arguments or keywords:
            return self._other("random", *arguments, **keywords)
        return Number(self._tape, self._draw(Kind.FRACTION), self._generator.random())

    def uniform(self, low: Any = 0.0, high: Any = 1.0, *more: Any, **keywords: Any) -> Any:
        are_plain = {type(value_of(low)), type(value_of(high))} <= {int, float}
        if more or keywords or not are_plain or not 0 <= high - low < math.inf:
            return self._other("uniform", low, high, *more, **keywords)
        return low + (high - low) * self.random()

    def integers(self, low: Any, high: Any = None, *more: Any, **keywords: Any) -> Any:
        low, high = (0, low) if high is None else (low, high)
        if more or keywords or not (is_whole(low) and is_whole(high) and 0 < high - low < 2**31):
            return self._other("integers", low, high, *more, **keywords)
        source, limit = self._draw(Kind.INTEGER, high - low), value_of(high - low)
        most = 2**31 if type(high - low) is Number else limit - 1
        return whole(self._tape, source, self._generator.integers(limit), 0, most) + low

    def choice(self, a: Any, *more: Any, p: Any = None, **keywords: Any) -> Any:
        if more or keywords:
            return self._other("choice", a, *more, p=p, **keywords)
        options = range(a) if is_whole(a) else np.asarray(tuple(a))
        if p is None:
            return options[int(self.integers(len(options)))]
        chances = np.cumsum(p, dtype=float)
        return options[bisect_right((chances / chances[-1]).tolist(), self.random())]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("bit_generator", "spawn", "shuffle"):
            self._tape.refuse(f"uses rng.{name}: draw one number at a time instead")
        return partial(self._other, name)

    def _other(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        arguments = tuple(settled(each, f"rng.{name}") for each in arguments)
        keywords = {key: settled(each, f"rng.{name}") for key, each in keywords.items()}
        are_plain = all(x is None or type(x) in PLAIN for x in (*arguments, *keywords.values()))
        value = getattr(self._generator, name)(*arguments, **keywords) if are_plain else None
        if type(value) not in PLAIN or (is_whole(value) and name == "integers"):
            self._tape.refuse(f"uses rng.{name} in this way: draw one number at a time instead")
        source = self._draw(self._tape.tree.chance.kind_of((name, arguments, keywords)))
        if is_whole(value):
            return whole(self._tape, source, value, -(2**63), 2**63)
        return Number(self._tape, source, value)

    def _draw(self, kind: int, argument: Any = 0) -> int:
        self._draws += 1
        if self._draws > MOST_DRAWS:
            self._tape.cut()
        return self._tape.fresh(Code.DRAW, *(operand_of(self._tape, x) for x in (kind, argument)))

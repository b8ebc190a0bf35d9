"""Stand-ins for `min`, `max` and `sorted`.

Each comparison of the real ones is a branch, so n jobs would give up to n! paths. Here a choice is
one step, and what it gives is a job at a position that the walk works out.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wcfs_sim.accelerate.tracing.functions import Pick, Select
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    Number,
    is_whole,
    operand_of,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.tape import Tape
from wcfs_sim.accelerate.tracing.views import TracedJob, are_distinct, may_choose, position_of

FEW = 4
Key = Callable[[Any], Any] | None


class Ranking:
    """Some items in the order of their keys. Each place costs a step, when it is first needed."""

    def __init__(self, tape: Tape, keys: Sequence[Sequence[Any]], reverse: bool) -> None:
        self._tape, self._keys = tape, keys
        plain = [[float(value_of(part)) for part in key] for key in keys]
        if any(part != part for key in plain for part in key):
            tape.abandon()
        self._order = sorted(range(len(keys)), key=plain.__getitem__, reverse=reverse)
        self._sign, self._picked = -1 if reverse else 1, [tape.tree.constant(-1)]

    @classmethod
    def of(cls, keys: Sequence[Any], reverse: bool, of_jobs: bool) -> "Ranking | None":
        """None unless the keys are numbers that vary, or equally long tuples of them.

        Whole keys are left to branch, unless they are of many jobs: a path then knows their ranges.
        """
        rows = [key if type(key) is tuple else (key,) for key in keys]
        parts = [part for row in rows for part in row]
        takes_whole = of_jobs and len(keys) > FEW
        varying = [x for x in parts if type(x) is Number and (takes_whole or not is_whole(x))]
        are_alike = len(
            {(type(key) is tuple, len(row)) for key, row in zip(keys, rows, strict=True)}
        )
        if len(keys) > 1 and varying and are_alike == 1 and {*map(_kind, parts)} <= PLAIN:
            return cls(varying[0].tape, rows, reverse)
        return None

    def place(self, rank: int) -> Any:
        """Of the item that has this rank."""
        tape, width = self._tape, len(self._keys[0])
        while len(self._picked) <= rank + 1:
            operands = tuple(operand_of(tape, part) for key in self._keys for part in key)
            pick = tape.tree.function((Pick, operands, width), partial(Pick, operands, width))[0]
            self._picked.append(tape.apply(pick, self._picked[-1], tape.tree.constant(self._sign)))
        return whole(tape, self._picked[rank + 1], self._order[rank], 0, len(self._keys) - 1)

    def number(self, numbers: Sequence[Any], rank: int = 0) -> Number:
        """That which goes with the item of this rank."""
        tape = self._tape
        operands = tuple(operand_of(tape, each) for each in numbers)
        select = tape.tree.function((Select, operands), partial(Select, operands))[0]
        source = tape.apply(select, operand_of(tape, self.place(rank)))
        return Number(tape, source, value_of(numbers[self._order[rank]]))

    def job(self, jobs: Sequence[TracedJob], rank: int = 0) -> TracedJob:
        chooser = self if are_distinct(jobs) else object()
        return TracedJob.chosen(jobs, chooser, partial(self._position, jobs, rank))

    def _position(self, jobs: Sequence[TracedJob], rank: int) -> Any:
        positions = [position_of(job) for job in jobs]
        are_plain = all(type(each) is int for each in positions)
        if are_plain and positions == list(range(positions[0], positions[0] + len(jobs))):
            return self.place(rank) + positions[0]
        found = self.number(positions, rank)
        return whole(self._tape, found.source, found.value, 0, 2**16)


def _kind(number: Any) -> type:
    return type(value_of(number))


def _are_jobs(items: Sequence[Any]) -> bool:
    return all(type(each) is TracedJob for each in items)


def _extreme(real: Callable[..., Any], /, *given: Any, key: Key = None, **default: Any) -> Any:
    if len(given) != 1 and (default or not given):
        return real(*given, key=key, **default)  # It raises.
    items = list(given[0] if len(given) == 1 else given)
    if not items or default.keys() - {"default"}:
        return real(items, key=key, **default)
    keys, are_jobs = [*map(key, items)] if key else items, _are_jobs(items)
    is_worth_it = len(items) > FEW or not are_jobs or may_choose(items)
    if not (is_worth_it and (ranking := Ranking.of(keys, real is max, are_jobs))):
        return items[real(range(len(items)), key=keys.__getitem__)]
    if are_jobs and may_choose(items):
        return ranking.job(items)
    if {*map(_kind, items)} in ({float}, {np.float64}):
        return ranking.number(items)
    return items[ranking.place(0)]


least, greatest = partial(_extreme, min), partial(_extreme, max)


def in_order(given: Iterable[Any], /, *, key: Key = None, reverse: Any = False) -> list[Any]:
    items = list(given)
    keys = [*map(key, items)] if key else items
    is_a_choice = items and _are_jobs(items) and may_choose(items)
    if is_a_choice and (ranking := Ranking.of(keys, bool(reverse), of_jobs=True)):
        return [ranking.job(items, rank) for rank in range(len(items))]
    return [items[x] for x in sorted(range(len(items)), key=keys.__getitem__, reverse=reverse)]


def first_few(n: Any, iterable: Iterable[Any], key: Key = None, *, reverse: bool) -> list[Any]:
    """For `heapq.nsmallest` and `nlargest`."""
    return in_order(iterable, key=key, reverse=reverse)[:n] if n > 0 else []

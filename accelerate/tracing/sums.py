"""Whole numbers on a tape. Their arithmetic is exact, so it need not be done in the policy's order.

Each is kept as a sum of multiples of operands, and costs steps only once it is used. The tape
knows each operand's range on this path, so a test that earlier ones imply costs nothing either.
"""

import operator
from collections.abc import Callable
from typing import TypeAlias

from wcfs_sim.accelerate.tracing.tape import Tape
from wcfs_sim.accelerate.tracing.tree import Code

EXACT = 2**52
"""Whole numbers must stay below this, for doubles to stand for them."""

Terms: TypeAlias = dict[int, int]
"""The multiple of each operand. No multiple is 0."""

_TOO_LARGE = "computes a whole number too large for a float to hold: use a float"
_APPLY: dict[int, Callable[[int, int], int]] = {
    Code.ADD: operator.add,
    Code.SUBTRACT: operator.sub,
    Code.MULTIPLY: operator.mul,
    Code.WHOLE_DIVIDE: operator.floordiv,
    Code.MODULO: operator.mod,
}


def declare(tape: Tape, source: int, value: int, low: int, high: int) -> None:
    """Say what a whole operand is now, and between what it lies in any walk that gets here."""
    if source not in tape.ranges:
        tape.values[source], tape.ranges[source] = value, (low, high)
        if max(-low, high) > EXACT and (
            _split(tape, source, -(2**45)) or not _split(tape, source, 2**45)
        ):
            tape.refuse(_TOO_LARGE)


def combined(tape: Tape, left: Terms, right: Terms, factor: int) -> Terms:
    """`left` plus `factor` times `right`."""
    terms = left.copy()
    for source, multiple in right.items():
        terms[source] = terms.get(source, 0) + factor * multiple
        if not terms[source]:
            del terms[source]
    return next((short for long, short in tape.kept_sums if terms == long), terms)


def constant(tape: Tape, value: int) -> int:
    if abs(value) > EXACT:
        tape.refuse(_TOO_LARGE)
    source = tape.tree.constant(value)
    declare(tape, source, value, value, value)
    return source


def step(tape: Tape, code: int, a: int, b: int) -> int:
    """The operand for one operation on two whole ones. A divisor is known not to be 0."""
    source, apply = tape.compute(code, a, b), _APPLY[code]
    least, most = tape.ranges[b]
    if code == Code.MODULO:
        ends = [min(least + 1, 0), max(most - 1, 0)]
    else:
        others = (-1, 1) if code == Code.WHOLE_DIVIDE and least * most <= 0 else (least, most)
        ends = [apply(x, y) for x in tape.ranges[a] for y in others]
    declare(tape, source, apply(tape.values[a], tape.values[b]), min(ends), max(ends))
    return source


def total(tape: Tape, terms: Terms, offset: int = 0) -> int:
    """The operand that holds this sum."""
    terms, offset = _varying(tape, terms, offset)
    result = None
    for source, multiple in terms.items():
        if result is not None and multiple == -1:
            result = step(tape, Code.SUBTRACT, result, source)
            continue
        if multiple != 1:
            source = step(tape, Code.MULTIPLY, source, constant(tape, multiple))
        result = source if result is None else step(tape, Code.ADD, result, source)
    if result is None:
        return constant(tape, offset)
    return step(tape, Code.ADD, result, constant(tape, offset)) if offset else result


def pin(tape: Tape, terms: Terms) -> None:
    source = total(tape, terms)
    tape.pin(source, tape.values[source])


def test(tape: Tape, terms: Terms, offset: int, for_zero: bool) -> None:
    """Branch on whether this sum is 0, or else on whether it is at most 0."""
    terms, offset = _varying(tape, terms, offset)
    low = high = offset
    for source, multiple in terms.items():
        least, most = tape.ranges[source][:: 1 if multiple > 0 else -1]
        low, high = low + multiple * least, high + multiple * most
    if low > 0 or high < 0 or low == high or (high == 0 and not for_zero):
        return
    limit = -offset
    if next(iter(terms.values())) < 0:  # So that x <= y and y <= x share an operand.
        terms, limit = {source: -multiple for source, multiple in terms.items()}, offset
        limit -= not for_zero
    source = total(tape, terms)
    low, high = tape.ranges[source]
    if for_zero and low < limit < high:
        outcome = tape.values[source] == limit
        tape.test(Code.EQUAL, source, constant(tape, limit), outcome)
        tape.ranges[source] = (limit, limit) if outcome else (low, high)
    elif not for_zero or limit in (low, high):
        _split(tape, source, limit - (for_zero and limit == high))


def _split(tape: Tape, source: int, limit: int) -> bool:
    """Branch on whether the operand is at most `limit`, unless its range says so."""
    (low, high), outcome = tape.ranges[source], tape.values[source] <= limit
    if low <= limit < high:
        tape.test(Code.AT_MOST, source, constant(tape, limit), outcome)
        tape.ranges[source] = (low, limit) if outcome else (limit + 1, high)
    return outcome


def _varying(tape: Tape, terms: Terms, offset: int) -> tuple[Terms, int]:
    """The same sum, with the operands that the path has fixed moved into its offset."""
    varying = {}
    for source, multiple in terms.items():
        low, high = tape.ranges[source]
        if low == high:
            offset += multiple * low
        else:
            varying[source] = multiple
    return varying, offset

"""Numbers that carry their value, and put on a tape whatever is done with them.

Arithmetic is recorded in the policy's own order, so that a walk gets Python's digits. A comparison
is a branch. A whole number that is put to any other use, such as an index, is pinned: the path
branches on its value. A float that is put to any other use cannot be traced.
"""

import math
import operator
import sys
from collections.abc import Callable
from dis import opmap
from typing import Any

import numpy as np

from wcfs_sim.accelerate.tracing import sums
from wcfs_sim.accelerate.tracing.tape import NOTHING, Tape
from wcfs_sim.accelerate.tracing.tree import Code

WHOLE = frozenset({int, bool, np.int64, np.bool_})
PLAIN = WHOLE | {float, np.float64}

_LESS, _AT_MOST, _EQUAL = map(int, (Code.LESS, Code.AT_MOST, Code.EQUAL))
_DIVISIONS = Code.DIVIDE, Code.FLOOR_DIVIDE, Code.MODULO
_ADVICE = (
    "use arithmetic, **, comparisons, abs, round, int, min, max or sorted, or look it up in a "
    "table with bisect"
)


def _pair(code: Code, apply: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    return (
        lambda self, other: _arithmetic(self.tape, code, apply, self, other),
        lambda self, other: _arithmetic(self.tape, code, apply, other, self),
    )


def _on_its_value(apply: Callable[..., Any], use: str) -> Any:
    return lambda self, *others: apply(settled(self, use), *(settled(x, use) for x in others))


def _bitwise(apply: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
    use = "a bitwise operator"
    return _on_its_value(apply, use), _on_its_value(lambda a, b: apply(b, a), use)


class Number:
    """It is no subclass of float, or functions in C would read it unseen.

    A float is in the operand `source`. A whole number is the sum of its `terms` and its `offset`.
    """

    __slots__ = ("offset", "source", "summed", "tape", "terms", "value")

    def __init__(
        self, tape: Tape, source: int, value: Any, terms: sums.Terms | None = None, offset: int = 0
    ) -> None:
        self.tape, self.source, self.value = tape, source, value
        self.terms, self.offset, self.summed = terms or {}, offset, 0

    __add__, __radd__ = _pair(Code.ADD, operator.add)
    __sub__, __rsub__ = _pair(Code.SUBTRACT, operator.sub)
    __mul__, __rmul__ = _pair(Code.MULTIPLY, operator.mul)
    __truediv__, __rtruediv__ = _pair(Code.DIVIDE, operator.truediv)
    __floordiv__, __rfloordiv__ = _pair(Code.FLOOR_DIVIDE, operator.floordiv)
    __mod__, __rmod__ = _pair(Code.MODULO, operator.mod)
    __rpow__ = _pair(Code.POWER, operator.pow)[1]
    __and__, __rand__ = _bitwise(operator.and_)
    __or__, __ror__ = _bitwise(operator.or_)
    __xor__, __rxor__ = _bitwise(operator.xor)
    __lshift__, __rlshift__ = _bitwise(operator.lshift)
    __rshift__, __rrshift__ = _bitwise(operator.rshift)
    __invert__ = _on_its_value(operator.invert, "~")
    __index__ = _on_its_value(operator.index, "an index")
    __hash__ = _on_its_value(hash, "a set, a cache or a dict's keys")
    __float__ = _on_its_value(float, "float(), or a function of math or NumPy")
    __complex__ = _on_its_value(complex, "a complex number")
    __repr__ = _on_its_value(repr, "text")
    __str__ = _on_its_value(str, "text")
    __format__ = _on_its_value(format, "text")

    def __pow__(self, other: Any, modulus: Any = None) -> Any:
        if modulus is not None:
            return pow(*(settled(each, "pow") for each in (self, other, modulus)))
        return _arithmetic(self.tape, Code.POWER, operator.pow, self, other)

    def __divmod__(self, other: Any) -> Any:
        return self // other, self % other

    def __rdivmod__(self, other: Any) -> Any:
        return other // self, other % self

    def __lt__(self, other: Any) -> Any:
        return _compare(self.tape, _LESS, operator.lt, self, other)

    def __le__(self, other: Any) -> Any:
        return _compare(self.tape, _AT_MOST, operator.le, self, other)

    def __gt__(self, other: Any) -> Any:
        return _compare(self.tape, _LESS, operator.lt, other, self)

    def __ge__(self, other: Any) -> Any:
        return _compare(self.tape, _AT_MOST, operator.le, other, self)

    def __eq__(self, other: Any) -> Any:
        return _compare(self.tape, _EQUAL, operator.eq, self, other)

    def __ne__(self, other: Any) -> Any:
        _compare(self.tape, _EQUAL, operator.eq, self, other)
        return self.value != value_of(other)

    def __bool__(self) -> bool:
        return not self == 0  # noqa: SIM201

    def __pos__(self) -> Any:
        return self * 1

    def __neg__(self) -> Any:
        return self * -1

    def __abs__(self) -> Any:
        if self.terms:
            return self * 1 if self >= 0 else -self
        return Number(self.tape, self.tape.compute(Code.ABSOLUTE, self.source), abs(self.value))

    def __floor__(self) -> Any:
        return _to_whole(Code.FLOOR, self, math.floor)

    def __ceil__(self) -> Any:
        return -math.floor(-self)

    def __trunc__(self) -> Any:
        return math.floor(self) if self >= 0 else math.ceil(self)

    def __int__(self) -> int:
        return int(settled(math.trunc(self), "int()"))

    def __round__(self, digits: Any = None) -> Any:
        if digits is None:
            return _to_whole(Code.NEAREST, self, round)
        digits = operator.index(digits)
        if type(self.value) is not float or not 0 <= digits <= 15:
            return round(settled(self, "round(), with these digits"), digits)
        # Python rounds the exact decimal. Scaling first gives the same, unless it is near a tie.
        scaled = self * 10.0**digits
        if not abs(scaled) < 2**40 or not abs(scaled - round(scaled)) + abs(scaled) / 2**50 < 0.5:
            self.tape.cut()
        return round(scaled) / 10.0**digits

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        """NumPy's own numbers hand their operators to this."""
        inputs = tuple(x[()] if type(x) is np.ndarray and not x.ndim else x for x in inputs)
        if (
            method == "__call__"
            and not keywords
            and all(type(value_of(x)) in PLAIN for x in inputs)
        ):
            if ufunc is np.sqrt and self >= 0:
                source = self.tape.compute(Code.SQUARE_ROOT, operand_of(self.tape, self))
                return Number(self.tape, source, np.sqrt(self.value))
            if ufunc in _ARITHMETIC_UFUNCS:
                return _arithmetic(self.tape, _ARITHMETIC_UFUNCS[ufunc], ufunc, *inputs)
            if ufunc in _COMPARING_UFUNCS:
                return np.bool_(_COMPARING_UFUNCS[ufunc](*map(_yielding, inputs)))
        return getattr(ufunc, method)(*(settled(x, "NumPy") for x in inputs), **keywords)

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        self.tape.refuse("asks for the type of a number that varies: leave out the isinstance")

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            self.tape.refuse(f"hands a number that varies to NumPy or copy: {_ADVICE}")
        return getattr(settled(self, f".{name}"), name)


_ARITHMETIC_UFUNCS: dict[np.ufunc, Code] = {
    np.add: Code.ADD,
    np.subtract: Code.SUBTRACT,
    np.multiply: Code.MULTIPLY,
    np.true_divide: Code.DIVIDE,
    np.floor_divide: Code.FLOOR_DIVIDE,
    np.remainder: Code.MODULO,
}
_COMPARING_UFUNCS: dict[np.ufunc, Callable[[Any, Any], Any]] = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}


def _yielding(number: Any) -> Any:
    return number.item() if issubclass(type(number), np.generic) else number


def value_of(number: Any) -> Any:
    return number.value if type(number) is Number else number


def is_whole(number: Any) -> bool:
    return type(value_of(number)) in WHOLE


def whole(
    tape: Tape, source: int, value: Any, low: int = -sums.EXACT, high: int = sums.EXACT
) -> Any:
    """A whole number that is known to lie in this range. It is plain if that leaves one value."""
    if low == high:
        return value
    sums.declare(tape, source, int(value), low, high)
    return Number(tape, NOTHING, value, {source: 1})


def settled(number: Any, use: str) -> Any:
    """The plain value, for a use that cannot be recorded."""
    if type(number) is not Number:
        return number
    if not number.terms:
        number.tape.refuse(f"hands a float that varies to {use}: {_ADVICE}")
    sums.pin(number.tape, number.terms)
    return number.value


def operand_of(tape: Tape, number: Any) -> int:
    if type(number) is Number:
        return sums.total(tape, number.terms, number.offset) if number.terms else number.source
    if type(number) in WHOLE and not (abs(int(number)) < 1e308 and float(number) == int(number)):
        tape.refuse("uses a whole number too large for a float to hold: use math.inf")
    return tape.tree.constant(number)


def _as_sum(number: Any) -> tuple[sums.Terms, int]:
    return (number.terms, number.offset) if type(number) is Number else ({}, int(number))


def _to_whole(code: Code, number: Number, rounded: Callable[[Any], Any]) -> Any:
    tape, value = number.tape, number.value
    if number.terms:
        return Number(tape, NOTHING, rounded(value), number.terms, number.offset)
    if not abs(number) < 2**45:
        tape.cut()
    return whole(tape, tape.compute(code, number.source), rounded(value), -(2**45), 2**45)


def _arithmetic(tape: Tape, code: Code, apply: Any, left: Any, right: Any) -> Any:
    a, b = value_of(left), value_of(right)
    are_whole = type(a) in WHOLE and type(b) in WHOLE
    if type(a) not in PLAIN or type(b) not in PLAIN or (are_whole and code == Code.POWER):
        use = f"an operation with a {type(b if type(a) in PLAIN else a).__name__}"
        return apply(settled(left, use), settled(right, use))
    if code in _DIVISIONS and right == 0:
        tape.cut()
    if are_whole and code != Code.DIVIDE:
        return _whole_arithmetic(tape, code, apply(a, b), left, right)
    if code == Code.POWER:
        return _power(tape, left, right)
    source = tape.compute(code, operand_of(tape, left), operand_of(tape, right))
    result = Number(tape, source, apply(a, b))
    if code == Code.ADD and sys.version_info >= (3, 12) and type(result.value) is float:
        _watch_for_sum(result, left)
    return result


def _watch_for_sum(result: Number, left: Any) -> None:
    """From Python 3.12 `sum` corrects the rounding of three or more floats, but not of these."""
    caller = sys._getframe(3)
    if caller.f_code.co_code[caller.f_lasti] != opmap["BINARY_OP"]:
        result.summed = 1 if type(left) is int else 2 * (type(left) is Number and left.summed == 1)
        if not result.summed:
            result.tape.refuse("calls sum() on floats that vary: add them up with += instead")


def _power(tape: Tape, base: Any, exponent: Any) -> Any:
    # Python raises, or goes complex, where C does not.
    if not (base > 0 or (exponent > 0 and (base == 0 or exponent % 1 == 0))):
        tape.cut()
    source = tape.compute(Code.POWER, operand_of(tape, base), operand_of(tape, exponent))
    try:
        result = Number(tape, source, value_of(base) ** value_of(exponent))
    except OverflowError:
        result = Number(tape, source, math.inf)
    if not abs(result) < math.inf:
        tape.cut()
    return result


def _whole_arithmetic(tape: Tape, code: Code, value: Any, left: Any, right: Any) -> Any:
    if code == Code.MULTIPLY and type(left) is not Number:
        left, right = right, left
    (terms, offset), (others, factor) = _as_sum(left), _as_sum(right)
    if code in (Code.ADD, Code.SUBTRACT):
        sign = 1 if code == Code.ADD else -1
        terms, offset = sums.combined(tape, terms, others, sign), offset + sign * factor
    elif not others and (code == Code.MULTIPLY or (code == Code.FLOOR_DIVIDE and factor == 1)):
        terms, offset = sums.combined(tape, {}, terms if factor else {}, factor), offset * factor
    else:
        a, b = sums.total(tape, terms, offset), sums.total(tape, others, factor)
        code = Code.WHOLE_DIVIDE if code == Code.FLOOR_DIVIDE else code
        terms, offset = {sums.step(tape, code, a, b): 1}, 0
    return Number(tape, NOTHING, value, terms, offset) if terms else value


def _compare(tape: Tape, code: int, apply: Any, left: Any, right: Any) -> Any:
    a, b = value_of(left), value_of(right)
    if a is None or b is None or type(a) is str or type(b) is str:
        return apply(a, b)  # No value of the number could change this.
    if type(a) not in PLAIN or type(b) not in PLAIN:
        use = f"a comparison with a {type(b if type(a) in PLAIN else a).__name__}"
        return apply(settled(left, use), settled(right, use))
    outcome = apply(a, b)
    if type(a) in WHOLE and type(b) in WHOLE:
        (terms, offset), (others, limit) = _as_sum(left), _as_sum(right)
        gap = sums.combined(tape, terms, others, -1), offset - limit + (code == _LESS)
        sums.test(tape, *gap, for_zero=code == _EQUAL)
    else:
        tape.test(code, operand_of(tape, left), operand_of(tape, right), bool(outcome))
    return outcome

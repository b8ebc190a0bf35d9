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

from wcfs_sim.accelerate.tracing.tape import NOTHING, Tape
from wcfs_sim.accelerate.tracing.tree import Code

EXACT = 2**52
"""Whole numbers must stay below this, for doubles to stand for them."""
WHOLE = frozenset({int, bool, np.int64, np.bool_})
PLAIN = WHOLE | {float, np.float64}

_LESS, _AT_MOST, _EQUAL = map(int, (Code.LESS, Code.AT_MOST, Code.EQUAL))
_ADVICE = "arithmetic, **, comparisons, abs, round, int, min, max, sorted and math.floor can be"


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

    A whole number is its operand plus `offset`, so that adding a constant costs no step.
    """

    __slots__ = ("offset", "source", "tape", "terms", "value")

    def __init__(self, tape: Tape, source: int, value: Any, offset: int = 0) -> None:
        self.tape, self.source, self.value, self.offset = tape, source, value, offset
        self.terms = 0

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
        return _unary(Code.ABSOLUTE, self, abs(self.value))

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
                return _unary(Code.SQUARE_ROOT, self, np.sqrt(self.value))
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
            self.tape.refuse(f"hands a number that varies to NumPy or copy: only {_ADVICE} traced")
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


def whole(tape: Tape, source: int, value: Any, low: int = -EXACT, high: int = EXACT) -> Any:
    """A whole number that is known to lie in this range. It is plain if that leaves one value."""
    if low == high:
        return value
    tape.ranges.setdefault(source, (low, high))
    number = Number(tape, source, value)
    if max(-low, high) > EXACT and not -(2**45) < number < 2**45:
        tape.refuse("computes a whole number too large for a float to hold: use a float")
    return number


def settled(number: Any, use: str) -> Any:
    """The plain value, for a use that cannot be recorded."""
    if type(number) is not Number:
        return number
    if not is_whole(number):
        number.tape.refuse(f"hands a float that varies to {use}: only {_ADVICE} traced")
    number.tape.pin(number.source, int(number.value) - number.offset)
    return number.value


def operand_of(tape: Tape, number: Any) -> int:
    if type(number) is not Number:
        if type(number) is int and abs(number) > EXACT and int(float(number)) != number:
            tape.refuse("uses a whole number too large for a float to hold: use math.inf")
        return tape.tree.constant(number)
    if not number.offset:
        return number.source
    return tape.compute(Code.ADD, number.source, tape.tree.constant(number.offset))


def _range_of(number: Any) -> tuple[int, int]:
    if type(number) is not Number:
        return int(number), int(number)
    low, high = number.tape.ranges[number.source]
    return low + number.offset, high + number.offset


def _simplest(number: Any) -> Any:
    """The plain value, if the path has left only one."""
    if type(number) is Number and (known := number.tape.ranges.get(number.source)):
        return number.value if known[0] == known[1] else number
    return number


def _unary(code: Code, number: Number, value: Any) -> Any:
    source = number.tape.compute(code, operand_of(number.tape, number), NOTHING)
    if type(value) not in WHOLE:
        return Number(number.tape, source, value)
    return whole(number.tape, source, value, 0, max(map(abs, _range_of(number))))


def _to_whole(code: Code, number: Number, rounded: Callable[[Any], Any]) -> Any:
    if is_whole(number):
        return Number(number.tape, number.source, rounded(number.value), number.offset)
    if not abs(number) < 2**45:
        number.tape.cut()
    source = number.tape.compute(code, number.source)
    return whole(number.tape, source, rounded(number.value), -(2**45), 2**45)


def _arithmetic(tape: Tape, code: Code, apply: Any, left: Any, right: Any) -> Any:
    left, right = _simplest(left), _simplest(right)
    a, b = value_of(left), value_of(right)
    are_whole = type(a) in WHOLE and type(b) in WHOLE
    if a is left and b is right:
        return apply(a, b)
    if type(a) not in PLAIN or type(b) not in PLAIN or (are_whole and code == Code.POWER):
        use = f"an operation with a {type(b if type(a) in PLAIN else a).__name__}"
        return apply(settled(left, use), settled(right, use))
    if code in (Code.DIVIDE, Code.FLOOR_DIVIDE, Code.MODULO) and right == 0:
        tape.cut()
    if code == Code.POWER:
        return _power(tape, left, right)
    if are_whole and code != Code.DIVIDE:
        return _whole_arithmetic(tape, code, apply(a, b), left, right)
    source = tape.compute(code, operand_of(tape, left), operand_of(tape, right))
    result = Number(tape, source, apply(a, b))
    if code == Code.ADD and sys.version_info >= (3, 12) and type(result.value) is float:
        _watch_for_sum(result, left)
    return result


def _watch_for_sum(result: Number, left: Any) -> None:
    """From Python 3.12 `sum` corrects the rounding of three or more floats, but not of these."""
    caller = sys._getframe(3)
    if caller.f_code.co_code[caller.f_lasti] != opmap["BINARY_OP"]:
        result.terms = 1 if type(left) is int else 2 * (type(left) is Number and left.terms == 1)
        if not result.terms:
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
    (low, high), (least, most) = _range_of(left), _range_of(right)
    if code in (Code.ADD, Code.MULTIPLY) and low == high:
        left, right, low, high, least, most = right, left, least, most, low, high
    if code == Code.ADD:
        ends = [low + least, high + most]
    elif code == Code.SUBTRACT:
        ends = [low - most, high - least]
    elif code == Code.MULTIPLY:
        ends = [x * y for x in (low, high) for y in (least, most)]
    elif code == Code.MODULO:
        ends = [min(least + 1, 0), max(most - 1, 0)]
    else:
        code = Code.WHOLE_DIVIDE
        divisors = (least, most) if least * most > 0 else (-1, 1)
        ends = [x // y for x in (low, high) for y in divisors]
    if min(ends) == max(ends):
        return value
    if least == most and max(map(abs, ends)) <= EXACT:
        if code in (Code.ADD, Code.SUBTRACT):
            return Number(tape, left.source, value, left.offset + ends[0] - low)
        if most == 1:
            return Number(tape, left.source, value, left.offset)
    source = tape.compute(code, operand_of(tape, left), operand_of(tape, right))
    return whole(tape, source, value, min(ends), max(ends))


def _compare(tape: Tape, code: int, apply: Any, left: Any, right: Any) -> Any:
    a, b = value_of(left), value_of(right)
    if a is None or b is None or type(a) is str or type(b) is str:
        return apply(a, b)  # No value of the number could change this.
    if type(a) not in PLAIN or type(b) not in PLAIN:
        use = f"a comparison with a {type(b if type(a) in PLAIN else a).__name__}"
        return apply(settled(left, use), settled(right, use))
    outcome = apply(a, b)
    if type(a) in WHOLE and type(b) in WHOLE:
        _compare_whole(tape, code, bool(outcome), _simplest(left), _simplest(right))
    else:
        tape.test(code, operand_of(tape, left), operand_of(tape, right), bool(outcome))
    return outcome


def _compare_whole(tape: Tape, code: int, outcome: bool, left: Any, right: Any) -> None:
    """Most such tests follow from earlier ones, and then cost no step."""
    (low, high), (least, most) = _range_of(left), _range_of(right)
    gaps = low - most + (code == _LESS), high - least + (code == _LESS)
    if gaps[0] > 0 or gaps[1] < 0 or gaps == (0, 0) or (code != _EQUAL and gaps[1] == 0):
        return
    if low < high and least < most:
        if left.source != right.source:
            tape.test(code, operand_of(tape, left), operand_of(tape, right), outcome)
        return
    number, limit = (left, least) if low < high else (right, low)
    source, limit, value = number.source, limit - number.offset, number.value - number.offset
    low, high = tape.ranges[source]
    if code == _EQUAL and low < limit < high:
        tape.test(code, source, tape.tree.constant(limit), outcome)
        tape.ranges[source] = (limit, limit) if outcome else (low, high)
        return
    # Any other test splits the range in two.
    limit -= limit == high if code == _EQUAL else (code == _LESS) == (number is left)
    tape.test(_AT_MOST, source, tape.tree.constant(limit), bool(value <= limit))
    tape.ranges[source] = (low, limit) if value <= limit else (limit + 1, high)

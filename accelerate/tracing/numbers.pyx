"""Numbers that carry their value, and put on a tape whatever is done with them.

Arithmetic is recorded in the policy's own order, so that a walk gets Python's digits. A comparison
is a branch. A whole number that is put to any other use, such as an index, is pinned: the path
branches on its value. A float that is put to any other use cannot be traced, unless a stand-in
for that use has been written.
"""

cimport cython

from . cimport sums
from .tape cimport Tape
from .tree cimport (
    ABSOLUTE, ADD, AT_MOST, DIVIDE, EQUAL, FLOOR, FLOOR_DIVIDE, LESS, MODULO, MULTIPLY, NEAREST,
    SUBTRACT, WHOLE_DIVIDE,
)

import math
import operator
import sys
from dis import opmap
from functools import partial

import numpy as np

from wcfs_sim.accelerate.tracing.functions import InPython, Round, native
from wcfs_sim.accelerate.tracing.tape import NOTHING

WHOLE = frozenset({int, bool, np.int64, np.bool_})
PLAIN = WHOLE | {float, np.float64}

cdef dict NO_TERMS = {}
cdef bint SUM_IS_CORRECTED = sys.version_info >= (3, 12)
_BITWISE = "a bitwise operator"
_ADVICE = "use arithmetic, comparisons, lists, math, min, max, sorted, sum or a table instead"
_PROBES = np.geomspace(1e-3, 1e3, 41).tolist()


@cython.final
cdef class Number:
    """It is no subclass of float, or functions in C would read it unseen.

    A float is in the operand `source`. A whole number is the sum of its `terms` and its `offset`.
    """

    cdef readonly Tape tape
    cdef readonly object source, value
    cdef readonly dict terms
    cdef object offset
    cdef int summed

    def __init__(self, Tape tape, source, value):
        self.tape, self.source, self.value = tape, source, value
        self.terms, self.offset = NO_TERMS, 0

    def __add__(self, other):
        return _arithmetic(self.tape, ADD, operator.add, self, other)

    def __radd__(self, other):
        return _arithmetic(self.tape, ADD, operator.add, other, self)

    def __sub__(self, other):
        return _arithmetic(self.tape, SUBTRACT, operator.sub, self, other)

    def __rsub__(self, other):
        return _arithmetic(self.tape, SUBTRACT, operator.sub, other, self)

    def __mul__(self, other):
        return _arithmetic(self.tape, MULTIPLY, operator.mul, self, other)

    def __rmul__(self, other):
        return _arithmetic(self.tape, MULTIPLY, operator.mul, other, self)

    def __truediv__(self, other):
        return _arithmetic(self.tape, DIVIDE, operator.truediv, self, other)

    def __rtruediv__(self, other):
        return _arithmetic(self.tape, DIVIDE, operator.truediv, other, self)

    def __floordiv__(self, other):
        return _arithmetic(self.tape, FLOOR_DIVIDE, operator.floordiv, self, other)

    def __rfloordiv__(self, other):
        return _arithmetic(self.tape, FLOOR_DIVIDE, operator.floordiv, other, self)

    def __mod__(self, other):
        return _arithmetic(self.tape, MODULO, operator.mod, self, other)

    def __rmod__(self, other):
        return _arithmetic(self.tape, MODULO, operator.mod, other, self)

    def __rpow__(self, other, modulus=None):
        return _power(other, self)

    def __pow__(self, other, modulus=None):
        if modulus is not None:
            return pow(*(settled(each, "pow") for each in (self, other, modulus)))
        return _power(self, other)

    def __divmod__(self, other):
        return self // other, self % other

    def __rdivmod__(self, other):
        return other // self, other % self

    def __lt__(self, other):
        return _compare(self.tape, LESS, operator.lt, self, other)

    def __le__(self, other):
        return _compare(self.tape, AT_MOST, operator.le, self, other)

    def __gt__(self, other):
        return _compare(self.tape, LESS, operator.lt, other, self)

    def __ge__(self, other):
        return _compare(self.tape, AT_MOST, operator.le, other, self)

    def __eq__(self, other):
        return _compare(self.tape, EQUAL, operator.eq, self, other)

    def __ne__(self, other):
        _compare(self.tape, EQUAL, operator.eq, self, other)
        return self.value != value_of(other)

    def __bool__(self):
        return not _compare(self.tape, EQUAL, operator.eq, self, 0)

    def __pos__(self):
        return self * 1

    def __neg__(self):
        return self * -1

    def __abs__(self):
        if self.terms:
            return self * 1 if self >= 0 else -self
        return Number(self.tape, self.tape.compute(<int>ABSOLUTE, self.source), abs(self.value))

    def __floor__(self):
        return _to_whole(FLOOR, self, math.floor)

    def __ceil__(self):
        return -math.floor(-self)

    def __trunc__(self):
        return math.floor(self) if self >= 0 else math.ceil(self)

    def __int__(self):
        return int(settled(math.trunc(self), "int()"))

    def __round__(self, digits=None):
        if digits is None:
            return _to_whole(NEAREST, self, round)
        digits = operator.index(digits)
        if type(self.value) is not float or not 0 <= digits <= 15:
            return round(settled(self, "round(), with these digits"), digits)
        rounding = ("round", digits), partial(Round, digits)
        return looked_up(self.tape, *rounding, round(self.value, digits), self)

    def __and__(self, other):
        return _on_values(operator.and_, _BITWISE, self, other)

    def __rand__(self, other):
        return _on_values(operator.and_, _BITWISE, other, self)

    def __or__(self, other):
        return _on_values(operator.or_, _BITWISE, self, other)

    def __ror__(self, other):
        return _on_values(operator.or_, _BITWISE, other, self)

    def __xor__(self, other):
        return _on_values(operator.xor, _BITWISE, self, other)

    def __rxor__(self, other):
        return _on_values(operator.xor, _BITWISE, other, self)

    def __lshift__(self, other):
        return _on_values(operator.lshift, _BITWISE, self, other)

    def __rlshift__(self, other):
        return _on_values(operator.lshift, _BITWISE, other, self)

    def __rshift__(self, other):
        return _on_values(operator.rshift, _BITWISE, self, other)

    def __rrshift__(self, other):
        return _on_values(operator.rshift, _BITWISE, other, self)

    def __invert__(self):
        return ~settled(self, "~")

    def __index__(self):
        return operator.index(settled(self, "an index"))

    def __hash__(self):
        return hash(settled(self, "a set, a cache or a dict's keys"))

    def __float__(self):
        return float(settled(self, "float(), a NumPy array, or a function of math or NumPy"))

    def __complex__(self):
        return complex(settled(self, "a complex number"))

    def __repr__(self):
        return repr(settled(self, "text"))

    def __str__(self):
        return str(settled(self, "text"))

    def __format__(self, form):
        return format(settled(self, "text"), form)

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        """NumPy's own numbers and arrays hand their operators to this."""
        inputs = tuple(x[()] if type(x) is np.ndarray and not x.ndim else x for x in inputs)
        if method == "__call__" and not keywords:
            if all([type(value_of(x)) in PLAIN for x in inputs]):
                if ufunc in _ARITHMETIC_UFUNCS:
                    left, right = inputs
                    return _arithmetic(self.tape, _ARITHMETIC_UFUNCS[ufunc], ufunc, left, right)
                if ufunc in _COMPARING_UFUNCS:
                    return np.bool_(_COMPARING_UFUNCS[ufunc](*map(_yielding, inputs)))
                return applied(ufunc, *inputs)
            if not self.terms:
                from wcfs_sim.accelerate.tracing.arrays import elementwise

                return elementwise(ufunc, *inputs)
        return getattr(ufunc, method)(*(settled(x, "NumPy") for x in inputs), **keywords)

    @property
    def __class__(self):
        self.tape.refuse("asks for the type of a number that varies: leave out the isinstance")

    def __getattr__(self, name):
        if name.startswith("__"):
            self.tape.refuse(f"hands a number that varies to NumPy or copy: {_ADVICE}")
        return getattr(settled(self, f".{name}"), name)


_ARITHMETIC_UFUNCS = {
    np.add: ADD,
    np.subtract: SUBTRACT,
    np.multiply: MULTIPLY,
    np.true_divide: DIVIDE,
    np.floor_divide: FLOOR_DIVIDE,
    np.remainder: MODULO,
}
_COMPARING_UFUNCS = {
    np.less: operator.lt,
    np.less_equal: operator.le,
    np.greater: operator.gt,
    np.greater_equal: operator.ge,
    np.equal: operator.eq,
    np.not_equal: operator.ne,
}


def _yielding(number):
    return number.item() if issubclass(type(number), np.generic) else number


cpdef value_of(number):
    return (<Number>number).value if type(number) is Number else number


cpdef bint is_whole(number):
    return type(value_of(number)) in WHOLE


cpdef whole(Tape tape, source, value, low=-0x10000000000000, high=0x10000000000000):
    """A whole number that is known to lie in this range. It is plain if that leaves one value."""
    if low == high:
        return value
    sums.declare(tape, source, int(value), low, high)
    return _sum(tape, value, {source: 1}, 0)


cdef Number _sum(Tape tape, value, dict terms, offset):
    cdef Number number = Number.__new__(Number)
    number.tape, number.source, number.value = tape, NOTHING, value
    number.terms, number.offset = terms, offset
    return number


cpdef settled(number, use):
    """The plain value, for a use that cannot be recorded."""
    if type(number) is not Number:
        return number
    cdef Number varying = number
    if not varying.terms:
        varying.tape.refuse(f"hands a float that varies to {use}: {_ADVICE}")
    source = sums.total(varying.tape, varying.terms, 0)
    varying.tape.pin(source, varying.tape.values[source])
    return varying.value


cdef _on_values(apply, use, left, right):
    return apply(settled(left, use), settled(right, use))


cpdef operand_of(Tape tape, number):
    if type(number) is Number:
        terms = _terms(number)
        return sums.total(tape, terms, _offset(number)) if terms else (<Number>number).source
    if type(number) in WHOLE and not (
        abs(int(number)) < 1e308 and operator.eq(float(number), int(number))
    ):
        tape.refuse("uses a whole number too large for a float to hold: use math.inf")
    return tape.tree.constant(number)


cdef inline dict _terms(number):
    return (<Number>number).terms if type(number) is Number else NO_TERMS


cdef inline _offset(number):
    return (<Number>number).offset if type(number) is Number else int(number)


cdef _to_whole(int code, Number number, rounded):
    cdef Tape tape = number.tape
    if number.terms:
        return _sum(tape, rounded(number.value), number.terms, number.offset)
    if not abs(number) < 2.0**45:
        tape.cut()
    source = tape.compute(code, number.source)
    return whole(tape, source, rounded(number.value), -(1LL << 45), 1LL << 45)


cdef _arithmetic(Tape tape, int code, apply, left, right):
    a, b = value_of(left), value_of(right)
    cdef bint are_whole = type(a) in WHOLE and type(b) in WHOLE
    if type(b) not in PLAIN and hasattr(type(b), "__array_ufunc__") and not np.isscalar(b):
        return NotImplemented  # The array's own operator takes it from here.
    if type(a) not in PLAIN or type(b) not in PLAIN:
        use = f"an operation with a {type(b if type(a) in PLAIN else a).__name__}"
        return _on_values(apply, use, left, right)
    if code in (DIVIDE, FLOOR_DIVIDE, MODULO) and right == 0:
        tape.cut()
    if are_whole and code != DIVIDE:
        return _whole_arithmetic(tape, code, apply(a, b), left, right)
    source = tape.compute(code, operand_of(tape, left), operand_of(tape, right))
    cdef Number result = Number(tape, source, apply(a, b))
    if code == ADD and SUM_IS_CORRECTED and type(result.value) is float:
        _watch_for_sum(result, left)
    return result


cdef void _watch_for_sum(Number result, left):
    """From Python 3.12 `sum` corrects the rounding of three or more floats, but not of these."""
    caller = sys._getframe()  # Compiled code has no frames of its own.
    if caller.f_code.co_code[caller.f_lasti] != opmap["BINARY_OP"]:
        follows_one = type(left) is Number and (<Number>left).summed == 1
        result.summed = 1 if type(left) is int else 2 * follows_one
        if not result.summed:
            result.tape.refuse("calls sum() on floats that vary: add them up with += instead")


cdef _power(base, exponent):
    if is_whole(base) and is_whole(exponent):
        return _on_values(pow, "a power", base, exponent)
    return applied(pow, base, exponent)


def applied(function, *arguments):
    """A pure function of numbers, as one step if it gives a float."""
    name = getattr(function, "__name__", "a function")
    values = tuple([value_of(each) for each in arguments])
    if len(values) > 2 or not all([type(each) in PLAIN for each in values]):
        return function(*[settled(each, name) for each in arguments])
    cdef Tape tape = (<Number>arguments[0 if type(arguments[0]) is Number else 1]).tape
    try:
        value = _quietly(function, values)
    except (ArithmeticError, ValueError):
        tape.abandon()
    if type(value) is complex:
        tape.abandon()
    if type(value) is not float and type(value) is not np.float64:
        return function(*[settled(each, name) for each in arguments])
    kinds = tuple([type(each) for each in values])
    return looked_up(tape, (function, kinds), partial(_twin, function, kinds), value, *arguments)


def looked_up(Tape tape, key, make, value, *arguments):
    """The step that applies a function to these numbers. `value` is what Python gave."""
    number, function = tape.tree.function(key, make)
    result = function(*[value_of(each) for each in arguments])
    if result != result:
        tape.abandon()
    source = tape.apply(number, *[operand_of(tape, each) for each in arguments])
    return Number(tape, source, value)


def _quietly(function, values):
    if isinstance(function, np.ufunc) or any([isinstance(each, np.generic) for each in values]):
        with np.errstate(all="raise", under="ignore"):
            return function(*values)
    return function(*values)


def _twin(function, kinds):
    """In C if that gives the same digits on this machine, and otherwise through Python."""
    def call(*values):
        return _quietly(function, [kind(value) for kind, value in zip(kinds, values)])

    in_python, in_c = InPython(call), native(function, len(kinds))
    if in_c is None:
        return in_python
    for a, b in zip(_PROBES, _PROBES[7:] + _PROBES[:7]):
        a, b = [float(kind(each)) for kind, each in zip((*kinds, float), (a, b))]
        if repr(in_c(a, b)) != repr(in_python(a, b)):
            return in_python
    return in_c


cdef _whole_arithmetic(Tape tape, int code, value, left, right):
    if code == MULTIPLY and type(left) is not Number:
        left, right = right, left
    cdef dict terms = _terms(left), others = _terms(right)
    offset, factor = _offset(left), _offset(right)
    if code == ADD:
        terms, offset = sums.combined(tape, terms, others, 1), offset + factor
    elif code == SUBTRACT:
        terms, offset = sums.combined(tape, terms, others, -1), offset - factor
    elif not others and (code == MULTIPLY or (code == FLOOR_DIVIDE and factor == 1)):
        terms = sums.combined(tape, NO_TERMS, terms if factor else NO_TERMS, factor)
        offset = offset * factor
    else:
        a, b = sums.total(tape, terms, offset), sums.total(tape, others, factor)
        terms = {sums.step(tape, <int>WHOLE_DIVIDE if code == FLOOR_DIVIDE else code, a, b): 1}
        offset = 0
    return _sum(tape, value, terms, offset) if terms else value


cdef _compare(Tape tape, int code, apply, left, right):
    a, b = value_of(left), value_of(right)
    if a is None or b is None or type(a) is str or type(b) is str:
        return apply(a, b)  # No value of the number could change this.
    if type(a) not in PLAIN or type(b) not in PLAIN:
        use = f"a comparison with a {type(b if type(a) in PLAIN else a).__name__}"
        return _on_values(apply, use, left, right)
    outcome = apply(a, b)
    if type(a) in WHOLE and type(b) in WHOLE:
        gap = sums.combined(tape, _terms(left), _terms(right), -1)
        sums.test(tape, gap, _offset(left) - _offset(right) + (code == LESS), code == EQUAL)
    else:
        tape.test(code, operand_of(tape, left), operand_of(tape, right), outcome)
    return outcome

# Whole numbers on a tape. Their arithmetic is exact, so it need not be done in the policy's order.
#
# Each is kept as a sum of multiples of operands, and costs steps only once it is used. Its `terms`
# give the multiple of each operand, and none is 0. The tape knows each operand's range on this
# path, so a test that earlier ones imply costs nothing either.

from .tape cimport Tape
from .tree cimport ADD, AT_MOST, EQUAL, MODULO, MULTIPLY, SUBTRACT, WHOLE_DIVIDE


cdef inline void declare(Tape tape, source, value, low, high):
    """Say what a whole operand is now, and between what it lies in any walk that gets here."""
    if source not in tape.ranges:
        tape.values[source], tape.ranges[source] = value, (low, high)
        if not (is_exact(low) and is_exact(high)) and (
            split(tape, source, -(1LL << 45)) or not split(tape, source, 1LL << 45)
        ):
            refuse_as_too_large(tape)


cdef inline bint is_exact(number):
    """Whether a double can stand for it."""
    return abs(number) <= 0x10000000000000


cdef inline void refuse_as_too_large(Tape tape):
    tape.refuse("computes a whole number too large for a float to hold: use a float")


cdef inline dict combined(Tape tape, dict left, dict right, factor):
    """`left` plus `factor` times `right`."""
    cdef dict terms = left.copy()
    for source, multiple in right.items():
        if multiple := terms.get(source, 0) + factor * multiple:
            terms[source] = multiple
        else:
            del terms[source]
    for in_full, in_short in tape.kept_sums:
        if terms == in_full:
            return in_short
    return terms


cdef inline constant(Tape tape, value):
    if not is_exact(value):
        refuse_as_too_large(tape)
    source = tape.tree.constant(value)
    declare(tape, source, value, value, value)
    return source


cdef inline apply(int code, a, b):
    if code == ADD or code == SUBTRACT:
        return a + b if code == ADD else a - b
    return a * b if code == MULTIPLY else a % b if code == MODULO else a // b


cdef inline step(Tape tape, int code, a, b):
    """The operand for one operation on two whole ones. A divisor is known not to be 0."""
    source = tape.compute(code, a, b)
    if source in tape.ranges:
        return source
    (low, high), (least, most) = tape.ranges[a], tape.ranges[b]
    if code == MODULO:
        low, high = min(least + 1, 0), max(most - 1, 0)
    else:
        if code == WHOLE_DIVIDE and least * most <= 0:
            least, most = -1, 1
        w, x = apply(code, low, least), apply(code, low, most)
        y, z = apply(code, high, least), apply(code, high, most)
        low, high = min(w, x, y, z), max(w, x, y, z)
    declare(tape, source, apply(code, tape.values[a], tape.values[b]), low, high)
    return source


cdef inline total(Tape tape, dict terms, offset):
    """The operand that holds this sum."""
    result = None
    for source, multiple in terms.items():
        low, high = tape.ranges[source]
        if low == high:
            offset += multiple * low
        elif result is not None and multiple == -1:
            result = step(tape, SUBTRACT, result, source)
        else:
            if multiple != 1:
                source = step(tape, MULTIPLY, source, constant(tape, multiple))
            result = source if result is None else step(tape, ADD, result, source)
    if result is None:
        return constant(tape, offset)
    return step(tape, ADD, result, constant(tape, offset)) if offset else result


cdef inline void test(Tape tape, dict terms, offset, bint for_zero):
    """Branch on whether this sum is 0, or else on whether it is at most 0."""
    cdef dict varying = {}
    cdef int sign = 0  # of the first multiple, which is made positive: x <= y then shares y <= x's
    low = high = offset
    for source, multiple in terms.items():
        least, most = tape.ranges[source]
        if least == most:
            offset += multiple * least
        else:
            sign = sign or (1 if multiple > 0 else -1)
            varying[source] = multiple * sign
        if multiple < 0:
            least, most = most, least
        low, high = low + multiple * least, high + multiple * most
    if low > 0 or high < 0 or low == high or (high == 0 and not for_zero):
        return
    limit = -offset if sign > 0 else offset - (not for_zero)
    source = total(tape, varying, 0)
    low, high = tape.ranges[source]
    if for_zero and low < limit < high:
        outcome = tape.values[source] == limit
        tape.test(<int>EQUAL, source, constant(tape, limit), outcome)
        tape.ranges[source] = (limit, limit) if outcome else (low, high)
    elif not for_zero or limit == low or limit == high:
        split(tape, source, limit - (for_zero and limit == high))


cdef inline bint split(Tape tape, source, limit):
    """Branch on whether the operand is at most `limit`, unless its range says so."""
    (low, high), outcome = tape.ranges[source], tape.values[source] <= limit
    if low <= limit < high:
        tape.test(<int>AT_MOST, source, constant(tape, limit), outcome)
        tape.ranges[source] = (low, limit) if outcome else (limit + 1, high)
    return outcome

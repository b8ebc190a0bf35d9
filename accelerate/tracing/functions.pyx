"""What a step of a tree can apply. None of these branches a path."""

cimport cython
from libc cimport math as c
from libc.math cimport NAN, fabs, isfinite, nearbyint
from libc.stdint cimport int32_t

from ..cores.base cimport either, lesser
from .tree cimport Function, Operand, read

import math

import numpy as np

ctypedef double (*Unary)(double) noexcept nogil
ctypedef void (*Loop)(char**, const Py_ssize_t*, const Py_ssize_t*, void*) noexcept nogil


cdef struct Ufunc:
    # How NumPy's PyUFuncObject begins, after the header. That is part of its C interface.
    int inputs, outputs, arguments, identity
    Loop* loops
    void** data


cdef inline double finite(double result) noexcept nogil:
    """Python raises, and NumPy warns, where C gives an infinity or NaN."""
    return result if isfinite(result) else NAN


@cython.final
cdef class InPython(Function):
    cdef object function

    def __init__(self, function):
        self.function = function

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        with gil:
            try:
                return finite(self.function(a, b))
            except Exception:
                return NAN


cdef dict IN_C = {
    math.log: <size_t><Unary>c.log,
    math.log2: <size_t><Unary>c.log2,
    math.log10: <size_t><Unary>c.log10,
    math.log1p: <size_t><Unary>c.log1p,
    math.exp: <size_t><Unary>c.exp,
    math.expm1: <size_t><Unary>c.expm1,
    math.sqrt: <size_t><Unary>c.sqrt,
    math.sin: <size_t><Unary>c.sin,
    math.cos: <size_t><Unary>c.cos,
    math.atan: <size_t><Unary>c.atan,
    math.tanh: <size_t><Unary>c.tanh,
    math.erf: <size_t><Unary>c.erf,
    math.fabs: <size_t><Unary>c.fabs,
    np.sqrt: <size_t><Unary>c.sqrt,
}


@cython.final
cdef class InC(Function):
    cdef Unary function

    def __init__(self, size_t address):
        self.function = <Unary>address

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return finite(self.function(a))


@cython.final
cdef class Power(Function):
    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return finite(c.pow(a, b))


@cython.final
cdef class InNumPy(Function):
    """A ufunc's own loop, since its digits may not be the C library's."""

    cdef Loop loop
    cdef void* data
    cdef int inputs

    def __init__(self, ufunc, Py_ssize_t position):
        cdef Ufunc* inside = <Ufunc*>(<char*><void*>ufunc + <size_t>object.__basicsize__)
        if (inside.inputs, inside.outputs, inside.arguments) != (ufunc.nin, 1, ufunc.nin + 1):
            raise TypeError("NumPy's ufuncs are laid out in another way")
        self.loop, self.inputs = inside.loops[position], inside.inputs
        self.data = inside.data[position] if inside.data else NULL

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        cdef double values[48]  # Far apart, or a vector loop would take them to overlap.
        cdef char* places[3]
        cdef Py_ssize_t strides[3]
        cdef Py_ssize_t count = 1, place
        values[0], values[16] = a, b
        for place in range(3):
            places[place], strides[place] = <char*>(values + 16 * place), sizeof(double)
        self.loop(places, &count, strides, self.data)
        return finite(values[16 * self.inputs])


def native(function, int arguments):
    """A function of floats that needs no Python, if there is one for this."""
    if arguments == 1 and function in IN_C:
        return InC(IN_C[function])
    if arguments == 2 and function in (pow, math.pow):
        return Power()
    kinds = "d" * arguments + "->d"
    is_numpys = isinstance(function, np.ufunc) and vars(np).get(function.__name__) is function
    # np.power takes short cuts for some exponents, and only if they are scalars.
    if is_numpys and kinds in function.types and not (function.signature or function is np.power):
        return InNumPy(function, function.types.index(kinds))
    return None


@cython.final
cdef class Round(Function):
    """Python rounds the exact decimal. Scaling first gives the same, unless it is near a tie."""

    cdef double scale

    def __init__(self, digits):
        self.scale = 10**digits

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        cdef double scaled = a * self.scale
        cdef double whole = nearbyint(scaled)
        return whole / self.scale if fabs(scaled - whole) < 0.5 - fabs(scaled) * 2.0 ** -50 else NAN


cdef class OfTable(Function):
    cdef const double[::1] table
    cdef Py_ssize_t length
    cdef double density  # of a table that rises evenly

    def __init__(self, table):
        self.table = np.array(table, dtype=float)
        self.size = self.length = len(table)
        span = self.table[self.length - 1] - self.table[0]
        self.density = (self.length - 1) / span if span > 0 else 0

    cdef inline Py_ssize_t count_up_to(self, double x) noexcept nogil:
        """In a table that never falls. Many rise evenly, so it first tries a guess."""
        cdef const double* table = &self.table[0]
        cdef double guess = (x - table[0]) * self.density + 1e-6
        cdef Py_ssize_t half, low = <Py_ssize_t>guess if 0 <= guess < self.length - 1 else 0
        if self.length > 1 and table[low] <= x < table[low + 1]:
            return low + 1
        cdef Py_ssize_t count = self.length
        low = 0
        while count > 1:
            half = count // 2
            low, count = low + half * (table[low + half] <= x), count - half
        return low + (table[low] <= x)


@cython.final
cdef class Item(OfTable):
    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        if not -self.length <= a < self.length:
            return NAN
        return self.table[<Py_ssize_t>a + (self.length if a < 0 else 0)]


@cython.final
cdef class Bisect(OfTable):
    """To the right if `b` is true."""

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return self.count_up_to(a if b else c.nextafter(a, -c.INFINITY)) if isfinite(a) else NAN


@cython.final
cdef class Interpolate(OfTable):
    cdef const double[::1] heights, slopes

    def __init__(self, places, heights):
        super().__init__(places)
        self.heights = np.array(heights, dtype=float)
        with np.errstate(all="ignore"):
            self.slopes = np.append(np.diff(self.heights) / np.diff(self.table), 0)

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        cdef Py_ssize_t below = self.count_up_to(a) - 1
        if below < 0:
            return self.heights[0] if a == a else NAN
        return finite(self.slopes[below] * (a - self.table[below]) + self.heights[below])


@cython.final
cdef class Field(Function):
    """Of the job at position `a`: column `b`."""

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return rows[<Py_ssize_t>a][<Py_ssize_t>b]


cdef class OfOperands(Function):
    cdef const int32_t[::1] packed
    cdef const Operand* operands

    def __init__(self, operands):
        self.size = len(operands)
        pairs = [divmod(operand, 65536) for operand in operands]
        self.packed = np.array(pairs, dtype=np.int64).astype(np.uint16).view(np.int32).ravel()
        self.operands = <const Operand*>&self.packed[0]


@cython.final
cdef class Select(OfOperands):
    """The operand at place `a`."""

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        return read(rows, self.operands[<Py_ssize_t>a])


@cython.final
cdef class Pick(OfOperands):
    """In a stable sort of some keys, the place of the one after place `a`, or the first after -1.

    Each key is so many consecutive operands. `b` is 1 to rise, or -1 to fall.
    """

    cdef Py_ssize_t parts

    def __init__(self, operands, parts):
        super().__init__(operands)
        self.parts = parts

    cdef double at(self, double a, double b, double** rows) noexcept nogil:
        if self.parts > 1:
            return self.among_tuples(<Py_ssize_t>a, b, rows)
        cdef Py_ssize_t place, best = -1, last = <Py_ssize_t>a
        cdef double key, least = c.INFINITY
        cdef bint is_better, has_nan = False
        if last < 0:
            best, least = 0, b * read(rows, self.operands[0])
            for place in range(self.size):
                key = b * read(rows, self.operands[place])
                has_nan |= key != key
                best += (place - best) & -<Py_ssize_t>(key < least)
                least = lesser(key, least)
            return NAN if has_nan else best
        cdef double floor = b * read(rows, self.operands[last])
        for place in range(self.size):
            key = b * read(rows, self.operands[place])
            is_better = ((key > floor) | ((key == floor) & (place > last))) & (key < least)
            best += (place - best) & -<Py_ssize_t>is_better
            least = either(is_better, key, least)
        return best if best >= 0 else self.among_tuples(last, b, rows)  # The rest are infinite.

    cdef double among_tuples(self, Py_ssize_t last, double sign, double** rows) noexcept nogil:
        cdef Py_ssize_t place, best = -1
        for place in range(self.size):
            if c.isnan(read(rows, self.operands[place])):
                return NAN
        for place in range(self.size // self.parts):
            if last < 0 or self.precedes(last, place, sign, rows):
                best = place if best < 0 or self.precedes(place, best, sign, rows) else best
        return best

    cdef inline bint precedes(
        self, Py_ssize_t one, Py_ssize_t other, double sign, double** rows
    ) noexcept nogil:
        cdef Py_ssize_t part
        cdef double ours, theirs
        for part in range(self.parts):
            ours = sign * read(rows, self.operands[one * self.parts + part])
            theirs = sign * read(rows, self.operands[other * self.parts + part])
            if ours != theirs:
                return ours < theirs
        return one < other

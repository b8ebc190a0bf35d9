# The steps of one traced call. An operand is a Python int: row x REGISTERS + column.

from .tree cimport Tree


cdef class Tape:
    cdef readonly Tree tree
    cdef public list steps  # each is (code, out, a, b, outcome)
    cdef dict ranges  # what the path so far implies of each operand that is a whole number
    cdef dict values  # what each of those is in this call
    cdef public list kept_sums  # that the core keeps up to date, each with its short form
    cdef public object refusal  # why the policy cannot be traced, if it cannot
    cdef readonly object cut_at  # the step from which this path is left to Python, if it is
    cdef readonly bint is_abandoned  # whether this call alone is left to Python
    cdef dict known
    cdef int scratch

    cpdef add(self, code, out, a, b=*, outcome=*)
    cpdef fresh(self, code, a, b=*)
    cpdef compute(self, code, a, b=*)
    cdef test(self, code, a, b, bint outcome)
    cpdef pin(self, source, value)

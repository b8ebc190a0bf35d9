# A classes-only policy with a finite front is a finite automaton. This is its table.
#
# A state is the classes of the jobs that the policy has read, oldest first. It is learnt from the
# policy when first reached. Links are NULL until they are followed.

from libc.stdint cimport uint64_t

from .core cimport Totals

cdef enum:
    NARROW = 4  # fronts up to this size run in a fixed-width loop; every state has so many lanes
    WIDEST = 64  # one bit of a word for each job


cdef struct Lane:
    double rate
    double inverse  # infinite for a job that is not served, and past the last job
    void* without  # the state once this job has left


cdef struct State:
    double time, area  # since the last fold: the time in this state, and the integral of its work
    double total, idle
    uint64_t served  # bit i is set if job i is
    int length
    int open  # whether a job that arrives joins the state at once
    int has_idle
    int number
    State** after_arrival  # by class
    Lane lanes[NARROW]  # allocated longer where the state is


cdef class States:
    cdef object referee
    cdef dict numbers
    cdef list keys
    cdef State** all
    cdef int count, classes, front
    cdef size_t memory
    cdef Totals totals
    cdef bint leaks  # whether some state leaves capacity idle while jobs may be queued behind it
    cdef readonly bint overflowed

    cdef State* find(self, tuple key) except NULL
    cdef State* learn_arrival(self, State* state, int kind) except NULL with gil
    cdef State* learn_departure(self, State* state, int position) except NULL with gil
    cdef int confirm(self, State* state) except -1


cdef inline Lane* lanes_of(State* state) noexcept nogil:
    return <Lane*>(<char*>state + sizeof(State) - NARROW * sizeof(Lane))


cdef inline int ones(uint64_t bits) noexcept nogil:
    bits -= bits >> 1 & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + (bits >> 2 & 0x3333333333333333ULL)
    return ((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL >> 56

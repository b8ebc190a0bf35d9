# A classes-only policy with a finite front is a finite automaton. This is its table.
#
# A state is the classes of the jobs that the policy has read, oldest first. It is learnt from the
# policy when first reached. Links are NULL until they are followed.
#
# ServerFilling treats the jobs that it has read as a set, so its states are kept sorted, widest
# first. On 16 servers that makes hundreds of them, not tens of thousands that outgrow the cache.

from libc.stdint cimport int64_t, uint8_t, uint64_t

from .base cimport Totals
from ..structures.four_lanes cimport Quad

cpdef enum:
    NARROW = 4  # a front up to this size fits one quad, and stays in registers
    WIDEST = 64  # one bit of a word for each job
    MOST_SORTED = 8  # classes


cdef struct Lanes:
    # Four jobs of a state.
    Quad inverse  # of the rates: infinite for a job that is not served, and past the last job
    Quad rate
    void* without[4]  # the state once each job has left


cdef struct State:
    double total, idle  # the service rate, and 1 - B
    double unsaturated, waiting  # 1 if some capacity is idle, and the number of its jobs not served
    uint64_t served  # bit i is set if job i is
    int length
    int open  # whether a job that arrives joins the state at once
    int has_idle
    int number
    uint8_t places[MOST_SORTED]  # in a sorted state, where a job of each class goes
    # That makes 64 bytes, which aligns the Lanes behind it. Before it is a link for each class.


cdef class StateTable:
    cdef object memory
    cdef char* end
    cdef char* limit
    cdef size_t links_size
    cdef bint leaves_waiting  # whether some state holds a job that it does not serve

    cdef State* new_state(self, int room) noexcept  # NULL if the table is full
    cdef int describe(self, State* state, rates, double capacity) except -1


cdef class States(StateTable):
    cdef object caller
    cdef dict addresses
    cdef list keys  # by number
    cdef State* scratch  # once the table is full, each new front is learnt here and forgotten
    cdef int front
    cdef bint leaks  # whether some state leaves capacity idle while jobs may be queued behind it
    cdef bint overflowed, is_sorted

    cdef State* find(self, tuple key) except NULL
    cdef State* learn_arrival(self, State* state, int kind) except NULL with gil
    cdef State* learn_departure(self, State* state, int position) except NULL with gil
    cdef int confirm(self, State* state) except -1


cdef inline Lanes* lanes_of(State* state) noexcept nogil:
    return <Lanes*>(state + 1)


cdef inline State** after_arrival(State* state, int64_t kind) noexcept nogil:
    return <State**>state - 1 - kind


cdef inline double spend_in(State* state, double time, double work, Totals* totals) noexcept nogil:
    """Account for some time in this state, starting with so much work. Returns the work left."""
    totals.idle += state.idle * time
    totals.unsaturated += state.unsaturated * time
    totals.work_while_idle += state.idle * ((work - state.total * time / 2) * time)
    return spend_saturated(state, time, work, totals)


cdef inline double spend_saturated(
    State* state, double time, double work, Totals* totals
) noexcept nogil:
    """The same, where no capacity is idle."""
    totals.duration += time
    totals.waiting += state.waiting * time
    totals.work += (work - state.total * time / 2) * time
    return work - state.total * time


cdef inline int ones(uint64_t bits) noexcept nogil:
    bits -= bits >> 1 & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + (bits >> 2 & 0x3333333333333333ULL)
    return ((bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL >> 56


cdef inline int ones_of_four(uint64_t bits) noexcept nogil:
    return 0x4332322132212110ULL >> (4 * bits) & 15

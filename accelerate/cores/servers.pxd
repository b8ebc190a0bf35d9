# The core for a queue at each server. A subclass says which server each job goes to.
#
# Each server's jobs are a heap, with the next to end on top. A key is the job's number under FCFS,
# its remaining size under SRPT, and under processor sharing the server's `level` at which it ends.

from libc.stdint cimport int64_t

from ..structures.tournament cimport Tournament
from .base cimport Block, Core


cdef enum Discipline:  # wcfs_sim._systems.dispatching.DISCIPLINES
    FCFS, SHARING, SRPT


cdef struct Queued:
    double key, remaining, arrival, size
    int64_t index, kind


cdef struct Server:
    double index, speed, length, work  # what a dispatcher sees. `work` is set when it is needed.
    double empty_at  # if no more jobs come
    double since  # when `level` was last set, or else when the top job's turn began
    double level  # the service that a job would have had, if it had been present all along
    Queued* jobs  # from index 1
    int64_t count, room
    bint has_changed


cdef class Servers(Core):
    cdef Server* servers
    cdef int64_t server_count, present, busy
    cdef int64_t* changed  # the servers that `has_changed`; the subclass takes them off
    cdef int64_t changed_count
    cdef Tournament ends
    cdef Discipline discipline
    cdef double rate, size_tolerance
    cdef double epoch, clock, arrival  # the last two count from the first

    cdef int64_t send(self, const Block* block, Py_ssize_t job) except -1 nogil
    cdef void restart_clock(self) noexcept nogil


cdef Tournament new_tournament(int64_t count) except *
cdef double work_of(Servers core, Server* server) noexcept nogil

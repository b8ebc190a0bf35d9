# The core for a queue at each server. A subclass says which server each job goes to.
#
# A server's first job is the next to end. They are a line under FCFS, and otherwise a heap: by
# remaining size under SRPT, and under processor sharing by the `level` at which each will end.

from libc.stdint cimport int64_t

from ..structures.tournament cimport Tournament
from .base cimport Block, Core, lesser, positive_part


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
    Queued* jobs  # from index 1. Under FCFS it moves along `memory`.
    Queued* memory
    int64_t count, room
    bint has_changed


cdef class Servers(Core):
    cdef Server* servers
    cdef int64_t server_count, present, busy
    cdef int64_t* changed  # the servers that `has_changed`; the subclass takes them off
    cdef int64_t changed_count
    cdef double[:, ::1] by_server  # the tallies'
    cdef Tournament ends
    cdef Discipline discipline
    cdef double rate, size_tolerance
    cdef double epoch, clock, arrival  # the last two count from the first

    cdef int64_t send(self, const Block* block, Py_ssize_t job) except -1 nogil
    cdef void restart_clock(self) noexcept nogil


cdef Tournament new_tournament(int64_t count) except *


cdef inline double work_of(Servers core, Server* server) noexcept nogil:
    cdef double time = positive_part(server.empty_at - core.clock) * lesser(server.length, 1)
    return rounded(core, time * server.speed)


cdef inline double rounded(Servers core, double size) noexcept nogil:
    """To a multiple of the tolerance, as adding this drops all smaller digits."""
    cdef double large = core.size_tolerance * 2.0 ** 52
    return size + large - large

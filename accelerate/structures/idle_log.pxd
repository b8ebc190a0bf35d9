# A log of the capacity left idle while jobs may have been queued.
#
# The automaton takes a job in long after it arrived. To recover the work that it found, it needs
# the capacity that went unused since. A work-conserving policy never writes here.

from libc.math cimport INFINITY
from libc.string cimport memmove

from ..cores.base cimport resized


cdef struct Leak:
    double end, length, idle, total_by_end


cdef struct IdleLog:
    Leak* memory
    Py_ssize_t room
    Leak* first
    Leak* last  # a sentinel that never ends


cdef inline int open_log(IdleLog* log) except -1 nogil:
    log.memory = log.first = log.last = <Leak*>resized(NULL, 1, sizeof(Leak))
    log.last[0] = Leak(INFINITY, 0, 0, 0)
    return 0


cdef inline int restart_log(IdleLog* log, double clock, Py_ssize_t room) except -1 nogil:
    """Set the clock back to 0, and make room for so many more leaks."""
    cdef Py_ssize_t position, kept = log.last - log.first + 1
    cdef double total = log.last.total_by_end
    memmove(log.memory, log.first, kept * sizeof(Leak))
    for position in range(kept):
        log.memory[position].end -= clock
        log.memory[position].total_by_end -= total
    log.room = max(log.room, kept + room)
    log.memory = log.first = <Leak*>resized(log.memory, log.room, sizeof(Leak))
    log.last = log.first + kept - 1
    return 0


cdef inline void note_leak(IdleLog* log, double end, double length, double idle) noexcept nogil:
    cdef double total = log.last.total_by_end + idle * length
    log.last[0] = Leak(end, length, idle, total)
    log.last += idle != 0
    log.last[0] = Leak(INFINITY, 0, 0, total)


cdef inline double leaked_since(IdleLog* log, double time) noexcept nogil:
    """Times must not decrease from one call to the next."""
    cdef Leak* leak = log.first
    leak += leak.end <= time  # Two steps without a branch are nearly always enough.
    leak += leak.end <= time
    while leak.end <= time:
        leak += 1
    log.first = leak
    return log.last.total_by_end - leak.total_by_end + leak.idle * min(leak.end - time, leak.length)

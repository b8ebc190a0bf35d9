"""Keeps jobs sorted as their keys change."""

cimport cython
from libc.stdlib cimport free

from ..tracing.tree cimport NOW, TOLERANCE
from .base cimport resized
from .decisions cimport tolerance_now


@cython.final
cdef class Queue:
    def __init__(self, spec, tolerance):
        self.by_size, self.by_key, self.by_time = spec.by_remaining_size, spec.by_key, spec.by_time
        self.key_parts = not spec.by_arrival
        self.rounder = 2.0 ** 52 * tolerance.size
        self.ranks = <double*>resized(NULL, len(spec.ranks), sizeof(double))
        for kind, rank in enumerate(spec.ranks):
            self.ranks[kind] = rank
        self.make_room()

    def __dealloc__(self):
        free(self.room)
        free(self.ranks)

    cdef int make_room(self) except -1 nogil:
        """Put the jobs in the middle of a room with as much again free on each side."""
        cdef Py_ssize_t offset = self.jobs - self.room
        self.room_size = max(self.room_size, 3 * self.count + 2048)
        self.room = <Job**>resized(self.room, self.room_size, sizeof(Job*))
        self.jobs = self.room + (self.room_size - self.count) // 2
        memmove(self.jobs, self.room + offset, self.count * sizeof(Job*))
        return 0

    cdef int refresh(self, EventCore core) except -1 nogil:
        cdef int64_t position = 0
        cdef Job* job
        cdef bint has_moved = False
        if self.by_time:
            self.set_clock(core)
            for job in self.jobs[:self.count]:
                mark_stale(self, job)
        while self.stale:
            job = self.jobs[position]
            if job.is_stale:
                write(self, job)
                job.is_stale = False
                self.stale -= 1
            # Keys that go by the time may all change places, so a long way up is a search.
            if position > NEAR and goes_before(self, job, self.jobs[position - NEAR]):
                jump_up(self, position)
            else:
                move_up(self, position)
            has_moved |= self.jobs[position] != job
            position += 1
        core.effort += position
        # The first jobs are now in order, and so are the rest. But a key may have passed theirs.
        while position and self.settle(position - 1):
            position, has_moved = position - 1, True
        return has_moved

    cdef int write_key(self, Job* job) except -1 nogil:
        work_out(self.keys, job)
        self.key_parts = max(self.key_parts, self.keys.parts)
        return 0

    cdef void set_clock(self, EventCore core) noexcept nogil:
        """The twin of PolicyCaller.keys."""
        cdef double now = core.epoch + core.now, tolerance = tolerance_now(core)
        cdef double* registers = self.keys.tree.registers
        registers[<int>NOW] = self.last_arrival if now - self.last_arrival <= tolerance else now
        registers[<int>TOLERANCE] = tolerance

    cdef bint settle(self, int64_t position) noexcept nogil:
        cdef Job* job = self.jobs[position]
        cdef int64_t target
        if position + 1 == self.count or not goes_before(self, self.jobs[position + 1], job):
            return False
        target = place_among(self, job, position + 2, self.count) - 1
        shift(self.jobs + position + 1, target - position, -1)
        self.jobs[target] = job
        return True


cdef inline void jump_up(Queue queue, int64_t position) noexcept nogil:
    cdef Job* job = queue.jobs[position]
    cdef int64_t target = place_among(queue, job, 0, position)
    shift(queue.jobs + target, position - target, 1)
    queue.jobs[target] = job

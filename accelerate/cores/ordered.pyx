"""Keeps the jobs sorted in the policy's order."""

from libc.math cimport floor
from libc.stdlib cimport free
from libc.string cimport memmove

from .base cimport resized
from ..structures.jobs cimport remaining_size


cdef class Ordered(EventCore):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.most_shown = spec.front or 2 ** 62
        self.by_size = spec.by_remaining_size
        self.size_tolerance = tolerance.size
        self.ranks = <double*>resized(NULL, len(spec.ranks), sizeof(double))
        for kind, rank in enumerate(spec.ranks):
            self.ranks[kind] = rank
        make_room(self, 0)

    def __dealloc__(self):
        free(self.room)
        free(self.rates)
        free(self.ranks)

    @property
    def affordable_backlog(self):
        return 2000  # A decision may walk the whole queue.

    cdef Py_ssize_t allocate(self) except -1 nogil:
        with gil:
            raise NotImplementedError()

    cdef int arrived(self, Job* job) except -1 nogil:
        cdef Py_ssize_t middle, low = 0, count = self.present - 1
        cdef Py_ssize_t high = count
        job.mark = size_key(self, job) if self.by_size else self.ranks[job.kind]
        if count and self.jobs[count - 1].mark <= job.mark:
            low = count
        while low < high:
            middle = (low + high) // 2
            if self.jobs[middle].mark <= job.mark:
                low = middle + 1
            else:
                high = middle
        if self.jobs == self.room or self.jobs + count == self.room + self.room_size:
            make_room(self, count)
        if low < count - low:
            self.jobs -= 1
            memmove(self.jobs, self.jobs + 1, low * sizeof(Job*))
        else:
            memmove(self.jobs + low + 1, self.jobs + low, (count - low) * sizeof(Job*))
        self.jobs[low] = job
        self.reach += low < self.reach
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Job* moving = self.jobs[0]
        self.jobs += 1
        cdef Job** place = self.jobs
        while moving != job:
            moving, place[0] = place[0], moving
            place += 1
        self.reach -= 1
        return 0

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t position, decided
        cdef double rate
        if not self.present:
            return 0
        if self.by_size:
            restore_order(self)
        self.shown = min(self.present, self.most_shown)
        decided = self.allocate()
        for position in range(max(decided, self.reach)):
            rate = self.rates[position] if position < decided else 0
            if rate != self.jobs[position].rate:
                self.serve(self.jobs[position], rate)
        self.reach = decided
        self.effort += decided
        return 0


cdef inline double size_key(Ordered self, Job* job) noexcept nogil:
    return floor(remaining_size(job) / self.size_tolerance + 0.5)


cdef inline void restore_order(Ordered self) noexcept nogil:
    """Only jobs in service have shrunk, so an insertion sort up to the last of them will do."""
    cdef Job** jobs = self.jobs
    cdef Job* job
    cdef Py_ssize_t position, place
    for position in range(self.reach):
        job, place = jobs[position], position
        if job.rate:
            job.mark = size_key(self, job)
        while place and (
            job.mark < jobs[place - 1].mark
            or job.mark == jobs[place - 1].mark and job.index < jobs[place - 1].index
        ):
            jobs[place] = jobs[place - 1]
            place -= 1
        jobs[place] = job


cdef int make_room(Ordered self, Py_ssize_t count) except -1 nogil:
    """Put the jobs in the middle of a room with as much again free on each side."""
    cdef Py_ssize_t offset = self.jobs - self.room
    self.room_size = max(self.room_size, 3 * count + 2048)
    self.room = <Job**>resized(self.room, self.room_size, sizeof(Job*))
    self.jobs = self.room + (self.room_size - count) // 2
    memmove(self.jobs, self.room + offset, count * sizeof(Job*))
    self.rates = <double*>resized(self.rates, self.room_size, sizeof(double))
    return 0

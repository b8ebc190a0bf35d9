"""Keeps the jobs sorted in the policy's order."""

from libc.stdlib cimport free
from libc.string cimport memmove

from .base cimport resized


cdef class Ordered(EventCore):
    def __init__(self, spec, tallies, tolerance):
        super().__init__(spec, tallies, tolerance)
        self.most_shown = spec.front or 2 ** 62
        self.by_size = spec.by_remaining_size
        self.key_parts = not spec.by_arrival
        self.size_scale = 1 / tolerance.size  # A power of two, so this is exact.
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
        job.key[0] = size_key(self, job) if self.by_size else self.ranks[job.kind]
        return Ordered.insert(self, job)

    cdef int insert(self, Job* job) except -1 nogil:
        cdef Py_ssize_t count = self.present - 1, place = count
        if count and goes_before(self, job, self.jobs[count - 1]):
            place = place_among(self, job, 0, count - 1)
        if self.jobs == self.room + 1 or self.jobs + count == self.room + self.room_size:
            make_room(self, count)
        if place < count - place:
            self.jobs -= 1
            shift(self.jobs + 1, place, -1)
        else:
            shift(self.jobs + place, count - place, 1)
        self.jobs[place] = job
        self.reach += place < self.reach
        return 0

    cdef int departed(self, Job* job) except -1 nogil:
        cdef Py_ssize_t place = position_of(self, job, self.present + 1)
        if place < 16 or place < self.present - place:
            shift(self.jobs, place, 1)
            self.jobs += 1
        else:
            shift(self.jobs + place + 1, self.present - place, -1)
        self.reach -= 1
        return 0

    cdef bint settle(self, int64_t position) noexcept nogil:
        cdef Job* job = self.jobs[position]
        cdef int64_t target = position
        if position and goes_before(self, job, self.jobs[position - 1]):
            target = place_among(self, job, 0, position - 1)
            shift(self.jobs + target, position - target, 1)
        elif position + 1 < self.present and goes_before(self, self.jobs[position + 1], job):
            target = place_among(self, job, position + 2, self.present) - 1
            shift(self.jobs + position + 1, target - position, -1)
        self.jobs[target] = job
        return target != position

    cdef int decide(self) except -1 nogil:
        cdef Py_ssize_t position, decided
        cdef double rate
        if not self.present:
            return 0
        # Only jobs in service have shrunk, so an insertion sort up to the last of them will do.
        for position in range(self.reach if self.by_size else 0):
            if self.jobs[position].rate:
                self.jobs[position].key[0] = size_key(self, self.jobs[position])
            move_up(self, position)
        self.shown = min(self.present, self.most_shown)
        decided = self.allocate()
        for position in range(max(decided, self.reach)):
            rate = self.rates[position] if position < decided else 0
            if rate != self.jobs[position].rate:
                self.serve(self.jobs[position], rate)
        self.reach = decided
        self.effort += decided
        return 0


cdef inline void shift(Job** first, Py_ssize_t count, int by) noexcept nogil:
    if count:
        memmove(first + by, first, count * sizeof(Job*))


cdef int make_room(Ordered self, Py_ssize_t count) except -1 nogil:
    """Put the jobs in the middle of a room with as much again free on each side."""
    cdef Py_ssize_t offset = self.jobs - self.room
    self.room_size = max(self.room_size, 3 * count + 2048)
    self.room = <Job**>resized(self.room, self.room_size, sizeof(Job*))
    self.jobs = self.room + (self.room_size - count) // 2
    memmove(self.jobs, self.room + offset, count * sizeof(Job*))
    self.rates = <double*>resized(self.rates, self.room_size, sizeof(double))
    return 0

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
        self.make_room(0)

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
        job.share = <double>job.need / self.servers
        write_first_key(self, job)
        return insert(self, job)

    cdef int departed(self, Job* job) except -1 nogil:
        remove(self, job)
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
        cdef Job** jobs = self.jobs
        cdef double* rates = self.rates
        if not self.present:
            return 0
        if self.by_size:
            sort_by_size(self, self.reach)
        self.shown = min(self.present, self.most_shown)
        decided = self.allocate()
        for position in range(decided):
            if rates[position] != jobs[position].rate:
                self.serve(jobs[position], rates[position])
        for position in range(decided, self.reach):
            if jobs[position].rate:
                self.serve(jobs[position], 0)
        self.reach = decided
        self.effort += decided
        return 0

    cdef int make_room(self, Py_ssize_t count) except -1 nogil:
        """Put the jobs in the middle of a room with as much again free on each side."""
        cdef Py_ssize_t offset = self.jobs - self.room
        self.room_size = max(self.room_size, 3 * count + 2048)
        self.room = <Job**>resized(self.room, self.room_size, sizeof(Job*))
        self.jobs = self.room + (self.room_size - count) // 2
        memmove(self.jobs, self.room + offset, count * sizeof(Job*))
        self.rates = <double*>resized(self.rates, self.room_size, sizeof(double))
        return 0


cdef inline void sort_by_size(Ordered self, Py_ssize_t count) noexcept nogil:
    """Only jobs in service have shrunk, so an insertion sort up to the last of them will do."""
    cdef Job** jobs = self.jobs
    cdef Py_ssize_t position
    cdef double key, largest = -1
    for position in range(count):
        key = jobs[position].key[0] = size_key(self, jobs[position])
        if key <= largest:
            move_up(self, position)
        largest = max(largest, key)
